"""Simulations in reduced coordinates: runs side by side, and the record of the settled flow."""

from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from ..core.arrays import Array
from ..core.artefacts import Tree


@dataclass(frozen=True, kw_only=True)
class Runs:
    """Runs that share their times."""

    times: Array
    """(samples,)"""
    values: Array
    """The coordinates, (samples, runs, modes)."""
    parameters: Array
    """The Reynolds number, nu or the case's `parameters` for each run, (runs, parameters)."""
    names: list[str]
    """The names of the signals."""
    signals: Array
    """The forces, probes and sensors, (samples, runs, signals)."""
    inputs: Array | None = None
    """(samples, runs, inputs), or None if the inputs stay at rest."""

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Take the runs from the contents of a file."""
        return cls(**{each.name: tree[each.name] for each in fields(cls) if each.name in tree})


@dataclass(frozen=True, kw_only=True)
class Record(Runs):
    """The simulation of the settled flow that the modes come from."""

    kept: int
    """The number of samples that are not held out."""
    time_step: float
    time_unit: float | None = None
    """The flow's time scale T. It is None where T is the reference length over the speed."""
    sensors: list[str] = field(default_factory=list)
    seconds: float | None = None
    """The computing time for one unit of simulated time."""

    def fitted(self, validation_share: float) -> int:
        """Return the number of samples that come before the validation part."""
        return round(self.kept * (1 - validation_share))

    @property
    def settled(self) -> Array:
        """The coordinates of the first run that are not held out, (kept, modes)."""
        return self.values[: self.kept, 0]

    @property
    def frequency(self) -> float:
        """The angular frequency of the first coordinate. Unlike T, it is not rounded."""
        first = self.settled[:, 0]
        return float(np.diff(first).std() / first.std() / (self.times[1] - self.times[0]))
