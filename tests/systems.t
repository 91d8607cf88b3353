#!/usr/bin/env python3
"""Runs tests/systems.c."""
from support import programs

programs.main("systems", ranks=[1, 2], short_ranks=[2])
