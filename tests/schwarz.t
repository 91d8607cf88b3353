#!/usr/bin/env python3
"""Runs tests/schwarz.c."""
from support import programs

programs.main("schwarz", ranks=[1, 3], short_ranks=[2])
