"""PCDD: domain decomposition preconditioners for petsc4py.

Importing this package registers PCDD's types with PETSc, at once if PETSc runs and otherwise when it starts:

    import pcdd
    from petsc4py import PETSc

    ksp = PETSc.KSP().create()
    ksp.getPC().setType("dd")
    pcdd.set_precision(ksp.getPC(), "double")

The functions are those of pcdd.h, and are collective as there. The setters may be called before or after the
type is chosen. Numbers take pcdd.DECIDE for the default, and an enumeration's member may be given by its name in the
options, as "double" for Precision.DOUBLE. What PCDD refuses is raised as PETSc.Error.
"""
import os as _os

if not _os.path.exists(_os.path.join(_os.path.dirname(__file__), "_api.py")):
    raise ImportError(f"{_os.path.dirname(__file__)} holds the sources of pcdd, not the built package. "
                      "Run 'pip install' on PCDD's folder, or run 'make' there and put lib/python on PYTHONPATH")

from . import _api, _library
from ._api import *  # noqa: F401, F403

__version__: str = _api.VERSION

LIBRARY: str = _library.PATH
"""The path of libpcdd.so, for another program's -dll_append."""

DECIDE: int = -1
"""PETSC_DECIDE: the default of a numeric setting."""

_library.register_with_petsc(_api.BUILT_FOR)
