"""Cut a mesh along a plane or a level surface, so that a 3-D field can be drawn."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..meshes.mesh import Mesh
from ..meshes.quadrature import mass_matrix
from ..meshes.simplex import linear_pieces

# A level surface crosses these edges of a simplex whose corners are sorted by their values. The key
# is the number of corners, and then the number of those below the level.
_CROSSED = {
    (3, 1): [[(0, 1), (0, 2)]],
    (3, 2): [[(0, 2), (1, 2)]],
    (4, 1): [[(0, 1), (0, 2), (0, 3)]],
    (4, 2): [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    (4, 3): [[(0, 3), (1, 3), (2, 3)]],
}
# A plane is chosen among these fractions of the mesh's extent. The outer ones lie just inside it.
_PLANES = np.clip(np.linspace(0, 1, 17), 1e-9, 1 - 1e-9)
_SLIVER = 1e-4
# If the vorticity is about as strong along several axes, these weights favour z, and then y.
_PREFERENCE = np.array([0.7, 0.85, 1])


def level_set(simplices: Array, values: Array) -> tuple[Any, Array]:
    """Cut linear triangles or tetrahedra where the values at the nodes pass through zero.

    Returns the sparse matrix that interpolates from the nodes to the points of the cut, and the
    segments or triangles between those points.
    """
    count, below = simplices.shape[1], np.sum(values[simplices] < 0, axis=1)
    ends = []
    for number in range(1, count):
        crossed = simplices[below == number]
        crossed = np.take_along_axis(crossed, np.argsort(values[crossed], axis=1), axis=1)
        ends.append(crossed[:, _CROSSED[count, number]].reshape(-1, 2))
    edges, pieces = np.unique(np.vstack(ends), axis=0, return_inverse=True)
    weights = values[edges[:, ::-1]] * [1, -1] / np.diff(values[edges])
    places = np.repeat(np.arange(len(edges)), 2), edges.ravel()
    matrix = sparse.csr_array((weights.ravel(), places), (len(edges), len(values)))
    return matrix, pieces.reshape(-1, count - 1)


def strongest_axes(mesh: Mesh, vorticity: Array) -> list[int]:
    """Return the axes at a right angle to the planes that best show a flow, the best first."""
    if mesh.dimension == 2:
        return [2]
    strengths = mass_matrix(mesh).diagonal()[::3] @ np.abs(np.nan_to_num(vorticity))
    return np.argsort(_PREFERENCE * strengths, kind="stable")[:0:-1].tolist()


@dataclass(frozen=True)
class Section:
    """A plane through a 3-D mesh, or the whole of a 2-D mesh, as linear triangles."""

    points: Array
    """The coordinates in the plane, (points, 2)."""
    triangles: Array
    sampling: Any
    """The sparse matrix that interpolates from the nodes of the mesh to the points."""
    normal: int = 2
    """The axis at a right angle to the plane."""
    level: float | None = None
    """The coordinate of the plane on that axis, or None in 2-D."""

    @classmethod
    def through(cls, mesh: Mesh, vorticity: Array, normal: int | None = None) -> Self:
        """Return the section where a vorticity is strongest, at a right angle to an axis.

        By default, that axis is the one about which the fluid turns most.
        """
        simplices = mesh.cells[:, linear_pieces(mesh.dimension)].reshape(-1, mesh.dimension + 1)
        if mesh.dimension == 2:
            return cls(mesh.points, simplices, sparse.eye_array(len(mesh.points), format="csr"))
        normal = strongest_axes(mesh, vorticity)[0] if normal is None else normal
        heights, sections = mesh.points[:, normal], []
        for level in heights.min() + np.ptp(heights) * _PLANES:
            sampling, triangles = level_set(simplices, heights - level)
            points = sampling @ np.delete(mesh.points, normal, axis=1)
            spans = np.diff(points[triangles], axis=1)  # slivers would be drawn as streaks
            triangles = triangles[np.abs(np.linalg.det(spans)) > _SLIVER * np.sum(spans**2, (1, 2))]
            sections.append(cls(points, triangles, sampling, normal, level))
        return max(sections, key=lambda section: section._strength(vorticity))

    @property
    def labels(self) -> dict[str, str]:
        """The names of the two axes in the plane, as arguments of Matplotlib's `set`."""
        return dict(zip(("xlabel", "ylabel"), "xyz".replace("xyz"[self.normal], "")))

    @property
    def place(self) -> str:
        """A sentence that says where the plane lies, or an empty text in 2-D."""
        if self.level is None:
            return ""
        level = 0 if abs(self.level) < 1e-4 * np.ptp(self.points) else self.level
        return f" The plane is at {'xyz'[self.normal]} = {level:.3g}."

    def turning(self, vorticity: Array) -> Array:
        """Return the anticlockwise vorticity at the points, from that of `quadrature.vorticity`."""
        if self.level is not None:  # x and z appear as a left-handed pair with y
            vorticity = vorticity[..., self.normal] * (-1) ** self.normal
        return np.nan_to_num(vorticity) @ self.sampling.T

    def _strength(self, vorticity: Array) -> float:
        corners = self.points[self.triangles]
        areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        return float(areas @ np.abs(self.turning(vorticity))[self.triangles].sum(axis=1))
