"""Fit the readouts that give forces, probes, sensors and whole fields from the state z."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core import parallel
from ...core.arrays import Array
from ..model.dynamics import Dynamics
from ..model.integration import continue_from
from ..model.outputs import Outputs
from ..model.readout import Readout, arguments
from ..settings import DecoderSettings
from ..trajectory import Trajectory
from .regression import MOST_SAMPLES, Examples, Regression

# Forecasts along a run start this many periods apart. Each is used until the rms error of its
# scaled coordinates reaches the second value.
_PERIODS, _NEAR = 10, 0.15

# A pass is a run and the model's states at its samples. They are NaN where they are too far off.
type Pass = tuple[Trajectory, Array]


def _passes_along(dynamics: Dynamics, run: Trajectory) -> list[Pass]:
    """Return the states along a run and along its forecasts, whose memory differs slightly."""
    true = dynamics.states_along(run.times, run.states, run.conditions())
    free = np.full(true.shape, np.nan, np.float32)
    span = max(round(2 * _PERIODS * dynamics.half_period / dynamics.spacing), 1)
    for part in parallel.blocks(range(run.first, len(run.times)), span):
        times = run.times[part] - run.times[part.start]
        (z,) = continue_from(dynamics, [(run, part.start)], times, lambda _, at: true[at])
        near = np.mean((z - true[part])[:, : dynamics.rank] ** 2, axis=1) < _NEAR**2
        free[part] = np.where(np.logical_and.accumulate(near)[:, None], z, np.nan)
    return [(run, true.astype(np.float32)), (run, free)]


def _examples(dynamics: Dynamics, passes: Sequence[Pass], name: str | None) -> Examples | None:
    """Collect the regression data for the named field, or for the signals if `name` is None."""
    known = [_signals(run) if name is None else run.framed(name) for run, _ in passes]
    stride = 1 + sum(len(samples) for samples, _ in known) // MOST_SAMPLES
    parts = []
    for (run, states), (samples, values) in zip(passes, known):
        kept = np.flatnonzero(np.isfinite(states[samples, 0]))[::stride]
        if len(kept):
            z, conditions = states[samples[kept]], run.conditions(run.times[samples[kept]])
            parts.append((*arguments(dynamics, z.astype(float), conditions), values[kept]))
    return Examples(*map(np.vstack, zip(*parts))) if parts else None


def _signals(run: Trajectory) -> tuple[Array, Array]:
    if not run.signals:
        return np.empty(0, int), np.empty((0, 0))
    samples = np.arange(max(run.first, 1), len(run.times))
    return samples, np.column_stack(list(run.signals.values()))[samples]


@dataclass(frozen=True)
class Decoding:
    """Hold the data and the settings with which the readouts of a trained model are fitted."""

    dynamics: Dynamics
    training: Sequence[Trajectory]
    validation: Sequence[Trajectory]
    settings: DecoderSettings
    seed: int

    def outputs(self) -> Outputs:
        """Fit the readout of the forces, probes and sensors."""
        names = list(self.training[0].signals)
        readout = self.readout(None) if names else None
        return Outputs(names, readout) if readout else Outputs()

    @cached_property
    def _passes(self) -> list[list[Pass]]:
        return [
            [each for run in runs for each in _passes_along(self.dynamics, run)]
            for runs in (self.training, self.validation)
        ]

    def readout(self, name: str | None) -> Readout | None:
        """Fit the readout of a field's coefficients, or of the signals if `name` is None.

        Return None if no training run has those values.
        """
        fitted, validation = (_examples(self.dynamics, passes, name) for passes in self._passes)
        if fitted is None:
            return None
        regression, scale = self._regression(name, fitted)
        return regression.fit(fitted, validation or fitted, scale)

    def completed(self, name: str, readout: Readout) -> Readout:
        """Fit a field's readout again, in the form that validation chose, to all the runs."""
        fitted, validation = (_examples(self.dynamics, passes, name) for passes in self._passes)
        if fitted is None or validation is None:
            return readout
        regression, scale = self._regression(name, fitted)
        return regression.refit(fitted, validation, scale, bool(readout.network))

    def _regression(self, name: str | None, fitted: Examples) -> tuple[Regression, Array]:
        # Signals are weighted equally. Coefficients keep their sizes, as in the norm of the field.
        scale = fitted.values.std(axis=0)
        if name is not None:
            scale = np.full_like(scale, scale.max(initial=0))
        widths = self.settings.force_widths if name is None else self.settings.widths
        label = f"decoding the {name or 'forces'}"
        return Regression(label, widths, self.settings.iterations, self.seed), scale
