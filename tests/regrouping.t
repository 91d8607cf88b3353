#!/usr/bin/env python3
"""Runs tests/regrouping.c."""
from support import programs

programs.main("regrouping", ranks=[4], short_ranks=[4])
