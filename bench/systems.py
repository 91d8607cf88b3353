"""Writes an assembled system without a DM, as a finite element or finite volume program hands it to PETSc.

The file is PETSc binary: the matrix, the right-hand side and, for elasticity, the coordinates of the nodes. For a
coupled system the modes take their place, and integers come first: whether it is symmetric, its block size, the
numbers of modes and of nodes, and the starts of the nodes.
"""
import argparse
from functools import partial
from pathlib import Path
from typing import Callable

import numpy as np

import coupled
from definite import System, boundary_layer, finite_elements, reservoir

MAT_CLASS, VEC_CLASS = 1211216, 1211214

KINDS: dict[str, Callable[[int, Path], System]] = {
    "triangles": partial(finite_elements, dimension=2),
    "tets": finite_elements,
    "tets-p2": partial(finite_elements, degree=2),
    "inclusions": partial(finite_elements, contrast=1e5),
    "reservoir": reservoir,
    "boundary-layer": boundary_layer,
    "bracket": partial(finite_elements, poisson_ratio=0.3),
    "bracket-p2": partial(finite_elements, degree=2, poisson_ratio=0.3),
    "composite": partial(finite_elements, contrast=1e4, poisson_ratio=0.3),
    "rubber": partial(finite_elements, degree=2, poisson_ratio=0.499),
    "navier-stokes": coupled.navier_stokes,
    "navier-stokes-2d": partial(coupled.navier_stokes, dimension=2),
    "sinkers": coupled.sinkers,
    "poroelasticity": coupled.poroelasticity,
    "tied-contact": coupled.tied_contact,
    "stabilised-flow": coupled.stabilised_flow,
    "cahn-hilliard": coupled.cahn_hilliard,
    "transport": coupled.transport,
    "two-phase": coupled.two_phase,
}


def save(system: System, path: Path, index: str, scalar: str) -> None:
    """The file appears only when it is whole."""
    matrix = system.matrix
    parts = [([MAT_CLASS, *matrix.shape, matrix.nnz], index), (np.diff(matrix.indptr), index), (matrix.indices, index),
             (matrix.data, scalar)]
    if system.starts is not None:
        sizes = np.diff(system.starts)
        header = [system.symmetric, sizes[0] if np.ptp(sizes) == 0 else 1, len(system.modes), len(sizes)]
        parts = [(header, index), (system.starts, index), *parts]
    for vector in (system.load, system.coordinates, *system.modes):
        parts += [] if vector is None else [([VEC_CLASS, vector.size], index), (vector, scalar)]
    unfinished = path.with_suffix(".part")
    with unfinished.open("wb") as file:
        for numbers, kind in parts:
            np.ascontiguousarray(numbers, ">" + kind).tofile(file)
    unfinished.replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kind", choices=KINDS)
    parser.add_argument("unknowns", type=int, help="roughly")
    parser.add_argument("file", type=Path, help="the meshes are kept beside it")
    parser.add_argument("--index", choices=("i4", "i8"), default="i4", help="PetscInt, as NumPy names it (i4)")
    parser.add_argument("--scalar", choices=("f4", "f8", "c8", "c16"), default="f8", help="PetscScalar (f8)")
    arguments = parser.parse_args()
    if arguments.unknowns < 1000:
        parser.error("ask for at least 1000 unknowns")
    arguments.file.parent.mkdir(parents=True, exist_ok=True)
    save(KINDS[arguments.kind](arguments.unknowns, arguments.file.parent), arguments.file, arguments.index,
         arguments.scalar)


if __name__ == "__main__":
    main()
