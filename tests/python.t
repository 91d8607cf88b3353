#!/usr/bin/env python3
"""The Python package: its import, its functions against pcdd.h, a wrong PETSc, and the DOLFINx example."""
import json
import os
import re
import shutil
import tempfile
from pathlib import Path

from support import tap
from support.counts import Counts

if tap.SHORT:
    tap.skip_all("not in the short suite")
if not tap.petsc4py_uses_this_petsc():
    tap.skip_all("petsc4py is not installed for this PETSc")

HEADER = (tap.ROOT / "include" / "pcdd.h").read_text()
scratch = tempfile.TemporaryDirectory()
HERE = Path(scratch.name)

SELECT = """
pc = PETSc.PC().create()
pc.setType("bdd")
pcdd.set_overlap(pc, 1)
PETSc.Sys.Print(pc.getType(), pc.comm.size, PETSc.Options().getString("word", "none"))
"""


def python(*arguments, ranks=None, packages=tap.PYTHON_PACKAGES):
    path = os.pathsep.join(filter(None, [str(packages), os.environ.get("PYTHONPATH")]))
    return tap.run([tap.PYTHON, *arguments], ranks, env={"PYTHONPATH": path}, cwd=HERE)


def test_imports():
    start, petsc = "import sys, petsc4py; petsc4py.init(sys.argv)", "from petsc4py import PETSc"
    for description, lines, ranks, word in [
            ("before PETSc starts", ["import pcdd", petsc], None, "none"),
            ("before petsc4py.init(), which keeps its arguments", ["import pcdd", start, petsc], 3, "kept"),
            ("after PETSc has started", [start, petsc, "import pcdd"], 2, "kept"),
            ("twice, beside -dll_append", ["import pcdd, importlib, sys; importlib.reload(pcdd)",
                                           "sys.argv += ['-dll_append', pcdd.LIBRARY]", start, petsc], None, "kept")]:
        (HERE / "imports.py").write_text("\n".join(lines) + SELECT)
        result = python("imports.py", "-word", "kept", ranks=ranks)
        tap.ok(result.succeeded and result.stdout == f"bdd {ranks or 1} {word}\n",
               f"imported {description}, {tap.on(ranks or 1)}", result.output)
    result = python("-c", "import pcdd", packages=tap.ROOT / "python")
    tap.ok("not the built package" in result.stderr, "importing the sources says how to build them", result.output)


def test_follows_header():
    result = python("-c", """
import enum, inspect, json, pcdd
print(json.dumps([[(f.__name__, f.__doc__, [*inspect.signature(f).parameters, "return"] == [*f.__annotations__])
                   for _, f in inspect.getmembers(pcdd, inspect.isfunction)],
                  {e.__doc__.split()[-1][:-1]: {name: int(member) for name, member in e.__members__.items()}
                   for e in vars(pcdd).values() if isinstance(e, enum.EnumMeta)}]))""")
    functions, enumerations = json.loads(result.stdout) if result.succeeded else ([], {})
    declared = set(re.findall(r"^PCDD_EXTERN\s[\w\s*]*?(\w+)\(", HEADER, re.MULTILINE)) - {"PCDDInitializePackage"}
    missing = declared - {re.search(r"In\s+C:\s+(\w+)", doc)[1] for _, doc, _ in functions}
    tap.ok(not missing, f"all {len(declared)} functions of pcdd.h are in the package",
           f"{result.stderr}python/generate_api.py leaves out {', '.join(sorted(missing))}")
    bare = [name for name, doc, annotated in functions if not annotated or re.match(r"In C|It sets the PC", doc)]
    tap.ok(functions and not bare, "each has annotations and a description", f"no comment in pcdd.h for {bare}")

    # The compiler checks the numbers.
    claims = []
    for body, name in re.findall(r"typedef enum \{(.*?)\} (\w+);", re.sub(r"(?s)/\*.*?\*/", "", HEADER), re.DOTALL):
        for constant in re.findall(r"^\s*(\w+)", body, re.MULTILINE):
            members = enumerations.get(name, {})
            member = max((member for member in members if constant.endswith("_" + member)), key=len, default=None)
            claims.append(f'_Static_assert({constant} == {members.get(member, -999)}, "{constant}");\n')
    (HERE / "claims.c").write_text("#include <pcdd.h>\n" + "".join(claims))
    result = tap.run([*tap.CC, *tap.CFLAGS, "-I", tap.ROOT / "include", "-fsyntax-only", HERE / "claims.c"])
    tap.ok(claims and result.succeeded, f"all {len(claims)} constants have C's values", result.output)


def test_new_declarations():
    """What a new line in the header gives, with no other change."""
    (HERE / "new.h").write_text("""
typedef enum {
  PC_DD_SHAPE_ROUND = 2, /* a comment, with a comma */
  PC_DD_SHAPE_LONG_THIN
} PCDDShape;
PCDD_EXTERN PetscErrorCode PCDDSetShape(PC pc, PCDDShape shape); /* -pc_dd_shape */
PCDD_EXTERN PetscErrorCode PCGDSWGetLimit(PC pc, PetscReal *lambda, PetscBool *set);
PCDD_EXTERN PetscErrorCode PCDDSetCallback(PC pc, void *context);
""")
    macros = {"PCDD_VERSION": '"1"', "PETSC_VERSION_MAJOR": 3, "PETSC_VERSION_MINOR": 18}
    (HERE / "macros").write_text("".join(f"#define {name} {value}\n" for name, value in macros.items()))
    result = tap.run(["sh", "-c", '"$@" < macros', "-", tap.PYTHON, tap.ROOT / "python" / "generate_api.py", "new.h",
                      os.devnull], cwd=HERE)
    wanted = ["LONG_THIN = 3", "def set_shape(pc: PETSc.PC, shape: Shape | str) -> None", "option -pc_dd_shape",
              "def gdsw_get_limit(pc: PETSc.PC) -> tuple[float, bool]"]
    tap.ok(all(text in result.stdout for text in wanted) and compile(result.stdout, "_api.py", "exec")
           and "PCDDSetCallback(PC pc, void *context) is left out" in result.stderr,
           "new declarations need no other change, and one of an unknown form is named", result.output)


def test_functions():
    for ranks in (1, 3):
        result = python(tap.ROOT / "tests" / "support" / "bindings.py", HERE, ranks=ranks)
        for verdict, description in re.findall(r"^(pass|FAIL): (.*)", result.stdout, re.MULTILINE):
            tap.ok(verdict == "pass", f"{tap.on(ranks)}, {description}")
        tap.ok(result.succeeded and "pass: " in result.stdout, f"{tap.on(ranks)}, the calls end cleanly", result.output)


def test_mismatch():
    package = shutil.copytree(tap.PYTHON_PACKAGES / "pcdd", HERE / "other" / "pcdd")
    api = (package / "_api.py").read_text()

    def check(description, message, first="from petsc4py import PETSc", second="import pcdd"):
        result = python("-B", "-c", f"{first}\n{second}", packages=package.parent)
        tap.ok(result.status == 1 and re.search(f"ImportError: .*{message}.*make install PETSC_DIR=/", result.stderr),
               f"{description} is refused, with the remedy", result.output)

    (package / "_api.py").write_text(re.sub(r'Build\("[\d.]+"', 'Build("3.7"', api))
    check("another release", r"built for PETSc 3\.7 .* but petsc4py uses PETSc 3\.\d\d")
    (package / "_api.py").write_text(re.sub(r'(Build\(.*?, )"\w+"', r'\1"complex64"', api))
    check("another scalar type", "complex64 scalars", "import pcdd", "from petsc4py import PETSc")
    (package / "_api.py").write_text(api)
    (HERE / "stand-in.c").write_text("void PetscInitialize(void) {}\n")
    tap.run([*tap.CC, "-shared", "-fPIC", HERE / "stand-in.c", "-o", package / "libpcdd.so"])
    check("a library that brings a second PETSc", "another installation of PETSc")


def test_dolfinx():
    if not tap.python_has("dolfinx", "gmsh"):
        return tap.skip("the DOLFINx example", "DOLFINx or Gmsh is not installed")
    # The solutions are quadratic, so with these elements all the error is the solver's.
    result = python(tap.ROOT / "python" / "examples" / "dolfinx_plate.py", "--size", 0.1, "--degree", 2, ranks=2)
    counts = Counts("python")
    for name in "poisson", "elasticity":
        line = re.search(rf"^{name}: (\d+) unknowns, dd, (\d+) iterations, relative error (\S+)", result.stdout,
                         re.MULTILINE)
        complaint = counts.judge(f"DOLFINx, {name}", int(line[2])) if line else ""
        tap.ok(result.succeeded and line and int(line[1]) > 5000 and not complaint and float(line[3]) < 1e-6,
               f"DOLFINx on 2 ranks, {line[0] if line else name}", complaint or result.output)
    counts.save()


test_imports()
test_follows_header()
test_new_declarations()
test_functions()
test_mismatch()
test_dolfinx()
tap.done()
