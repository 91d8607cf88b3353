#!/usr/bin/env python3
"""Runs tests/large_indices.c."""
from support import programs, tap

if not tap.petsc_has("PETSC_USE_64BIT_INDICES"):
    tap.skip_all("this PETSc has 32-bit indices")
programs.main("large_indices", ranks=[4], short_ranks=[4])
