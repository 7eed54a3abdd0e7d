"""A mesh as a file holds it, whatever the format: cells of any kind, and their physical groups."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array

# The corners of a cell, by its number of nodes.
CORNERS = {3: 3, 6: 3, 4: 4, 8: 4, 9: 4}


@dataclass(frozen=True)
class Group:
    """A physical group. Some formats give it only a number, and some only a name."""

    number: int | None
    name: str
    members: Array
    """Of curves, the two end nodes of each edge. Of surfaces, the index of each cell."""

    @property
    def key(self) -> str:
        """What a case would call it."""
        return self.name or str(self.number)

    def __str__(self) -> str:
        return f"{self.name} ({self.number})" if self.name and self.number else self.key


@dataclass(frozen=True)
class TaggedMesh:
    source: str
    """What messages call it."""
    points: Array
    """(nodes, 3)"""
    blocks: list[Array]
    """Triangles or quadrilaterals, nodes in gmsh's order. Cells are counted across the blocks."""
    curves: list[Group]
    surfaces: list[Group]

    def outlines(self) -> Array:
        """(cells, 4): the corners of each cell, with a triangle's last one twice."""
        return np.concatenate([b[:, [0, 1, 2, CORNERS[b.shape[1]] - 1]] for b in self.blocks])

    def blocks_of(self, chosen: Array) -> list[Array]:
        """The blocks, with only the cells that a mask chooses."""
        masks = np.split(chosen, np.cumsum([len(block) for block in self.blocks])[:-1])
        return [block[mask] for block, mask in zip(self.blocks, masks) if mask.any()]
