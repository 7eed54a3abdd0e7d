"""Find the cells in which points lie, and interpolate P2 fields and periodic fields there."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..core import parallel
from ..core.arrays import Array
from .boxes import BoxTree
from .mesh import Mesh
from .simplex import linear_shapes, reference_slopes, shape_functions

# A point this many cell heights outside a mesh still lies on its boundary. This allows for
# rounding, and for the difference between a curved wall and the cells that approximate it.
ON_BOUNDARY = 0.01

# The box of a cell's nodes is widened by this share of its size. A curved edge needs up to 1/8, and
# the rest finds the right cell for a sensor just outside a wall.
_MARGIN = 0.2
# The number of Newton steps from the straight cell to the curved one.
_CORRECTIONS = 6
_ROUNDING = 1e-10
_BLOCK = 4096


def sampling_matrix(mesh: Mesh, points: Array) -> tuple[sparse.csr_array, Array]:
    """Return the matrix, (points, nodes), that interpolates a P2 field to the points.

    The second result is how far each point lies outside the mesh, in heights of a cell. On a part
    of a mesh, all ranks call this with their own points, and the columns are those of the whole.
    """
    finder, comm = CellFinder(mesh.points[mesh.cells]), mesh.comm

    def locate(points: Array) -> tuple[Array, Array, Array]:
        cells, local, outside = finder.locate(points)
        return shape_functions(local), mesh.nodes.rows[mesh.cells[cells]], outside

    values, columns, outside = found = locate(points)
    for shift in range(1, comm.size) if comm else ():  # ask each other rank for the missing points
        assert comm
        ahead, behind = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
        missing = np.flatnonzero(outside)
        asked = comm.sendrecv(points[missing], ahead, source=behind)
        answer = comm.sendrecv(locate(asked), behind, source=ahead)
        is_better = answer[2] < outside[missing]
        for ours, theirs in zip(found, answer):
            ours[missing[is_better]] = theirs[is_better]
    return rows_of(values, columns, mesh.nodes.count), outside


def periodic_sampling_matrix(grid: Array, points: Array) -> sparse.csr_array:
    """Return the matrix, (points, grid), of trigonometric interpolation from an even 1-D grid."""
    wavenumbers = 2 * np.pi * np.fft.rfftfreq(len(grid), grid[1] - grid[0])
    phases = np.exp(-1j * np.outer(points - grid[0], wavenumbers))
    return sparse.csr_array(np.fft.irfft(phases, len(grid)))


def rows_of(values: Array, columns: Array, width: int) -> sparse.csr_array:
    """Return a sparse matrix from the values and the columns of each row, both (rows, n)."""
    rows = np.repeat(np.arange(len(values)), values.shape[1])
    return sparse.csr_array((values.ravel(), (rows, columns.ravel())), (len(values), width))


class CellFinder:
    """A search structure for linear or quadratic simplices."""

    def __init__(self, nodes: Array) -> None:
        """Take the positions of the nodes of each cell, (cells, nodes of a cell, dimension)."""
        low, high, dimension = nodes.min(axis=1), nodes.max(axis=1), nodes.shape[2]
        corners = nodes[:, : dimension + 1]
        self._nodes = nodes
        self._boxes = BoxTree(low - _MARGIN * (high - low), high + _MARGIN * (high - low))
        self._centres = KDTree(corners.mean(axis=1))
        self._inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        # This bounds the change of a barycentric coordinate that the curved edges cause.
        bends = nodes - linear_shapes(dimension)[: nodes.shape[1]] @ corners
        self._bulges = 1.5 * np.abs(bends @ self._inverses).sum(axis=2).max(axis=1)

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the cell of each point, its reference coordinates, and its distance outside.

        The distance is in heights of the cell. A point that is in no cell gets one nearby, and a
        point that is in several gets the first of them.
        """
        found, outside = np.empty(len(points), int), np.empty(len(points))
        places = np.empty(points.shape)
        for block in parallel.blocks(range(len(points)), _BLOCK):
            part = points[block]
            rows, cells = self._boxes.containing(part)
            rows = np.append(rows, np.arange(len(part)))
            cells = np.append(cells, self._centres.query(part)[1])
            local, distances = self._in_cells(part[rows], cells)
            order = np.lexsort([cells, distances, rows])
            best = order[np.searchsorted(rows[order], np.arange(len(part)))]
            found[block], places[block], outside[block] = cells[best], local[best], distances[best]
        return found, places, outside

    def _in_cells(self, points: Array, cells: Array) -> tuple[Array, Array]:
        """Return the reference coordinates of each point in its cell, and its distance outside."""
        local = np.einsum("pi,pij->pj", points - self._nodes[cells, 0], self._inverses[cells])
        outside, bulges = _outside(local), self._bulges[cells]
        curved = (bulges > _ROUNDING) & (outside < bulges + _MARGIN)
        if curved.any():
            local[curved], miss = _corrected(
                points[curved], self._nodes[cells[curved]], local[curved]
            )
            outside[curved] = _outside(local[curved]) + miss
        return local, np.where(outside > _ROUNDING, outside, 0)


def _outside(local: Array) -> Array:
    return np.maximum(np.maximum(-local.min(axis=1), local.sum(axis=1) - 1), 0)


def _corrected(points: Array, nodes: Array, local: Array) -> tuple[Array, Array]:
    """Invert the map of curved cells by Newton's method. Also return the size of the last step."""
    for _ in range(_CORRECTIONS):
        local = np.clip(local, -1, 2)
        miss = points[:, None] - shape_functions(local)[:, None] @ nodes
        jacobians = reference_slopes(local) @ nodes
        singular = np.linalg.det(jacobians) == 0  # the map may fold outside of its cell
        jacobians[singular] = np.eye(points.shape[1])
        step = (miss @ np.linalg.inv(jacobians))[:, 0]
        local = local + step
    return local, np.where(singular, np.inf, np.abs(step).max(axis=1))
