"""A family of meshes that share one numbering, and whose nodes move with some parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ..core.arrays import Array
from ..core.artefacts import Tree
from .mesh import Mesh


@dataclass(frozen=True)
class Shapes:
    """The displacement of each node, as a Chebyshev polynomial in the parameters of the shape.

    It is measured from the reference mesh, which is that of the middle of the ranges.
    """

    names: list[str]
    ranges: Array
    """The lowest and the highest value of each parameter, (2, parameters)."""
    degrees: Array
    """The degree of each term in each parameter, (terms, parameters)."""
    weights: Array
    """The weight of each of the displacements in each term, (terms, displacements)."""
    displacements: Array
    """(displacements, nodes, dimension)"""

    def moved(self, mesh: Mesh, values: Mapping[str, float]) -> Mesh:
        """Return the reference mesh, or a rank's part of it, in the shape for the given values."""
        low, high = self.ranges
        scaled = (2 * np.array([values[name] for name in self.names]) - low - high) / (high - low)
        (weights,) = chebyshev_terms(scaled[None], self.degrees) @ self.weights
        displacement = np.tensordot(weights, self.displacements, 1)[mesh.nodes.rows]
        return replace(mesh, points=mesh.points + displacement)

    def to_tree(self) -> Tree:
        """Return the family as it is stored in a file."""
        return dict(vars(self))

    @classmethod
    def in_tree(cls, tree: Tree) -> Self | None:
        """Return the family in the group `shapes` of a file's contents, if there is one."""
        return cls(**tree["shapes"]) if "shapes" in tree else None


def chebyshev_terms(scaled: Array, degrees: Array) -> Array:
    """Evaluate products of Chebyshev polynomials at points in [-1, 1], as (points, terms)."""
    values = chebvander(scaled, int(degrees.max()))
    return values[:, np.arange(scaled.shape[1]), degrees].prod(axis=2)
