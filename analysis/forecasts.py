"""Measure a model's fields, forces, sensors and error bars on held-out runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..closure.model.dynamics import Dynamics
from ..closure.model.estimator import Estimator, readings_of
from ..closure.model.model_file import ModelFile
from ..closure.model.starts.coordinates import CoordinateStart
from ..closure.trajectory import Trajectory
from ..core.arrays import Array
from ..core.artefacts import Tree
from . import skill
from .field_errors import field_error, has_field, squared_norms
from .signals import distances, relative_error, rms_norm
from .skill import Measured

# The estimator is tested with this noise, relative to the standard deviation of each sensor.
_SENSOR_NOISE = 0.01


def measure(
    stored: ModelFile, starts: Sequence[Trajectory], kicks: Sequence[Trajectory]
) -> Measured:
    """Return the metrics and the curves of forecasts along `starts` and along `kicks`.

    The `kicks` begin with a localised perturbation. Within each list, all runs must last equally
    long after their history.
    """
    metrics: dict[str, Any] = {}
    curves: Tree = {}
    covered = []
    for kind, runs in (("starts", starts), ("kicks", kicks)):
        if not runs:
            continue
        states = skill.follow(stored.dynamics, runs)
        truths = np.array([run.states[run.first :] for run in runs])
        apart = distances(stored.dynamics.coordinates(states), truths)
        times = runs[0].times[runs[0].first :] - runs[0].times[runs[0].first]
        curves[kind] = {"times": times, "apart": apart}
        if stored.has_error_bars:
            curves[kind]["expected"] = expected = _expected_errors(stored, runs, times)
            covered.append((apart <= expected)[:, 1:].ravel())  # a start has no error to cover
            widths = expected[:, 1:] / np.maximum(apart[:, 1:], 1e-300)
            metrics[f"coverage_of_{kind}"] = covered[-1].mean()
            metrics[f"width_of_{kind}"] = np.median(widths)
        if has_field(runs[0], "velocity"):
            each = [field_error(stored, "velocity", *pair) for pair in zip(runs, states)]
            key = "field_error" if kind == "starts" else "kick_error"
            metrics |= {key: np.median(each), f"worst_{key}": np.max(each)}
            if kind == "starts":
                curves[kind] |= _typical(stored, runs, states, each)
                parameters = np.array([run.parameters for run in runs])
                curves[kind] |= {"errors": np.array(each), "parameters": parameters}
        if kind == "starts":
            metrics |= _other_fields(stored, runs, states) | _forces(stored, runs, states)
            if runs[0].frames.has_own_mean:
                truths = truths - truths.mean(axis=1, keepdims=True)
            metrics["horizon"] = np.median(skill.times_until_lost(times, apart / rms_norm(truths)))
    if covered:
        metrics["coverage"] = np.concatenate(covered).mean()
    return metrics, curves


def _expected_errors(stored: ModelFile, runs: Sequence[Trajectory], times: Array) -> Array:
    histories = [run.until(run.first + 1).counted_from(run.times[run.first]) for run in runs]
    return np.array([CoordinateStart(stored, past, 0).expected_error(times) for past in histories])


def _typical(
    stored: ModelFile, runs: Sequence[Trajectory], states: Array, errors: list[float]
) -> Tree:
    """Return the curves of the run with the median error, or the worse of the middle two."""
    index = int(np.argsort(errors)[len(errors) // 2])
    run, z = runs[index], states[index]
    misses, sizes = squared_norms(stored, "velocity", run, z)
    usable = run.usable_frames()
    samples = run.frames.samples[usable]
    return {
        "typical": {
            "index": index,
            "frames": usable,
            "times": run.times[samples] - run.times[run.first],
            "z": z[samples - run.first],
            "parameters": run.parameters,
            "conditions": run.conditions(run.times[samples]),
            "errors": np.sqrt(misses / sizes.mean()),
        }
    }


def _other_fields(stored: ModelFile, runs: Sequence[Trajectory], states: Array) -> dict[str, Any]:
    """Return the pressure error, and the decoder's velocity error for the true coordinates."""
    metrics = {}
    if "pressure" in stored.decoders and has_field(runs[0], "pressure"):
        each = [field_error(stored, "pressure", *pair) for pair in zip(runs, states)]
        metrics["pressure_error"] = np.median(each)
    if has_field(runs[0], "velocity"):
        each = []
        for run in runs:
            true = stored.dynamics.states_along(run.times, run.states, run.conditions())
            each.append(field_error(stored, "velocity", run, true[run.first :]))
        metrics["decoder_error"] = np.median(each)
    return metrics


def _forces(stored: ModelFile, runs: Sequence[Trajectory], states: Array) -> dict[str, float]:
    """Return the rms errors of the drag and the lift, relative to their simulated ranges."""
    if not stored.outputs.names:
        return {}
    found = [
        stored.outputs.along(stored.dynamics, z, run.conditions()[run.first :])
        for z, run in zip(states, runs)
    ]
    errors: dict[str, float] = {}
    for name in ("drag", "lift"):
        true = np.array([run.signals[name][run.first :] for run in runs])
        forecast = np.array([outputs[name] for outputs in found])
        misses = np.sqrt(np.mean((forecast - true) ** 2, axis=1))
        each = misses / np.maximum(np.ptp(true, axis=1), 1e-300)
        errors |= {f"{name}_error": np.median(each), f"worst_{name}_error": each.max()}
    if stored.estimator:
        errors |= _sensors(stored.dynamics, stored.estimator, runs, found)
    return errors


def _sensors(
    dynamics: Dynamics, estimator: Estimator, runs: Sequence[Trajectory], outputs: list[Tree]
) -> dict[str, float]:
    """Return the errors of the forecast readings, and of coordinates estimated from readings."""
    sensors, rng = estimator.sensors, np.random.default_rng(0)
    forecast, estimated = [], []
    for run, found in zip(runs, outputs):
        readings, after = readings_of(run, sensors.names), slice(run.first, None)
        predicted = np.column_stack([found[name] for name in sensors.names])
        forecast.append(relative_error(sensors.scaled(predicted), sensors.scaled(readings[after])))
        noisy = sensors.noisy(readings, _SENSOR_NOISE, rng)
        z = estimator.states(dynamics, run.times, noisy, run.conditions())
        estimated.append(relative_error(dynamics.coordinates(z[after]), run.states[after]))
    errors = {"sensor_error": np.median(forecast), "estimate_error": np.median(estimated)}
    return errors | {"worst_estimate_error": max(estimated)}


def eigenvalue(stored: ModelFile, steady_state: Array) -> list[float]:
    """Return the growth rate and the angular frequency of the model's least stable eigenvalue.

    The model, with its memory, is linearised about `steady_state`, (rank,).
    """
    rest = stored.dynamics.input_rest
    z = stored.dynamics.initial_state(np.zeros(1), steady_state[None], rest)
    values = np.linalg.eigvals(stored.dynamics.jacobian(z, rest)[:, : len(z)])
    leading = values[values.real.argmax()]
    return [leading.real, abs(leading.imag)]
