"""Draw the vortices of a 3-D flow as a level surface of the Q criterion, without a display."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ..core.arrays import Array
from ..meshes.mesh import Mesh
from ..meshes.quadrature import derivative_matrices, mass_matrix
from ..meshes.simplex import linear_pieces
from .plotting import Drawing
from .sections import level_set

# This share of the integral of the square root of Q lies inside the surface.
_INSIDE = 0.8
_LIGHT, _BODY = np.array([-0.3, 0.5, 0.8]), (0.55, 0.55, 0.55)


def q_criterion(mesh: Mesh, field: Array) -> Array:
    """Return half the square of the rotation rate, less half that of the strain rate, by node."""
    velocity = field.reshape(mesh.points.shape)
    gradient = np.stack([each @ velocity for each in derivative_matrices(mesh)], axis=1)
    return -np.einsum("nij,nji->n", gradient, gradient) / 2


def vortices(mesh: Mesh, field: Array, what: str) -> list[Drawing]:
    """Return a drawing of the vortices in a velocity, or none if it is 2-D or has none."""
    if mesh.dimension == 2 or not ((q := q_criterion(mesh, field)) > 0).any():
        return []
    weights = mass_matrix(mesh).diagonal()[::3] * np.sqrt(np.maximum(q, 0))
    level = float(np.quantile(q, 1 - _INSIDE, weights=weights, method="inverted_cdf"))
    sampling, triangles = level_set(mesh.cells[:, linear_pieces(3)].reshape(-1, 4), q - level)
    if not len(triangles):
        return []
    speeds = (sampling @ mesh.speeds(field))[triangles].mean(axis=1)
    scale = ScalarMappable(Normalize(speeds.min(), speeds.max()), colormaps["viridis"])
    bodies = _bodies(mesh)
    corners = np.vstack([(sampling @ mesh.points)[triangles], bodies])
    colours = np.vstack([scale.to_rgba(speeds)[:, :3], np.tile(_BODY, (len(bodies), 1))])
    figure = Figure(figsize=(11, 5.5))
    _draw(figure.add_axes((0, 0, 0.88, 1), projection="3d"), corners, colours)
    figure.colorbar(scale, cax=figure.add_axes((0.9, 0.2, 0.02, 0.6)), label="Speed")
    caption = (
        f"These are the vortices {what}, as the surface on which the Q criterion is {level:.2g}. "
        "Q is positive where rotation exceeds strain."
    )
    return [Drawing("Vortices", caption, figure)]


def _bodies(mesh: Mesh) -> Array:
    """Return the triangles of the boundaries that are too small to hide the flow."""
    half, found = np.ptp(mesh.points, axis=0) / 2, [np.empty((0, 3, 3))]
    for facets in mesh.boundaries.values():
        if np.sum(np.ptp(mesh.points[facets.ravel()], axis=0) > half) < 2:
            found.append(mesh.points[facets[:, linear_pieces(2)].reshape(-1, 3)])
    return np.vstack(found)


def _draw(axis: Any, corners: Array, colours: Array) -> None:
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    lengths = np.maximum(np.linalg.norm(normals, axis=1), np.finfo(float).tiny)
    shaded = colours * (0.45 + 0.55 * np.abs(normals @ _LIGHT) / lengths)[:, None]
    surface = Poly3DCollection(corners, facecolors=shaded, antialiased=False, clip_on=False)
    axis.add_collection3d(surface)
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    axis.set(xlabel="x", ylabel="y", zlabel="z")
    axis.set(**{f"{name}lim": limits for name, limits in zip("xyz", zip(low, high))})
    axis.view_init(elev=20, azim=-25, vertical_axis="y")
    sizes = high - low
    axis.set_box_aspect(sizes, zoom=1 + 0.6 * (1 - sizes[1:].max() / sizes.max()))
    for name, size in zip("xyz", sizes):
        axis.locator_params(name, nbins=max(round(8 * size / sizes.max()), 2))
