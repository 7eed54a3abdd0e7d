"""P2 fields at the quadrature points of curved triangles, as plain arrays."""

from dataclasses import dataclass
from typing import Self

import basix
import numpy as np
from scipy import sparse

from ..core.arrays import Array
from .mesh import Mesh

# Exact for convection on straight cells. Every form uses this rule, so that they all agree.
DEGREE = 5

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
