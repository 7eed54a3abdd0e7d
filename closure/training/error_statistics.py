"""Measure the typical states and errors of a trained model, which its filter starts from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ..model.dynamics import Dynamics
from ..model.error_statistics import (
    STATES,
    ErrorStatistics,
    covariance_factor,
    state_weights,
    window_of,
)
from ..model.fields import Fields
from ..model.integration import forecasts_between
from ..model.noise import deviation, differences
from ..trajectory import Trajectory

_FORECASTS = 2048
# The noise of the data is measured on at most this many runs.
_ROUGH_RUNS = 32
# Even an exact model gets errors of this fraction of the spread of its states. Without them, the
# members of the filter could collapse on a wrong state.
_SMALLEST_ERROR = 1e-3


def measure_statistics(
    dynamics: Dynamics,
    fields: Fields | None,
    training: Sequence[Trajectory],
    validation: Sequence[Trajectory],
) -> ErrorStatistics:
    """Sample the training states, and measure the errors on the validation runs, if there are any.

    The history of each run is included. The model is at its worst there, and the filter must be
    able to follow a flow through such a stretch.
    """
    rng, window, rank = np.random.default_rng(0), window_of(dynamics), dynamics.rank
    runs = [training[n] for n in rng.permutation(len(training))[:STATES]]
    # Most samples are early in a run, where the runs differ most.
    samples = rng.random((len(runs), -(-STATES // len(runs)))) ** 2
    samples = (samples * [[len(run.times)] for run in runs]).astype(int)
    starts = [(run, at) for run, own in zip(runs, samples.tolist()) for at in own]
    chosen = [starts[n] for n in rng.permutation(len(starts))[:STATES]]
    prior = np.array([dynamics.state_after(run.until(at + 1)) for run, at in chosen])
    along = [(run, _states(dynamics, run)) for run in validation or runs]
    count = -(-_FORECASTS // len(along))
    errors = np.vstack([_errors(dynamics, run, z, window, count) for run, z in along])
    between = min(dynamics.step / 2, window)
    jitter = np.vstack([_errors(dynamics, run, z, between, count // 4 + 1) for run, z in along])
    floor = _SMALLEST_ERROR * (prior - prior.mean(axis=0)) * np.sqrt(len(errors) / len(prior) + 1)
    rough = [differences(run.times, dynamics.scaled(run.states)) for run in runs[:_ROUGH_RUNS]]
    statistics = ErrorStatistics(
        window,
        prior.astype(np.float32),
        covariance_factor(np.vstack([errors, floor]), rank, state_weights(prior, rank)),
        np.nan_to_num(deviation(jitter[:, :rank])),
        _decoder_factor(dynamics, fields, along),
        np.nan_to_num(deviation(np.vstack(rough))),
    )
    if not dynamics.parameter_names:
        return statistics
    points, first = np.unique([run.parameters for run in training], axis=0, return_index=True)
    return replace(
        statistics,
        parameters=np.array([run.parameters for run, _ in chosen]),
        points=points,
        settled=np.array([dynamics.state_after(training[index]) for index in first]),
    )


def _states(dynamics: Dynamics, run: Trajectory) -> Array:
    return dynamics.states_along(run.times, run.states, run.conditions())


def _errors(dynamics: Dynamics, run: Trajectory, z: Array, lead: float, count: int) -> Array:
    """Return the errors of z, (forecasts, size), in up to `count` forecasts for about `lead`."""
    times = run.times
    first = np.unique(np.linspace(0, len(times) - 2, count, dtype=int))
    last = np.maximum(np.searchsorted(times, times[first] + lead * (1 - 1e-6)), first + 1)
    is_whole = last < len(times)
    first, last = first[is_whole], last[is_whole]
    if not len(first):
        return z[:0]
    errors = z[last] - forecasts_between(dynamics, run, z, first, last)
    return errors[np.isfinite(errors).all(axis=1)]


def _decoder_factor(
    dynamics: Dynamics, fields: Fields | None, along: Sequence[tuple[Trajectory, Array]]
) -> Array:
    """Return the covariance factor of the error in the coefficients of the main decoder."""
    if not (fields and (decoder := fields.decoders.get(fields.main))):
        return np.empty((0, 0))
    errors = [np.zeros((1, len(decoder.modes)))]
    for run, z in along:
        samples, true = replace(run, first=0).framed(fields.main)
        if len(samples):
            conditions = run.conditions(run.times[samples])
            errors.append(true - decoder.coefficients.along(dynamics, z[samples], conditions))
    stacked = np.vstack(errors)
    return covariance_factor(stacked[:: 1 + len(stacked) // (2 * _FORECASTS)], dynamics.rank)
