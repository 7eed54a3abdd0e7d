"""Snapshots of a field on fixed points, which are read one at a time."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree
from ...core.errors import CdromError
from ...core.settings import suggest
from ..trajectories import Timing

# The fields of one snapshot by name, each (points, components).
type Snapshot = dict[str, Array]

_VELOCITIES, _PRESSURES = ("U", "u", "velocity", "Velocity"), ("p", "pressure", "Pressure")
# Text rounds a point by less than the first share of the domain, and single precision by less
# than the second of its distance from the origin.
_SAME_PLACE, _SINGLE = 1e-5, 2e-7


class Unreadable(CdromError):
    """One snapshot is cut short or lacks its field. The message names its file."""


@dataclass(frozen=True)
class Domain:
    points: Array
    """(points, dimension): where the values lie. For values on cells, their centres."""
    weights: Array
    """(points,): the volume that each stands for, or 1 if that is unknown."""
    grid: Tree = field(default_factory=dict)
    """The cells to draw, as `grid_of` gives them. Empty for bare points."""
    is_placed: bool = True
    """False if the source has no coordinates, and the points are only numbered."""


@dataclass(frozen=True)
class Series:
    source: str
    times: Array
    names: list[str]
    """The field, and then the pressure if the source has one beside it."""
    domain: Domain
    read: Callable[[int], Snapshot]
    where: Callable[[int], str]
    """The file of a snapshot."""

    def within(self, timing: Timing) -> Self:
        part = timing.within(self.times, self.source)
        return replace(
            self,
            times=self.times[part],
            read=lambda index: self.read(part.start + index),
            where=lambda index: self.where(part.start + index),
        )

    def snapshots(self) -> Iterator[tuple[float, Snapshot]]:
        """A solver may still be writing the last, which is then left out."""
        holes: Snapshot = {}
        for index, time in enumerate(self.times.tolist()):
            try:
                snapshot = self.read(index)
                for name, values in snapshot.items():
                    holes[name] = self._checked(self.where(index), name, values, holes.get(name))
            except Unreadable as fault:
                if not 0 < index == len(self.times) - 1:
                    raise
                warnings.warn(f"{fault}. As the last snapshot, it is left out", stacklevel=2)
                return
            yield time, {name: np.nan_to_num(values) for name, values in snapshot.items()}

    def _checked(self, where: str, name: str, values: Array, holes: Array | None) -> Array:
        """Returns the places that never have a value, such as those inside a body."""
        if values.dtype.kind not in "fiu":
            raise CdromError(f"{where}: {name} should hold real numbers")
        if holes is not None and values.shape != holes.shape:
            raise CdromError(
                f"{where}: {name} has shape {values.shape}, and at first {holes.shape}"
            )
        missing = np.isnan(values)
        if np.isinf(values).any() or (missing.all() if holes is None else (missing != holes).any()):
            raise Unreadable(f"{where}: {name} has values that are not finite")
        if holes is None and (count := missing.any(axis=1).sum()):
            message = f"{self.source}: {count} points have no value of {name}, and are given 0"
            warnings.warn(message, stacklevel=2)
        return missing


def chosen_fields(wanted: str | None, names: Sequence[str], source: str) -> list[str]:
    """By default the velocity, or else the only field. With the pressure, if there is one."""
    choices = [wanted] if wanted else []
    if wanted in (None, "velocity"):
        choices += [*_VELOCITIES, *(names if len(names) == 1 and not wanted else ())]
    main = next((name for name in choices if name in names), None)
    if main is None and wanted:
        raise CdromError(f"{source} has no field '{wanted}'{suggest(wanted, list(names))}")
    if main is None:
        raise CdromError(f"{source}: choose a field with --field (choices: {', '.join(names)})")
    return [main, *[name for name in _PRESSURES if name in names and name != main][:1]]


def same_places(points: Array, others: Array) -> bool:
    """A third coordinate that only one of them has does not count."""
    axes = min(points.shape[1], others.shape[1])
    slack = _SAME_PLACE * np.ptp(points, axis=0).max() + _SINGLE * np.abs(points).max()
    return len(points) == len(others) and np.abs(points[:, :axes] - others[:, :axes]).max() <= slack


def moved(where: str) -> CdromError:
    return CdromError(
        f"{where}: the mesh differs from that of the first snapshot; sample all on one fixed mesh"
    )


def grid_of(
    vertices: Array, cells: Array, sizes: Array, types: Array, on_cells: bool, owners: Array
) -> Tree:
    """`cells` has the vertices of each in turn, and `types` are VTK's. `owners` has the place among
    a field's values of each cell, or else of each vertex."""
    arrays = {
        "vertices": vertices,
        "cells": cells,
        "sizes": sizes,
        "types": types,
        "owners": owners,
    }
    return {name: np.array(each) for name, each in arrays.items()} | {"on_cells": on_cells}


def number_in(name: str) -> float | None:
    """Of a name that is nothing else, as OpenFOAM's folders of times are."""
    return float(name) if re.fullmatch(r"-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", name) else None
