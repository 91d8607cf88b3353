#!/usr/bin/env python3
"""Runs tests/cpr.c."""
from support import programs

programs.main("cpr", ranks=[1, 2], short_ranks=[2])
