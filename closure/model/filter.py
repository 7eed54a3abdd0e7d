"""Provide the public `Filter`, which follows a flow through measurements as they arrive."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.errors import CdromError
from ...core.times import counted_from, time_text
from ...core.wording import assignments
from ..trajectory import Inputs, Trajectory
from .ensemble import Assimilation, Ensemble
from .forecast import Forecast, checked_offsets
from .forecasting import forecast_from
from .instruments import Coordinates, Instrument, Probes
from .model_file import ModelFile
from .named_values import checked_inputs, is_schedule
from .observability import Observability
from .starts.filtered import FilterStart
from .summary import as_lines

# Until there are this many samples, the estimate of the noise is provisional, and the filter starts
# again from the first sample for each forecast.
_ENOUGH_SAMPLES = 16
# After that the estimate is renewed when the samples have doubled, or have grown by this many.
_RENEWAL = 64
# For this, the filter keeps about this many values, but no fewer and no more samples than these.
_KEPT_VALUES, _FEWEST_KEPT, _MOST_KEPT = 2**15, 128, 4096
# At most this many values of a sample are used to look for a second flow that fits.
_COMPARED = 256
# If the noise cannot be estimated, it is taken to be this fraction of the fluctuation.
_ASSUMED_NOISE = 0.1
# A jump of the inputs takes this fraction of the spacing of the training data.
_MOMENT = 1e-3
# If parameters are unknown, the first samples are assimilated this many times. Each pass takes the
# shape of the domain from the one before.
_PASSES = 3
# An estimate is vague if its standard deviation is above this fraction of the parameter's range.
_VAGUE = 0.15


class Filter:
    """Follow a flow with an ensemble Kalman filter. `Model.assimilate` returns one."""

    def __init__(
        self,
        stored: ModelFile,
        points: ArrayLike | None,
        times: ArrayLike,
        values: ArrayLike,
        noise: ArrayLike | None,
        parameters: Array,
        inputs: Any,
    ) -> None:
        self._parameters, self._is_unknown = parameters, np.isnan(parameters)
        dynamics, statistics = stored.dynamics, stored.filter_statistics
        middle = dynamics.unscaled_parameters(np.zeros(len(parameters)))
        guess, passes = np.where(self._is_unknown, middle, parameters), 1
        if self._is_unknown.any():
            self._statistics = statistics.with_unknowns(dynamics, parameters)
            shapes = stored.fields.basis.space.shapes if stored.fields else None
            is_shape_unknown = shapes and set(shapes.names) & set(self._unknown_names(stored))
            passes = _PASSES if is_shape_unknown and points is not None else 1
        else:
            self._statistics = statistics.at(dynamics, parameters)
        for number in range(passes):
            guess = np.array(list(self.parameters.values())) if number else guess
            self._stored = stored.at(guess)
            if points is None:
                self._instrument: Instrument = Coordinates.of(self._stored)
            else:
                self._instrument = Probes.of(self._stored, points, guess)
            self._begin(times, values, noise, inputs)

    def _unknown_names(self, stored: ModelFile) -> list[str]:
        return list(compress(stored.dynamics.parameter_names, self._is_unknown))

    def _begin(self, times: ArrayLike, values: ArrayLike, noise: Any, inputs: Any) -> None:
        instrument = self._instrument
        self._given_noise = None if noise is None else instrument.checked_noise(noise)
        times, rows = instrument.checked(times, values)
        if np.isnan(rows).all():
            raise CdromError("all the values are missing (NaN), so there is nothing to assimilate")
        # The filter counts its own times from the first sample, which keeps large times precise.
        self._origin = self._now = float(times[0])
        checked = checked_inputs(self._stored.dynamics, inputs, times[0], times[-1])
        self._inputs = checked.counted_from(self._origin)
        self._ensemble: Ensemble | None = None
        # The recent samples, of which the last `_pending` are not yet in the ensemble.
        self._times, self._values, self._pending = times[:0], rows[:0], 0
        self._estimate: Array | None = None
        self._compared: tuple[Array, Observability] | None = None
        self._samples = self._samples_at_estimate = 0
        self._take(times, rows)

    def __repr__(self) -> str:
        facts = {
            "samples": f"{self._samples:,}, from {self._origin:.12g} to {self._now:.12g}",
            "values used in each": f"up to {len(self._instrument.used):,}",
            "noise": f"{np.nanmedian(self.noise):.2g}",
        }
        names = self._unknown_names(self._stored)
        estimates = {name: self.parameters[name] for name in names}
        facts["estimated parameters"] = assignments(estimates) if names else ""
        return as_lines("cdrom.Filter", facts)

    @property
    def parameters(self) -> dict[str, float]:
        """Return the value of each parameter by name, which is an estimate if none was given."""
        values = self._parameters
        if self._is_unknown.any():
            assimilation = self._assimilation(self._inputs)
            mean = self._latest(assimilation).members.mean(axis=0, keepdims=True)
            (values,) = assimilation.parameters_of(mean)
        return dict(zip(self._stored.dynamics.parameter_names, values.tolist()))

    @property
    def noise(self) -> Array:
        """Return the given or estimated noise, in the shape of a sample. Unused values are NaN."""
        instrument, noise = self._instrument, np.full(self._instrument.shape, np.nan)
        noise.flat[instrument.used] = self._assimilation(self._inputs).noise * instrument.units
        return noise

    def update(self, times: ArrayLike, values: ArrayLike, inputs: Any = None) -> None:
        """Assimilate further samples, which must be later than all that the filter has had.

        New `inputs` must cover these samples. They may be left out if earlier ones do.
        """
        times, rows = self._instrument.checked(times, values)
        if times[0] <= self._now:
            raise CdromError(
                f"the new samples begin at t = {time_text(times[0])}, but the filter is already at "
                f"t = {time_text(self._now)}: give only later ones"
            )
        self._inputs = self._inputs_with(inputs, times[0], times[-1])
        self._take(times, rows)

    def predict(
        self,
        duration: float | None = None,
        *,
        at: ArrayLike | None = None,
        spacing: float | None = None,
        inputs: Any = None,
    ) -> Forecast:
        """Forecast from the last sample, for a `duration` or `at` given times.

        `inputs` apply to this forecast only. They may be left out if earlier ones cover it.
        """
        offsets = checked_offsets(self._stored.dynamics, self._now, duration, at, spacing)
        planned = self._inputs_with(inputs, self._now, self._now + offsets[-1])
        assimilation, now = self._assimilation(planned), self._now - self._origin
        ensemble = assimilation.advanced(self._latest(assimilation), now)
        members, size = ensemble.members, self._stored.dynamics.size
        (parameters,) = assimilation.parameters_of(members.mean(axis=0, keepdims=True))
        times = np.union1d([each.time for each in ensemble.records], now)
        past = replace(assimilation.conditions, times=times, parameters=parameters)
        notes = [*self._instrument.warnings, *self._about_estimates(members[:, size:])]
        corrections = tuple(each[:size] for each in ensemble.corrections)
        if self._given_noise is None and self._estimate is None:
            notes.append(
                "the samples are too few or too far apart to estimate their noise, so it is taken "
                f"to be {_ASSUMED_NOISE:.0%} of the fluctuation: give the noise, or more samples"
            )
        start = FilterStart(
            self._stored,
            past.counted_from(now),
            self._now,
            tuple(notes),
            ensemble=replace(ensemble, members=members[:, :size], corrections=corrections),
            observer=self._instrument.observer,
            tolerated_outliers=self._instrument.tolerated_outliers,
        )
        if self._is_unknown.any():
            start = replace(start, member_parameters=assimilation.parameters_of(members))
        ambiguity = self._ambiguity(start.z, parameters)
        return forecast_from(replace(start, ambiguity=ambiguity), offsets)

    def _latest(self, assimilation: Assimilation) -> Ensemble:
        """Return the ensemble after all samples, including those of an incomplete window."""
        ensemble, _ = assimilation.through(self._ensemble, *self._pending_samples())
        assert ensemble is not None
        return ensemble

    def _about_estimates(self, scaled: Array) -> list[str]:
        """Warn of each unknown parameter on which the members, (members, unknowns), disagree."""
        return [
            f"the measurements say little about the parameter '{name}': give its value, or more "
            "samples"
            for name, deviation in zip(self._unknown_names(self._stored), scaled.std(axis=0))
            if deviation > 2 * _VAGUE
        ]

    def _ambiguity(self, z: Array, parameters: Array) -> float:
        """Return the distance to a second flow that fits the recent values as well as z does."""
        measured = np.flatnonzero(np.isfinite(self._values).any(axis=0))
        if self._compared is None or not np.array_equal(measured, self._compared[0]):
            chosen = np.random.default_rng(0).permutation(measured)[:_COMPARED]
            stored, observer = self._stored, self._instrument.observer.of_values(chosen)
            statistics = stored.at(parameters).filter_statistics
            test = Observability(stored.dynamics, statistics, observer, parameters)
            self._compared = measured, test
        return self._compared[1].ambiguity(z)

    def _take(self, times: Array, rows: Array) -> None:
        """Assimilate the windows that the new samples complete, and keep the rest for later."""
        self._now, measured = float(times[-1]), ~np.isnan(rows).all(axis=1)
        self._times = np.append(self._times, counted_from(self._origin, times)[measured])
        self._values = np.vstack([self._values, rows[measured]])
        self._pending += (added := int(measured.sum()))
        self._samples += added
        count = int(np.clip(_KEPT_VALUES // rows.shape[1], _FEWEST_KEPT, _MOST_KEPT))
        is_provisional, earlier = self._samples <= _ENOUGH_SAMPLES, self._samples_at_estimate
        if self._given_noise is None:
            if is_provisional or self._samples >= earlier + min(earlier, _RENEWAL):
                recent = self._times[-count:], self._values[-count:]
                self._estimate = self._instrument.estimated_noise(*recent)
                self._samples_at_estimate = self._samples
            if is_provisional:
                return
        assimilation, samples = self._assimilation(self._inputs), self._pending_samples()
        self._ensemble, done = assimilation.through(self._ensemble, *samples, whole_windows=True)
        self._pending -= done
        kept = slice(-max(self._pending, count), None)
        self._times, self._values = self._times[kept], self._values[kept]

    def _pending_samples(self) -> tuple[Array, Array]:
        first = len(self._times) - self._pending
        return self._times[first:], self._values[first:]

    def _assimilation(self, inputs: Inputs) -> Assimilation:
        stored, observer = self._stored, self._instrument.observer
        noise = self._estimate if self._given_noise is None else self._given_noise
        if noise is None:
            typical = np.sqrt(np.mean(observer.fluctuation**2))
            noise = np.full(len(observer.offset), _ASSUMED_NOISE * typical)
        conditions = Trajectory(np.empty(0), np.empty((0, 0)), self._parameters, inputs=inputs)
        return Assimilation(stored.dynamics, self._statistics, observer, noise, conditions)

    def _inputs_with(self, given: Any, start: float, end: float) -> Inputs:
        """Return the inputs up to the last sample, followed by those given for `start` to `end`."""
        dynamics, old, now = self._stored.dynamics, self._inputs, self._now - self._origin
        moment = _MOMENT * dynamics.spacing
        if not dynamics.input_names:
            return checked_inputs(dynamics, given, start, end)
        if given is None:
            if old.times[-1] < end - self._origin - moment:
                raise CdromError(
                    f"the model needs its inputs until t = {time_text(end)}, and those given "
                    "earlier do not reach so far: give inputs=(times, values)"
                )
            return old
        new = checked_inputs(dynamics, given, start, end).counted_from(self._origin)
        if not is_schedule(given):  # constants hold from the last sample onwards
            new = replace(new, times=np.array([now]))
        return old.between(self._times[0], now).followed_by(new, moment)
