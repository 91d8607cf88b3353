#!/usr/bin/env python3
"""Runs tests/edge_waves.c."""
from support import programs

programs.main("edge_waves", ranks=[1, 3], short_ranks=[2])
