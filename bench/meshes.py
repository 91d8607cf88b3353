"""The benchmark's meshes: an angle bracket with two bolt holes, in triangles or tetrahedra, made by Gmsh."""
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gmsh
import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

Array = Any  # of NumPy

LEG, WIDTH, DEPTH = 2.0, 0.9, 0.7  # the legs run from the origin along x and y
HOLES, RADIUS = ((1.45, 0.45), (0.45, 1.3)), 0.22
GRADING = 3  # cells at a hole are so many times smaller than those far from it


@dataclass(frozen=True)
class Mesh:
    """Lagrange elements with straight sides. A cell's first nodes are its corners."""

    nodes: Array  # [node, axis]
    cells: Array  # [cell, node of the cell]
    values: Array  # [quadrature point, node of the cell], of the basis on the reference cell
    gradients: Array  # [quadrature point, node of the cell, axis], likewise
    barycentric: Array  # [quadrature point, corner]
    weights: Array  # [quadrature point]

    @property
    def dimension(self) -> int:
        return int(self.nodes.shape[1])

    @property
    def clamped(self) -> Array:
        """Whether a node is on the end of the upright leg."""
        return self.nodes[:, 1] > LEG - 1e-9


def _draw_bracket(dimension: int) -> None:
    shapes = gmsh.model.occ
    gaps = [shapes.addDisk(x, y, 0, RADIUS, RADIUS) for x, y in HOLES]
    gaps.append(shapes.addRectangle(WIDTH, WIDTH, 0, LEG, LEG))
    outline, _ = shapes.cut([(2, shapes.addRectangle(0, 0, 0, LEG, LEG))], [(2, gap) for gap in gaps])
    if dimension == 3:
        shapes.extrude(outline, 0, 0, DEPTH)
    shapes.synchronize()
    fields = gmsh.model.mesh.field
    near_holes = []
    for x, y in HOLES:
        distance, size = fields.add("MathEval"), fields.add("Threshold")
        fields.setString(distance, "F", f"Sqrt((x - {x})^2 + (y - {y})^2)")
        for name, value in dict(InField=distance, DistMin=RADIUS, DistMax=3 * RADIUS, SizeMin=1 / GRADING,
                                SizeMax=1).items():
            fields.setNumber(size, name, value)
        near_holes.append(size)
    smallest = fields.add("Min")
    fields.setNumbers(smallest, "FieldsList", near_holes)
    fields.setAsBackgroundMesh(smallest)


def _count_nodes(dimension: int, scale: float) -> int:
    """Meshes anew, with cells of this size far from the holes."""
    gmsh.model.mesh.clear()
    gmsh.option.setNumber("Mesh.MeshSizeFactor", scale)
    gmsh.model.mesh.generate(dimension)
    return len(gmsh.model.mesh.getNodes()[0])


def _fill(dimension: int, degree: int, nodes: int) -> None:
    """Two far smaller meshes tell how the nodes inside and on the boundary grow, and so the size of the cells."""
    corners = nodes / (1 if degree == 1 else 4 if dimension == 2 else 7)
    densities = np.array([1, 1.6]) * max(corners / 1000, 6) ** (1 / dimension) * 2
    counts = [_count_nodes(dimension, 1 / density) for density in densities]
    powers = np.array([dimension, dimension - 1])
    growth = np.linalg.solve(densities[:, None] ** powers, counts)
    trials = np.geomspace(1, 1e4, 4000)
    _count_nodes(dimension, 1 / trials[np.argmax(trials[:, None] ** powers @ growth >= corners)])
    gmsh.model.mesh.setOrder(degree)


def _banded(mesh: Mesh) -> Mesh:
    """Numbers the nodes by reverse Cuthill-McKee and the cells to match, as finite element programs do."""
    starts = np.arange(len(mesh.cells) + 1) * mesh.cells.shape[1]
    incidence = scipy.sparse.csr_matrix((np.ones(mesh.cells.size, bool), mesh.cells.ravel(), starts))
    order = reverse_cuthill_mckee((incidence.T @ incidence).tocsr(), symmetric_mode=True)
    cells = np.argsort(order).astype(np.int32)[mesh.cells]
    return replace(mesh, nodes=mesh.nodes[order], cells=cells[np.argsort(cells.min(axis=1), kind="stable")])


def _generate(dimension: int, degree: int, nodes: int) -> Mesh:
    gmsh.initialize(readConfigFiles=False)
    try:
        for name, value in {"General.Terminal": 0, "Mesh.Algorithm3D": 10, "Mesh.SecondOrderLinear": 1,
                            "Mesh.MeshSizeExtendFromBoundary": 0, "Mesh.MeshSizeFromPoints": 0}.items():
            gmsh.option.setNumber(name, value)
        _draw_bracket(dimension)
        _fill(dimension, degree, nodes)
        element = gmsh.model.mesh.getElementType("Triangle" if dimension == 2 else "Tetrahedron", degree)
        tags, positions, _ = gmsh.model.mesh.getNodes()
        cell_tags, node_tags = gmsh.model.mesh.getElementsByType(element)
        points, weights = gmsh.model.mesh.getIntegrationPoints(element, f"Gauss{max(1, 2 * degree - 2)}")
        values = gmsh.model.mesh.getBasisFunctions(element, points, "Lagrange")[1]
        gradients = gmsh.model.mesh.getBasisFunctions(element, points, "GradLagrange")[1]
    finally:
        gmsh.finalize()
    in_use = np.isin(tags, node_tags)
    number = np.zeros(int(tags.max()) + 1, np.int32)
    number[tags[in_use]] = np.arange(in_use.sum())
    points = points.reshape(-1, 3)[:, :dimension]
    return _banded(Mesh(positions.reshape(-1, 3)[in_use, :dimension], number[node_tags].reshape(len(cell_tags), -1),
                        values.reshape(len(weights), -1), gradients.reshape(len(weights), -1, 3)[..., :dimension],
                        np.column_stack([1 - points.sum(axis=1), points]), weights))


def bracket(dimension: int, degree: int, nodes: int, cache: Path) -> Mesh:
    """A mesh with roughly so many nodes. It is made once."""
    path = cache / f"bracket-{dimension}d-p{degree}-{nodes}.npz"
    if not path.exists():
        unfinished = path.with_suffix(".part.npz")
        np.savez(unfinished, **vars(_generate(dimension, degree, nodes)))
        unfinished.replace(path)
    with np.load(path) as arrays:
        return Mesh(**arrays)
