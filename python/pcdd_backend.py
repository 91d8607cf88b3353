"""What pip calls to build PCDD (PEP 517). make does the work, against the PETSc that petsc4py uses.

It needs no other package, so a build needs no network. Run as a script, it prints the metadata for 'make dist'.
"""
import base64
import hashlib
import json
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from pathlib import Path
from typing import Optional

Settings = Optional[dict[str, str]]

VERSION = re.findall(r'define PCDD_VERSION +"(.*)"', Path("include/pcdd.h").read_text(encoding="utf-8"))[0]
NAME = f"pcdd-{VERSION}"
TAG = "py3-none-" + re.sub(r"[-.]", "_", sysconfig.get_platform())
# petsc4py is not required here: pip would fetch one, with a PETSc of its own, where it does not see the installed one.
METADATA = f"""Metadata-Version: 2.2
Name: pcdd
Version: {VERSION}
Summary: Domain decomposition preconditioners for PETSc and petsc4py
License: BSD-2-Clause
Requires-Python: >=3.9
Description-Content-Type: text/markdown

{Path("README.md").read_text(encoding="utf-8")}""".encode()
WHEEL = f"Wheel-Version: 1.0\nGenerator: pcdd\nRoot-Is-Purelib: false\nTag: {TAG}\n"


def _petsc4py_choice() -> list[str]:
    """make's variables for petsc4py's PETSc. pip hides the installed packages from a build by PYTHON* variables, which
    the second try ignores."""
    query = "import json, petsc4py; print(json.dumps(petsc4py.get_config()))"
    for python in ([sys.executable], [sys.executable, "-E"]):
        answer = subprocess.run([*python, "-c", query], capture_output=True, text=True)
        if answer.returncode == 0:
            config = json.loads(answer.stdout.splitlines()[-1])
            architectures = config.get("PETSC_ARCH", "").split(os.pathsep)  # one petsc4py can serve several
            wanted = os.environ.get("PETSC_ARCH")
            return [f"PETSC_DIR={config['PETSC_DIR']}", "PETSC_VARIANT=",
                    f"PETSC_ARCH={wanted if wanted in architectures else architectures[0]}"]
    sys.exit(f"PCDD is built against the PETSc of petsc4py, which {sys.executable} cannot import. Install petsc4py "
             "first, and give pip --no-build-isolation. Debian's python3-petsc4py is seen in a virtual environment "
             "only if that was made with --system-site-packages.")


def _make(*arguments: str) -> None:
    inherited = ("MAKEFLAGS", "MFLAGS", "MAKELEVEL", "DESTDIR", "SANITIZE")
    environment = {name: value for name, value in os.environ.items() if name not in inherited}
    try:
        status = subprocess.call(["make", f"PYTHON={sys.executable}", *arguments], env=environment)
    except FileNotFoundError:
        sys.exit("Building PCDD needs GNU make, which is not on the PATH; install it.")
    if status:
        sys.exit("make could not build PCDD; its messages are above. It needs PETSc's headers, pkg-config and FFTW 3.")


def _wheel_files(prefix: Path) -> dict[str, bytes]:
    """The package with the library inside it, and the tools with their data."""
    files = {f"{NAME}.dist-info/METADATA": METADATA, f"{NAME}.dist-info/WHEEL": WHEEL.encode(),
             f"{NAME}.dist-info/LICENSE": Path("LICENSE").read_bytes()}
    for folder, place in (("site/pcdd", "pcdd"), ("bin", f"{NAME}.data/scripts"), ("share", f"{NAME}.data/data/share")):
        for path in sorted(filter(Path.is_file, (prefix / folder).rglob("*"))):
            content = path.read_bytes()
            if folder == "bin":
                content = b"#!python\n" + content.partition(b"\n")[2]  # pip fills in its interpreter
            files[f"{place}/{path.relative_to(prefix / folder)}"] = content
    return files


def _record(files: dict[str, bytes]) -> bytes:
    def digest(content: bytes) -> str:
        return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")

    lines = [f"{name},sha256={digest(content)},{len(content)}\n" for name, content in files.items()]
    return "".join([*lines, f"{NAME}.dist-info/RECORD,,\n"]).encode()


def prepare_metadata_for_build_wheel(metadata_directory: str, config_settings: Settings = None) -> str:
    folder = Path(metadata_directory, f"{NAME}.dist-info")
    folder.mkdir()
    (folder / "METADATA").write_bytes(METADATA)
    return folder.name


def build_wheel(wheel_directory: str, config_settings: Settings = None,
                metadata_directory: Optional[str] = None) -> str:
    jobs = os.environ.get("JOBS") or os.cpu_count() or 1
    with tempfile.TemporaryDirectory() as stage:
        # Folders of its own leave alone what the user has built, perhaps for another PETSc.
        _make(f"-j{jobs}", "-s", "install", *_petsc4py_choice(), "BUILD=build/pip", "LIBDIR=build/pip/lib",
              f"DESTDIR={stage}", "PREFIX=/wheel", "PYTHONDIR=/wheel/site", "has_fortran=")
        files = _wheel_files(Path(stage, "wheel"))
    files[f"{NAME}.dist-info/RECORD"] = _record(files)
    path = Path(wheel_directory, f"{NAME}-{TAG}.whl")
    with zipfile.ZipFile(path, "w") as wheel:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = (0o100755 if "/scripts/" in name or name.endswith(".so") else 0o100644) << 16
            wheel.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return path.name


def build_sdist(sdist_directory: str, config_settings: Settings = None) -> str:
    path = Path(sdist_directory, f"{NAME}.tar.gz")
    _make("dist", f"TARBALL={path}")
    return path.name


if __name__ == "__main__":
    sys.stdout.buffer.write(METADATA)
