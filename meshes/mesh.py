"""A mesh of quadratic triangles or tetrahedra, as plain arrays.

The unknowns on a mesh are numbered by their *slots*. In d dimensions, component k of the
velocity at node n is in slot d n + k, and the pressure there is in slot d nodes + n. Only the
vertices have a pressure.

On several MPI ranks, each rank's `Mesh` is only its part of the whole. Its nodes, slots and fields
are then those of the part, in the order that they have in the whole mesh.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.distribution import Distribution
from ..core.formulas import point_text
from ..core.parallel import Communicator
from .simplex import edge_nodes

# The two ends and the midpoint of each edge of a triangle.
EDGES = edge_nodes(2)


def velocity_slots(nodes: Array, dimension: int) -> Array:
    """Return the slots of the velocity at nodes. (..., n) becomes (..., n * dimension)."""
    slots = dimension * nodes[..., None] + np.arange(dimension)
    return slots.reshape(*nodes.shape[:-1], dimension * nodes.shape[-1])


@dataclass(frozen=True)
class Part:
    """How one rank's mesh lies in the whole mesh. `solvers/partition.py` makes it."""

    nodes: Distribution
    vertices: Distribution
    cell_numbers: Array
    """The numbers in the file of the rank's own cells, which come first in its mesh."""
    stored: Tree
    """The rank's share of the mesh file."""
    domain: Any
    """The partitioned mesh of DOLFINx."""


@dataclass(frozen=True)
class Mesh:
    """A mesh whose nodes are those of the P2 velocity. Every stored field has their order."""

    points: Array
    """(nodes, dimension)"""
    cells: Array
    """The nodes of each cell, in the order of `simplex.py`: (cells, 6) or (cells, 10)."""
    boundaries: dict[str, Array]
    """The nodes of the facets of each named boundary: (facets, 3) or (facets, 6)."""
    part: Part | None = None
    """It is None for a whole mesh."""

    @property
    def comm(self) -> Communicator:
        """The ranks that have the parts of the mesh, or None for a whole mesh."""
        return self.part.nodes.comm if self.part else None

    @property
    def own_cells(self) -> Array:
        """The cells over which this rank integrates. The others are copies, on the boundary."""
        return self.cells[: len(self.part.cell_numbers)] if self.part else self.cells

    @property
    def cell_count(self) -> int:
        """The number of cells of the whole mesh."""
        return self.part.stored["cells"].shape[0] if self.part else len(self.cells)

    @cached_property
    def nodes(self) -> Distribution:
        """The distribution of values at the nodes."""
        return self.part.nodes if self.part else Distribution(len(self.points))

    @property
    def velocities(self) -> Distribution:
        """The distribution of a flattened velocity."""
        return self.nodes.widened(self.dimension)

    @cached_property
    def pressures(self) -> Distribution:
        """The distribution of values at the `vertices`."""
        return self.part.vertices if self.part else Distribution(len(self.vertices))

    @property
    def dimension(self) -> int:
        """The number of space dimensions."""
        return self.points.shape[1]

    @property
    def slot_count(self) -> int:
        """The number of slots."""
        return self.points.size + len(self.points)

    @cached_property
    def vertices(self) -> Array:
        """The nodes that have a pressure, in increasing order."""
        return np.unique(self.cells[:, : self.dimension + 1])

    @property
    def edges(self) -> Array:
        """The two ends and the midpoint of each cell's edges, (cells, edges of a cell, 3)."""
        return self.cells[:, edge_nodes(self.dimension)]

    def at_nodes(self, values: Array) -> Array:
        """Interpolate values linearly from the vertices, (..., vertices), to (..., nodes)."""
        ends = np.repeat(np.arange(len(self.points))[:, None], 2, axis=1)
        ends[self.edges[..., 2]] = self.edges[..., :2]
        first, second = np.searchsorted(self.vertices, ends.T)
        return (values[..., first] + values[..., second]) / 2

    @property
    def volume(self) -> float:
        """The volume of the cells if their edges were straight. In 2-D it is their area."""
        own = np.abs(np.linalg.det(self._spans()[: len(self.own_cells)])).sum()
        return float(parallel.total(own, self.comm)) / math.factorial(self.dimension)

    @property
    def length(self) -> float:
        """The side of a square or cube with the volume of the domain."""
        return self.volume ** (1 / self.dimension)

    def cell_sizes(self) -> Array:
        """Return the smallest altitude of each cell, which is 0 for a degenerate one."""
        spans = self._spans()
        sizes = np.abs(np.linalg.det(spans))
        # The gradient of each barycentric coordinate is the inverse of an altitude.
        slopes = np.linalg.inv(spans[sizes > 0])
        slopes = np.concatenate([slopes, slopes.sum(axis=2, keepdims=True)], axis=2)
        sizes[sizes > 0] = 1 / np.linalg.norm(slopes, axis=1).max(axis=1)
        return sizes

    def _spans(self) -> Array:
        corners = self.points[self.cells[:, : self.dimension + 1]]
        return corners[:, 1:] - corners[:, :1]

    def speeds(self, field: Array) -> Array:
        """Return the magnitude of a flattened velocity at each node."""
        return np.linalg.norm(field.reshape(self.points.shape), axis=1)

    def largest(self, values: Array) -> float:
        """Return the largest of some values on all parts of the mesh."""
        return parallel.largest(values.max(), self.comm)

    def describe_peak(self, field: Array) -> str:
        """Say where a flattened velocity has its largest component."""
        sizes = np.nan_to_num(np.abs(field), nan=np.inf)
        place = self.describe_place(int(sizes.argmax()) // self.dimension)
        return parallel.best(sizes.max(), place, self.comm)

    def describe_place(self, node: int) -> str:
        """Say where a node is, and which boundaries lie within two cells of it."""
        near = np.array([node])
        for _ in range(2):
            near = self.cells[np.isin(self.cells, near).any(axis=1)]
        names = [name for name, edges in self.boundaries.items() if np.isin(edges, near).any()]
        axes, place = ", ".join("xyz"[: self.dimension]), point_text(self.points[node])
        beside = " and ".join(f"'{name}'" for name in names)
        return f"at ({axes}) = {place}" + (f" near {beside}" if names else "")

    def to_tree(self) -> Tree:
        """Return the mesh as it is stored in a file."""
        if self.part:
            return self.part.stored
        return {
            "points": self.points,
            "cells": self.cells,
            "boundary_names": list(self.boundaries),
            "boundaries": {str(i): edges for i, edges in enumerate(self.boundaries.values())},
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Rebuild a mesh from the result of `to_tree`."""
        edges = {name: tree["boundaries"][str(i)] for i, name in enumerate(tree["boundary_names"])}
        return cls(tree["points"], tree["cells"], edges)
