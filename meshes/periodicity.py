"""Match the nodes of a periodic pair of boundaries."""

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Array
from ..core.errors import CdromError
from .facets import pieces
from .mesh import Mesh
from .tagged import ENTITIES

# Rounding in a text file may leave partners apart by this share of the shortest edge.
_TOLERANCE = 1e-3


def match(points: Array, others: Array, tolerance: float) -> Array | None:
    """Return the index of each point's partner, or None unless `others` are a translated copy."""
    if len(points) != len(others):
        return None
    gaps, index = KDTree(others - others.mean(axis=0)).query(points - points.mean(axis=0))
    return index if gaps.max() <= tolerance else None


def partner_nodes(mesh: Mesh, name: str, partner: str) -> Array:
    """Return the pairs of matching nodes, (nodes, 2). A boundary in two pieces may match itself."""
    own, other = mesh.boundaries[name], mesh.boundaries[partner]
    if name == partner:
        piece = pieces(own, len(mesh.points))[own[:, 0]]
        if len(set(piece)) != 2:
            raise CdromError(
                f"flow.boundaries.{name}: a periodic boundary needs a partner, unless it is in two "
                "pieces that are each other's"
            )
        own, other = own[piece == piece[0]], own[piece != piece[0]]
    shortest = np.linalg.norm(mesh.points[own[:, 0]] - mesh.points[own[:, 1]], axis=1).min()
    nodes, others = np.unique(own), np.unique(other)
    index = match(mesh.points[nodes], mesh.points[others], _TOLERANCE * shortest)
    if index is None or _as_set(others[index][np.searchsorted(nodes, own)]) != _as_set(other):
        raise CdromError(
            f"flow.boundaries.{name}: its {len(own)} facets are not a translated copy of the "
            f"{len(other)} of '{partner}'. Check the partner, and mesh both alike (in gmsh, with "
            f"Periodic {ENTITIES[mesh.dimension - 1].title()})"
        )
    return np.column_stack([nodes, others[index]])


def _as_set(facets: Array) -> set[frozenset[int]]:
    return set(map(frozenset, facets.tolist()))
