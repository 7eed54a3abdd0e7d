"""metrics.json, and the curves that the report draws."""

import logging
import time
from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis import evaluation, skill
from ...analysis.flow_metrics import strouhal, summarise_history
from ...closure.model.dynamics import Dynamics
from ...closure.model.integration import continue_from
from ...closure.model.model_file import ModelFile
from ...core import artefacts
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...core.files import write_json
from ...rom.quadratic import QuadraticModel
from .datasets import Datasets, load_datasets
from .job import Job
from .trial import make_trial

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    data = load_datasets(job)
    trial = make_trial(job, data)
    stored = ModelFile.read(job.input("model"))
    dynamics = stored.dynamics
    settings = job.case.evaluation
    metrics: dict[str, Any] = {}
    curves: Tree = {}
    metrics["flow"], curves["flow"] = _flow(job, data)
    for name, each in (("galerkin", evaluation.baseline(dynamics)), ("cdrom", dynamics)):
        log.info("measuring the %s model", name)
        metrics[name], curves[name] = evaluation.measure(each, trial)
    if data.steady_state is not None:
        values = np.linalg.eigvals(data.galerkin.jacobian(data.steady_state, np.empty(0)))
        leading = values[values.real.argmax()]
        metrics["galerkin"]["eigenvalue"] = [leading.real, abs(leading.imag)]
    log.info("testing the safeguard")
    unguarded, _ = evaluation.measure(dynamics.unguarded(), trial, thorough=False)
    ours, guard = metrics["cdrom"], dynamics.safeguard
    changes = [abs(ours[key] - value) / max(abs(value), 1e-300) for key, value in unguarded.items()]
    ours |= evaluation.wins(curves["cdrom"], curves["galerkin"], trial)
    ours |= evaluation.output_errors(stored, data.groups["test"] or data.groups["long"])
    ours |= {"safeguard_effect": np.max(changes), "certified_radius": guard.certified}
    if settings.far_starts:
        share = skill.far_starts(dynamics, data.training, settings.far_starts, settings.seed)
        ours["far_starts_bounded"] = share
    if data.groups["held_out"]:
        metrics["galerkin"]["by_rank"] = _by_rank(job, dynamics, trial, data.basis["spectrum"])
        ours["ms_per_time_unit"] = _cost(dynamics, trial)
    write_json(job.outputs["metrics"], metrics)
    job.write("evaluation", "evaluation", curves)


def _flow(job: Job, data: Datasets) -> skill.Measured:
    """Of the first Reynolds number, if there are several."""
    basis, record = data.basis, data.groups["record"][0]
    rank, spectrum = basis["pod_rank"], basis["spectrum"]
    metrics = {
        "modes": rank,
        "energy_share": np.sum(basis["singular_values"][:rank] ** 2) / basis["energy"],
        "singular_value_share": spectrum[:rank].sum() / spectrum.sum(),
    }
    for path in job.inputs["base"][:1]:
        base = artefacts.read(path, "base_flow")
        metrics["steady_drag"] = base["signals"][base["names"].index("drag")]
        if len(base["eigenvalues"]):
            metrics["eigenvalue"] = base["eigenvalues"][0]
    if record.signals:
        lift, unit = record.signals["lift"], job.case.flow.time_unit
        metrics["strouhal"] = strouhal(record.times, lift, record.states[:, 0], unit)
        history = summarise_history(record.times, record.signals)
        metrics |= {key: value for key, value in history.items() if not key.startswith("peak")}
    if not data.groups["held_out"]:
        return metrics, {}
    found, curves = skill.invariants([record.states], record.times[1] - record.times[0])
    return metrics | found, curves | {"states": record.states}


def _by_rank(job: Job, dynamics: Dynamics, trial: evaluation.Trial, spectrum: Array) -> Tree:
    """Larger Galerkin models, judged on the coordinates that they share with ours."""
    wide = artefacts.read(job.input("wide"), "rom")
    (run,), rows = trial.groups["held_out"], {}
    for rank in sorted({dynamics.rank, *job.case.rom.comparison_modes}):
        log.info("measuring the Galerkin model of %d modes", rank)
        bare = dynamics.without_closure(QuadraticModel.from_tree(wide).truncated(rank))
        if rank > dynamics.rank:
            bare = replace(bare, step=min(dynamics.step, dynamics.spacing))
        shared = min(rank, dynamics.rank)
        found, _ = skill.valid_time(bare, run, trial.starts, trial.forecast_samples, shared)
        rows[str(rank)] = {
            "valid_time_test": found["valid_time"],
            "ms_per_time_unit": _cost(bare, trial),
            "energy_share": np.sum(spectrum[:rank] ** 2) / np.sum(spectrum**2),
            "singular_value_share": spectrum[:rank].sum() / spectrum.sum(),
        }
    return rows


def _cost(dynamics: Dynamics, trial: evaluation.Trial) -> float:
    (run,), duration, seconds = trial.groups["held_out"], 100 * dynamics.step, []
    for _ in range(3):
        started = time.perf_counter()
        continue_from(dynamics, [(run, run.first)], np.array([duration]))
        seconds.append(time.perf_counter() - started)
    return 1000 * min(seconds) / duration
