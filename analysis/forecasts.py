"""What users get from a whole model on held-out starts: fields, forces and the expected error."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..closure.model.integration import jacobian
from ..closure.model.model_file import ModelFile
from ..closure.model.trust import judge
from ..closure.trajectory import Trajectory
from ..core.arrays import Array
from ..core.artefacts import Tree
from . import skill
from .field_errors import field_error, has_field, squared_norms
from .signals import distances, rms_norm
from .skill import Measured


def measure(
    stored: ModelFile, starts: Sequence[Trajectory], kicks: Sequence[Trajectory]
) -> Measured:
    """Within each list, the runs last equally long after their history."""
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
        if stored.trust:
            curves[kind]["expected"] = expected = _expected_errors(stored, runs, times)
            covered.append((apart <= expected)[:, 1:].ravel())  # a start has no error to cover
        if has_field(runs[0], "velocity"):
            each = [field_error(stored, "velocity", *pair) for pair in zip(runs, states)]
            key = "field_error" if kind == "starts" else "kick_error"
            metrics |= {key: np.median(each), f"worst_{key}": np.max(each)}
            if kind == "starts":
                curves[kind] |= _typical(stored, runs, states, each)
        if kind == "starts":
            metrics |= _other_fields(stored, runs, states) | _forces(stored, runs, states)
            metrics["horizon"] = np.median(skill.times_until_lost(times, apart / rms_norm(truths)))
    if covered:
        metrics["coverage"] = np.concatenate(covered).mean()
    return metrics, curves


def _expected_errors(stored: ModelFile, runs: Sequence[Trajectory], times: Array) -> Array:
    histories = [run.until(run.first + 1) for run in runs]
    return np.array([judge(stored.dynamics, stored.trust, past, times)[0] for past in histories])


def _typical(
    stored: ModelFile, runs: Sequence[Trajectory], states: Array, errors: list[float]
) -> Tree:
    """The run with the median error, or the worse of the two that share it."""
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
            "errors": np.sqrt(misses / sizes.mean()),
        }
    }


def _other_fields(stored: ModelFile, runs: Sequence[Trajectory], states: Array) -> dict[str, Any]:
    metrics = {}
    if "pressure" in stored.fields.names and has_field(runs[0], "pressure"):
        each = [field_error(stored, "pressure", *pair) for pair in zip(runs, states)]
        metrics["pressure_error"] = np.median(each)
    if has_field(runs[0], "velocity"):
        each = []
        for run in runs:
            true = stored.dynamics.states_along(run.times, run.states, run.parameters)
            each.append(field_error(stored, "velocity", run, true[run.first :]))
        metrics["decoder_error"] = np.median(each)
    return metrics


def _forces(stored: ModelFile, runs: Sequence[Trajectory], states: Array) -> dict[str, float]:
    """The rms error of forecast drag and lift, over the range of the simulated ones."""
    if not stored.outputs.names:
        return {}
    found = [stored.outputs.along(stored.dynamics, z, r.parameters) for z, r in zip(states, runs)]
    errors: dict[str, float] = {}
    for name in ("drag", "lift"):
        true = np.array([run.signals[name][run.first :] for run in runs])
        forecast = np.array([outputs[name] for outputs in found])
        misses = np.sqrt(np.mean((forecast - true) ** 2, axis=1))
        each = misses / np.maximum(np.ptp(true, axis=1), 1e-300)
        errors |= {f"{name}_error": np.median(each), f"worst_{name}_error": each.max()}
    return errors


def eigenvalue(stored: ModelFile, steady_state: Array) -> list[float]:
    """The least stable one of the whole model, memory included, after a steady past."""
    none = np.empty(0)
    z = stored.dynamics.initial_state(np.zeros(1), steady_state[None], none)
    values = np.linalg.eigvals(jacobian(stored.dynamics, z, none))
    leading = values[values.real.argmax()]
    return [leading.real, abs(leading.imag)]
