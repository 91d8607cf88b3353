#!/usr/bin/env python3
"""The plugin under a Fortran tutorial and under petsc4py."""
import re

from support import tap, tutorials
from support.counts import Counts

FORTRAN = tutorials.Application("ksp/ksp/tutorials/ex2f.F90", "-m 120 -n 90")


def check_fortran() -> None:
    if not tap.has_fortran():
        tap.skip("Fortran", "needs a Fortran compiler and PETSc's modules")
        return
    tutorials.check(FORTRAN, "bdd", 25, 2)
    tutorials.check(FORTRAN, "wras", 40, 1)


def check_python(method: str) -> None:
    options = f"-dll_append {tap.LIB} -pc_type {method} -ksp_rtol 1e-8"
    result = tap.run([tap.PYTHON, tap.ROOT / "tests" / "support" / "poisson.py"], 2, env={"PETSC_OPTIONS": options})
    report = re.search(rf"^{method}: (\d+) iterations, error (\S+)", result.stdout, re.MULTILINE)
    counts = Counts("languages")
    complaint = counts.judge(f"petsc4py, {method}", int(report[1])) if report else ""
    counts.save()
    tap.ok(result.succeeded and report and not complaint and float(report[2]) < 1e-5,
           f"petsc4py, {report[0] if report else method}", complaint or result.output)


if tap.SHORT:
    tap.skip_all("not in the short suite")
check_fortran()
if tap.petsc4py_uses_this_petsc():
    check_python("bdd")
    check_python("wras")
else:
    tap.skip("petsc4py", "not installed for this PETSc")
tap.done()
