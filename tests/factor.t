#!/usr/bin/env python3
"""Runs tests/factor.c."""
from support import programs

programs.main("factor", ranks=[1, 2], short_ranks=[2])
