#!/usr/bin/env python3
"""Runs tests/columns.c."""
from support import programs

programs.main("columns", ranks=[1, 3], short_ranks=[2])
