"""The objects of a case's metrics.json, each with the curves that the report draws of it."""

import logging
import timeit
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..closure.fitting.fit import split
from ..closure.model.integration import continue_from
from ..closure.model.model_file import ModelFile
from ..closure.model.neural import NeuralDynamics
from ..closure.trajectory import Trajectory
from ..core import artefacts
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..datasets.case_basis import CaseBasis
from ..datasets.frames import frames_in
from ..datasets.imported import ImportedBasis
from ..datasets.splits import CaseData
from ..rom.quadratic import QuadraticModel
from . import evaluation, forecasts, skill
from .evaluation import EvaluationData
from .flow_metrics import oscillation, summarise_history, transverse_force
from .settling import oscillates, unsettled
from .skill import Measured

log = logging.getLogger(__name__)

# At most so many whole fields are kept for the report to animate.
_SHOWN_FRAMES = 120


def of_models(
    stored: ModelFile, data: CaseData, held_out: EvaluationData, far_starts: int, seed: int
) -> Measured:
    """Measure the Galerkin model and the CD-ROM, and test the safeguard from `far_starts`."""
    dynamics, starts = stored.neural_dynamics, held_out.forecasts()
    bare = ModelFile(
        evaluation.baseline(dynamics), fields=replace(stored.require_fields(), decoders={})
    )
    metrics: Tree = {}
    curves: Tree = {}
    for name, model in (("galerkin", bare), ("cdrom", stored)):
        log.info("measuring the %s model", name)
        whole, shown = forecasts.measure(model, starts, data.groups["test_kicks"])
        inner, curves[name] = evaluation.measure(model.dynamics, held_out)
        metrics[name], curves[name]["forecasts"] = whole | inner, shown
        if data.steady_state is not None:
            metrics[name]["eigenvalue"] = forecasts.eigenvalue(model, data.steady_state)
    ours = metrics["cdrom"]
    ours |= evaluation.wins(curves["cdrom"], curves["galerkin"], held_out)
    log.info("testing the safeguard")
    unguarded, _ = evaluation.measure(dynamics.unguarded(), held_out, thorough=False)
    changes = [abs(ours[key] - new) / max(abs(new), 1e-300) for key, new in unguarded.items()]
    ours |= {"safeguard_effect": np.max(changes), "certified_radius": dynamics.safeguard.certified}
    if far_starts:
        ours["far_starts_bounded"] = skill.far_starts(dynamics, data.training, far_starts, seed)
    ours["ms_per_time_unit"] = _milliseconds(dynamics, starts[0])
    if dynamics.parameter_names:
        curves["cdrom"]["forecasts"]["starts"]["trained"] = np.unique(
            [run.parameters for run in data.training], axis=0
        )
    if typical := curves["cdrom"]["forecasts"]["starts"].get("typical"):
        typical["velocity"] = _simulated(starts[typical["index"]], typical["frames"])
    return metrics, curves


def of_flow(
    basis: CaseBasis, bases: Sequence[Tree], held_out: EvaluationData, time_unit: float
) -> Measured:
    """Measure the simulation itself, at its first point. `bases` are base flows."""
    record, first, spectrum = held_out.groups["record"][0], basis.records[0], basis.spectrum
    metrics: Tree = {"modes": basis.pod_rank, "energy_share": basis.energy_share}
    metrics["singular_value_share"] = spectrum[: basis.pod_rank].sum() / spectrum.sum()
    for base in bases:
        metrics["steady_drag"] = base["signals"][base["names"].index("drag")]
        if len(base["eigenvalues"]):
            metrics["eigenvalue"] = base["eigenvalues"][0]
    if record.signals:
        lift = transverse_force(record.signals)
        if not record.parameters.size or oscillates(record.signals["drag"], lift):
            metrics |= oscillation(record.times, lift, record.states[:, 0], time_unit)
        history = summarise_history(record.times, record.signals)
        metrics |= {key: value for key, value in history.items() if not key.startswith("peak")}
        if drift := unsettled(record.signals):
            metrics["unsettled"] = drift
    if first.seconds is not None:
        metrics["ms_per_time_unit"] = 1000 * first.seconds / len(first.parameters)
    metrics["forecast_duration"] = held_out.forecasts()[0].duration
    if not held_out.groups["held_out"]:
        return metrics, {}
    states, spacing = record.states[:, : basis.rank], record.times[1] - record.times[0]
    found, curves = skill.invariants([states], spacing)
    if runs := [run.states[run.first :, : basis.rank] for run in held_out.settled_runs]:
        found |= skill.median_exponent(runs, spacing)
    return metrics | found, curves | {"states": states}


def by_rank(
    dynamics: NeuralDynamics,
    wide: QuadraticModel,
    ranks: Sequence[int],
    held_out: EvaluationData,
    spectrum: Array,
) -> Tree:
    """Measure larger Galerkin models, on the coordinates that they share with the CD-ROM."""
    runs, own, rows = held_out.groups["wide"], held_out.settled_rank, {}
    for rank in sorted({own, *ranks}):
        log.info("measuring the Galerkin model of %d modes", rank)
        bare = dynamics.without_closure(wide.truncated(rank))
        if rank > own:
            bare = replace(bare, step=min(dynamics.step, dynamics.spacing))
        counts = held_out.starts, held_out.forecast_samples, min(rank, own)
        rows[str(rank)] = {
            "valid_time_test": skill.valid_time(bare, runs, *counts)[0],
            "ms_per_time_unit": _milliseconds(bare, runs[0]),
            "energy_share": np.sum(spectrum[:rank] ** 2) / np.sum(spectrum**2),
            "singular_value_share": spectrum[:rank].sum() / spectrum.sum(),
        }
    return rows


def of_imported(basis: ImportedBasis, stored: ModelFile) -> Measured:
    """Return the figures of a fitted model's verdict, and one forecast of validation data."""
    flow = {"modes": basis.rank, "energy_share": basis.energy_share}
    ours = {key: stored.skill[key] for key in ("kind", "horizon", "error", "decoder_error")}
    shown = split(basis.runs())[1][0]
    curve = {"times": shown.times[shown.first :], "parameters": shown.parameters}
    curve["z"] = skill.follow(stored.dynamics, [shown])[0]
    metrics = {"flow": flow | {"singular_values": basis.singular_values}, "cdrom": ours}
    return metrics, {"cdrom": {"test": curve}}


def _simulated(run: Trajectory, frames: Array) -> Array:
    """Read the simulated velocity at some frames of a run."""
    path, index = run.frames.source
    with artefacts.opened(path, None) as file:
        velocity = frames_in(file)[1]["velocity"]
        rows = velocity.rows[frames[:_SHOWN_FRAMES]]
        return np.array([velocity.dataset[row, index] for row in rows], np.float32)


def _milliseconds(dynamics: NeuralDynamics, run: Trajectory) -> float:
    """Measure the computing time of a forecast, for one unit of time."""
    duration = 100 * dynamics.step
    forecast = partial(continue_from, dynamics, [(run, run.first)], np.array([duration]))
    return 1000 * min(timeit.repeat(forecast, repeat=3, number=1)) / duration
