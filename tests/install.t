#!/usr/bin/env python3
"""From the tarball and from a clone, PCDD installs outside the checkout, loads, links and uninstalls."""
import os
import re
import shlex
import shutil
import tempfile
from pathlib import Path

from support import tap

if tap.SHORT:
    tap.skip_all("the full suite covers installation")

LINKED_PROGRAM = """
#include <pcdd.h>
int main(int argc, char **argv)
{
  PC pc;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PCDDInitializePackage());
  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  PetscCall(PCSetType(pc, "dd"));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "linked with %s\\n", PCDD_VERSION));
  PetscCall(PCDestroy(&pc));
  return PetscFinalize();
}
"""
CMAKE_PROJECT = """
cmake_minimum_required(VERSION 3.13)
project(user C)
find_package(PCDD ${WANTED} REQUIRED COMPONENTS ${PARTS})
add_executable(in_c ../linked.c)
target_link_libraries(in_c PCDD::pcdd)
if(PARTS)
  enable_language(Fortran)
  add_executable(in_fortran use_module.F90)
  target_compile_options(in_fortran PRIVATE -ffree-line-length-none)
  target_link_libraries(in_fortran PCDD::fortran)
endif()
"""
VERSION = re.search(r'PCDD_VERSION +"(.*)"', (tap.ROOT / "include" / "pcdd.h").read_text())[1]
PLAIN = tap.plain_program()
scratch = tempfile.TemporaryDirectory()
os.chdir(scratch.name)
HERE = Path.cwd()
HAS_PETSC4PY = tap.petsc4py_uses_this_petsc()
HAS_FORTRAN = tap.has_fortran()
PIP_FOLDERS = ["BUILD=build/pip", "LIBDIR=build/pip/lib"]  # what make has compiled there, pip need not compile again

# The make that runs this test passes its variables down. Only its choice of PETSc is wanted.
for variable in ("MAKEFLAGS", "MAKELEVEL", "MFLAGS", "BUILD", "LIBDIR", "PREFIX", "DESTDIR", "SANITIZE", "WERROR",
                 "PYTHONDIR"):
    os.environ.pop(variable, None)


def make(tree, *arguments):
    """Without optimisation, which takes most of the compiler's time."""
    return tap.run(["make", "-j" + os.environ.get("JOBS", "2"), "CFLAGS=-O0", "FFLAGS=-O0", f"PYTHON={tap.PYTHON}",
                    *arguments], cwd=tree, timeout=900)


def files_below(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


def check_package(origin, prefix):
    """The package and the sweep below a prefix, on a script that takes no options from its command line."""
    if not HAS_PETSC4PY:
        return tap.skip(f"{origin}: the Python package", "petsc4py is not installed for this PETSc")
    sites = [str(package.parent) for package in prefix.glob("**/*-packages/pcdd")]
    Path("script.py").write_text(f"import pcdd\nassert pcdd.LIBRARY.startswith({str(prefix)!r}), pcdd.LIBRARY\n"
                                 + (tap.ROOT / "tests" / "support" / "poisson.py").read_text())
    Path("python.opts").write_text("-pc_type bdd\n")
    result = tap.run([*prefix.glob("**/bin/pcdd-sweep"), "python.opts", "--", tap.PYTHON, "script.py"],
                     env={"PYTHONPATH": os.pathsep.join([*sites, os.environ.get("PYTHONPATH", "")])})
    tap.ok(result.succeeded and "CONVERGED" in result.stdout and "unused" not in result.stdout,
           f"{origin}: a script imports pcdd, and solves under pcdd-sweep", result.output)


def check_pip(origin, source, *flags):
    if not HAS_PETSC4PY or not tap.python_has("pip"):
        return tap.skip(f"pip install from {origin}", "pip or petsc4py is not installed for this PETSc")
    prefix = HERE / ("pip-" + origin.split()[-1])
    result = tap.run([tap.PYTHON, "-m", "pip", "install", "--no-index", "--no-cache-dir", "--ignore-installed",
                      "--prefix", prefix, *flags, source], env={"CFLAGS": "-O0"}, timeout=900)
    if tap.ok(result.succeeded, " ".join(["pip install", *flags, "from", origin]), result.output):
        check_package(f"pip, {origin}", prefix)


def check_installation(origin, prefix):
    def pkg_config(*query):
        return shlex.split(tap.run(["pkg-config", *query, "pcdd"],
                                   env={"PKG_CONFIG_PATH": str(prefix / "lib" / "pkgconfig")}).stdout)

    plugin = str(prefix / "lib" / "libpcdd.so")
    tap.ok(pkg_config("--variable=plugin") == [plugin] and pkg_config("--modversion") == [VERSION],
           f"{origin}: pcdd.pc names the library and its version")
    result = tap.run([PLAIN, "-dll_append", plugin, "-pc_type", "bdd", "-ksp_view", "-ksp_converged_reason"], ranks=2)
    tap.ok(result.succeeded and "type: bdd" in result.stdout and "solve converged" in result.stdout,
           f"{origin}: the library loads with -dll_append", result.output)

    Path("linked.c").write_text(LINKED_PROGRAM)
    compiled = tap.run([*pkg_config("--variable=ccompiler"), "linked.c", "-o", origin + "-linked",
                        *pkg_config("--cflags", "--libs")])
    result = tap.run([HERE / (origin + "-linked")], ranks=1) if compiled.succeeded else compiled
    tap.ok(result.succeeded and f"linked with {VERSION}" in result.stdout,
           f"{origin}: a C program links through pkg-config, and runs", result.output)

    Path("sweep.opts").write_text(f"-dll_append {plugin}\n-pc_type {{bdd & wras}}\n")
    result = tap.run([prefix / "bin" / "pcdd-sweep", "sweep.opts", "--", PLAIN])
    tap.ok(result.succeeded and result.stdout.count("CONVERGED") == 2, f"{origin}: pcdd-sweep runs", result.output)
    check_package(origin, prefix)


def check_fortran(prefix):
    if not HAS_FORTRAN:
        return tap.skip("the installed module", "needs a Fortran compiler and PETSc's modules")
    command = ('$(pkg-config --variable=fcompiler pcddf) -ffree-line-length-none "$0" -o fortran-linked '
               "$(pkg-config --cflags --libs pcddf) && ./fortran-linked -ksp_rtol 1e-12")
    result = tap.run(["sh", "-c", command, tap.ROOT / "tests" / "programs" / "use_module.F90"],
                     env={"PKG_CONFIG_PATH": str(prefix / "lib" / "pkgconfig")})
    tap.ok(result.succeeded and "pass: PCDD solves" in result.stdout,
           "a Fortran program links the installed module through pkg-config, and runs", result.output)


def check_cmake(prefix):
    """With plain compilers. A module can be read only by the Fortran compiler that is behind MPI's wrapper."""
    if not shutil.which("cmake"):
        return tap.skip("a CMake project", "cmake is not installed")
    project = HERE / "project"
    project.mkdir()
    (project / "CMakeLists.txt").write_text(CMAKE_PROJECT)
    shutil.copy(tap.ROOT / "tests" / "programs" / "use_module.F90", project)

    fortran = (tap.run([*tap.FC, "-show"]).stdout.split() or tap.FC)[0]

    def configure(wanted, parts):
        return tap.run(["cmake", "-S", project, "-B", project / "build", f"-DCMAKE_PREFIX_PATH={prefix}",
                        f"-DWANTED={wanted}", f"-DPARTS={parts}"], env={"FC": fortran})

    built = configure(VERSION, "fortran" if HAS_FORTRAN else "")
    if built.succeeded:
        built = tap.run(["cmake", "--build", project / "build"])
    for program, line in [("in_c", f"linked with {VERSION}"), ("in_fortran", "pass: PCDD solves")][:1 + HAS_FORTRAN]:
        result = tap.run([project / "build" / program, "-ksp_rtol", 1e-12]) if built.succeeded else built
        tap.ok(result.succeeded and line in result.stdout, f"a CMake project selects dd: {program}", result.output)
    for wanted, parts, message in (("99", "", "requested version"), (VERSION, "cobol", "no component")):
        result = configure(wanted, parts)
        tap.ok(not result.succeeded and message in " ".join(result.stderr.split()),
               f"CMake is refused version {wanted} {parts}", result.output)


def check_metadata(path):
    if not shutil.which("twine"):
        return tap.skip(f"twine check {path.name}", "twine is not installed")
    result = tap.run(["twine", "check", "--strict", path])
    tap.ok(result.succeeded, f"twine check {path.name}", result.output)


def check_wheel(tree):
    if not HAS_PETSC4PY or not tap.python_has("pip"):
        return tap.skip("the wheel", "pip or petsc4py is not installed for this PETSc")
    result = tap.run([tap.PYTHON, "-m", "pip", "wheel", "--no-index", "--no-cache-dir", "--no-build-isolation",
                      "--wheel-dir", "wheels", tree], env={"CFLAGS": "-O0"}, timeout=900)
    if tap.ok(result.succeeded, "pip wheel in a clone", result.output):
        wheel, = Path("wheels").glob("*.whl")
        check_metadata(wheel)
        check_pip("the wheel", wheel)


def test_tarball():
    result = make(tap.ROOT, "dist", f"TARBALL={HERE}/pcdd.tar.gz")
    tap.ok(result.succeeded, "make dist", result.output)
    tap.run(["tar", "xf", "pcdd.tar.gz"])
    tree, prefix, stage = HERE / f"pcdd-{VERSION}", HERE / "from-tarball", HERE / "staging area"
    shipped = files_below(tree)
    tap.ok({"LICENSE", "makefile", "tests/install.t", "PKG-INFO", "environment.yml"} <= shipped
           and not [name for name in shipped if re.search(r"^(build|lib|\.git)/|\.(o|so|pyc)$", name)],
           "the tarball holds the sources and nothing built", "\n".join(shipped))
    tap.ok(f'version: "{VERSION}"' in (tree / "conda" / "recipe.yaml").read_text(), "the conda recipe has its version")

    result = make(tree, "install", f"PREFIX={prefix}", f"DESTDIR={stage}")
    tap.ok(result.succeeded and not prefix.exists(), "DESTDIR keeps the installation out of PREFIX", result.output)
    result = make(tree)
    tap.ok(result.succeeded and result.stdout == "", "a second make has nothing to do", result.output)
    result = make(tree, "CPPFLAGS=-DOTHER_FLAGS", "build/objects/bench/bandwidth.o")
    again = make(tree, "build/objects/bench/bandwidth.o")
    tap.ok(result.succeeded and "CC bench/bandwidth.c" in again.stdout, "other flags cause a rebuild", again.output)
    result = make(tree, "PETSC_VARIANT=", f"PETSC_DIR={HERE}/absent")
    tap.ok(not result.succeeded and "Check PETSC_DIR" in result.stderr, "a wrong PETSC_DIR is named", result.output)

    (stage / prefix.relative_to("/")).rename(prefix)
    away = tree.rename(HERE / "moved")
    shutil.rmtree(away / "lib")
    check_installation("tarball", prefix)
    check_fortran(prefix)
    check_cmake(prefix)
    tools = {"bin/" + tool.name for tool in (away / "scripts").glob("pcdd-*")}
    tap.ok(tools | {"share/doc/pcdd/LICENSE", "share/doc/pcdd/docs/install.md"} <= files_below(prefix),
           "the tools and the manual are installed")

    (prefix / "lib" / "libother.so").touch()
    result = make(away, "uninstall", f"PREFIX={prefix}")
    tap.ok(result.succeeded and files_below(prefix) == {"lib/libother.so"} and not (prefix / "share" / "pcdd").exists(),
           "make uninstall removes all that was installed, and nothing else", result.output + str(files_below(prefix)))
    check_metadata(HERE / "pcdd.tar.gz")
    check_pip("the tarball", HERE / "pcdd.tar.gz", "--no-build-isolation")


def test_clone():
    if not (tap.ROOT / ".git").exists():
        return tap.skip("installation from a clone", "this is no git checkout")
    tree, prefix = HERE / "clone", HERE / "from-clone"
    result = tap.run(["git", "clone", "--quiet", tap.ROOT.as_uri(), tree])
    if result.succeeded:
        result = make(tree, "install", f"PREFIX={prefix}", *PIP_FOLDERS)
    if tap.ok(result.succeeded, "make install in a clone", result.output):
        check_wheel(tree)
        check_pip("a clone, isolated", tree)
        status = tap.run(["git", "status", "--short"], cwd=tree)
        tap.ok(status.succeeded and status.stdout == "", "git ignores what make built", status.output)
        shutil.rmtree(tree)
        check_installation("clone", prefix)
    check_pip("a git URL", "git+" + tap.ROOT.as_uri(), "--no-build-isolation")


def test_missing_packages():
    """Python's -S hides the installed packages."""
    result = tap.run([tap.PYTHON, "-S", tap.ROOT / "scripts" / "pcdd-plot", "--help"])
    tap.ok(not result.succeeded and re.search(r"/python\S* cannot import .*h5py", result.stderr)
           or tap.PYTHON != "/usr/bin/python3" and "usage:" in result.stdout,
           "pcdd-plot names the Python that lacks a module", result.output)
    tap.run([tap.PYTHON, "-m", "venv", "--without-pip", "bare"])
    if tap.run(["/usr/bin/python3", "-c", "import h5py, matplotlib"]).succeeded:
        result = tap.run([HERE / "bare" / "bin" / "python", tap.ROOT / "scripts" / "pcdd-plot", "--help"])
        tap.ok(result.succeeded and "usage:" in result.stdout, "under another Python it turns to the system's",
               result.output)
    for call, in_ci, passes in [("skip('a', 'b is not installed')", "", True),
                                ("skip('a', 'b is not installed')", "true", False),
                                ("skip_all('needs the Python module b')", "true", False),
                                ("skip_all('not in the short suite')", "true", True)]:
        result = tap.run([tap.PYTHON, "-c", f"from support import tap; tap.{call}; tap.done()"], env={"CI": in_ci},
                         cwd=tap.ROOT / "tests")
        tap.ok(result.succeeded == passes and ("SKIP" if passes else "not ok") in result.stdout,
               f"with CI={in_ci}, {call} {'passes' if passes else 'fails'}", result.output)


test_tarball()
test_clone()
test_missing_packages()
tap.done()
