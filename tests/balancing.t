#!/usr/bin/env python3
"""Runs tests/balancing.c."""
from support import programs

programs.main("balancing", ranks=[1, 3], short_ranks=[2])
