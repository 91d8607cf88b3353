#!/usr/bin/env python3
"""Runs tests/interfaces.c."""
from support import programs

programs.main("interfaces", ranks=[1, 3], short_ranks=[2])
