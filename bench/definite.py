"""The systems of one field, which are positive definite, and the parts from which the coupled ones are made too."""
from dataclasses import dataclass
from pathlib import Path
from typing import Optional, Sequence

import numpy as np
import scipy.sparse
from scipy.spatial import cKDTree

import meshes
from meshes import Array, Mesh

CHUNK_ENTRIES = 4_000_000  # of the element matrices that are held at once


@dataclass(frozen=True)
class System:
    matrix: Array  # SciPy's CSR
    load: Array
    coordinates: Optional[Array] = None
    starts: Optional[Array] = None  # of a coupled system: the first unknown of each node, and the count of all
    modes: Sequence[Array] = ()  # its orthonormal near null space
    symmetric: bool = True


def generator() -> np.random.Generator:
    return np.random.default_rng(2024)


# ---- Finite elements ----

def in_particles(centres: Array) -> Array:
    """Whether points lie in one of 200 random balls, which fill about a sixth of the bracket. Some touch."""
    balls = generator().uniform(0, [meshes.LEG, meshes.LEG, meshes.DEPTH], (200, 3))
    return cKDTree(balls).query(centres, distance_upper_bound=0.1)[0] < 0.087


def _element_matrices(mesh: Mesh, cells: Array, contrast: float, poisson_ratio: Optional[float]) -> Array:
    """[cell, unknown, unknown], with the components of a node together."""
    corners = mesh.nodes[cells[:, :mesh.dimension + 1]]
    edges = corners[:, 1:] - corners[:, :1]
    stiffness = np.where(in_particles(corners.mean(axis=1)), contrast, 1) if contrast != 1 else 1
    measure = np.outer(stiffness * abs(np.linalg.det(edges)), mesh.weights)
    # [cell, point, node, axis], scaled so that sums of products are integrals
    gradients = mesh.gradients @ np.linalg.inv(edges).swapaxes(1, 2)[:, None] * np.sqrt(measure)[..., None, None]
    by_node = gradients.swapaxes(1, 2).reshape(*cells.shape, -1)
    laplacian = by_node @ by_node.swapaxes(1, 2)
    if poisson_ratio is None:
        return laplacian
    divergence = gradients.reshape(len(cells), len(mesh.weights), -1)
    dilation = divergence.swapaxes(1, 2) @ divergence
    twisted = dilation.reshape(*cells.shape, mesh.dimension, -1, mesh.dimension).swapaxes(2, 4).reshape(dilation.shape)
    shear_modulus, lame = 0.5 / (1 + poisson_ratio), poisson_ratio / (1 + poisson_ratio) / (1 - 2 * poisson_ratio)
    return shear_modulus * (np.kron(laplacian, np.eye(mesh.dimension)[None]) + twisted) + lame * dilation


def finite_elements(unknowns: int, cache: Path, dimension: int = 3, degree: int = 1, contrast: float = 1,
                    poisson_ratio: Optional[float] = None) -> System:
    """Diffusion or, with a Poisson ratio, elasticity. Clamped rows and columns keep their pattern, with zeros."""
    components = 1 if poisson_ratio is None else dimension
    mesh = meshes.bracket(dimension, degree, unknowns // components, cache)
    free = ~mesh.clamped.repeat(components)
    size, per_cell = len(free), components * mesh.cells.shape[1]
    pieces, step = [], CHUNK_ENTRIES // per_cell ** 2
    for first in range(0, len(mesh.cells), step):
        cells = mesh.cells[first:first + step]
        rows = np.add.outer(components * cells, np.arange(components, dtype=np.int32)).reshape(-1, per_cell, 1)
        rows, columns = np.broadcast_arrays(rows, rows.swapaxes(1, 2))
        values = _element_matrices(mesh, cells, contrast, poisson_ratio)
        values = (values + values.swapaxes(1, 2)) / 2 * ((free[rows] & free[columns]) | (rows == columns))
        pieces.append(summed([(values.ravel(), rows.ravel(), columns.ravel())], size).tocoo())
    matrix = summed([(piece.data, piece.row, piece.col) for piece in pieces], size)
    return System(matrix, free * generator().uniform(-1, 1, size), mesh.nodes if components > 1 else None)


def summed(triplets: Sequence[tuple[Array, Array, Array]], size: int) -> Array:
    """The matrix of these values, rows and columns. Unlike a sum of matrices it keeps its zeros."""
    values, rows, columns = (np.concatenate([triplet[part] for triplet in triplets]) for part in range(3))
    return scipy.sparse.coo_matrix((values, (rows, columns)), shape=(size, size)).tocsr()


# ---- Finite volumes ----

def _two_point_fluxes(widths: Sequence[Array], conductivities: Sequence[Array], leaks: Array) -> Array:
    """On a tensor grid, with the cells' widths and conductivities for each axis. leaks is added to the diagonal."""
    sides = np.meshgrid(*widths, indexing="ij")
    volumes, numbers = np.prod(sides, axis=0), np.arange(leaks.size).reshape(leaks.shape)
    triplets = [(leaks.ravel(), numbers.ravel(), numbers.ravel())]
    for axis, (side, conductivity) in enumerate(zip(sides, conductivities)):
        to_face = np.moveaxis(side ** 2 / (2 * conductivity * volumes), axis, 0)  # the resistance of half a cell
        along = np.moveaxis(numbers, axis, 0)
        flux, low, high = 1 / (to_face[:-1] + to_face[1:]).ravel(), along[:-1].ravel(), along[1:].ravel()
        triplets += [(flux, low, low), (flux, high, high), (-flux, low, high), (-flux, high, low)]
    return summed(triplets, leaks.size)


def reservoir(unknowns: int, _cache: Path) -> System:
    """Pressure in layers of rock with a log-normal permeability over eight decades, in cells of 0.6 x 3 x 6 m, with a
    tenth of it across the layers. A well in the middle injects, and one in each corner produces."""
    shape = [max(2, round(ratio * (unknowns / 6) ** (1 / 3))) for ratio in (1.2, 3.5, 1 / 0.7)]
    frequencies = np.meshgrid(*(np.fft.fftfreq(count, 1.0) for count in shape), indexing="ij", sparse=True)
    spectrum = np.exp(-2 * sum((np.pi * cells * each) ** 2 for cells, each in zip((0.5, 5, 2.5), frequencies)))
    field = np.fft.ifftn(spectrum * np.fft.fftn(generator().standard_normal(shape))).real
    permeability = 10 ** (1.5 * (field - field.mean()) / field.std()).clip(-4, 4)
    producing, injecting = np.zeros(shape), np.zeros(shape)
    producing[:, ::shape[1] - 1, ::shape[2] - 1] = injecting[:, shape[1] // 2, shape[2] // 2] = 0.3
    matrix = _two_point_fluxes([np.full(count, width) for count, width in zip(shape, (0.6, 3, 6))],
                               [permeability / 10, permeability, permeability], (producing + injecting) * permeability)
    return System(matrix, (injecting * permeability).ravel())


def boundary_layer(unknowns: int, _cache: Path) -> System:
    """The pressure correction in a channel of 4 x 1 x 2 with an open outlet. Towards both walls the cells' height
    shrinks geometrically, to a thousandth of their length."""
    count = max(4, round(unknowns ** (1 / 3)))
    heights = 250.0 ** -abs(np.linspace(-1, 1, count))
    heights = np.minimum(heights, 0.4)  # the core of the channel is uniform
    widths = [np.full(count, 4 / count), heights / heights.sum(), np.full(count, 2 / count)]
    volumes = np.prod(np.meshgrid(*widths, indexing="ij"), axis=0)
    outlet = np.zeros_like(volumes)
    outlet[-1] = 2 * volumes[-1] / widths[0][-1] ** 2
    load = volumes.ravel() * generator().uniform(-1, 1, count ** 3)
    return System(_two_point_fluxes(widths, [1, 1, 1], outlet), load)
