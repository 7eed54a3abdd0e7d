"""Estimate the state z by a regression on low-pass filtered sensor readings and inputs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree
from ..trajectory import Trajectory
from .dynamics import Dynamics
from .error_bars import Calibration
from .error_curves import ErrorCurves
from .memory import memory_along
from .readout import Readout

# The time constants of the filters, multiplied by the flow's angular frequency.
_TIME_SCALES = np.array([0.3, 1.2, 4.0])
# A reading that is more standard deviations from its mean than this comes from a failed sensor.
PLAUSIBLE = 100


@dataclass(frozen=True)
class Sensors:
    """Hold the names and the scaling of the sensors, and the filters that their readings go
    through."""

    names: list[str]
    centre: Array
    """The mean of each sensor in the training data, (sensors,)."""
    scale: Array
    """The standard deviation of each sensor in the training data, (sensors,)."""
    rates: Array
    """The decay rates of the first-order low-pass filters, (filters,)."""

    @classmethod
    def of(cls, names: list[str], dynamics: Dynamics, runs: list[Trajectory]) -> Self:
        """Take the scaling from training runs, and the filter rates from the flow's frequency."""
        readings = np.vstack([readings_of(run, names)[run.first :] for run in runs if run.signals])
        scale, rates = readings.std(axis=0), dynamics.frequency / _TIME_SCALES
        # A constant sensor, such as one on a wall, must not have its rounding error magnified.
        scale = np.maximum(scale, 1e-6 * (np.abs(readings).max() or 1))
        return cls(names, readings.mean(axis=0), scale, rates)

    def scaled(self, readings: Array) -> Array:
        """Standardise readings, (..., sensors)."""
        return (readings - self.centre) / self.scale

    def noisy(self, readings: Array, share: float, rng: np.random.Generator) -> Array:
        """Add Gaussian noise whose standard deviation is `share` times that of each sensor."""
        return readings + share * self.scale * rng.standard_normal(readings.shape)

    def filtered(self, dynamics: Dynamics, times: Array, readings: Array, at: Array) -> Array:
        """Return the scaled readings and conditions, followed by each filtered copy of them.

        `readings` is (samples, sensors), and `at` holds the conditions at each sample. The result
        is (samples, (1 + filters) * (sensors + parameters + inputs)).
        """
        now = np.hstack([self.scaled(readings), dynamics.scaled_conditions(at)])
        rates = np.repeat(self.rates, now.shape[1])
        return np.hstack([now, memory_along(np.tile(now, len(self.rates)), times, rates)])


def readings_of(run: Trajectory, names: list[str]) -> Array:
    """Return the named signals of a run as (samples, sensors)."""
    return np.column_stack([run.signals[name] for name in names])


@dataclass(frozen=True)
class Estimator:
    """Hold an estimator of the state z from a history of sensor readings."""

    sensors: Sensors
    readout: Readout
    calibration: Calibration | None = None
    """The error bars of forecasts that start from an estimate."""
    error_curves: ErrorCurves | None = None
    """A file of format 2 has these instead."""

    @property
    def window(self) -> float:
        """Return the time constant of the slowest filter."""
        return float(1 / self.sensors.rates.min())

    def states(self, dynamics: Dynamics, times: Array, readings: Array, conditions: Array) -> Array:
        """Estimate z, (samples, size). Each estimate uses only that sample and earlier ones."""
        with np.errstate(over="ignore"):
            return self.readout.of(
                *arguments_of(self.sensors.filtered(dynamics, times, readings, conditions))
            )

    def to_tree(self) -> Tree:
        """Return the content of the group `estimator` of model.h5."""
        return self.readout.to_tree() | {
            "sensors": vars(self.sensors),
            "calibration": self.calibration and vars(self.calibration),
            "trust": self.error_curves and self.error_curves.to_tree(),
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Rebuild the estimator from its stored form."""
        return cls(
            Sensors(**tree["sensors"]),
            Readout.from_tree(tree),
            Calibration(**tree["calibration"]) if "calibration" in tree else None,
            ErrorCurves.from_tree(tree["trust"]) if "trust" in tree else None,
        )


def arguments_of(filtered: Array) -> tuple[Array, Array]:
    """Return the linear features of the estimator's readout, and the input of its network."""
    return np.insert(filtered, 0, 1, axis=1), filtered
