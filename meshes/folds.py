"""Detect cells that overlap themselves or their neighbours, and fix folds due to curved edges."""

import logging
import math
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.formulas import point_text
from .mesh import Mesh
from .quadrature import determinants
from .simplex import edge_nodes, facet_nodes
from .tagged import FACETS

log = logging.getLogger(__name__)

# A cell counts as folded if its Jacobian falls below this fraction of the straight cell's.
_NEARLY_FOLDED = 0.1
# A sweep bends half a layer of cells. It skips an edge whose bulge would grow by a negligible
# fraction.
_MOST_SWEEPS, _NEGLIGIBLE = 400, 1e-3
# The bulge of an edge is halved at most this often.
_MOST_HALVINGS = 30


def unfold(mesh: Mesh, source: str) -> Mesh:
    """Return the mesh with its folded cells fixed, or raise an error if that is impossible.

    A curved wall can cut through the thin cells next to it. Their interior edges are then bent to
    follow the wall, layer by layer. If a tetrahedron is still folded, its edges are made flatter.
    """
    _refuse_overlaps(mesh, source)
    points, cells = mesh.points.copy(), mesh.cells
    folded = _least_jacobians(points[cells]) < _NEARLY_FOLDED
    if not folded.any():
        return mesh
    inner, edges = np.ones(len(points), bool), edge_nodes(mesh.dimension)
    for facets in mesh.boundaries.values():
        inner[facets] = False
    suspects = cells[folded]
    for _ in range(_MOST_SWEEPS):
        moved = _bend(points, suspects[:, edges], inner)
        nearby = cells[np.isin(cells, moved).any(axis=1)]
        suspects = nearby[_least_jacobians(points[nearby]) < _NEARLY_FOLDED]
        if not len(suspects):
            break
    if mesh.dimension == 3:
        _flatten(points, mesh, inner, source)
    if (left := _least_jacobians(points[cells]) <= 0).any():
        place = point_text(points[cells[left][0]].mean(axis=0))
        raise CdromError(
            f"{source} has {left.sum()} cells that their curved edges fold, one at {place}: "
            "use more cells along the boundary there, or thicker ones"
        )
    log.info("fixed %d folded cells, by curving the cells behind them", folded.sum())
    return replace(mesh, points=points)


def _least_jacobians(corners: Array) -> Array:
    return jacobian_bounds(corners, corners)


def jacobian_bounds(corners: Array, reference: Array) -> Array:
    """Return a lower bound on each cell's Jacobian, relative to a straight `reference` cell.

    Both are (cells, nodes, dimension). The Jacobian is a polynomial, so its smallest Bernstein
    coefficient is a lower bound.
    """
    dimension = corners.shape[2]
    places, to_coefficients = _bernstein(dimension)
    straight = np.linalg.det(reference[:, 1 : dimension + 1] - reference[:, :1])
    return (determinants(corners, places) @ to_coefficients / straight[:, None]).min(axis=1)


@cache
def _bernstein(dimension: int) -> tuple[Array, Array]:
    """Return points, and the matrix from a Jacobian's values there to its coefficients."""
    degree = dimension
    powers = np.array(
        [p for p in product(range(degree + 1), repeat=degree + 1) if sum(p) == degree]
    )
    shares = powers / degree
    counts = [math.factorial(degree) / math.prod(map(math.factorial, each)) for each in powers]
    return shares[:, 1:], np.linalg.inv(counts * (shares[:, None] ** powers).prod(axis=2)).T


def _flatten(points: Array, mesh: Mesh, inner: Array, source: str) -> None:
    """Halve the bulges of the edges of folded cells, until none is left. `points` is changed.

    A mesher cannot avoid a few flat tetrahedra whose faces lie on a curved wall.
    """
    suspects, flattened = mesh.cells, np.zeros(len(points), bool)
    for _ in range(_MOST_HALVINGS):
        folded = suspects[_least_jacobians(points[suspects]) < _NEARLY_FOLDED]
        start, end, middle = folded[:, edge_nodes(3)].reshape(-1, 3).T
        points[middle] = points[middle] / 2 + (points[start] + points[end]) / 4
        flattened[middle] = True
        suspects = mesh.cells[np.isin(mesh.cells, middle).any(axis=1)]
    moves = np.linalg.norm(points - mesh.points, axis=1) * (flattened & ~inner)
    if count := np.sum(moves > 1e-9 * mesh.length):
        log.warning(
            "%s has cells that their curved edges would fold, so %d edges of the boundary were "
            "made flatter. It moved by up to %.2g, at %s. Smaller cells there would avoid this",
            *(source, count, moves.max(), point_text(points[moves.argmax()])),
        )


def _bend(points: Array, edges: Array, inner: Array) -> Array:
    """Bend the interior edges of each cell to the parabola of that cell's most curved edge.

    `edges` is (cells, edges, 3), and `points` is changed in place. No edge is ever straightened.
    Returns the middle nodes that moved.
    """
    start, end, middle = np.moveaxis(points[edges], 2, 0)
    chords, centres = end - start, (start + end) / 2
    bulges = np.linalg.norm(middle - centres, axis=2)
    lead = np.arange(len(edges))[:, None], bulges.argmax(axis=1, keepdims=True)
    spans = np.vecdot(chords, chords[lead]) / np.vecdot(chords[lead], chords[lead])
    wanted = spans[..., None] ** 2 * (middle - centres)[lead]
    sizes = np.linalg.norm(wanted, axis=2)
    moves = inner[edges[..., 2]] & (sizes > (1 + _NEGLIGIBLE) * bulges)
    order = np.argsort(sizes[moves])  # if two cells move the same node, the larger move wins
    nodes = edges[..., 2][moves][order]
    points[nodes] = (centres + wanted)[moves][order]
    return nodes


def _refuse_overlaps(mesh: Mesh, source: str) -> None:
    """Check that no cell is flat, and that neighbours lie on opposite sides of their facet."""
    dimension = mesh.dimension
    if not (sizes := mesh.cell_sizes()).min() > 1e-12 * np.ptp(mesh.points, axis=0).max():
        place = point_text(mesh.points[mesh.cells[np.nan_to_num(sizes).argmin()]].mean(axis=0))
        measure = "area" if dimension == 2 else "volume"
        raise CdromError(f"{source} has a cell without {measure} at {place}: mesh it again")
    facets = mesh.cells[:, facet_nodes(dimension)]
    corners = mesh.points[np.sort(facets[..., :dimension])]
    opposite = mesh.points[mesh.cells[:, : dimension + 1]][:, :, None]
    sides = np.sign(np.linalg.det(corners - opposite))
    # The midpoints of its edges identify a facet.
    middles = facets[..., dimension:].astype(np.int64)
    keys = (middles.min(axis=2) * len(mesh.points) + middles.max(axis=2)).ravel()
    keys, index = np.unique(keys, return_inverse=True)
    crowded = np.abs(np.bincount(index, sides.ravel())) > 1
    if crowded.any():
        place = point_text(mesh.points[keys[crowded.argmax()] % len(mesh.points)])
        raise CdromError(
            f"{source} has cells that are folded over each other at {crowded.sum()} "
            f"{FACETS[dimension]}, one at {place}: mesh it again"
        )
