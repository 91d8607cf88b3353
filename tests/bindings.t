#!/usr/bin/env python3
"""The Fortran module from a Fortran program, and both generators on a header with every form of getter."""
import os
import re
import shutil
import tempfile
from pathlib import Path

from support import tap

PROGRAMS = tap.ROOT / "tests" / "programs"
GENERATORS = tap.ROOT / "python"
HEADER = re.sub(r"(?s)/\*.*?\*/", "", (tap.ROOT / "include" / "pcdd.h").read_text())
PLUGIN = [f"-L{tap.LIB.parent}", f"-Wl,-rpath,{tap.LIB.parent}", "-lpcdd"]
FORTRAN = [*tap.FC, "-ffree-line-length-none", *tap.CFLAGS]
MODULE = ["-I", str(tap.LIB.parent / "fortran")]
scratch = tempfile.TemporaryDirectory()
os.chdir(scratch.name)


def in_turn(*commands: list[tap.Word]) -> tap.Result:
    """The result of the first command that fails, or of the last."""
    for command in commands:
        result = tap.run(command)
        if not result.succeeded:
            break
    return result


def relay(result: tap.Result, label: str, count: int) -> None:
    checks = re.findall(r"^(pass|FAIL): (.*)", result.stdout, re.MULTILINE)
    for verdict, description in checks:
        tap.ok(verdict == "pass", f"{label}: {description}")
    tap.ok(result.succeeded and len(checks) == count, f"{label}: all {count} checks ran", result.output)


def test_module() -> None:
    result = in_turn([*FORTRAN, *MODULE, PROGRAMS / "use_module.F90", "-o", "use_module",
                      tap.LIB.with_name("libpcddf.a"), *PLUGIN, *tap.LIBS])
    if result.succeeded:
        result = tap.run(["./use_module", "-ksp_rtol", 1e-12, "-ksp_view"], 2)
    relay(result, "Fortran on 2 ranks", 9)
    shown = [r"type: dd$", r"\bras\b", r"\b0\.75\b", r"exact, from the cell matrices"]
    tap.ok(all(re.search(text, result.stdout, re.MULTILINE) for text in shown),
           "the view has the type, the member, the real and the cells that were set", result.output)


def test_follows_header() -> None:
    """A program that names all there is in pcdd.h prints the constants, and so does one in C."""
    functions = re.findall(r"^PCDD_EXTERN\s[\w\s*]*?(\w+)\(", HEADER, re.MULTILINE)
    members = re.findall(r"^\s*(\w+)", "\n".join(re.findall(r"(?s)typedef enum \{(.*?)\}", HEADER)), re.MULTILINE)
    names = re.findall(r'^#define (\w+) +"', HEADER, re.MULTILINE)
    Path("all.F90").write_text("\n".join([
        "#include <pcddf.h>", *(f"use pcdd, only: {name}" for name in [*functions, *members, *names] if name != "PCDD"),
        "use, intrinsic :: iso_c_binding", "implicit none",
        *(f"{name} :: a_{name}" for name in re.findall(r"\} (\w+);", HEADER)),
        *(f"print '(i0)', {name}" for name in members), *(f"print '(a)', {name}" for name in names), "end\n"]))
    Path("all.c").write_text("\n".join([
        "#include <pcdd.h>", "int main(void) {", *(f'printf("%d\\n", {name});' for name in members),
        *(f"puts({name});" for name in names), "}\n"]))
    ours = in_turn([*FORTRAN, *MODULE, "all.F90", "-o", "all", *tap.LIBS], ["./all"])
    theirs = in_turn([*tap.CC, *tap.CFLAGS, "-I", tap.ROOT / "include", "all.c", "-o", "all", *tap.LIBS], ["./all"])
    tap.ok(ours.succeeded and theirs.stdout and ours.stdout == theirs.stdout,
           f"the module has all {len(functions)} functions of pcdd.h, and its {len(members + names)} constants with "
           "C's values", ours.output + theirs.stderr)


def test_fortran_getters() -> None:
    for part, name in (("module", "pcdd.F90"), ("header", "pcddf.h")):
        generated = tap.run([tap.PYTHON, "-B", GENERATORS / "generate_fortran.py", part, PROGRAMS / "getters.h"])
        Path(name).write_text(generated.stdout)
    result = in_turn([*FORTRAN, "-I.", "pcdd.F90", PROGRAMS / "getters.F90", "getters.o", "-o", "getters", *tap.LIBS],
                     ["./getters"])
    relay(result, "getters in Fortran", 11)
    tap.ok("declare a longer one" in result.stderr, "a string that does not fit gets the remedy", result.output)


def test_python_getters() -> None:
    package = shutil.copytree(tap.PYTHON_PACKAGES / "pcdd", Path("site", "pcdd"))
    Path("macros").write_text(tap.run([*tap.CC, *tap.CFLAGS, "-E", "-dM", tap.ROOT / "include" / "pcdd.h"]).stdout)
    result = in_turn(["sh", "-c", f'"$@" < macros > {package}/_api.py', "-", tap.PYTHON, "-B",
                      GENERATORS / "generate_api.py", PROGRAMS / "getters.h", os.devnull],
                     [*tap.CC, "-shared", "getters.o", "-o", package / "libpcdd.so", "-Wl,--no-as-needed", *PLUGIN,
                      *tap.LIBS])
    if result.succeeded:
        path = os.pathsep.join(filter(None, ["site", os.environ.get("PYTHONPATH")]))
        result = tap.run([tap.PYTHON, PROGRAMS / "getters.py"], env={"PYTHONPATH": path})
    relay(result, "getters in Python", 10)


compiled = tap.run([*tap.CC, *tap.CFLAGS, "-I", tap.ROOT / "include", "-fPIC", "-c", PROGRAMS / "getters.c"])
tap.ok(compiled.succeeded, "the sample's functions compile", compiled.output)
if tap.has_fortran():
    test_module()
    if not tap.SHORT:
        test_follows_header()
    test_fortran_getters()
else:
    tap.skip("Fortran", "needs a Fortran compiler and PETSc's modules")
if any(word.startswith("-fsanitize") for word in tap.CFLAGS) or not tap.petsc4py_uses_this_petsc():
    tap.skip("getters in Python", "petsc4py cannot load this build of the library")
else:
    test_python_getters()
tap.done()
