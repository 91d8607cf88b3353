"""Converts between Python's values and those of pcdd.h. The functions of _api.py are written in these terms.

A kind is the name of a C type, such as "PetscInt", "char" or "Mat", or the class of an enumeration. A name is that of
the parameter, for messages.
"""
import ctypes
import enum
import numbers
import os
from typing import Any, Iterable, Union

from . import _library

Kind = Union[str, type[enum.IntEnum]]


def _petsc() -> Any:
    from petsc4py import PETSc

    return PETSc


def _c_type(kind: Kind) -> Any:
    import numpy.ctypeslib

    if kind == "PetscBool":
        return ctypes.c_int if _petsc().Sys.getVersion() < (3, 24) else ctypes.c_bool
    if not isinstance(kind, str):
        return ctypes.c_int
    if kind in ("PetscInt", "PetscReal"):
        return numpy.ctypeslib.as_ctypes_type(_petsc().IntType if kind == "PetscInt" else _petsc().RealType)
    return ctypes.c_char_p if kind == "char" else ctypes.c_void_p


def _wrong_type(name: str, wanted: str, value: object) -> TypeError:
    hint = "; take its getPC()" if wanted == "a PETSc.PC" and hasattr(value, "getPC") else ""
    return TypeError(f"{name} must be {wanted}, not {type(value).__name__}{hint}")


def _member(kind: type[enum.IntEnum], name: str, value: object) -> int:
    choices = ", ".join(repr(member.name.lower()) for member in kind)
    if isinstance(value, kind):
        return value.value
    if not isinstance(value, str):
        raise _wrong_type(name, f"a pcdd.{kind.__name__} or one of {choices}", value)
    if value.upper() not in kind.__members__:
        raise ValueError(f"{name} is {value!r}; choose from {choices}")
    return kind[value.upper()].value


def _integer(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise _wrong_type(name, "an integer", value)
    if _c_type("PetscInt")(int(value)).value != value:
        raise OverflowError(f"{name} is {value}, which does not fit in this PETSc's integers")
    return int(value)


def _text(name: str, value: object) -> bytes:
    if not isinstance(value, (str, os.PathLike)):
        raise _wrong_type(name, "a string, a path or None", value)
    if b"\0" in os.fsencode(value):
        raise ValueError(f"{name} must not hold a null character")
    return os.fsencode(value)


def _handle(kind: str, name: str, value: Any) -> int:
    if not isinstance(value, getattr(_petsc(), kind)):
        raise _wrong_type(name, f"a PETSc.{kind}", value)
    if not value.handle:
        raise ValueError(f"{name} is an empty PETSc.{kind}: create it first, and do not destroy it before this call")
    return int(value.handle)


def to_c(kind: Kind, name: str, value: Any) -> Any:
    """One argument. ctypes itself would wrap a large integer and take any number for a pointer."""
    if not isinstance(kind, str):
        value = _member(kind, name, value)
    elif kind == "PetscInt":
        value = _integer(name, value)
    elif kind == "PetscReal":
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise _wrong_type(name, "a real number", value)
        value = float(value)
    elif kind == "PetscBool":
        if value not in (False, True):
            raise _wrong_type(name, "True or False", value)
        value = bool(value)
    elif kind == "char":
        value = None if value is None else _text(name, value)
    else:
        value = _handle(kind, name, value)
    return _c_type(kind)(value)


def _cells_to_c(name: str, cells: list[Any]) -> tuple[Any, ...]:
    """The count, and the sizes, unknowns and values of all cells in a row."""
    import numpy as np

    unknowns, matrices = [np.zeros(0, int)], [np.zeros(0)]
    for k, cell in enumerate(cells):
        if not isinstance(cell, (tuple, list)) or len(cell) != 2:
            raise _wrong_type(f"{name}[{k}]", "a pair of unknowns and a matrix", cell)
        indices, matrix = np.asarray(cell[0]), np.asarray(cell[1])
        if indices.ndim != 1 or matrix.shape not in ((indices.size, indices.size), (indices.size ** 2,)):
            raise ValueError(f"{name}[{k}] has unknowns of shape {indices.shape} and a matrix of shape {matrix.shape}")
        unknowns.append(indices)
        matrices.append(matrix.ravel())
    flat = np.concatenate(unknowns, dtype=np.int64)
    _integer(f"an unknown of {name}", flat.max(initial=0))
    arrays = (np.array([each.size for each in unknowns[1:]], _petsc().IntType),
              flat.clip(min=-1).astype(_petsc().IntType), np.concatenate(matrices, dtype=_petsc().ScalarType))
    return _c_type("PetscInt")(len(cells)), *(array.ctypes.data_as(ctypes.c_void_p) for array in arrays)


def array_to_c(kind: Kind, name: str, values: Iterable[Any]) -> tuple[Any, ...]:
    """The count and the array, or for cells their three arrays."""
    if isinstance(values, (str, _petsc().Object)) or not isinstance(values, Iterable):
        raise _wrong_type(name, "a sequence", values)
    owners = list(values)
    if kind == "Cell":
        return _cells_to_c(name, owners)
    array = (_c_type(kind) * len(owners))(*(to_c(kind, f"{name}[{k}]", item) for k, item in enumerate(owners)))
    array.owners = owners  # the objects that a generator made must outlive the call
    return _c_type("PetscInt")(len(owners)), array


def output(kind: Kind) -> Any:
    """An argument that the function fills."""
    return ctypes.pointer(_c_type(kind)())


def array_output(kind: Kind) -> tuple[Any, ...]:
    """Such arguments for the count and the array, or for cells their three arrays."""
    if kind == "Cell":
        return output("PetscInt"), *(ctypes.pointer(ctypes.c_void_p()) for _ in range(3))
    return output("PetscInt"), ctypes.pointer(ctypes.POINTER(_c_type(kind))())


def _wrap(kind: str, handle: int) -> Any:
    """A petsc4py object with a reference of its own, made by petsc4py's C interface."""
    return _library.petsc4py_function(_petsc(), f"PyPetsc{kind}_New", ctypes.py_object, ctypes.c_void_p)(handle)


def _to_python(kind: Kind, value: Any) -> Any:
    if not isinstance(kind, str):
        return kind(value)
    if kind == "PetscBool":
        return bool(value)
    if value is None or kind in ("PetscInt", "PetscReal"):
        return value
    return os.fsdecode(value) if kind == "char" else _wrap(kind, value)


def from_c(kind: Kind, filled: Any) -> Any:
    """The value in an output()."""
    return _to_python(kind, filled[0])


def _cells_from_c(count: int, *addresses: int) -> list[Any]:
    """Copies, as the PC may free its own."""
    import numpy as np

    def array(address: int, length: int, item: Any) -> Any:
        return np.frombuffer(bytearray(ctypes.string_at(address, length * np.dtype(item).itemsize)), item)

    sizes = array(addresses[0], count, _petsc().IntType).astype(np.int64)
    unknowns = np.split(array(addresses[1], int(sizes.sum()), _petsc().IntType), np.cumsum(sizes))
    values = np.split(array(addresses[2], int(sizes @ sizes), _petsc().ScalarType), np.cumsum(sizes ** 2))
    return [(unknowns[k], values[k].reshape(size, size)) for k, size in enumerate(sizes)]


def array_from_c(kind: Kind, filled: tuple[Any, ...]) -> list[Any]:
    """The values in an array_output()."""
    count, *arrays = (argument[0] for argument in filled)
    if not arrays[0]:
        return []
    if kind == "Cell":
        return _cells_from_c(count, *arrays)
    return [_to_python(kind, arrays[0][k]) for k in range(count)]


def call(function: str, *arguments: Any) -> None:
    """Calls a function of the library, and raises its error."""
    if _petsc().Sys.isFinalized():
        raise RuntimeError(f"PETSc has been finalized; call {function}() before that")
    _library.check(_petsc(), getattr(_library.loaded(), function)(*arguments))
