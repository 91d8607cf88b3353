#!/usr/bin/env python3
"""Runs tests/honesty.c."""
from support import programs

programs.main("honesty", ranks=[1, 2], short_ranks=[2])
