#!/usr/bin/env python3
"""Runs tests/messages.c."""
from support import programs

programs.main("messages", ranks=[5], short_ranks=[])
