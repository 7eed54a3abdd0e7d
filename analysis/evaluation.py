"""Compute those metrics of a model for which a case has the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..closure.model.dynamics import Dynamics
from ..closure.model.neural import NeuralDynamics
from ..closure.trajectory import Trajectory
from ..core.artefacts import Tree
from ..datasets.groups import forecast_samples
from . import skill
from .signals import distances
from .skill import Measured

_RECORDS = 5


@dataclass(frozen=True)
class EvaluationData:
    """Hold the trajectories and the settings with which models are evaluated."""

    groups: Mapping[str, Sequence[Trajectory]]
    """The runs by group: `transient`, `test`, `test_kicks` (from localised perturbations), `long`,
    the whole `record`, and the `held_out` records."""
    training: Sequence[Trajectory]
    starts: int
    """The number of forecasts from the held-out records."""
    free_run: float
    """The duration of the free runs whose statistics are compared with the flow's."""
    times: Sequence[float]
    """If there are any, test runs are compared by their distances up to these times."""
    settled_rank: int
    """The number of POD modes of the settled flow. Metrics of chaos use only these coordinates."""
    field_forecast: float
    """The duration over which fields and forces are compared on held-out records and long runs."""

    @property
    def forecast_samples(self) -> int:
        """Return the length, in samples, of a forecast from a held-out record."""
        run = self.groups["held_out"][0]
        return forecast_samples(len(run.times) - run.first)

    @property
    def settled_runs(self) -> list[Trajectory]:
        """Return all runs if the case has several on the attractor, and otherwise none."""
        names = ("training", "validation", "held_out") if len(self.groups["held_out"]) > 1 else ()
        return [run for name in names for run in self.groups[name]]

    def forecasts(self) -> Sequence[Trajectory]:
        """Return held-out runs of equal length: the test runs, or else parts of longer runs."""
        if self.groups["test"]:
            return self.groups["test"]
        records = self.groups["held_out"] or self.groups["long"]
        samples = round(self.field_forecast / (records[0].times[1] - records[0].times[0])) + 1
        if not self.groups["held_out"]:
            return [run.until(run.first + samples) for run in records]
        samples = min(samples, self.forecast_samples)
        starts = skill.spread_starts(records, self.starts, samples)
        return [replace(run.until(at + samples), first=at) for run, at in starts]


def baseline(dynamics: NeuralDynamics) -> NeuralDynamics:
    """Return the Galerkin model with no closure.

    It takes a quarter of the step, because it cannot learn to offset the integrator's error.
    """
    return replace(dynamics.without_closure(), step=dynamics.step / 4)


def measure(dynamics: Dynamics, data: EvaluationData, thorough: bool = True) -> Measured:
    """Return the metrics of a model's coordinates, and the curves that the report draws.

    The invariants of the attractor are slow to compute, and are left out unless `thorough`.
    """
    metrics: dict[str, Any] = {}
    curves: Tree = {}
    transient, test, long = (data.groups[name] for name in ("transient", "test", "long"))
    if transient:
        metrics["transient_error"] = skill.errors(dynamics, transient).max()
        curves["transient"] = _curve(dynamics, transient[len(transient) // 2])
    if data.times:
        found, curves["distances"] = _distances(dynamics, data)
        metrics |= found
    elif test or long:
        samples = len(test[0].times) if test else None
        each = [skill.errors(dynamics, runs, samples) for runs in (test, long) if runs]
        metrics["unseen_error"] = np.median(np.concatenate(each))
        metrics["worst_unseen_error"] = np.concatenate(each).max()
        if test and dynamics.input_names:
            metrics["input_error"], metrics["worst_input_error"] = np.median(each[0]), each[0].max()
        curves["test"] = _curve(dynamics, (test or long)[0])
    if kicks := data.groups["test_kicks"]:
        metrics["unseen_kick_error"] = np.median(skill.errors(dynamics, kicks))
    if long:
        metrics |= skill.cycle_errors(dynamics, long)
    if data.groups["held_out"]:
        found, curves["chaos"] = _chaos(dynamics, data, thorough)
        metrics |= found
    return metrics, curves


def _curve(dynamics: Dynamics, run: Trajectory) -> Tree:
    """Return the forecast along one run, with the truth, for the report."""
    z = skill.follow(dynamics, [run])[0]
    curve = {"times": run.times[run.first :], "truth": run.states[run.first :], "z": z}
    curve |= {"forecast": dynamics.coordinates(z), "parameters": run.parameters}
    curve["conditions"] = run.conditions(curve["times"])
    forces = {name: run.signals[name][run.first :] for name in ("drag", "lift") if run.signals}
    return curve | {"signals": forces}


def _distances(dynamics: Dynamics, data: EvaluationData) -> Measured:
    """Evaluate the paper's metric d(t) = |a(t) - a*(t)| along each test run."""
    runs = data.groups["test"]
    forecasts = dynamics.coordinates(skill.follow(dynamics, runs))
    truths, times = np.array([run.states for run in runs]), runs[0].times - runs[0].times[0]
    apart = distances(forecasts, truths)
    metrics = {
        f"median_distance_at_{time:g}": np.median(apart[:, np.abs(times - time).argmin()])
        for time in data.times
    }
    shown = [0, len(runs) // 2]
    curves = {
        "times": times,
        "apart": apart,
        "forecasts": forecasts[shown],
        "truths": truths[shown],
    }
    return metrics, curves | {"parameters": np.array([r.parameters for r in runs]), "shown": shown}


def wins(ours: Tree, theirs: Tree, data: EvaluationData) -> dict[str, int]:
    """Count the test runs on which `ours` has the lower mean distance, up to each time."""
    if not data.times:
        return {}
    times, counts = ours["distances"]["times"], {}
    for time in data.times:
        a, b = (c["distances"]["apart"][:, times <= time + 1e-9].mean(1) for c in (ours, theirs))
        counts[f"wins_to_{time:g}"] = int(np.sum(a < b))
    return counts


def _exponent_of_runs(dynamics: Dynamics, data: EvaluationData) -> dict[str, float]:
    """Return the median Lyapunov exponent of free runs that start and last as the flow's do."""
    if not (runs := data.settled_runs):
        return {}
    starts, samples = [(run, run.first) for run in runs], len(runs[0].times) - runs[0].first
    records = [run[:, : data.settled_rank] for run in skill.long_records(dynamics, starts, samples)]
    return skill.median_exponent(records, dynamics.spacing) if len(records) == len(runs) else {}


def _chaos(dynamics: Dynamics, data: EvaluationData, thorough: bool) -> Measured:
    """Measure the valid time, the long-run statistics and the invariants of the attractor."""
    runs, (record,) = data.groups["held_out"], data.groups["record"]
    samples, rank = data.forecast_samples, data.settled_rank
    states = record.states[:, :rank]
    test, curves = skill.valid_time(dynamics, runs, data.starts, samples, rank)
    train, _ = skill.valid_time(dynamics, data.training[-1:], data.starts, samples, rank)
    starts = skill.spread_starts(runs, data.starts, samples)
    metrics, sample = skill.statistics(dynamics.unguarded(), starts, data.free_run, states)
    metrics |= {"valid_time_test": test, "valid_time_train": train}
    if thorough and metrics["bounded_fraction"] > 0:
        few = starts[:: max(len(starts) // _RECORDS, 1)][:_RECORDS]
        if records := skill.long_records(dynamics.unguarded(), few, len(states)):
            found, slopes = skill.invariants([each[:, :rank] for each in records], dynamics.spacing)
            metrics, curves = metrics | found, curves | slopes
        metrics |= _exponent_of_runs(dynamics.unguarded(), data)
    return metrics, curves | sample
