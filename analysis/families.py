"""Measure a model over the range of its parameters, and find where it needs more data."""

from collections.abc import Sequence

import numpy as np

from ..closure.model.dynamics import Dynamics
from ..closure.model.error_statistics import ErrorStatistics
from ..closure.model.members import Members
from ..closure.model.model_file import ModelFile
from ..closure.trajectory import Inputs, Trajectory
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..datasets.adaptive import errors_near, least_certain
from .flow_metrics import oscillation, summarise_history, transverse_force
from .settling import oscillates, unsettled
from .signals import relative_error
from .skill import follow
from .sweeps import settled_figures

# A record sheds if its lift varies by this fraction of its largest force. Less may be a dying rest.
_SHEDS = 5e-3
# The spread of the model is measured after this many periods.
_PERIODS = 4


def sweep_errors(stored: ModelFile, records: Sequence[Tree], time_unit: float) -> dict[str, float]:
    """Compare the model's settled state with those held-out records that have settled too."""
    points = np.array([record["parameters"][0] for record in records])
    found, errors = settled_figures(stored, points)[0], {"sweep_points": 0.0}
    for index, record in enumerate(records):
        times, signals = record["times"], dict(zip(record["names"], record["signals"][:, 0].T))
        if unsettled(signals) or "mean_drag" not in found:
            continue
        true, lift = summarise_history(times, signals), transverse_force(signals)
        size = np.abs([signals["drag"], lift]).max()
        scale = max(abs(true["mean_drag"]), _SHEDS * size, np.finfo(float).tiny)
        misses = {"drag": abs(found["mean_drag"][index] - true["mean_drag"]) / scale}
        force = max(np.hypot(scale, true["mean_lift"]), np.finfo(float).tiny)
        misses["lift"] = abs(found["mean_lift"][index] - true["mean_lift"]) / force
        if lift.std() > _SHEDS * size and oscillates(signals["drag"], lift):
            number = oscillation(times, lift, signals["drag"], time_unit)["strouhal"]
            misses["strouhal"] = abs(found["strouhal"][index] / number - 1)
        errors["sweep_points"] += 1
        for name, miss in misses.items():
            key = f"sweep_{name}_error"
            errors[key] = max(errors.get(key, 0), miss)
    return errors


def validation_error(dynamics: Dynamics, runs: Sequence[Trajectory]) -> float:
    """Return the median error of the coordinates along runs, relative to their own fluctuation."""
    truths = np.array([run.states[run.first :] for run in runs])
    means = truths.mean(axis=1, keepdims=True)
    pairs = zip(dynamics.coordinates(follow(dynamics, runs)) - means, truths - means)
    return float(np.median([relative_error(*pair) for pair in pairs]))


def next_points(
    dynamics: Dynamics,
    statistics: ErrorStatistics,
    candidates: Array,
    validation: Sequence[Trajectory],
    errors: Array,
) -> list[int]:
    """Choose as many candidates, (candidates, parameters), as there are training points.

    They lie far from those, near the validation runs that have the largest `errors`, and where an
    ensemble of the model spreads most.
    """
    starts, end = statistics.settled_near(dynamics, candidates), 2 * _PERIODS * dynamics.half_period
    at_rest, spreads = Inputs(values=dynamics.input_rest[None]), []
    for z, parameters in zip(starts, candidates):
        conditions = Trajectory(np.empty(0), np.empty((0, 0)), parameters, inputs=at_rest)
        spreads.append(
            Members.around(dynamics, statistics, z, conditions).spread(np.array([end]))[0]
        )
    scaled, trained, validated = (
        dynamics.scaled_parameters(np.array(each))
        for each in (candidates, statistics.points, [run.parameters for run in validation])
    )
    expected = errors_near(scaled, validated, errors) * np.sqrt(spreads / np.median(spreads))
    return least_certain(scaled, trained, expected, min(len(trained), len(candidates) // 2))
