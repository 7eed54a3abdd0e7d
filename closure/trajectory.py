"""Samples of a reduced state in time, evenly spaced or not."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.interpolate import make_interp_spline

from ..core.arrays import Array


@dataclass(frozen=True)
class Trajectory:
    times: Array
    """(samples,)"""
    states: Array
    """(samples, rank)"""
    parameters: Array = field(default_factory=lambda: np.empty(0))
    first: int = 0
    """The samples before this one serve only as history."""
    signals: dict[str, Array] = field(default_factory=dict)
    """Other quantities at the same times, such as forces."""

    @property
    def duration(self) -> float:
        return float(self.times[-1] - self.times[self.first])

    def until(self, stop: int) -> Self:
        signals = {name: values[:stop] for name, values in self.signals.items()}
        return replace(self, times=self.times[:stop], states=self.states[:stop], signals=signals)

    def split(self, index: int) -> tuple[Self, Self]:
        """The part before a sample, and the rest with that part as its history."""
        return self.until(index), replace(self, first=index)

    def derivative(self) -> Array:
        """da/dt at the samples, from a quintic spline."""
        degree = min(5, len(self.times) - 1)
        return make_interp_spline(self.times, self.states, degree).derivative()(self.times)
