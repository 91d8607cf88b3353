#!/usr/bin/env python3
"""Runs tests/kernels.c."""
from support import programs

programs.main("kernels", ranks=[1, 2], short_ranks=[1])
