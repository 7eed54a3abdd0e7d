"""P2 fields at the quadrature points of curved triangles, as plain arrays."""

from dataclasses import dataclass
from typing import Self

import basix
import numpy as np
from scipy import sparse

from ..core.arrays import Array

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
        values, gradients, determinants = _tabulate(corners, points)
        return cls(np.ascontiguousarray(cells), np.abs(determinants) * weights, values, gradients)

    def mass_matrix(self, nodes: int) -> sparse.csr_array:
        """The L2 inner product of velocities stored as (nodes, 2)."""
        local = np.einsum("cq,qi,qj->cij", self.weights, self.values, self.values, optimize=True)
        rows, columns = np.repeat(self.cells, 6, axis=1), np.tile(self.cells, 6)
        scalar = sparse.coo_array((local.ravel(), (rows.ravel(), columns.ravel())), (nodes, nodes))
        return sparse.kron(scalar.tocsr(), sparse.eye_array(2), format="csr")


def vorticity(points: Array, cells: Array, velocity: Array) -> Array:
    """The vorticity at each node, averaged over the cells that meet there."""
    _, gradients, _ = _tabulate(points[cells], _ELEMENT.points)
    slopes = np.einsum("cqdn,cnk->cqkd", gradients, velocity.reshape(-1, 2)[cells])
    curl = slopes[..., 1, 0] - slopes[..., 0, 1]
    return np.bincount(cells.ravel(), curl.ravel()) / np.bincount(cells.ravel())


def _tabulate(corners: Array, points: Array) -> tuple[Array, Array, Array]:
    table = _ELEMENT.tabulate(1, points)[..., 0]
    slopes = table[1:].transpose(1, 0, 2)
    jacobians = slopes @ corners[:, None]
    gradients = np.linalg.inv(jacobians) @ slopes
    return np.ascontiguousarray(table[0]), gradients, np.linalg.det(jacobians)
