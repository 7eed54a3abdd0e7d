"""Interpolate and differentiate the fields of other solvers. Both are exact for linear fields."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.errors import CdromError
from .sampling import ON_BOUNDARY, CellFinder, rows_of
from .splitting import have_volume, split_cells, triangulate

# The tolerances for rounded coordinates: in text files, as a fraction of the size of the domain,
# and in single precision, as a fraction of the distance from the origin.
_TEXT, _SINGLE = 1e-5, 2e-7
# A stencil that is thinner than the root of this in some direction gives no derivative along it.
_THIN = 1e-12


@dataclass(frozen=True)
class Span:
    """The line, plane or space in which a set of points lies."""

    origin: Array
    axes: Array
    """Orthonormal directions, (dimension of the points, dimension of the span)."""
    tolerance: float

    @classmethod
    def of(cls, points: Array) -> Self:
        """Find the span of points, (points, dimension). It keeps their own axes if it can."""
        points = points.astype(float)
        origin, extents = points.mean(axis=0), np.ptp(points, axis=0)
        tolerance = _TEXT * extents.max() + _SINGLE * np.abs(points).max()
        centred, own = points - origin, np.eye(len(origin))[:, extents > tolerance]
        principal = np.linalg.eigh(centred.T @ centred)[1]
        principal = principal[:, np.ptp(centred @ principal, axis=0) > tolerance]
        return cls(origin, principal if principal.shape[1] < own.shape[1] else own, tolerance)

    def local(self, points: Array) -> Array:
        """Return the coordinates of points along the axes."""
        return (points - self.origin) @ self.axes

    def holds(self, points: Array) -> Array:
        """Return which points lie in the span."""
        off = points - self.origin - self.local(points) @ self.axes.T
        return np.abs(off).max(axis=1) <= self.tolerance


class LinearSampler:
    """The interpolation of values at `points`, with the cells `grid` if the source had any.

    Point data is interpolated linearly on simplices. Cell data is reconstructed in each cell from
    its value and its least-squares gradient, as in a finite volume method.
    """

    def __init__(self, points: Array, grid: Tree) -> None:
        self._points, self.span = points.astype(float), Span.of(points)
        if not self.span.axes.size:
            raise CdromError("the model's field lies at one point, so it cannot be interpolated")
        simplices, cells = split_cells(grid) if grid else (np.empty((0, 1), int), np.empty(0, int))
        has_cells = simplices.shape[1] > 1
        self._on_cells = has_cells and bool(grid["on_cells"])
        vertices = grid["vertices"][:, : points.shape[1]] if has_cells else points
        self._frame = Span.of(vertices)
        self._vertices = self._frame.local(vertices)
        if not has_cells:
            simplices = triangulate(self._vertices)
        if simplices.shape[1] != self._vertices.shape[1] + 1:
            raise CdromError(
                "the model's field lies on a curved line or surface, so it cannot be interpolated "
                "or differentiated: use its values at model.points"
            )
        kept = have_volume(self._vertices[simplices])
        self._simplices = simplices[kept]
        # These are the rows of a field that belong to each simplex: one, or one for each corner.
        if self._on_cells:
            self._owners = grid["owners"][cells[kept], None]
        else:
            self._owners = grid["owners"][self._simplices] if has_cells else self._simplices

    def sampling(self, points: Array) -> tuple[sparse.csr_array, Array]:
        """Return the interpolation matrix, (points, nodes), and which points are in the domain."""
        found, local, outside = self._finder.locate(self._frame.local(points))
        inside = (outside <= ON_BOUNDARY) & self._frame.holds(points)
        owners, count = self._owners[found], len(self._points)
        if not self._on_cells:
            return rows_of(np.column_stack([1 - local.sum(axis=1), local]), owners, count), inside
        matrix = rows_of(np.ones(owners.shape), owners, count)
        offsets = points - self._points[owners[:, 0]]
        for offset, derivative in zip(offsets.T, self.derivatives(matrix)):
            matrix = matrix + sparse.diags_array(offset) @ derivative
        return matrix, inside

    def derivatives(self, sampling: sparse.csr_array) -> list[sparse.csr_array]:
        """Return `sampling @ D` for the derivative D along each axis.

        The gradient at a node is a least-squares fit to its neighbours, with weights that are the
        inverse squares of their distances.
        """
        used = np.unique(sampling.indices)
        left, right = self._incidence
        rows, columns = (left[used] @ right).nonzero()
        offsets = (self._points[columns] - self._points[used[rows]]) @ self.span.axes
        squares = np.sum(offsets**2, axis=1, keepdims=True)
        weighted = offsets / np.where(squares > 0, squares, np.inf)
        normal = np.zeros((len(used), offsets.shape[1], offsets.shape[1]))
        np.add.at(normal, rows, weighted[:, :, None] * offsets[:, None])
        inverses = np.linalg.pinv(normal, _THIN, hermitian=True)
        slopes = np.einsum("pij,pj->pi", inverses[rows], weighted) @ self.span.axes.T
        places = np.tile(rows, 2), np.append(columns, used[rows])
        shape, chosen = (len(used), len(self._points)), sampling[:, used]
        return [chosen @ sparse.csr_array((np.append(s, -s), places), shape) for s in slopes.T]

    @cached_property
    def _finder(self) -> CellFinder:
        return CellFinder(self._vertices[self._simplices])

    @cached_property
    def _incidence(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return two matrices whose product is not zero where two nodes are neighbours."""
        owners = rows_of(np.ones(self._owners.shape), self._owners, len(self._points))
        if self._on_cells:  # cells are neighbours if they touch, even across blocks of the mesh
            places = np.unique(self._vertices, axis=0, return_inverse=True)[1].ravel()
            corners = rows_of(np.ones(self._simplices.shape), places[self._simplices], len(places))
            touches = (owners.T @ corners).tocsr()
            return touches, touches.T.tocsr()
        # A point that is in no simplex, such as a duplicate, takes the neighbours of the nearest.
        members, stands_for = np.unique(self._owners), np.arange(len(self._points))
        if len(others := np.setdiff1d(stands_for, members)):
            nearest = KDTree(self._points[members]).query(self._points[others])[1]
            stands_for[others] = members[nearest]
        return owners.T.tocsr()[stands_for], owners
