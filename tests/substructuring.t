#!/usr/bin/env python3
"""Runs tests/substructuring.c."""
from support import programs

programs.main("substructuring", ranks=[1, 3], short_ranks=[2])
