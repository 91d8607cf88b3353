#!/usr/bin/env python3
"""Runs tests/conditioning.c."""
from support import programs

programs.main("conditioning", ranks=[1, 2], short_ranks=[])
