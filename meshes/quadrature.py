"""P2 fields at the quadrature points of curved triangles, as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ..core import parallel
from ..core.arrays import Array
from .mesh import Mesh

# Exact for convection on straight cells. Every form uses this rule, so that they all agree.
DEGREE = 5
# For users' formulas, which may have steps and peaks inside a cell.
_FORMULA_DEGREE = 20

# Of the reference cell: its nodes, and the powers of x and y that span its shape functions.
_NODES = np.array([[0, 0], [2, 0], [0, 2], [1, 1], [0, 1], [1, 0]]) / 2
_POWERS = np.array([[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]])


def radon_rule() -> tuple[Array, Array]:
    """The points and weights of degree 5. A forecast needs them where Basix is not installed."""
    points, weights = [[1 / 3, 1 / 3]], [9 / 80]
    for root in (-(15**0.5), 15**0.5):
        near, far = (6 + root) / 21, (9 - 2 * root) / 21
        points += [[near, near], [near, far], [far, near]]
        weights += [(155 + root) / 2400] * 3
    return np.array(points), np.array(weights)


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
        points, weights = radon_rule()
        weights = weights * np.abs(determinants(corners, points))
        gradients = shape_gradients(corners, points)
        return cls(np.ascontiguousarray(cells), weights, shape_functions(points), gradients)


def mass_matrix(mesh: Mesh) -> sparse.csr_array:
    """The L2 inner product of velocities stored as (nodes, 2)."""
    return sparse.kron(_mass_of(mesh, np.eye(6)), sparse.eye_array(2), format="csr")


def pressure_mass_matrix(mesh: Mesh) -> sparse.csr_array:
    """The L2 inner product of values at the mesh's `vertices`."""
    linear = np.vstack([np.eye(3), (1 - np.eye(3)) / 2])
    return _mass_of(mesh, linear)[mesh.vertices][:, mesh.vertices]


def _mass_of(mesh: Mesh, shapes: Array) -> sparse.csr_array:
    """For shape functions with these values, (6, functions), at the nodes of a cell."""
    rule, nodes = Quadrature.on(mesh.points[mesh.cells], mesh.cells), len(mesh.points)
    values, count = rule.values @ shapes, shapes.shape[1]
    local = np.einsum("cq,qi,qj->cij", rule.weights, values, values, optimize=True)
    cells = mesh.cells[:, :count]
    rows, columns = np.repeat(cells, count, axis=1), np.tile(cells, count)
    return sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), (nodes, nodes))


def load_of(force: Callable[[Array], Array], mesh: Mesh) -> Array:
    """(nodes, 2): the integral of a function of points against each shape function."""
    import basix

    points, weights = basix.make_quadrature(basix.CellType.triangle, _FORMULA_DEGREE)
    values, load = shape_functions(points), np.zeros(mesh.points.shape)
    for block in parallel.blocks(range(len(mesh.cells)), 4096):
        corners = mesh.points[mesh.cells[block]]
        areas = weights * np.abs(determinants(corners, points))
        np.add.at(load, mesh.cells[block], values.T @ (areas[..., None] * force(values @ corners)))
    return load


def vorticity(points: Array, cells: Array, velocity: Array) -> Array:
    """From (..., 2 * nodes) to (..., nodes), averaged over the cells that meet at each node."""
    gradients = shape_gradients(points[cells], _NODES)
    shares = 1 / np.bincount(cells.ravel())[cells]
    places = (np.repeat(cells, 6, axis=1).ravel(), np.tile(cells, 6).ravel())
    d_x, d_y = (
        sparse.csr_array(((shares[..., None] * gradients[:, :, axis]).ravel(), places))
        for axis in range(2)
    )
    return velocity[..., 1::2] @ d_x.T - velocity[..., ::2] @ d_y.T


def shape_functions(points: Array) -> Array:
    """(points, 6), at points of the reference cell."""
    return _monomials(points, _POWERS) @ np.linalg.inv(_monomials(_NODES, _POWERS))


def shape_gradients(corners: Array, points: Array) -> Array:
    """(cells, points, 2, 6), in cells whose nodes lie at `corners`."""
    slopes = reference_slopes(points)
    return np.linalg.inv(slopes @ corners[:, None]) @ slopes


def determinants(corners: Array, points: Array) -> Array:
    """(cells, points): of the map from the reference cell. Negative in a clockwise cell."""
    return np.linalg.det(reference_slopes(points) @ corners[:, None])


def reference_slopes(points: Array) -> Array:
    """(points, 2, 6): of the shape functions, in the reference cell."""
    lowered = (np.maximum(_POWERS - axis, 0) for axis in np.eye(2, dtype=int))
    slopes = [factors * _monomials(points, powers) for factors, powers in zip(_POWERS.T, lowered)]
    return np.stack(slopes, axis=1) @ np.linalg.inv(_monomials(_NODES, _POWERS))


def _monomials(points: Array, powers: Array) -> Array:
    return np.prod(points[:, None] ** powers, axis=2)
