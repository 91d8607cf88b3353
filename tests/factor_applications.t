#!/usr/bin/env python3
"""Programs that know nothing of PCDD get from the solver package dd what they get from MUMPS."""
import math
import os
import re
import shutil
from typing import Sequence

from support import tap, tutorials

PROGRAMS = tap.ROOT / "tests" / "programs"
PACKAGES = ("mumps", "dd")
NUMBER = r"(-?\d[\d.]*(?:e[-+]?\d+)?)"

# A tutorial, its arguments, the prefix of its KSP, and the line of each Newton step.
TUTORIALS = [
    ("snes/tutorials/ex14.c", "-da_grid_x 20 -da_grid_y 20 -da_grid_z 20 -snes_monitor", "", "SNES Function norm"),
    ("snes/tutorials/ex19.c", "-da_refine 4 -lidvelocity 50 -grashof 1000 -snes_monitor", "", "SNES Function norm"),
    ("snes/tutorials/ex5.c", "-da_refine 5 -snes_lag_jacobian 3 -snes_monitor", "", "SNES Function norm"),
    ("ts/tutorials/ex15.c", "-da_grid_x 90 -da_grid_y 90 -ts_max_steps 4 -snes_monitor", "", "SNES Function norm"),
    ("tao/unconstrained/tutorials/minsurf2.c", "-mx 90 -my 90 -tao_type bnls -tao_monitor", "tao_bnk_", "Residual:"),
]


def options(package: str, prefix: str = "", kind: str = "lu") -> list[str]:
    return [*tap.PLUGIN, f"-{prefix}ksp_type", "preonly", f"-{prefix}pc_type", kind,
            f"-{prefix}pc_factor_mat_solver_type", package]


def numbers(label: str, result: tap.Result) -> list[float]:
    return [float(text) for text in re.findall(f"{label} +{NUMBER}", result.stdout)] if result.succeeded else []


def agree(ours: Sequence[float], theirs: Sequence[float], relative: float, absolute: float = 0) -> bool:
    return len(ours) == len(theirs) > 0 and all(math.isclose(a, b, rel_tol=relative, abs_tol=absolute)
                                                for a, b in zip(ours, theirs))


def python(name: str, *arguments: tap.Word) -> tap.Result:
    path = os.pathsep.join(filter(None, [str(tap.PYTHON_PACKAGES), os.environ.get("PYTHONPATH")]))
    return tap.run([tap.PYTHON, PROGRAMS / name, *arguments], 2, env={"PYTHONPATH": path}, cwd=tutorials.SCRATCH)


def test_tutorial(source: str, arguments: str, prefix: str, label: str) -> None:
    if obstacle := tap.tutorial_obstacle(source):
        return tap.skip(source, obstacle)
    theirs, ours = (tap.run([tap.tutorial(source), *arguments.split(), *options(package, prefix), f"-{prefix}ksp_view"],
                            2, cwd=tutorials.SCRATCH) for package in PACKAGES)
    norms = numbers(label, theirs)
    tap.ok(len(norms) > 2 and agree(numbers(label, ours), norms, 1e-4, 1e-9 * max(norms))
           and "every solve iterates" in ours.stdout, f"{source}: the same {len(norms)} residuals",
           f"{norms}\n{numbers(label, ours)}\n{ours.stderr}")


def test_slepc(target: float) -> None:
    """The spectrum lies between 0.07 and 12."""
    theirs, ours = (python("shift_invert.py", "-st_type", "sinvert", "-eps_target", target, "-eps_nev", 4, "-eps_tol",
                           1e-9, *options(package, "st_", "cholesky")) for package in PACKAGES)
    values = numbers("eigenvalue", theirs)[:4]
    tap.ok(len(values) == 4 and agree(numbers("eigenvalue", ours)[:4], values, 1e-9),
           f"SLEPc: the same eigenvalues near {target}", theirs.output + ours.output)


def test_dolfinx() -> None:
    theirs, ours = (python("dolfinx_lu.py", package) for package in PACKAGES)
    for solver in ("linear", "Newton"):
        found = [re.search(rf"{solver} {package} (\d+) {NUMBER}", result.stdout)
                 for package, result in zip(PACKAGES, (theirs, ours))]
        tap.ok(found[0] and found[1] and found[0][1] == found[1][1]
               and agree([float(found[0][2])], [float(found[1][2])], 1e-9),
               f"DOLFINx, {solver}: the same steps and solution", theirs.output + ours.output)


def test_getdp() -> None:
    folder = tutorials.SCRATCH
    mesh = tap.run([tap.PYTHON, "-c", """
import gmsh
gmsh.initialize()
gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
gmsh.model.occ.synchronize()
gmsh.model.addPhysicalGroup(3, [1], 1)
gmsh.model.addPhysicalGroup(2, [1], 2)
gmsh.option.setNumber("Mesh.MeshSizeMax", 0.06)
gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
gmsh.model.mesh.generate(3)
gmsh.write("potential.msh")"""], cwd=folder)
    shutil.copy(PROGRAMS / "potential.pro", folder)
    energies = []
    for package in PACKAGES:
        result = tap.run(["getdp", "potential.pro", "-solve", "Once", "-pos", "Energy", *options(package), "-ksp_view"],
                         cwd=folder)
        energies += [float((folder / "energy.txt").read_text().split()[-1])] if result.succeeded else []
    tap.ok(agree(energies[:1], energies[1:], 1e-9) and energies[0] > 0 and "every solve iterates" in result.stdout,
           f"GetDP: the same energy, {energies}", mesh.stderr + result.output)


def getdp_uses_this_petsc() -> bool:
    found = [re.findall(r"libpetsc\S* => (/\S+)", tap.run(["ldd", path]).stdout)
             for path in (tap.LIB, shutil.which("getdp") or "getdp")]
    return bool(set(map(os.path.realpath, found[0])) & set(map(os.path.realpath, found[1])))


if tap.SHORT:
    tap.skip_all("not in the short suite")
if not tap.petsc_has("PETSC_HAVE_MUMPS") or tap.petsc_has("PETSC_USE_COMPLEX"):
    tap.skip_all("needs MUMPS and real scalars")
for row in TUTORIALS:
    test_tutorial(*row)
in_python = tap.petsc4py_uses_this_petsc()
if in_python and tap.python_has("slepc4py"):
    test_slepc(0)
    test_slepc(2.5)
else:
    tap.skip("SLEPc", "slepc4py is not there for this PETSc")
if in_python and tap.python_has("dolfinx"):
    test_dolfinx()
else:
    tap.skip("DOLFINx", "it is not there for this PETSc")
if getdp_uses_this_petsc() and tap.python_has("gmsh"):
    test_getdp()
else:
    tap.skip("GetDP", "it or Gmsh is not there for this PETSc")
tap.done()
