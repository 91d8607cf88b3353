#!/usr/bin/env python3
"""Runs tests/reference_values.c."""
from support import programs

programs.main("reference_values", ranks=[1, 3], short_ranks=[1])
