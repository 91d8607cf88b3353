"""Calls the package that was generated from getters.h, and prints a line "verdict: description" for each check."""
from petsc4py import PETSc

import pcdd


def check(passed: object, description: str) -> None:
    print(f"{'pass' if passed else 'FAIL'}: {description}")


pc = PETSc.PC().create()
pc.setType("jacobi")
for truth in (True, False):
    pcdd.set_sample(pc, "long", -5, 0.25, truth)
    found = pcdd.get_sample(pc)
    check(found == (3, -5, 0.25, truth) and found[0] is pcdd.SampleShape.LONG, f"a member, numbers and {truth}")
for text in ("two words", None):
    pcdd.set_sample_text(pc, text)
    check(pcdd.get_sample_text(pc) == text, f"the string {text}")
check(pcdd.get_sample_type(pc) == "jacobi", "a type's name")
check(pcdd.get_sample_objects(pc) == (None, None) and pcdd.get_sample_vectors(pc) == [], "no objects")
matrix, vector = PETSc.Mat().create(), PETSc.Vec().create()
pcdd.set_sample_objects(pc, matrix, vector)
check(pcdd.get_sample_objects(pc) == (matrix, vector) and pcdd.get_sample_vectors(pc) == [vector], "objects")
check(pcdd.get_sample_counts(pc) == [4, 5, 6], "a count with its array")
cells = [(unknowns.tolist(), values.tolist()) for unknowns, values in pcdd.get_sample_cells(pc)]
check(cells == [([7], [[1]]), ([8, 9], [[2, 3], [4, 5]])], "cells")
described = " ".join(f"{pcdd.get_sample.__doc__} {pcdd.get_sample_objects.__doc__}".split())
check("set_sample_objects()" in described and "Sets" not in described and "sets the PC up" not in described,
      "a getter is described by its setter")
