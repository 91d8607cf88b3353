#!/usr/bin/env python3
"""Runs tests/lifecycle.c."""
from support import programs

programs.main("lifecycle", ranks=[1, 3], short_ranks=[2])
