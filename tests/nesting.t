#!/usr/bin/env python3
"""Runs tests/nesting.c."""
from support import programs

programs.main("nesting", ranks=[1, 3], short_ranks=[2])
