"""Deform one mesh onto every shape of a family, and check it over the whole range.

The nodes of the boundary are moved onto the geometry at sample values, and a polynomial is fitted
to their positions. Each of its terms is then extended into the interior. The result needs no gmsh,
so the simulations and the trained model use exactly the same nodes.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations_with_replacement, count

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.spacefilling import space_filling
from ..core.wording import assignments
from .elasticity import extended
from .folds import jacobian_bounds
from .gmsh_models import Drawing, opened
from .mesh import Mesh
from .outlines import Outline
from .sampling import sampling_matrix
from .shapes import Shapes, chebyshev_terms
from .subdivision import subdivide

log = logging.getLogger(__name__)

# The degree of the polynomial rises until the nodes are within the first fraction of a cell's
# height from the geometry. If that takes too many terms, the second fraction is accepted.
_CLOSE, _CLOSE_ENOUGH = 2e-4, 0.02
_HIGHEST_DEGREE, _MOST_TERMS = 12, 400
# The geometry is sampled at least this often, and the cells are checked at this many values.
_FEWEST_SAMPLES, _CHECKS = 64, 128
# A cell counts as folded if its Jacobian falls to this fraction of that in the reference mesh.
_FOLDED = 0.05
_BISECTIONS = 12


@dataclass(frozen=True)
class ShapeRange:
    """The geometries of a family. A `scaled` point has a value in [-1, 1] for each parameter."""

    names: list[str]
    ranges: Array
    """(2, parameters)"""
    drawing: Callable[[Mapping[str, float]], Drawing]
    """Returns the geometry for some values of the parameters."""

    def values(self, scaled: Array) -> dict[str, float]:
        """Return the value of each parameter at a scaled point."""
        low, high = self.ranges
        fractions = np.round((1 + scaled) / 2, 14)
        return dict(zip(self.names, (low * (1 - fractions) + high * fractions).tolist()))

    def checked(self, compute: Callable[[Mapping[str, float]], Array], scaled: Array) -> Array:
        """Compute something at a point. On an error, say where on the way there it begins."""
        try:
            return compute(self.values(scaled))
        except CdromError as error:
            fault, good, bad = error, 0 * scaled, scaled
        for _ in range(_BISECTIONS):
            try:
                compute(self.values(middle := (good + bad) / 2))
                good = middle
            except CdromError as error:
                fault, bad = error, middle
        raise CdromError(
            f"parameters: at {assignments(self.values(bad))}, {fault}. One mesh cannot cover the "
            "whole family, so narrow the range"
        )


def morphed(
    mesh: Mesh, outline: Outline, family: ShapeRange, parts: int = 1
) -> tuple[Mesh, Shapes]:
    """Return the reference mesh with each edge cut into `parts`, and its family of shapes."""
    dimension, followed = mesh.dimension, outline.points[outline.followed]
    distances, places = KDTree(followed[:, :dimension]).query(mesh.points)
    nodes = np.flatnonzero(distances <= 1e-9 * mesh.length)

    def displacement(values: Mapping[str, float]) -> Array:
        with opened(family.drawing(values)):
            return (outline.on_current_geometry() - followed)[places[nodes], :dimension]

    heights = np.full(len(mesh.points), np.inf)
    np.minimum.at(heights, mesh.cells, mesh.cell_sizes()[:, None])
    degrees, terms, reach = _fitted(family, displacement, heights[nodes])
    # The terms are combinations of a few patterns, and only those are extended.
    left, sizes, right = np.linalg.svd(
        terms / heights[nodes].repeat(dimension), full_matrices=False
    )
    kept = sizes > _CLOSE / 10
    patterns = right[kept].reshape(-1, len(nodes), dimension) * heights[nodes, None]
    displacements = extended(mesh, nodes, patterns, reach)
    if parts > 1:
        coarse, mesh = mesh, subdivide(mesh, parts)
        to_fine = sampling_matrix(coarse, mesh.points)[0]
        displacements = np.array([to_fine @ each for each in displacements])
    shapes = Shapes(family.names, family.ranges, degrees, (left * sizes)[:, kept], displacements)
    _check_cells(mesh, shapes, family)
    return mesh, shapes


def _fitted(
    family: ShapeRange, displacement: Callable[[Mapping[str, float]], Array], heights: Array
) -> tuple[Array, Array, float]:
    """Fit a polynomial to the displacements of the nodes on the geometry.

    Returns the degrees of its terms, their coefficients, and the largest displacement.
    """
    size = len(family.names)
    samples: list[Array] = []
    worst = [np.inf, np.inf]
    for degree in count(1):
        degrees = _degrees(size, degree)
        # Chebyshev's distribution, which is denser near the ends, keeps the fit accurate there.
        points = -np.cos(np.pi * space_filling(size, max(3 * len(degrees), _FEWEST_SAMPLES)))
        samples += [family.checked(displacement, each) for each in points[len(samples) :]]
        matrix, wanted = chebyshev_terms(points, degrees), np.reshape(samples, (len(points), -1))
        terms = np.linalg.lstsq(matrix, wanted)[0]
        misses = np.linalg.norm((matrix @ terms - wanted).reshape(np.shape(samples)), axis=2)
        misses = (misses / heights).max(axis=1)
        is_last = degree == _HIGHEST_DEGREE or len(_degrees(size, degree + 1)) > _MOST_TERMS
        worst.append(misses.max())
        has_stalled = worst[-3] / 2 < worst[-1] < _CLOSE_ENOUGH  # at the geometry's own precision
        if worst[-1] < _CLOSE or has_stalled or is_last:
            break
    if misses.max() > _CLOSE_ENOUGH:
        raise CdromError(
            "parameters: the shape does not change smoothly, most of all near "
            f"{assignments(family.values(points[misses.argmax()]))}, so the mesh cannot follow it. "
            "Narrow the range, or remove any jump or rounding from the geometry"
        )
    for name, column in zip(family.names, degrees.T):
        if np.abs(terms[column > 0]).max() < _CLOSE * heights.min():
            raise CdromError(
                f"parameters.{name} does not move any boundary of the mesh. Check that the "
                "geometry uses it"
            )
    log.info("the boundary follows the geometry to within %.1g of a cell's height", misses.max())
    return degrees, terms, float(np.linalg.norm(samples, axis=2).max())


def _degrees(size: int, total: int) -> Array:
    """List the degrees of all terms up to a total degree, (terms, size)."""
    factors = combinations_with_replacement(range(size + 1), total)
    return np.array([np.bincount(each, minlength=size + 1)[1:] for each in factors])


def _check_cells(mesh: Mesh, shapes: Shapes, family: ShapeRange) -> None:
    """Refuse a family in which a cell folds, and log how much the cells shrink."""
    corners = mesh.points[mesh.cells]
    reference = jacobian_bounds(corners, corners)

    def size_ratios(values: Mapping[str, float]) -> Array:
        moved = shapes.moved(mesh, values)
        ratios = jacobian_bounds(moved.points[mesh.cells], corners) / reference
        if ratios.min() < _FOLDED:
            place = moved.describe_place(mesh.cells[ratios.argmin(), 0])
            raise CdromError(f"the mesh folds {place}, where cells of another size may help")
        return ratios

    points = 2 * space_filling(len(family.names), _CHECKS, all_corners=True) - 1
    least = min(family.checked(size_ratios, each).min() for each in points)
    log.info("over the whole range, no cell shrinks to under %.2g of its size", least)
