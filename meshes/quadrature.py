"""P2 fields at the quadrature points of curved triangles, as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import basix
import numpy as np
from scipy import sparse

from ..core import parallel
from ..core.arrays import Array
from .mesh import Mesh

# Exact for convection on straight cells. Every form uses this rule, so that they all agree.
DEGREE = 5
# For users' formulas, which may have steps and peaks inside a cell.
_FORMULA_DEGREE = 20

_ELEMENT = basix.create_element(
    basix.ElementFamily.P, basix.CellType.triangle, 2, basix.LagrangeVariant.equispaced
)


@dataclass(frozen=True)
class Quadrature:
    cells: Array
    """(cells, 6): the nodes of each cell."""
    weights: Array
    """(cells, points)"""
    values: Array
    """(points, 6): the shape functions."""
    gradients: Array
    """(cells, points, 2, 6): their derivatives in x and y."""

    @classmethod
    def on(cls, corners: Array, cells: Array) -> Self:
        """For cells whose nodes lie at `corners`, (cells, 6, 2), and are numbered by `cells`."""
        points, weights = basix.make_quadrature(basix.CellType.triangle, DEGREE)
        weights = weights * np.abs(determinants(corners, points))
        gradients = shape_gradients(corners, points)
        return cls(np.ascontiguousarray(cells), weights, shape_functions(points), gradients)


def mass_matrix(mesh: Mesh) -> sparse.csr_array:
    """The L2 inner product of velocities stored as (nodes, 2)."""
    rule, nodes = Quadrature.on(mesh.points[mesh.cells], mesh.cells), len(mesh.points)
    local = np.einsum("cq,qi,qj->cij", rule.weights, rule.values, rule.values, optimize=True)
    rows, columns = np.repeat(mesh.cells, 6, axis=1), np.tile(mesh.cells, 6)
    scalar = sparse.coo_array((local.ravel(), (rows.ravel(), columns.ravel())), (nodes, nodes))
    return sparse.kron(scalar.tocsr(), sparse.eye_array(2), format="csr")


def load_of(force: Callable[[Array], Array], mesh: Mesh) -> Array:
    """(nodes, 2): the integral of a function of points against each shape function."""
    points, weights = basix.make_quadrature(basix.CellType.triangle, _FORMULA_DEGREE)
    values, load = shape_functions(points), np.zeros(mesh.points.shape)
    for block in parallel.blocks(range(len(mesh.cells)), 4096):
        corners = mesh.points[mesh.cells[block]]
        areas = weights * np.abs(determinants(corners, points))
        np.add.at(load, mesh.cells[block], values.T @ (areas[..., None] * force(values @ corners)))
    return load


def vorticity(points: Array, cells: Array, velocity: Array) -> Array:
    """The vorticity at each node, averaged over the cells that meet there."""
    gradients = shape_gradients(points[cells], _ELEMENT.points)
    slopes = np.einsum("cqdn,cnk->cqkd", gradients, velocity.reshape(-1, 2)[cells])
    curl = slopes[..., 1, 0] - slopes[..., 0, 1]
    return np.bincount(cells.ravel(), curl.ravel()) / np.bincount(cells.ravel())


def shape_functions(points: Array) -> Array:
    """(points, 6), at points of the reference cell."""
    return np.ascontiguousarray(_ELEMENT.tabulate(0, points)[0, ..., 0])


def shape_gradients(corners: Array, points: Array) -> Array:
    """(cells, points, 2, 6), in cells whose nodes lie at `corners`."""
    slopes = _slopes(points)
    return np.linalg.inv(slopes @ corners[:, None]) @ slopes


def determinants(corners: Array, points: Array) -> Array:
    """(cells, points): of the map from the reference cell. Negative in a clockwise cell."""
    return np.linalg.det(_slopes(points) @ corners[:, None])


def _slopes(points: Array) -> Array:
    return _ELEMENT.tabulate(1, points)[1:, ..., 0].transpose(1, 0, 2)
