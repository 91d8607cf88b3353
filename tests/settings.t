#!/usr/bin/env python3
"""Runs tests/settings.c."""
from support import programs

programs.main("settings", ranks=[2], short_ranks=[1])
