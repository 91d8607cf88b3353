#!/usr/bin/env python3
"""Runs tests/decomposition.c."""
from support import programs

programs.main("decomposition", ranks=[1, 2, 5], short_ranks=[3])
