#!/usr/bin/env python3
"""The plugin under a Fortran tutorial and under petsc4py."""
import re

from support import tap, tutorials

FORTRAN = tutorials.Application("ksp/ksp/tutorials/ex2f.F90", "-m 120 -n 90")


def check_fortran() -> None:
    if not tap.has_fortran():
        tap.skip("Fortran", "needs a Fortran compiler and PETSc's modules")
        return
    tutorials.check(FORTRAN, "bdd", 25, 2)
    tutorials.check(FORTRAN, "wras", 40, 1)


def check_python(method: str, ceiling: int) -> None:
    options = f"-dll_append {tap.LIB} -pc_type {method} -ksp_rtol 1e-8"
    result = tap.run([tap.PYTHON, tap.ROOT / "tests" / "support" / "poisson.py"], 2, env={"PETSC_OPTIONS": options})
    report = re.search(rf"^{method}: (\d+) iterations, error (\S+)", result.stdout, re.MULTILINE)
    tap.ok(result.succeeded and report and int(report[1]) <= ceiling and float(report[2]) < 1e-5,
           f"petsc4py, {report[0] if report else method} (at most {ceiling} iterations)", result.output)


if tap.SHORT:
    tap.skip_all("not in the short suite")
check_fortran()
if tap.petsc4py_uses_this_petsc():
    check_python("bdd", 20)
    check_python("wras", 30)
else:
    tap.skip("petsc4py", "not installed for this PETSc")
tap.done()
