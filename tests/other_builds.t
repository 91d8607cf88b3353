#!/usr/bin/env python3
"""Builds other than this one: the library refuses another PETSc, and the portable kernel runs on AArch64."""
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from support import tap

# Debian's variants: the scalars, and the bits of an index.
VARIANTS = {"petsc-real": ("real", 32), "petsc-complex": ("complex", 32), "petsc64-real": ("real", 64)}
OURS = ("complex" if tap.petsc_has("PETSC_USE_COMPLEX") else "real",
        64 if tap.petsc_has("PETSC_USE_64BIT_INDICES") else 32)
PROGRAM = """#include <petscsys.h>
int main(int n, char **v) { return PetscInitialize(&n, &v, 0, 0) || PetscFinalize(); }
"""
CONFIGURATION = "#include <petscconf.h>\n" + "".join(f"#undef PETSC_HAVE_{name}\n"
                                                     for name in ("XMMINTRIN_H", "IMMINTRIN_H", "REAL___FLOAT128"))
AARCH64_HEADERS = Path("/usr/aarch64-linux-gnu/include")
AARCH64_LIBGCC = Path("/usr/lib/gcc-cross/aarch64-linux-gnu")
CROSS = ["clang", "--target=aarch64-linux-gnu"]


def flags(variant: str, *kinds: str) -> list[str]:
    """Empty if the variant is not installed."""
    package = f"/usr/lib/petscdir/{variant}/lib/pkgconfig/PETSc.pc"
    return subprocess.run(["pkg-config", *kinds, package], capture_output=True, text=True, check=False).stdout.split()


def mpi_of(library: Path) -> set[str]:
    return set(map(os.path.realpath, re.findall(r"libmpi(?:ch)?\.so\S* => (\S+)", tap.run(["ldd", library]).stdout)))


def check_refusal(variant: str, folder: Path) -> None:
    description = f"a program of {variant} is told that the library is for another PETSc"
    if not flags(variant, "--libs"):
        tap.skip(description, f"{variant} is not installed")
        return
    if mpi_of(next(Path("/usr/lib/petscdir", variant, "lib").glob("libpetsc*.so"))) != mpi_of(tap.LIB):
        tap.skip(description, f"{variant} uses another MPI, and two cannot share a process")
        return
    (folder / "host.c").write_text(PROGRAM)
    result = tap.run([*tap.CC, folder / "host.c", "-o", folder / "host", *flags(variant, "--cflags", "--libs")])
    if result.succeeded:
        result = tap.run([folder / "host", *tap.PLUGIN], 1)
    named = [f"with {scalars} double-precision scalars and {bits}-bit" for scalars, bits in (OURS, VARIANTS[variant])]
    tap.ok(not result.succeeded and all(text in result.stderr for text in named), description, result.output)


def check_aarch64(folder: Path) -> None:
    """PETSc's headers for this machine serve, since the two agree on the sizes of all types."""
    description = "the kernels compile for AArch64, and the portable one uses its vector unit"
    if not shutil.which("clang") or not AARCH64_HEADERS.is_dir():
        tap.skip(description, "clang or libc6-dev-arm64-cross is not installed")
        return
    includes = [f"-isystem{word[2:]}" for word in tap.CFLAGS + tap.run([*tap.CC, "-show"]).stdout.split()
                if word.startswith("-I")]
    (folder / "arm.h").write_text(CONFIGURATION)
    sources = sorted(path for name in ("kernel*.c", "dense*.c") for path in (tap.ROOT / "src" / "local").glob(name))
    compiler = [*CROSS, "-std=gnu11", "-Wall", "-Wextra", "-Werror", "-O1", "-nostdlibinc",
                f"-isystem{AARCH64_HEADERS}", f"-I{tap.ROOT}/include", f"-I{tap.ROOT}/src", *includes]
    result = tap.run([*compiler, "-S", "-include", "arm.h", *sources, tap.ROOT / "src" / "local" / "pivots.c",
                      tap.ROOT / "tests" / "programs" / "lanes.c"], cwd=folder)
    if tap.ok(result.succeeded and ".2d" in (folder / "kernel_portable.s").read_text(), description, result.output):
        check_emulated(folder)


def check_emulated(folder: Path) -> None:
    description = "under qemu, the portable kernel factors, solves and multiplies"
    if not all(map(shutil.which, ("qemu-aarch64", "ld.lld"))) or not any(AARCH64_LIBGCC.glob("*/libgcc.a")):
        tap.skip(description, "qemu-user, lld or libgcc for AArch64 is not installed")
        return
    result = tap.run([*CROSS, "-fuse-ld=lld", "-static", "lanes.s", "pivots.s", "kernel_portable.s", "-lm", "-o",
                      "lanes"], cwd=folder)
    if result.succeeded:
        result = tap.run(["qemu-aarch64", folder / "lanes"])
    tap.ok(result.succeeded and result.stdout.count("pass: ") == 16, description, result.output)


if any(word.startswith("-fsanitize") for word in tap.CFLAGS):
    tap.skip_all("a plain program cannot load a sanitized library")
with tempfile.TemporaryDirectory() as scratch:
    for name, kind in VARIANTS.items():
        if kind != OURS:
            check_refusal(name, Path(scratch))
    check_aarch64(Path(scratch))
tap.done()
