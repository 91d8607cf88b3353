#!/usr/bin/env python3
"""Runs tests/multilevel.c."""
from support import programs

programs.main("multilevel", ranks=[1, 3], short_ranks=[2])
