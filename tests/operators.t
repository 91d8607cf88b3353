#!/usr/bin/env python3
"""Runs tests/operators.c."""
from support import programs

programs.main("operators", ranks=[1, 3], short_ranks=[2])
