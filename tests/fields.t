#!/usr/bin/env python3
"""Edge and face elements and saddle points: on staggered grids, and on tetrahedra from DOLFINx."""
import os
import re

from support import tap
from support.example import refuses, solve


def iterations(command, ranks=1):
    report = solve(command, ranks=ranks)
    return report["iterations"] if report["relative residual"] < 1e-5 else float("nan"), report.output


# Left to itself, dd factors some of the small ones.
for problem, ceiling in ("maxwell", 16), ("graddiv", 17), ("stokes", 35), ("darcy", 15):
    (small, first), (large, second) = (iterations(f"staggered -problem {problem} -cells {n} -pc_dd_fallback none", 2)
                                       for n in (10, 20))
    tap.ok(large <= min(ceiling, 1.3 * small), f"{problem}: {small:g} iterations, and {large:g} on 8 times the cells",
           first + second)
for options, ranks, ceiling in [("maxwell -mass 0 -cells 8", 1, 11), ("graddiv -cells 2", 3, 7),
                                ("darcy -cells 2", 3, 2)]:
    count, output = iterations(f"staggered -problem {options}", ranks)
    tap.ok(count <= ceiling, f"{options}, {tap.on(ranks)}: {count:g} iterations", output)
for options, ranks, ceiling in [("stokes -pc_type gdsw", 1, 29), ("stokes -pc_dd_subdomains 9", 3, 34),
                                ("darcy -pc_type gdsw", 2, 45)]:
    count, output = iterations(f"staggered -cells 12 -ksp_pc_side right -problem {options}", ranks)
    tap.ok(count <= ceiling, f"monolithic Schwarz, {options}, {tap.on(ranks)}: {count:g} iterations", output)
refuses("staggered -problem stokes -cells 4 -pc_type gdsw -pc_gdsw_type full", "use -pc_gdsw_type reduced")
refuses("staggered -problem stokes -cells 4 -pc_type gdsw -pc_dd_overlap 1", "-pc_dd_overlap 2")
refuses("staggered -problem stokes -cells 8 -pc_type wirebasket", "use -pc_type saddle", ranks=2)
refuses("staggered -cells 4 -pc_type auxms -pc_dd_subdomains 4", "makes its own subdomains")

if tap.SHORT or not tap.petsc4py_uses_this_petsc() or not tap.python_has("dolfinx", "gmsh"):
    tap.skip("DOLFINx", "not in the short suite" if tap.SHORT else "DOLFINx or Gmsh is not installed for this PETSc")
else:
    path = os.pathsep.join(filter(None, [str(tap.PYTHON_PACKAGES), os.environ.get("PYTHONPATH")]))
    result = tap.run([tap.PYTHON, "-B", tap.ROOT / "tests" / "support" / "fields.py"], 2, env={"PYTHONPATH": path})
    for verdict, description in re.findall(r"^(pass|FAIL): (.*)", result.stdout, re.MULTILINE):
        tap.ok(verdict == "pass", description)
    tap.ok(result.succeeded and "pass: " in result.stdout, "the checks with DOLFINx end cleanly", result.output)
tap.done()
