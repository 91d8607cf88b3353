#!/usr/bin/env python3
"""Runs tests/inputs.c."""
from support import programs

programs.main("inputs", ranks=[1, 3], short_ranks=[2])
