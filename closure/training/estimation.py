"""Fit the estimator that gives the state from sensor readings."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array
from ..model.estimator import Estimator, Sensors, arguments_of, readings_of
from ..model.model_file import ModelFile
from ..settings import DecoderSettings
from ..trajectory import Trajectory
from .calibration import calibrate_from
from .regression import MOST_SAMPLES, Examples, Regression

# Errors of the memory, in standard deviations, are divided by this factor in the loss.
_MEMORY_SCALE = 4


def fit_estimator(
    stored: ModelFile,
    names: list[str],
    training: Sequence[Trajectory],
    validation: Sequence[Trajectory],
    settings: DecoderSettings,
    seed: int,
) -> Estimator:
    """Fit a regression from noisy readings of the sensors `names` to z, with error bars."""
    dynamics = stored.dynamics
    training = [run for run in training if run.signals]  # a mirror image may have none
    sensors, rng = Sensors.of(names, dynamics, training), np.random.default_rng(seed)

    def filtered(run: Trajectory) -> Array:
        readings = sensors.noisy(readings_of(run, names), settings.sensor_noise, rng)
        return sensors.filtered(dynamics, run.times, readings, run.conditions())

    def examples(runs: Sequence[Trajectory]) -> Examples:
        stride, parts = 1 + sum(len(run.times) for run in runs) // MOST_SAMPLES, []
        for run in runs:
            z = dynamics.states_along(run.times, run.states, run.conditions())
            kept = slice(max(run.first, 1), None, stride)
            parts.append((*arguments_of(filtered(run)[kept]), z[kept]))
        return Examples(*map(np.vstack, zip(*parts)))

    fitted = examples(training)
    scale = _MEMORY_SCALE * fitted.values.std(axis=0)
    scale[: dynamics.rank] = 1
    regression = Regression("fitting the estimator", settings.widths, settings.iterations, seed)
    readout = regression.fit(fitted, examples(validation) if validation else fitted, scale)
    estimates = {id(run): readout.of(*arguments_of(filtered(run))) for run in validation}
    calibration = calibrate_from(stored, validation, lambda run, at: estimates[id(run)][at])
    return Estimator(sensors, readout, calibration)
