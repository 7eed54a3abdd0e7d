"""Interpolate values at the nodes of a mesh to pixels, which is far faster than drawing cells."""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array
from .sections import Section


def raster(section: Section, longest: int) -> Callable[[Array], Array]:
    """Return a function from values at the points of a section to an image, (rows, columns).

    The image starts at the bottom left, has `longest` pixels on its longer side, and is NaN outside
    the mesh.
    """
    points, triangles = section.points, section.triangles
    low, size = points.min(axis=0), np.ptp(points, axis=0)
    columns, rows = np.ceil(longest * size / size.max()).astype(int)
    corners = ((points - low) / size * [columns, rows] - 0.5)[triangles]
    # List every pixel in the bounding box of each triangle.
    first = np.ceil(corners.min(axis=1)).astype(int)
    spans = np.floor(corners.max(axis=1)).astype(int) + 1 - first
    counts = spans.prod(axis=1)
    cell = np.repeat(np.arange(len(triangles)), counts)
    place = np.arange(len(cell)) - np.repeat(counts.cumsum() - counts, counts)
    pixels = first[cell] + np.column_stack(np.divmod(place, spans[cell, 1]))
    inverses = np.linalg.pinv(np.insert(corners, 2, 1, axis=2))
    weights = np.einsum("pi,pij->pj", np.insert(pixels, 2, 1, axis=1), inverses[cell])
    inside = (weights.min(axis=1) > -1e-9) & np.isclose(weights.sum(axis=1), 1)
    (x, y), nodes, weights = pixels[inside].T, triangles[cell[inside]], weights[inside]

    def picture(values: Array) -> Array:
        image = np.full((rows, columns), np.nan)
        image[y, x] = np.sum(values[nodes] * weights, axis=1)
        return image

    return picture
