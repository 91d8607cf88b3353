#!/usr/bin/env python3
"""-pc_wras_transmission robin: its operator, and what it saves."""
import os

from support import tap
from support.example import refuses, solve

OPTIONS = "-options_file petsc_options/robin.opts"

for problem in "diffusion -cells 256", "convection -cells 256 -diffusivity 0.1":
    robin, ras = (solve(f"{problem} {OPTIONS} -pc_wras_transmission {kind}", ranks=2)
                  for kind in ("robin", "dirichlet"))
    tap.ok(2 * robin["iterations"] <= ras["iterations"] and robin["relative residual"] < 1e-5,
           f"{problem}: {robin['iterations']:g} iterations, at most half of RAS's {ras['iterations']:g}",
           robin.output + ras.output)
refuses(f"diffusion -cells 16 {OPTIONS} -pc_wras_robin -1", "it must be positive")

if tap.petsc_has("PETSC_USE_COMPLEX"):
    report = solve(f"helmholtz -cells 120 -wavelengths 10 {OPTIONS}", ranks=2)
    tap.ok(report["iterations"] <= 52 and report["relative residual"] < 1e-5,
           f"Helmholtz, ten wavelengths across: {report['iterations']:g} iterations", report.output)
else:
    refuses("helmholtz", "needs complex scalars")

if tap.SHORT or not tap.petsc4py_uses_this_petsc():
    tap.skip("the formula", "not in the short suite" if tap.SHORT else "petsc4py is not installed for this PETSc")
else:
    path = os.pathsep.join(filter(None, [str(tap.PYTHON_PACKAGES), os.environ.get("PYTHONPATH")]))
    result = tap.run([tap.PYTHON, "-B", tap.ROOT / "tests" / "support" / "robin.py"], 2, env={"PYTHONPATH": path})
    errors = [float(word) for word in result.stdout.split()] if result.succeeded else [1, 1]
    for error, source in zip(errors, ("a given parameter", "the user's local matrices"), strict=True):
        tap.ok(error < 1e-12, f"the operator is the formula's, with {source}", result.output)
tap.done()
