#!/usr/bin/env python3
"""Runs tests/transforms.c."""
from support import programs

programs.main("transforms", ranks=[1], short_ranks=[1])
