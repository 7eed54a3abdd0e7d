"""Follow the nodes on the points, curves and surfaces of a geometry while its shape changes.

All functions here act on gmsh's current model.
"""

from dataclasses import dataclass
from typing import Any, Self

import gmsh
import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError

# A surface is corrected if its edges miss their curves by this fraction of its size.
_MISS = 1e-7
# The correction is interpolated from at most about this many nodes on those curves.
_MOST_EDGE_NODES = 2000
_STEPS = np.linspace(0, 1, 4001)


@dataclass(frozen=True)
class _Entity:
    """A point, a curve or a surface of the geometry, with the nodes on it and on its boundary."""

    dimension: int
    tag: int
    nodes: Array
    """The places of those nodes in `Outline.points`. Its own come first."""
    own: int
    """The number of nodes that are not on its boundary."""
    fractions: Array
    """The parametric coordinates of the nodes, as fractions of their ranges, (nodes, dimension)."""
    is_by_length: bool
    """Whether those are fractions of a curve's length instead. That is so for a spline, since the
    parametric coordinate of an intersection changes erratically with the shape."""


@dataclass(frozen=True)
class Outline:
    """The nodes of a mesh that lie on the geometry, apart from those inside its regions."""

    points: Array
    """(nodes, 3)"""
    entities: list[_Entity]
    topology: list[Any]

    @classmethod
    def of_mesh(cls, dimension: int) -> Self:
        """Record where the nodes of the current mesh lie on the geometry."""
        mesher = gmsh.model.mesh
        tags, coordinates, _ = mesher.getNodes()
        order, entities = np.argsort(tags), []
        for entity in (
            each for lower in range(dimension) for each in gmsh.model.getEntities(lower)
        ):
            own = len(mesher.getNodes(*entity)[0])
            is_loose = not entity[0] and not len(gmsh.model.getAdjacencies(*entity)[0])
            if is_loose or not own:  # such as the centre of a circle, or the pole of a sphere
                continue
            nodes, _, parametric = mesher.getNodes(*entity, includeBoundary=entity[0] == 2)
            if gmsh.model.getType(*entity).startswith("Discrete"):
                raise CdromError("a shape that is made from a mesh cannot have parameters")
            low, high = _bounds(*entity)
            fractions = (np.reshape(parametric, (len(nodes), entity[0])) - low) / (high - low)
            places = np.searchsorted(tags[order], nodes)
            if is_by_length := entity[0] == 1 and gmsh.model.getType(*entity) == "BSpline":
                fractions = np.interp(fractions, _STEPS, _lengths(entity[1]))
            entities.append(_Entity(entity[0], entity[1], places, own, fractions, is_by_length))
        return cls(coordinates.reshape(-1, 3)[order], entities, _topology())

    @property
    def followed(self) -> Array:
        """The places in `points` of the nodes that lie on the geometry."""
        return np.concatenate([each.nodes[: each.own] for each in self.entities])

    def on_current_geometry(self) -> Array:
        """Return the new positions of the `followed` nodes, (nodes, 3).

        A node keeps its parametric coordinates, relative to their ranges.
        """
        if _topology() != self.topology:
            raise CdromError(
                "the topology of the geometry changes: it has other points, curves, surfaces or "
                "physical groups"
            )
        points = self.points.copy()
        for entity in self.entities:
            is_plane = gmsh.model.getType(entity.dimension, entity.tag) == "Plane"
            # The parametric coordinates of a plane say nothing about where its edges are.
            found = self.points[entity.nodes] if is_plane else _evaluated(entity)
            if entity.dimension == 2:
                found = self._corrected(entity, found, points[entity.nodes], is_plane)
            points[entity.nodes[: entity.own]] = found[: entity.own]
        return points[self.followed]

    def _corrected(self, surface: _Entity, found: Array, known: Array, is_plane: bool) -> Array:
        """Slide the nodes of a surface, so that its edges meet the `known` nodes of its curves."""
        from scipy.interpolate import RBFInterpolator

        before, edge = self.points[surface.nodes], slice(surface.own, None)
        misses = (known - found)[edge]
        if np.abs(misses).max(initial=0) <= _MISS * np.ptp(before, axis=0).max():
            return found
        distinct = np.unique(surface.nodes[edge], return_index=True)[1]
        distinct = distinct[:: 1 + len(distinct) // _MOST_EDGE_NODES]
        spread = RBFInterpolator(before[edge][distinct], misses[distinct], kernel="linear")
        found = found + spread(before)
        if not is_plane:
            return np.reshape(gmsh.model.getClosestPoint(2, surface.tag, found.ravel())[0], (-1, 3))
        centre = known[edge].mean(axis=0)
        normal = np.linalg.svd(known[edge] - centre, full_matrices=False)[2][-1]
        return found - np.outer((found - centre) @ normal, normal)


def _bounds(dimension: int, tag: int) -> Array:
    if not dimension:
        return np.empty((2, 0))
    return np.array(gmsh.model.getParametrizationBounds(dimension, tag))


def _lengths(curve: int) -> Array:
    """Return the fraction of a curve's length at each of the `_STEPS` of its parametric range."""
    low, high = _bounds(1, curve)
    points = np.reshape(gmsh.model.getValue(1, curve, low + _STEPS * (high - low)), (-1, 3))
    lengths = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    return lengths / lengths[-1]


def _evaluated(entity: _Entity) -> Array:
    low, high = _bounds(entity.dimension, entity.tag)
    fractions = entity.fractions
    if entity.is_by_length:
        fractions = np.interp(fractions, _lengths(entity.tag), _STEPS)
    parametric = (low + fractions * (high - low)).ravel()
    return np.reshape(gmsh.model.getValue(entity.dimension, entity.tag, parametric), (-1, 3))


def _topology() -> list[Any]:
    """List each entity with its boundary and its physical groups."""
    model = gmsh.model
    return [
        (
            each,
            sorted(model.getAdjacencies(*each)[1]),
            sorted(model.getPhysicalGroupsForEntity(*each)),
        )
        for each in model.getEntities()
    ]
