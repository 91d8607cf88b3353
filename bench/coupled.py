"""Systems of several fields. All but the flood are on the bracket's meshes, with their unknowns node by node.

In the formulas u and p are the unknown fields, v and q their test functions, and (a, b) is the integral of a product.
"""
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Callable, Optional, Sequence

import numpy as np
import scipy.sparse.linalg
from scipy.spatial import Delaunay

import meshes
from definite import CHUNK_ENTRIES, System, generator, in_particles, reservoir, summed
from meshes import Array, Mesh

Triplet = tuple[Array, Array, Array]  # values, rows and columns


@dataclass(frozen=True)
class Cells:
    """Some cells of a mesh, at their quadrature points."""

    measure: Array  # [cell, point]
    position: Array  # [cell, point, axis]
    gradients: Array  # [cell, point, node, axis], of the basis
    slopes: Array  # [cell, corner, axis], the gradients of the linear basis

    @property
    def volume(self) -> Array:
        return self.measure.sum(axis=1)[:, None, None]

    @property
    def in_particles(self) -> Array:
        return in_particles(self.position.mean(axis=1))[:, None, None]

    @property
    def linear_mass(self) -> Array:
        corners = self.slopes.shape[1]
        return self.volume * (1 + np.eye(corners)) / (corners * (corners + 1))

    @property
    def linear_laplacian(self) -> Array:
        return self.volume * self.slopes @ self.slopes.swapaxes(1, 2)


def _cells(mesh: Mesh, part: slice) -> Cells:
    corners = mesh.nodes[mesh.cells[part, :mesh.dimension + 1]]
    edges = corners[:, 1:] - corners[:, :1]
    inverse = np.linalg.inv(edges).swapaxes(1, 2)
    return Cells(np.outer(abs(np.linalg.det(edges)), mesh.weights), mesh.barycentric @ corners,
                 mesh.gradients @ inverse[:, None], np.concatenate([-inverse.sum(axis=1)[:, None], inverse], axis=1))


def _spread(blocks: Array, rows: Array, columns: Array) -> Triplet:
    """Blocks [k, row, column] at the unknowns [k, row] and [k, column]."""
    at_rows, at_columns = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
    return blocks.ravel(), at_rows.ravel(), at_columns.ravel()


def _assemble(mesh: Mesh, unknowns: Array, matrices: Callable[[Cells], Array], fixed: Array) -> Array:
    """From the unknowns of each cell. Fixed rows and columns are the identity's, and keep their pattern."""
    pieces, step = [], CHUNK_ENTRIES // unknowns.shape[1] ** 2
    for first in range(0, len(unknowns), step):
        part = slice(first, first + step)
        piece = summed([_spread(matrices(_cells(mesh, part)), unknowns[part], unknowns[part])], len(fixed)).tocoo()
        pieces.append((piece.data * ~(fixed[piece.row] | fixed[piece.col]), piece.row, piece.col))
    held = np.flatnonzero(fixed)
    return summed([*pieces, (np.ones(len(held)), held, held)], len(fixed))


def _system(matrix: Array, starts: Array, modes: Optional[Array] = None) -> System:
    """The load is random, in the units of each row, and 0 on those that are fixed."""
    sizes = abs(matrix.copy())
    largest, coupled = sizes.max(axis=1).toarray().ravel(), sizes.sum(axis=1).A1 > sizes.diagonal()
    return System(matrix, coupled * np.sqrt(largest) * generator().uniform(-0.5, 1, len(largest)), starts=starts,
                  modes=() if modes is None else list(np.linalg.qr(modes)[0].T * modes.any(axis=1)),
                  symmetric=abs(matrix - matrix.T).max() < 1e-12 * largest.max())


def _rigid_modes(nodes: Array, unknowns: Array, size: int) -> Array:
    """[unknown, mode], from the unknowns [node, axis] of a displacement. They are 0 in the other fields."""
    modes = np.zeros((size, 6))
    for k, axis in enumerate(np.eye(3)):
        modes[unknowns, k], modes[unknowns, 3 + k] = axis, np.cross(axis, nodes)
    return modes


def _wind(position: Array) -> Array:
    """Free of divergence and of size 1: a stream down the upright leg and along the other, with eddies."""
    x, y, z = (3 * position[..., axis % position.shape[-1]] for axis in range(3))
    components = [0.6 + 0.5 * np.sin(y), -0.6 + 0.5 * np.cos(z), 0.5 * np.sin(x) * np.cos(y)]
    return np.stack(components[:position.shape[-1]], axis=-1)


def _on_walls(mesh: Mesh) -> Array:
    """Whether a node is on a face of only one cell, other than the outlet at the end of the lower leg."""
    corners = mesh.dimension + 1
    lone = (_neighbours(mesh) < 0) & ~_by_face(mesh.nodes[mesh.cells[:, :corners], 0] > meshes.LEG - 1e-9).all(axis=2)
    walls = np.zeros(len(mesh.nodes), bool)
    cells = _cells(mesh, slice(None))
    for corner in range(corners):
        nodes = mesh.cells[lone[:, corner]]
        offsets = mesh.nodes[nodes] - mesh.nodes[nodes[:, corner - 1 if corner else 1], None]
        walls[nodes[abs(offsets @ cells.slopes[lone[:, corner], corner, :, None])[..., 0] < 1e-6]] = True
    return walls


def _by_face(by_corner: Array) -> Array:
    """[cell, face, corner of the face]. Face k lies opposite corner k."""
    corners = by_corner.shape[1]
    return by_corner[:, [[other for other in range(corners) if other != k] for k in range(corners)]]


def _neighbours(mesh: Mesh) -> Array:
    """[cell, face]: the cell on the other side, or -1."""
    corners = mesh.dimension + 1
    faces = np.sort(_by_face(mesh.cells[:, :corners]), axis=2).reshape(-1, mesh.dimension)
    order = np.lexsort(faces.T)
    first = np.flatnonzero((faces[order[1:]] == faces[order[:-1]]).all(axis=1))
    others = np.full(len(faces), -1)
    others[order[first]], others[order[first + 1]] = order[first + 1] // corners, order[first] // corners
    return others.reshape(-1, corners)


# ---- Taylor-Hood elements: a quadratic vector and a linear pressure, in one mixed space ----

def _strain_energy(cells: Cells) -> Array:
    """(2 ε(u), ε(v))"""
    weighted = cells.gradients * np.sqrt(cells.measure)[..., None, None]
    count, points, nodes, axes = weighted.shape
    flat = weighted.reshape(count, points, -1)
    products = (flat.swapaxes(1, 2) @ flat).reshape(count, nodes, axes, nodes, axes)
    laplacian = products.trace(axis1=2, axis2=4)
    return np.kron(laplacian, np.eye(axes)[None]) + products.swapaxes(2, 4).reshape(count, nodes * axes, -1)


def _solid(cells: Cells) -> Array:
    """Elasticity with a shear modulus of 1 and Poisson's ratio 0.3."""
    divergence = cells.gradients.reshape(*cells.measure.shape, -1)
    return _strain_energy(cells) + 1.5 * divergence.swapaxes(1, 2) @ (cells.measure[..., None] * divergence)


def _mixed(mesh: Mesh, primal: Callable[[Cells], Array], dual: Callable[[Cells], Array], held: Array,
           drained: Optional[Array] = None, elastic: bool = True) -> System:
    """primal(u, v) - (p, div v) - (div u, q) - dual(p, q). The vector is fixed at the nodes that are held, and the
    pressure at those that are drained."""
    axes = mesh.dimension
    is_corner = np.zeros(len(mesh.nodes), bool)
    is_corner[mesh.cells[:, :axes + 1]] = True
    starts = np.concatenate([[0], np.cumsum(axes + is_corner)]).astype(np.int32)
    vector, pressure = np.add.outer(starts[:-1], np.arange(axes, dtype=np.int32)), starts[:-1] + axes
    fixed = np.zeros(starts[-1], bool)
    fixed[vector[held]] = True
    if drained is not None:
        fixed[pressure[drained & is_corner]] = True

    def matrices(cells: Cells) -> Array:
        divergence = -(mesh.barycentric.T * cells.measure[:, None]) @ cells.gradients.reshape(*cells.measure.shape, -1)
        return np.block([[primal(cells), divergence.swapaxes(1, 2)], [divergence, -dual(cells)]])

    unknowns = np.hstack([vector[mesh.cells].reshape(len(mesh.cells), -1), pressure[mesh.cells[:, :axes + 1]]])
    return _system(_assemble(mesh, unknowns, matrices, fixed), starts,
                   _rigid_modes(mesh.nodes, vector, len(fixed)) if elastic else None)


def _quadratic(unknowns: int, cache: Path, dimension: int = 3) -> Mesh:
    return meshes.bracket(dimension, 2, round(unknowns / (2.25 if dimension == 2 else 3.15)), cache)


def navier_stokes(unknowns: int, cache: Path, dimension: int = 3) -> System:
    """A Picard step of steady flow through the bracket, at a Reynolds number of 200, or 1000 in the plane."""
    mesh, viscosity = _quadratic(unknowns, cache, dimension), meshes.WIDTH / (200 if dimension == 3 else 1000)

    def momentum(cells: Cells) -> Array:
        along = (cells.gradients @ _wind(cells.position)[..., None])[..., 0]
        convection = (mesh.values.T * cells.measure[:, None]) @ along
        return viscosity * _strain_energy(cells) + np.kron(convection, np.eye(dimension)[None])

    return _mixed(mesh, momentum, lambda cells: 0 * cells.linear_mass, _on_walls(mesh), elastic=False)


def sinkers(unknowns: int, cache: Path) -> System:
    """Stokes flow with particles that are 1e4 times as viscous."""
    mesh = _quadratic(unknowns, cache)
    return _mixed(mesh, lambda cells: np.where(cells.in_particles, 1e4, 1) * _strain_energy(cells),
                  lambda cells: 0 * cells.linear_mass, _on_walls(mesh))


def poroelasticity(unknowns: int, cache: Path) -> System:
    """A time step of Biot's equations, with particles that are 1e6 times tighter."""
    def fluid(cells: Cells) -> Array:
        return 1e-3 * cells.linear_mass + np.where(cells.in_particles, 1e-8, 1e-2) * cells.linear_laplacian

    mesh = _quadratic(unknowns, cache)
    return _mixed(mesh, _solid, fluid, mesh.clamped, mesh.nodes[:, 0] > meshes.LEG - 1e-9)


# ---- Linear elements ----

def _by_nodes(mesh: Mesh, blocks: Callable[[Cells], Sequence[Sequence[Array]]], fixed: Array) -> System:
    """From a table of element matrices, for each equation and each field. fixed is [node, field]."""
    fields = fixed.shape[1]
    unknowns = np.add.outer(np.arange(fields, dtype=np.int32), fields * mesh.cells).swapaxes(0, 1)
    matrix = _assemble(mesh, unknowns.reshape(len(mesh.cells), -1),
                       lambda cells: np.block([list(row) for row in blocks(cells)]), fixed.ravel())
    return _system(matrix, np.arange(0, fixed.size + 1, fields))


def stabilised_flow(unknowns: int, cache: Path) -> System:
    """A time step of 0.1 at a Reynolds number of 2000, with SUPG and PSPG: the test function of the momentum's residual
    is v + τ (w · grad v + grad q)."""
    step, viscosity = 0.1, meshes.WIDTH / 2000

    def blocks(cells: Cells) -> list[list[Array]]:
        wind, volume, width = _wind(cells.position[:, 0])[..., None], cells.volume, (6 * cells.volume) ** (1 / 3)
        tau = (4 / step ** 2 + 4 * (wind ** 2).sum(axis=1, keepdims=True) / width ** 2
               + (12 * viscosity / width ** 2) ** 2) ** -0.5
        along = cells.slopes @ wind
        test, inertia = 1 / 4 + tau * along, (1 / (4 * step) + along).swapaxes(1, 2)
        momentum = (cells.linear_mass / step + viscosity * cells.linear_laplacian
                    + volume * (along.swapaxes(1, 2) / 4 + tau * along * inertia))
        slopes = [cells.slopes[..., axis, None] for axis in range(3)]
        gradient = [volume * ((test - 1 / 4) * slope.swapaxes(1, 2) - slope / 4) for slope in slopes]
        continuity = [volume * (slope.swapaxes(1, 2) / 4 + tau * slope * inertia) for slope in slopes]
        return [*([*(momentum * (row == column) for column in range(3)), gradient[row]] for row in range(3)),
                [*continuity, tau * cells.linear_laplacian]]

    mesh = meshes.bracket(3, 1, unknowns // 4, cache)
    return _by_nodes(mesh, blocks, np.outer(_on_walls(mesh), [True, True, True, False]))


def cahn_hilliard(unknowns: int, cache: Path) -> System:
    """A Newton step of phase separation, for the concentration c and the potential c³ - c - ε² Δc. The interfaces are
    two cells wide, and the time step is ε², a quarter of the longest that has a unique solution."""
    mesh = meshes.bracket(3, 1, unknowns // 2, cache)
    epsilon = (2 / len(mesh.nodes)) ** (1 / 3)

    def blocks(cells: Cells) -> list[list[Array]]:
        concentration = np.tanh(np.sin(6 * cells.position).sum(axis=2, keepdims=True) / (8 * epsilon))
        mass, diffusion = cells.linear_mass, epsilon ** 2 * cells.linear_laplacian
        return [[mass, diffusion], [(1 - 3 * concentration ** 2) * mass - diffusion, mass]]

    return _by_nodes(mesh, blocks, np.zeros((len(mesh.nodes), 2), bool))


def tied_contact(unknowns: int, cache: Path) -> System:
    """One elastic bracket on another, with meshes that do not match. Multipliers tie each node of its underside to the
    surface below, and nothing else holds it. They follow the unknowns of their node."""
    lower, upper = (meshes.bracket(3, 1, round(share * unknowns / 3), cache) for share in (0.55, 0.4))
    top, underside = np.flatnonzero(lower.nodes[:, 2] > meshes.DEPTH - 1e-9), np.flatnonzero(upper.nodes[:, 2] < 1e-9)
    surface = Delaunay(lower.nodes[top, :2])
    triangles = surface.find_simplex(upper.nodes[underside, :2], tol=1e-9)
    tied, triangles = underside[triangles >= 0], triangles[triangles >= 0]
    maps = surface.transform[triangles]
    shares = (maps[:, :2] @ (upper.nodes[tied, :2] - maps[:, 2])[..., None])[..., 0]
    weights = np.column_stack([-shares, shares.sum(axis=1) - 1, np.ones(len(tied))])
    tied = tied + len(lower.nodes)
    mesh = replace(lower, nodes=np.vstack([lower.nodes, upper.nodes + [0, 0, meshes.DEPTH]]),
                   cells=np.vstack([lower.cells, upper.cells + len(lower.nodes)]))
    starts = np.concatenate([[0], np.cumsum(3 + 3 * np.isin(np.arange(len(mesh.nodes)), tied))])
    vector = np.add.outer(starts[:-1], np.arange(3))
    fixed = np.zeros(starts[-1], bool)
    fixed[vector[:len(lower.nodes)][lower.clamped]] = True
    bodies = _assemble(mesh, vector[mesh.cells].reshape(len(mesh.cells), -1), _solid, fixed).tocoo()
    partners = vector[np.column_stack([top[surface.simplices[triangles]], tied])].reshape(len(tied), -1)
    values, rows, columns = _spread(np.kron(weights[:, None], np.eye(3)[None]), vector[tied] + 3, partners)
    values, diagonal = values * ~fixed[columns], np.arange(len(fixed))
    matrix = summed([(bodies.data, bodies.row, bodies.col), (values, rows, columns), (values, columns, rows),
                     (0.0 * diagonal, diagonal, diagonal)], len(fixed))
    return _system(matrix, starts, _rigid_modes(mesh.nodes, vector, len(fixed)))


# ---- Upwind fluxes ----

def transport(unknowns: int, cache: Path) -> System:
    """Steady transport with a slow decay, by discontinuous linear elements. The wind is the curl of a linear potential,
    so that what leaves a cell enters its neighbour."""
    mesh = meshes.bracket(3, 1, unknowns // 22, cache)
    cells, neighbours = _cells(mesh, slice(None)), _neighbours(mesh)
    x, y, z = mesh.nodes.T
    potential = np.column_stack([np.sin(6 * y) * np.cos(6 * z), np.sin(6 * z) * np.cos(6 * x),
                                 2 * (x + y) + np.sin(6 * x) * np.cos(6 * y)]) / 4
    along = cells.slopes @ np.cross(cells.slopes, potential[mesh.cells]).sum(axis=1)[..., None]
    outflow = -3 * (cells.volume * along)[..., 0]
    own = np.arange(4 * len(mesh.cells)).reshape(-1, 4)
    triplets = [_spread(0.01 * cells.linear_mass - cells.volume * along / 4, own, own)]
    for face in range(4):
        inside, others = neighbours[:, face] >= 0, neighbours[neighbours[:, face] >= 0, face]
        on_face = np.arange(4) != face
        leaving = outflow[:, face, None, None].clip(0) * np.outer(on_face, on_face) * (1 + np.eye(4)) / 12
        same_node = mesh.cells[others, :, None] == mesh.cells[inside, None, :]
        triplets += [_spread(leaving, own, own), _spread(-(same_node @ leaving[inside]), own[others], own[inside])]
    return _system(summed(triplets, own.size), np.arange(0, own.size + 1, 4))


def two_phase(unknowns: int, cache: Path) -> System:
    """A fully implicit step of a flood of the layered rock: the balances of water and of oil, which is five times as
    viscous, in the pressure and the water's saturation. The fluid passes 10 times through a typical cell in a step."""
    rock = reservoir(unknowns // 2, cache)
    faces, leaks = scipy.sparse.triu(rock.matrix, 1).tocoo(), rock.matrix.sum(axis=1).A1.clip(0)
    pressure = scipy.sparse.linalg.cg(rock.matrix, rock.load, M=scipy.sparse.diags(1 / rock.matrix.diagonal()),
                                      maxiter=200, atol=0)[0]
    saturation = 0.1 + 0.8 * (pressure.argsort().argsort() / len(pressure)) ** 3
    mobility = np.column_stack([saturation ** 2, (1 - saturation) ** 2 / 5])
    slope = np.column_stack([2 * saturation, -2 * (1 - saturation) / 5])
    downhill = pressure[faces.row] > pressure[faces.col]
    high, low = np.where(downhill, faces.row, faces.col), np.where(downhill, faces.col, faces.row)
    drive = -faces.data * (pressure[high] - pressure[low])
    by_pressure = -faces.data[:, None] * mobility[high]
    of_high = np.stack([by_pressure, drive[:, None] * slope[high]], axis=2)
    of_low = np.stack([-by_pressure, 0 * by_pressure], axis=2)
    pores = np.median(np.bincount(high, drive, len(pressure))) / 10
    compressibility = 1e-3 * np.column_stack([saturation, 1 - saturation])
    storage = np.stack([pores * compressibility + leaks[:, None] * mobility, pores * np.ones_like(slope) * [1, -1]], 2)
    own = np.arange(2 * len(pressure)).reshape(-1, 2)
    return _system(summed([_spread(storage, own, own),
                           *(_spread(sign * block, own[row], own[column]) for sign, row in ((1, high), (-1, low))
                             for block, column in ((of_high, high), (of_low, low)))], own.size),
                   np.arange(0, own.size + 1, 2))
