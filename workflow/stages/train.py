"""Train the closure, and store it with all that a forecast needs."""

from ...closure import storage
from ...closure.outputs import fit_outputs
from ...closure.training import Problem, train
from ...core.artefacts import Tree
from .datasets import load_datasets
from .job import Job


def run(job: Job) -> None:
    data, checkpoint = load_datasets(job), job.checkpoint("model")
    problem = Problem(data.galerkin, data.training, data.validation, data.steady_state)
    model, record = train(problem, job.case.closure, job.case.training, job.threads, checkpoint)
    basis: Tree = {key: data.basis[key] for key in ("mean", "mesh", "points") if key in data.basis}
    basis["modes"] = data.basis["modes"][: model.rank]
    stored = storage.Stored(model, *fit_outputs(model, data.training), basis, record, job.settings)
    storage.write(job.outputs["model"], stored)
    checkpoint.discard()
