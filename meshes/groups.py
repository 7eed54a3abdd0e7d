"""Matching the boundaries of a case to the physical groups of a mesh."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from .mesh import EDGES


@dataclass(frozen=True)
class Group:
    """A physical group of curves, with the two end nodes of each of its edges."""

    number: int
    name: str
    ends: Array

    def __str__(self) -> str:
        return f"{self.name} ({self.number})" if self.name else str(self.number)


def select_boundaries(
    points: Array, cells: Array, groups: Sequence[Group], names: Sequence[str]
) -> dict[str, Array]:
    """The edges of each name or number. Together they must cover the boundary exactly once."""
    edges = cells[:, EDGES].reshape(-1, 3)

    def keys(ends: Array) -> Array:
        return np.sort(ends[:, :2]).astype(np.int64) @ [len(points), 1]

    _, first, count = np.unique(keys(edges), return_index=True, return_counts=True)
    rim = edges[first[count == 1]]
    listing = ", ".join(map(str, groups)) or "none (add a Physical Curve for each boundary)"

    def refuse(problem: str) -> CdromError:
        return CdromError(f"flow.boundaries: {problem}. The mesh's groups are: {listing}")

    owner = np.full(len(rim), -1)
    for index, name in enumerate(names):
        found = [g for g in groups if g.name == name] or [
            g for g in groups if str(g.number) == name
        ]
        if not found:
            raise refuse(f"the mesh has no boundary '{name}'")
        wanted = np.concatenate([keys(group.ends) for group in found])
        if not len(wanted) or not np.isin(wanted, keys(rim)).all():
            raise refuse(f"'{name}' is empty, or runs through the inside of the mesh")
        members = np.isin(keys(rim), wanted)
        if (other := owner[members].max()) >= 0:
            raise refuse(f"'{names[other]}' and '{name}' share edges: keep one of them")
        owner[members] = index
    if (bare := rim[owner < 0]).size:
        open_groups = [str(g) for g in groups if np.isin(keys(g.ends), keys(bare)).any()]
        if open_groups:
            raise refuse(f"no condition is given for {', '.join(open_groups)}")
        x, y = points[bare[0, 2], :2]
        raise refuse(
            f"{len(bare)} boundary edges, one at ({x:.4g}, {y:.4g}), are in no group and so have "
            "no condition: add them to a Physical Curve"
        )
    return {name: rim[owner == index] for index, name in enumerate(names)}
