"""Select the fluid cells and the boundaries of a case from the physical groups of a mesh."""

import logging
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.formulas import point_text
from .simplex import facet_nodes
from .tagged import ENTITIES, FACETS, Group, TaggedMesh

log = logging.getLogger(__name__)

# FEniCS gives this number to every facet that the user did not mark, inner ones too.
_UNMARKED = 0


def named(groups: Sequence[Group], name: str) -> list[Group]:
    """Return the groups with a given name or, if there are none, those with that number."""
    return [g for g in groups if g.name == name] or [g for g in groups if str(g.number) == name]


def select_fluid(tagged: TaggedMesh, names: Sequence[str]) -> tuple[Array, list[Group]]:
    """Return a mask of the fluid cells, (cells,), and the corners of each solid's cells.

    The fluid consists of the regions in `names`, or of all regions if `names` is empty. As in
    gmsh, a cell that is in no group is dropped, unless the mesh has no groups at all.
    """
    outlines, groups, region = tagged.outlines(), tagged.regions, ENTITIES[tagged.dimension]
    listing = ", ".join(map(str, groups)) or "none"
    for name in names:
        if not named(groups, name):
            raise CdromError(
                f"mesh.{region}s: the mesh has no {region} '{name}'. Its {region}s are: {listing}"
            )
    if not groups:
        return np.ones(len(outlines), bool), []
    chosen = [group for name in names for group in named(groups, name)] or groups
    # A cell that is in two groups appears twice in gmsh's format 2.2.
    identity = np.unique(np.sort(outlines), axis=0, return_inverse=True)[1].ravel()
    fluid = np.isin(identity, identity[np.concatenate([group.members for group in chosen])])
    if not names and min(len(group.members) for group in groups) < len(set(identity[fluid])):
        log.warning(
            "all of the %ss %s are taken as fluid. Name those that are in mesh.%ss, and the others "
            "become obstacles",
            *(region, listing, region),
        )
    solids = []
    for group in groups:
        corners = outlines[group.members[~fluid[group.members]]]
        if len(corners):
            solids.append(Group(group.number, group.name, corners))
    return fluid, solids


def select_boundaries(
    points: Array,
    cells: Array,
    marked: Sequence[Group],
    solids: Sequence[Group],
    names: Sequence[str],
) -> dict[str, Array]:
    """Return the nodes of the facets of each boundary. `points` is (points, dimension).

    `names` are names or numbers of the `marked` groups, which must cover the boundary exactly once.
    Where a solid meets the fluid and no group marks the interface, the boundary takes the name of
    the solid.
    """
    dimension = points.shape[1]
    side, region, parts = ENTITIES[dimension - 1], ENTITIES[dimension], FACETS[dimension]
    facets = cells[:, facet_nodes(dimension)].reshape((dimension + 1) * len(cells), -1)
    # Only the vertices are numbered, so that a key fits in 64 bits. Other points get the number 0.
    vertices, numbers = np.unique(facets[:, :dimension]), np.zeros(len(points), np.int64)
    numbers[vertices] = 1 + np.arange(len(vertices))

    def keys(corners: Array) -> Array:
        """Return a key for every facet that can be made from the corners in a row."""
        choices = list(combinations(range(corners.shape[1]), dimension))
        places = (len(vertices) + 1) ** np.arange(dimension)[::-1]
        return (np.sort(numbers[corners[:, choices]]) @ places).ravel()

    every = keys(facets[:, :dimension])
    known, first, count = np.unique(every, return_index=True, return_counts=True)
    rim, outer, inner = facets[first[count == 1]], known[count == 1], known[count > 1]
    listing = ", ".join(map(str, marked))
    listing = listing or f"none (add a Physical {side.title()} for each boundary)"

    def refuse(problem: str) -> CdromError:
        return CdromError(f"flow.boundaries: {problem}. The mesh's groups are: {listing}")

    def on_rim(groups: Sequence[Group]) -> Array:
        return np.isin(outer, np.concatenate([keys(group.members) for group in groups]))

    masks: dict[str, Array] = {}
    for name in names:
        found = named(marked, name)
        if any(g.number != _UNMARKED and np.isin(keys(g.members), inner).any() for g in found):
            raise refuse(
                f"'{name}' runs through the inside of the mesh (if one side of it is solid, name "
                f"the fluid in mesh.{region}s)"
            )
        if not found and not named(solids, name):
            raise refuse(f"the mesh has no boundary '{name}'")
        if found:
            masks[name] = on_rim(found)
    bare = np.ones(len(rim), bool)
    for name, mask in masks.items():
        if not bare[mask].all():
            other = next(other for other in masks if (masks[other] & mask).any())
            raise refuse(f"'{other}' and '{name}' share {parts}: keep one of them")
        bare &= ~mask
    if open_groups := [str(group) for group in marked if (on_rim([group]) & bare).any()]:
        raise refuse(f"no condition is given for {', '.join(open_groups)}")
    for solid in solids:
        if (mask := on_rim([solid]) & bare).any():
            spare = [name for name in names if named([solid], name) and not named(marked, name)]
            name = spare[0] if spare else solid.key
            name = f"{region} {name}" if named(marked, name) else name
            log.info("the fluid meets the %s %s in the boundary '%s'", region, solid, name)
            masks[name] = mask
            bare &= ~mask
    if bare.any():
        raise refuse(
            f"{bare.sum()} boundary {parts}, one at {point_text(points[rim[bare][0, -1]])}, are in "
            f"no group and so have no condition: add them to a Physical {side.title()}, or what "
            f"lies beyond to a Physical {region.title()}"
        )
    for name in names:
        if name not in masks or not masks[name].any():
            raise refuse(f"'{name}' is empty, or does not touch the fluid")
    return {name: rim[mask] for name, mask in masks.items()}
