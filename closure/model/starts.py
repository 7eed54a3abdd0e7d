"""Compute the initial state of a forecast and its error bar, from each kind of history."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...core.argument_checks import seconds
from ...core.arrays import Array
from ...core.errors import CdromError
from ...core.times import time_text
from ..trajectory import Trajectory
from .ensemble import Assimilation, Ensemble
from .error_bars import extended
from .estimator import Estimator, readings_of
from .hindcast import LOST, Hindcast, hindcast, reason_unchecked
from .members import Members, sensitivity
from .model_file import ModelFile
from .named_values import LARGEST, in_order
from .noise import Screening
from .observations import Observer
from .samples import checked_samples

# There is a warning if the estimated state misses the readings by this many standard deviations.
_LARGEST_SENSOR_ERROR = 0.25
# The shortest history and the largest gap between readings that an estimator accepts, as
# multiples of the time scale of its slowest filter.
_SHORTEST_HISTORY, _LARGEST_GAP = 1.5, 0.2
# A noisy history is filtered over this many of the filter's windows, which is about ten periods.
_FILTERED_WINDOWS = 48
# The filter's error stays under this multiple of its members' spread nine times in ten.
_RADIUS = 2.0
# Nine in ten Gaussian values lie within this many standard deviations of their mean.
_NORMAL_QUANTILE = 1.645
# Measurements do not fit if the filter misses them by this fraction of the fluctuation, and by this
# multiple of the model's typical error.
_MISFIT, _MISFIT_MARGIN = 0.25, 2
_LISTED = 5


@dataclass(frozen=True)
class Start(ABC):
    """Hold what is known of the past when a forecast starts."""

    stored: ModelFile
    past: Trajectory
    """The history. Coordinates are in its `states`, and sensor readings are in its `signals`."""
    now: float
    """The user's time at the end of the history. A forecast counts its own times from there."""
    notes: tuple[str, ...] = ()
    """What is already known to have been left out or assumed."""

    @property
    @abstractmethod
    def z(self) -> Array:
        """Return the state, (size,), at the end of the history."""

    @abstractmethod
    def expected_error(self, offsets: Array) -> Array:
        """Return the error bar at times after the history. It is NaN if the model has none."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """Return warnings if the history does not fit the model, or cannot be checked."""

    def state(self) -> Array:
        """Return z, but refuse one that would overflow in a forecast."""
        if not np.abs(self.z).max() <= LARGEST:
            raise CdromError("the history is over 1e15 times the training data: check its units")
        return self.z

    def half_widths(self, offsets: Array, expected_error: Array) -> Array:
        """Return half the width of each output's interval, (times, outputs), or NaN."""
        bars, outputs = self.stored.error_bars, self.stored.outputs
        if not (bars and outputs.names):
            return np.full((len(offsets), len(outputs.names)), np.nan)
        spreads = self.members.output_spread(outputs, offsets)
        return bars.outputs.half_widths(expected_error, sensitivity(*spreads))

    def omissions(self) -> list[str]:
        """Return warnings about data that was left out or assumed."""
        return list(self.notes)

    def screened(self) -> "Start":
        """Return a start without the noise and outliers of the history. By default it has none."""
        return self

    @property
    def members(self) -> Members:
        """Return the ensemble that shows how an error of the model would grow."""
        return Members.around(
            self.stored.dynamics, self.stored.filter_statistics, self.z, self.past
        )

    @property
    def _hindcast_duration(self) -> float:
        known = self.stored.error_bars or self.stored.error_curves
        return known.hindcast_duration if known else self.stored.dynamics.half_period

    def _lost_bar(self, offsets: Array, distance: float) -> Array:
        """Continue the scaled `distance` from a history that the model cannot follow."""
        scale = np.sqrt(np.mean(self.stored.dynamics.scale**2))
        bar = 2 * scale * min(distance, LARGEST) * (1 + offsets / self._hindcast_duration)
        known = self.stored.error_bars or self.stored.error_curves
        return np.minimum(bar, known.size if known else np.nan)

    def _about_outliers(self, times: Array) -> str:
        # The sum of two times is rounded, because its last digits would be only rounding error.
        digits = 13 - int(np.log10(max(abs(self.now), -self.past.times[0])))
        listed = ", ".join(time_text(round(self.now + time, digits)) for time in times[:_LISTED])
        listed += ", ..." * (len(times) > _LISTED)
        return (
            f"the history has outliers at t = {listed}, which were left out. If the flow really "
            "jumped there, give a history that begins after the jump"
        )


class CoordinateStart(Start):
    """Represent a start from a history of coordinates."""

    @cached_property
    def z(self) -> Array:
        """Return the last coordinates, and the memory that the history gives."""
        return self.stored.dynamics.state_after(self.past)

    def screened(self) -> Start:
        """Return a start from the filter if the history is noisy, and replace any outliers."""
        stored, past = self.stored, self.past
        # A fitted model of an older format does not say how noisy its own data was.
        unknown = np.inf if stored.skill else 0
        usual = np.linalg.norm(stored.statistics.roughness) if stored.statistics else unknown
        found = Screening.of(stored.dynamics, past, float(usual))
        if found.noise is not None:
            return self._filtered(found.noise)
        if not found.outliers:
            return self
        note = self._about_outliers(past.times[list(found.outliers)])
        return replace(self, past=found.repaired(stored.dynamics, past), notes=(note,))

    def expected_error(self, offsets: Array) -> Array:
        """Return the error bar for the result of the hindcast, or for a history that has none."""
        bars, curves, found = self.stored.error_bars, self.stored.error_curves, self._hindcast
        if not bars:
            return curves.expected_error(offsets, found.error) if curves else np.nan * offsets
        calibration = bars.unchecked if np.isnan(found.error) else bars.checked
        bar = calibration.bar(offsets, self.members.spread, found.drift)
        return np.maximum(bar, self._lost_bar(offsets, found.distance)) if self._is_lost else bar

    def warnings(self) -> list[str]:
        """Warn if the history is too short or too coarse, or if the hindcast fails."""
        span, needed = np.ptp(self.past.times), self.stored.dynamics.required_history
        duration, found = self._hindcast_duration, []
        if self._is_lost:
            found.append(
                f"the model cannot follow its history: over the last {duration:.3g} time units it "
                f"misses {min(self._hindcast.error, 9.99):.0%} of the motion. Check the order and "
                "the units of the coordinates and of time, or train on starts like this one"
            )
        if span < needed / 2:
            found.append(
                f"the history spans {span:.3g} time units, and this model sets its memory from the "
                f"last {needed:.3g}: give a longer one"
            )
        elif reason := reason_unchecked(self.past.times, duration):
            found.append(reason)
        return found

    @cached_property
    def _hindcast(self) -> Hindcast:
        return hindcast(self.stored.dynamics, self.past, self._hindcast_duration)

    @property
    def _is_lost(self) -> bool:
        known = self.stored.error_bars or self.stored.error_curves
        return self._hindcast.error > (known.largest_hindcast_error if known else LOST)

    def _filtered(self, noise: Array) -> Start:
        dynamics, statistics, past = self.stored.dynamics, self.stored.filter_statistics, self.past
        observer = Observer.of_coordinates(dynamics, statistics)
        recent = past.times >= -_FILTERED_WINDOWS * statistics.window
        assimilation = Assimilation(dynamics, statistics, observer, noise, past)
        x = dynamics.scaled(past.states[recent])
        ensemble, _ = assimilation.through(None, past.times[recent], x)
        assert ensemble is not None
        return FilterStart(self.stored, past, self.now, ensemble=ensemble)


@dataclass(frozen=True, kw_only=True)
class FilterStart(Start):
    """Represent a start from the members of the ensemble Kalman filter."""

    ensemble: Ensemble
    tolerated_outliers: float = 0.0
    """A sample gets a warning if more than this fraction of its values are outliers."""

    @property
    def z(self) -> Array:
        """Return the mean of the members."""
        return self.ensemble.members.mean(axis=0)

    def expected_error(self, offsets: Array) -> Array:
        """Combine the uncertainty of the state with the error that the model adds to it."""
        bars, curves = self.stored.error_bars, self.stored.error_curves
        if bars:
            times = bars.checked.grid(offsets[-1])
            # The filter knows the size of the model's errors only roughly, so it is doubled.
            drift = max(2 * self.ensemble.scale.value, 1) * bars.checked.typical_drift
            of_model, size = bars.checked.bar(offsets, self.members.spread, drift), bars.size
        elif curves:
            times = np.linspace(0, min(offsets[-1], curves.times[-1]) or 1, len(curves.times))
            of_model, size = curves.expected_error(offsets, np.nan), curves.size
        else:
            return np.nan * offsets
        spread = self._filter_members.spread(times)
        of_state = _RADIUS * extended(offsets, times, np.maximum.accumulate(spread))
        bar = np.minimum(np.hypot(of_model, of_state), np.maximum(of_model, size))
        distance = self._misfit * np.sqrt(self.stored.dynamics.rank)
        return np.maximum(bar, self._lost_bar(offsets, distance)) if self._is_lost else bar

    def half_widths(self, offsets: Array, expected_error: Array) -> Array:
        """Add the uncertainty of the state to the intervals."""
        if np.isnan(of_model := super().half_widths(offsets, expected_error)).all():
            return of_model
        spread, _ = self._filter_members.output_spread(self.stored.outputs, offsets)
        return np.hypot(of_model, _NORMAL_QUANTILE * spread)

    def omissions(self) -> list[str]:
        """Name the samples that the filter rejected, unless it missed all the recent ones."""
        records, end = self.ensemble.records, self.ensemble.time
        ages = [each.time - end for each in records if each.rejected > self.tolerated_outliers]
        is_listed = ages and not self._is_lost
        return [*self.notes, self._about_outliers(np.array(ages))] if is_listed else [*self.notes]

    def warnings(self) -> list[str]:
        """Warn if the filter misses the recent samples, or if they are too few to tell."""
        if self._is_lost:
            return [
                "the model cannot follow its history: beyond their noise, the filter misses the "
                f"last samples by {min(self._misfit, 9.99):.0%} of the fluctuation. Check the "
                "order and the units of the values, of any points and of time, or train on starts "
                "like this one"
            ]
        reason = reason_unchecked(self.past.times, self._hindcast_duration)
        return [reason] if reason else []

    @property
    def _filter_members(self) -> Members:
        return Members.of_filter(self.stored.dynamics, self.ensemble.members, self.past)

    @cached_property
    def _misfit(self) -> float:
        """Return the typical error of the filter's recent predictions, over the fluctuation."""
        records = self.ensemble.records
        since = records[-1].time - 2 * self._hindcast_duration
        return float(np.sqrt(max(np.median([r.excess for r in records if r.time >= since]), 0)))

    @property
    def _is_lost(self) -> bool:
        rank, process = self.stored.dynamics.rank, self.stored.filter_statistics.process
        typical = np.linalg.norm(process[:, :rank]) / np.sqrt(rank)
        return bool(self._misfit > np.clip(_MISFIT_MARGIN * typical, _MISFIT, LOST))


class SensorStart(Start):
    """Represent a start from a history of sensor readings. The past coordinates are unknown."""

    @cached_property
    def z(self) -> Array:
        """Return the estimate from the readings."""
        return self._estimates()[-1]

    def expected_error(self, offsets: Array) -> Array:
        """Return the error bar of a forecast from an estimate."""
        estimator = estimator_of(self.stored)
        if estimator.calibration:
            return estimator.calibration.bar(offsets, self.members.spread)
        curves = estimator.error_curves
        return curves.expected_error(offsets, np.nan) if curves else np.nan * offsets

    def warnings(self) -> list[str]:
        """Warn if the readings are too few, too far apart, or unlike any state of the model."""
        stored, times = self.stored, self.past.times
        sensors, window = estimator_of(stored).sensors, estimator_of(stored).window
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
        past, estimator = self.past, estimator_of(self.stored)
        readings = readings_of(past, estimator.sensors.names)
        return estimator.states(self.stored.dynamics, past.times, readings, past.conditions())


def start_from(stored: ModelFile, times: Any, history: Any, sensors: Any) -> Start:
    """Check a user's `history` or `sensors`, and return a start with no parameters or inputs."""
    if (history is None) == (sensors is None):
        raise CdromError("give either a history of coordinates, or the readings of the sensors")
    if sensors is None:
        samples = checked_samples(times, history, "the history", stored.names, stored.dynamics.rank)
        return CoordinateStart(stored, Trajectory(samples.times, samples.values), samples.times[-1])
    names, count = estimator_of(stored).sensors.names, seconds(times, "the time").size
    samples = checked_samples(times, in_order(sensors, names, "sensor", count), "the readings")
    signals = dict(zip(names, samples.values.T))
    past = Trajectory(samples.times, np.empty((count, 0)), signals=signals)
    return SensorStart(stored, past, samples.times[-1])


def estimator_of(stored: ModelFile) -> Estimator:
    """Return the model's state estimator, or raise an error if it has none."""
    if stored.estimator is None:
        raise CdromError("the model has no sensors: build it from a case with flow.sensors")
    return stored.estimator
