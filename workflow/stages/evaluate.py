"""Measure the models on held-out data, and keep the curves that the report draws."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from ...analysis import case_metrics
from ...analysis.control import control_curves, control_metrics, simulated_time
from ...analysis.evaluation import EvaluationData
from ...analysis.families import sweep_errors
from ...analysis.skill import Measured
from ...closure.model.model_file import ModelFile
from ...core import artefacts
from ...core.artefacts import Tree
from ...core.files import write_json
from ...datasets.case_basis import CaseBasis
from ...datasets.groups import HELD_OUT, TRAINING, VALIDATION
from ...datasets.imported import ImportedBasis
from ...datasets.splits import CaseData
from ...rom.quadratic import QuadraticModel
from ..job_logs import JobLog
from ..planning import target_of
from ..plans import Review
from .bases import any_basis, time_unit, timed_case
from .data import case_data
from .job import Job
from .rounds import control_signals, round_costs

# A forecast of fields from a held-out record lasts so many T, as one from a random start does.
_FIELD_FORECAST = 52


def run(job: Job) -> None:
    """Write metrics.json and evaluation.h5."""
    basis, stored = any_basis(job), ModelFile.read(job.input("model"))
    if isinstance(basis, ImportedBasis):
        metrics, curves = case_metrics.of_imported(basis, stored)
    else:
        with _batches_on(stored, job.case.evaluation.starts):
            metrics, curves = _simulated(job, basis, stored)
    write_json(job.outputs["metrics"], metrics)
    job.write("evaluation", "evaluation", curves)


def evaluation_data(job: Job, data: CaseData) -> EvaluationData:
    """Return the data and the settings with which a job measures models."""
    basis, settings = data.basis, timed_case(job, data.basis).evaluation
    assert settings.free_run
    times, duration = (
        [] if basis.space.mesh else settings.times,
        _FIELD_FORECAST * time_unit(job, basis),
    )
    counts = settings.starts, settings.free_run
    return EvaluationData(data.groups, data.training, *counts, times, basis.rank, duration)


def _batches_on(stored: ModelFile, width: int) -> AbstractContextManager[None]:
    """Consider a GPU only if training ran on one. Otherwise the CPU was the faster."""
    if (device := stored.record.get("device", "cpu")) == "cpu":
        return nullcontext()
    from ...closure.training.device_forecasts import on_best_device  # PyTorch is slow to import

    is_demanded = stored.record["training"]["device"] != "auto"
    return on_best_device(stored.neural_dynamics, device, is_demanded, max(width, 2))


def _simulated(job: Job, basis: CaseBasis, stored: ModelFile) -> Measured:
    case, framed = job.case, ("record", *HELD_OUT)
    data = case_data(job, basis, framed, with_norms=framed)
    held_out, settings = evaluation_data(job, data), case.evaluation
    metrics, curves = case_metrics.of_models(
        stored, data, held_out, settings.far_starts, settings.seed
    )
    bases = job.read_all("base", "base_flow")
    flow, curves["flow"] = case_metrics.of_flow(basis, bases[:1], held_out, case.flow.time_unit)
    if names := stored.dynamics.parameter_names if basis.space.mesh else []:
        flow["parameters"] = dict(zip(names, basis.records[0].parameters[0]))
    if paths := job.inputs.get("test_record"):
        records = [artefacts.read(path, "snapshots", ("values", "pressure")) for path in paths]
        metrics["cdrom"] |= sweep_errors(stored, records, case.flow.time_unit)
    if data.groups["held_out"]:
        wide = QuadraticModel.from_tree(artefacts.read(job.input("wide"), "rom"))
        metrics["galerkin"]["by_rank"] = case_metrics.by_rank(
            stored.neural_dynamics, wide, case.rom.comparison_modes, held_out, basis.spectrum
        )
    if job.inputs.get("control_test"):
        metrics["control"], curves["control"] = _control(job, basis, flow.get("steady_drag"))
        metrics["control"]["confirmed"] = stored.controller is not None
    if check := job.read_json("check"):
        flow["mesh_error"] = check["errors"]
    if job.inputs.get("review"):
        metrics["accuracy"] = _accuracy(job)
    return {"flow": flow} | metrics, curves


def _accuracy(job: Job) -> Tree:
    """Return the target, whether validation met it, and each round's change, cost and error."""
    review, target = Review.read(job.input("review")), job.case.accuracy
    assert target
    logs = JobLog.all_in(job.input("model").parent)
    rounds = []
    for number, each in enumerate(review.rounds, start=1):
        seconds = sum(log.cpu_seconds or 0 for log in logs if log.round == number)
        row = {"change": each.plan.change, "coordinates": each.coordinates, "runs": each.runs}
        row |= {"minutes": seconds / 60, "error": each.error, "parts": each.parts}
        rounds.append(row | ({"valid_time": 1 / each.error} if target.valid_time else {}))
    reached = review.rounds[review.best - 1].error <= target_of(target)
    found = {"reached": reached, "ending": review.ending, "kept_round": review.best}
    return target.model_dump(exclude_none=True) | found | {"rounds": rounds}


def _control(job: Job, basis: CaseBasis, steady_drag: float | None) -> Measured:
    path, cost = job.input("control_test"), job.case.control.cost
    test = artefacts.read(path, "runs", skip=("values", "velocity", "pressure"))
    signals = control_signals(job, basis, path)
    metrics = control_metrics(
        signals, np.array(test["roles"]), cost, basis.actuation.rest, steady_drag
    )
    used = [each for key in ("record", "loops", *TRAINING, *VALIDATION) for each in job.inputs[key]]
    metrics["simulated_time"] = sum(map(simulated_time, used)) / job.case.flow.time_unit
    metrics |= {"round": test["round"], "round_costs": round_costs(job, basis)}
    return metrics, control_curves(path, signals.cost(cost))
