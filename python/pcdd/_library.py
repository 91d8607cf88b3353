"""Loads libpcdd.so into the PETSc that petsc4py uses, and registers its types there."""
import ctypes
import functools
import os
import sys
from typing import Any, NamedTuple, Optional

PATH = os.path.realpath(os.path.join(os.path.dirname(__file__), "libpcdd.so"))

_library: Optional[ctypes.PyDLL] = None


class Build(NamedTuple):
    """What must agree between two builds of PETSc for a plugin of one to work in the other."""

    release: str  # without the patch level, which keeps the binary interface
    scalar: str  # NumPy's name for PetscScalar
    integer: str  # and for PetscInt

    def __str__(self) -> str:
        return f"PETSc {self.release} with {self.scalar} scalars and {self.integer} indices"


def _mismatch(cause: str) -> ImportError:
    import petsc4py

    choice = " ".join(f"{name}={petsc4py.get_config().get(name, '')}" for name in ("PETSC_DIR", "PETSC_ARCH"))
    return ImportError(f"{cause}. Build PCDD again for petsc4py's PETSc, with 'pip install --force-reinstall "
                       f"--no-cache-dir' on its sources or with 'make install {choice}'", name="pcdd", path=PATH)


def petsc4py_function(petsc: Any, name: str, result: Any, *parameters: Any) -> Any:
    """A function of petsc4py's C interface."""
    capsule = petsc.__pyx_capi__[name]
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi))
    return ctypes.PYFUNCTYPE(result, *parameters)(get_pointer(capsule, get_name(capsule)))


def check(petsc: Any, code: int) -> None:
    """Has petsc4py raise the error. In recent releases an Error that is made from its code alone has no message."""
    if code:
        petsc4py_function(petsc, "PyPetscError_Set", None, ctypes.c_int)(code)
        raise petsc.Error(code)


def _petsc_in(library: ctypes.CDLL) -> Optional[int]:
    """Tells copies of PETSc apart: a symbol is looked up in a library's own dependencies."""
    return ctypes.cast(library.PetscInitialize, ctypes.c_void_p).value


def _load(petsc: Any, built_for: Build) -> ctypes.PyDLL:
    import numpy

    running = Build("{}.{}".format(*petsc.Sys.getVersion()), numpy.dtype(petsc.ScalarType).name,
                    numpy.dtype(petsc.IntType).name)
    if running != built_for:
        raise _mismatch(f"pcdd was built for {built_for}, but petsc4py uses {running}")
    try:
        library = ctypes.PyDLL(PATH)  # keeps the interpreter's lock, and passes on the exception of a Python callback
    except OSError as error:
        raise _mismatch(f"pcdd cannot load its library: {error}") from None
    if _petsc_in(library) != _petsc_in(ctypes.CDLL(petsc.__file__)):
        raise _mismatch(f"{PATH} is linked to another installation of PETSc than {petsc.__file__} is")
    return library


def _register(petsc: Any, built_for: Build) -> None:
    global _library
    _library = _library or _load(petsc, built_for)
    check(petsc, _library.PCDDInitializePackage())


def _register_after_start(petsc: Any, built_for: Build) -> None:
    start = petsc._initialize
    if getattr(start, "registers_pcdd", False):
        return

    @functools.wraps(start)
    def start_and_register(*arguments: Any, **keywords: Any) -> None:
        start(*arguments, **keywords)
        _register(petsc, built_for)

    setattr(start_and_register, "registers_pcdd", True)
    petsc._initialize = start_and_register


def register_with_petsc(built_for: Build) -> None:
    """Registers the types now, or arranges for it to happen when PETSc starts.

    Starting PETSc here would make a later petsc4py.init(sys.argv) do nothing. Even loading its module would keep a
    later "from petsc4py import PETSc" from starting it. Both ways get the module from petsc4py.lib.ImportPETSc() and
    then call its _initialize(), so the registration is attached there.
    """
    try:
        import petsc4py.lib
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"pcdd needs petsc4py, which {sys.executable} does not find. Install it (Debian: "
                                  "python3-petsc4py), or check PETSC_DIR", name=error.name) from error
    petsc = sys.modules.get("petsc4py.PETSc")
    if petsc and petsc.Sys.isFinalized():
        raise ImportError("PETSc has been finalized; import pcdd before that", name="pcdd")
    if petsc and petsc.Sys.isInitialized():
        _register(petsc, built_for)
        return
    if petsc:
        _register_after_start(petsc, built_for)
    import_petsc = petsc4py.lib.ImportPETSc

    @functools.wraps(import_petsc)
    def import_and_attach(*arguments: Any, **keywords: Any) -> Any:
        module = import_petsc(*arguments, **keywords)
        _register_after_start(module, built_for)
        return module

    petsc4py.lib.ImportPETSc = import_and_attach


def loaded() -> ctypes.PyDLL:
    """The library, once the types are registered."""
    if _library is None:
        raise RuntimeError("PCDD is not registered, as PETSc was started outside petsc4py or refused the library; "
                           "import pcdd after petsc4py.PETSc to see the cause")
    return _library
