#!/usr/bin/env python3
"""Runs tests/plex.c."""
from support import programs

programs.main("plex", ranks=[1, 3], short_ranks=[2])
