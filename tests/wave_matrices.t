#!/usr/bin/env python3
"""Runs tests/wave_matrices.c."""
from support import programs

programs.main("wave_matrices", ranks=[1, 3], short_ranks=[2])
