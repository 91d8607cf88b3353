#!/usr/bin/env python3
"""Runs tests/choice.c."""
from support import programs

programs.main("choice", ranks=[1, 2], short_ranks=[2])
