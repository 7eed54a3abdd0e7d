"""Start a forecast from a history of sensor readings."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from ....core.argument_checks import seconds
from ....core.arrays import Array
from ...trajectory import Trajectory
from ..estimator import readings_of
from ..model_file import ModelFile
from ..named_values import in_order
from ..samples import checked_samples
from .base import Start

# There is a warning if the estimated state misses the readings by this many standard deviations.
_LARGEST_SENSOR_ERROR = 0.25
# The shortest history and the largest gap between readings that an estimator accepts, as
# multiples of the time scale of its slowest filter.
_SHORTEST_HISTORY, _LARGEST_GAP = 1.5, 0.2


class SensorStart(Start):
    """Represent a start from a history of sensor readings. The past coordinates are unknown."""

    @classmethod
    def of(cls, stored: ModelFile, times: Any, sensors: Any) -> Self:
        """Check a user's readings, and return a start with no parameters or inputs."""
        names, count = stored.require_estimator().sensors.names, seconds(times, "the time").size
        samples = checked_samples(times, in_order(sensors, names, "sensor", count), "the readings")
        signals = dict(zip(names, samples.values.T))
        past = Trajectory(samples.times, np.empty((count, 0)), signals=signals)
        return cls(stored, past, samples.times[-1])

    @cached_property
    def z(self) -> Array:
        """Return the estimate from the readings."""
        return self._estimates()[-1]

    def expected_error(self, offsets: Array) -> Array:
        """Return the error bar of a forecast from an estimate."""
        estimator = self.stored.require_estimator()
        if estimator.calibration:
            return estimator.calibration.bar(offsets, self.members.spread)
        curves = estimator.error_curves
        return curves.expected_error(offsets, np.nan) if curves else np.nan * offsets

    def warnings(self) -> list[str]:
        """Warn if the readings are too few, too far apart, or unlike any state of the model."""
        stored, times = self.stored, self.past.times
        sensors, window = stored.require_estimator().sensors, stored.require_estimator().window
        if times[-1] - times[0] < _SHORTEST_HISTORY * window:
            return [
                f"the readings span {times[-1] - times[0]:.3g} time units, and an estimate needs "
                f"{_SHORTEST_HISTORY * window:.3g}: give more"
            ]
        recent, allowed = times >= times[-1] - window / 2, _LARGEST_GAP * window
        if (gap := np.diff(times)[recent[1:]].max()) > allowed:
            return [f"the readings are {gap:.3g} apart: give one in every {allowed:.2g}"]
        z, conditions = self._estimates()[recent], self.past.conditions(times[recent])
        outputs = stored.outputs.along(stored.dynamics, z, conditions)
        errors = [outputs[name] - self.past.signals[name][recent] for name in sensors.names]
        rms = np.sqrt(np.mean(np.square(errors), axis=1)) / sensors.scale
        if np.sqrt(np.mean(rms**2)) <= _LARGEST_SENSOR_ERROR:
            return []
        worst = sensors.names[rms.argmax()]
        return [
            f"the readings fit no state that the model knows, those of {worst} least of all: "
            "check the order and the units of the sensors and of time"
        ]

    def _estimates(self) -> Array:
        past, estimator = self.past, self.stored.require_estimator()
        readings = readings_of(past, estimator.sensors.names)
        return estimator.states(self.stored.dynamics, past.times, readings, past.conditions())
