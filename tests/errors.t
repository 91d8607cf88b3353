#!/usr/bin/env python3
"""Runs tests/errors.c."""
from support import programs

programs.main("errors", ranks=[1, 3], short_ranks=[2], leak_check=False)
