"""A mesh of six-node triangles, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..core.arrays import Array
from ..core.artefacts import Tree

# The end, end and middle node of each edge of a cell.
EDGES = np.array([[1, 2, 3], [0, 2, 4], [0, 1, 5]])


@dataclass(frozen=True)
class Mesh:
    """Its nodes are those of the P2 velocity, and their order is that of every stored field."""

    points: Array
    """(nodes, 2)"""
    cells: Array
    """(cells, 6): three vertices, then the middle of the edge opposite each."""
    boundaries: dict[str, Array]
    """For each named boundary, (edges, 3): two ends and the middle."""

    @cached_property
    def vertices(self) -> Array:
        """The nodes that have a pressure, in increasing order."""
        return np.unique(self.cells[:, :3])

    def at_nodes(self, values: Array) -> Array:
        """From (..., vertices) to (..., nodes), linearly along each edge."""
        ends = np.repeat(np.arange(len(self.points))[:, None], 2, axis=1)
        edges = self.cells[:, EDGES]
        ends[edges[..., 2]] = edges[..., :2]
        first, second = np.searchsorted(self.vertices, ends.T)
        return (values[..., first] + values[..., second]) / 2

    @property
    def area(self) -> float:
        """With straight edges."""
        corners = self.points[self.cells[:, :3]]
        return float(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2)

    def cell_sizes(self) -> Array:
        """The smallest altitude of each cell."""
        corners = self.points[self.cells[:, :3]]
        sides = corners - np.roll(corners, 1, axis=1)
        return np.abs(np.linalg.det(sides[:, :2])) / np.linalg.norm(sides, axis=2).max(axis=1)

    def cell_speeds(self, field: Array) -> Array:
        """The largest speed at the nodes of each cell."""
        return np.linalg.norm(field.reshape(-1, 2), axis=1)[self.cells].max(axis=1)

    def describe_place(self, node: int) -> str:
        """Where a node is, and which boundaries are within two cells of it."""
        near = np.array([node])
        for _ in range(2):
            near = self.cells[np.isin(self.cells, near).any(axis=1)]
        names = [name for name, edges in self.boundaries.items() if np.isin(edges, near).any()]
        x, y = self.points[node]
        beside = " and ".join(f"'{name}'" for name in names)
        return f"at (x, y) = ({x:.4g}, {y:.4g})" + (f" near {beside}" if names else "")

    def to_tree(self) -> Tree:
        return {
            "points": self.points,
            "cells": self.cells,
            "boundary_names": list(self.boundaries),
            "boundaries": {str(i): edges for i, edges in enumerate(self.boundaries.values())},
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        edges = {name: tree["boundaries"][str(i)] for i, name in enumerate(tree["boundary_names"])}
        return cls(tree["points"], tree["cells"], edges)
