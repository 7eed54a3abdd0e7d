"""Integrals along the edges of a boundary."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Array
from .mesh import Mesh
from .quadrature import shape_functions, shape_gradients

# Gauss's rule on [0, 1]. Four points are exact for a product of three velocities.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2
_IN_CELL = np.column_stack([_POINTS, 0 * _POINTS])


def edge_rule(panels: int) -> tuple[Array, Array]:
    """That rule on equal parts of an edge. Both are (points, 3): the shape functions of the edge's
    start, end and middle; and their derivatives along it, times the weight of the point."""
    along = (np.arange(panels)[:, None] + _POINTS).ravel() / panels
    shapes = shape_functions(np.column_stack([along, 0 * along]))[:, [0, 1, 5]]
    slopes = np.outer(along, [4, 4, -8]) + np.array([-3, -1, 4])
    return shapes, slopes * np.tile(_WEIGHTS / panels, panels)[:, None]


SHAPES, SLOPES = edge_rule(1)
# (points, 2): the pressure's shape functions, of the start and the end.
LINEAR_SHAPES = np.column_stack([1 - _POINTS, _POINTS])
# Takes a row vector a quarter turn clockwise: from the tangent to the outward normal.
CLOCKWISE = np.array([[0, -1], [1, 0]])


@dataclass(frozen=True)
class Edges:
    """Boundary edges, each directed so that the fluid is on its left."""

    cells: Array
    """(edges, 6): the cell on each, numbered so that the edge runs from its vertex 0 to 1."""
    corners: Array
    """(edges, 6, 2): where those nodes lie."""

    @classmethod
    def of(cls, mesh: Mesh, *names: str) -> Self:
        middles = np.concatenate([np.empty(0, int), *(mesh.boundaries[n][:, 2] for n in names)])
        place = np.empty(len(mesh.points), int)
        place[mesh.cells[:, 3:].ravel()] = np.arange(3 * len(mesh.cells))
        cell, opposite = np.divmod(place[middles], 3)
        vertices = (opposite[:, None] + [1, 2, 0]) % 3
        cells = np.take_along_axis(mesh.cells[cell], np.hstack([vertices, vertices + 3]), axis=1)
        clockwise = np.linalg.det(mesh.points[cells[:, 1:3]] - mesh.points[cells[:, :1]]) < 0
        cells[clockwise] = cells[clockwise][:, [1, 0, 2, 4, 3, 5]]
        return cls(cells, mesh.points[cells])

    @property
    def nodes(self) -> Array:
        """(edges, 3): the start, the end and the middle."""
        return self.cells[:, [0, 1, 5]]

    @property
    def normals(self) -> Array:
        """(edges, points, 2): outward, and as long as the piece of edge that a point stands for."""
        return SLOPES @ self.corners[:, [0, 1, 5]] @ CLOCKWISE

    @property
    def nodal_normals(self) -> Array:
        """(edges, 3, 2): the flux out through an edge is the sum of these times the velocities."""
        return SHAPES.T @ self.normals

    @property
    def lengths(self) -> Array:
        return np.linalg.norm(self.normals, axis=2).sum(axis=1)

    @property
    def gradients(self) -> Array:
        """(edges, points, 2, 6): of the shape functions of the cell."""
        return shape_gradients(self.corners, _IN_CELL)

    def fluxes(self, velocity: Array) -> Array:
        """Out through each edge, of a velocity (nodes, 2)."""
        return np.vecdot(velocity[self.nodes], self.nodal_normals).sum(axis=1)


def pieces(pairs: Array, nodes: int) -> Array:
    """For each node, a label that it shares with all that the rows of `pairs` join it to."""
    links = sparse.coo_array((np.ones(len(pairs)), pairs[:, :2].T), shape=(nodes, nodes))
    return connected_components(links, directed=False)[1]
