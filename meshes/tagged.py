"""A mesh as it is stored in a file of any format: cells of mixed types, and physical groups."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError

if TYPE_CHECKING:
    from .outlines import Outline

# The number of corners of a cell, by its dimension and then by its number of nodes.
_CORNERS = {
    1: {2: 2, 3: 2},
    2: {3: 3, 6: 3, 4: 4, 8: 4, 9: 4},
    3: {4: 4, 10: 4, 5: 5, 14: 5, 6: 6, 18: 6, 8: 8, 27: 8},
}
# For each dimension, this is gmsh's word for a part of a geometry.
ENTITIES = {1: "curve", 2: "surface", 3: "volume"}
# For each dimension of a mesh, this is the word for the facets of its cells.
FACETS = {2: "edges", 3: "faces"}


def require_plane(source: str, points: Array) -> None:
    """Refuse the points, (points, 3), of a 2-D mesh unless they all have the same z."""
    if (extent := np.ptp(points, axis=0))[2] > 1e-9 * extent.max():
        raise CdromError(
            f"{source} is a 3-D surface. A 2-D mesh must lie in the x-y plane. For a 3-D flow, add "
            "a Physical Volume and mesh it in 3 dimensions"
        )


def corners_of(cells: Array, dimension: int) -> Array:
    """Return the corners of cells of one type, (cells, nodes), without their other nodes."""
    return cells[:, : _CORNERS[dimension][cells.shape[1]]]


def padded(corners: Array, count: int) -> Array:
    """Repeat the last corner in each row, so that cells of different types fit in one array."""
    return corners[:, np.minimum(np.arange(count), corners.shape[1] - 1)]


@dataclass(frozen=True)
class Group:
    """A physical group of facets or of cells. Some formats give only a number or only a name."""

    number: int | None
    name: str
    members: Array
    """The indices of its cells, or else the corners of its edges or `padded` faces."""

    @property
    def key(self) -> str:
        """Return the name by which a case refers to the group, which is its number if unnamed."""
        return self.name or str(self.number)

    def __str__(self) -> str:
        return f"{self.name} ({self.number})" if self.name and self.number else self.key


@dataclass(frozen=True)
class TaggedMesh:
    """A mesh with its physical groups, before the fluid and its boundaries are selected."""

    source: str
    """The name of the mesh in messages."""
    dimension: int
    points: Array
    """The coordinates of the nodes, (nodes, 3)."""
    blocks: list[Array]
    """One array, (cells, nodes per cell), for each type of cell.

    The nodes are in gmsh's order. Cells are numbered consecutively across the blocks.
    """
    boundaries: list[Group]
    """The groups of facets."""
    regions: list[Group]
    """The groups of cells."""
    followed: "Outline | None" = field(default=None, kw_only=True)
    """Where the nodes lie on the geometry, if its shape is to change."""

    def outlines(self) -> Array:
        """Return the `padded` corners of all cells."""
        corners = [corners_of(block, self.dimension) for block in self.blocks]
        most = max(each.shape[1] for each in corners)
        return np.concatenate([padded(each, most) for each in corners])

    def blocks_of(self, chosen: Array) -> list[Array]:
        """Return the non-empty blocks of the cells selected by the mask `chosen`, (cells,)."""
        masks = np.split(chosen, np.cumsum([len(block) for block in self.blocks])[:-1])
        return [block[mask] for block, mask in zip(self.blocks, masks) if mask.any()]
