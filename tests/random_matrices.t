#!/usr/bin/env python3
"""Runs tests/random_matrices.c."""
from support import programs

programs.main("random_matrices", ranks=[1, 4], short_ranks=[2])
