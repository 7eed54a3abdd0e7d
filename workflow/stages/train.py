"""Train the closure, and store it with all that a forecast needs."""

from ...closure.model.model_file import ModelFile
from ...closure.model.outputs import fit_outputs
from ...closure.training.trainer import Problem, train
from ...core.artefacts import Tree
from .datasets import load_datasets
from .job import Job


def run(job: Job) -> None:
    data = load_datasets(job)
    checkpoint = job.checkpoint("model")
    problem = Problem(data.galerkin, data.training, data.validation, data.steady_state)
    dynamics, record = train(problem, job.case.closure, job.case.training, job.threads, checkpoint)
    basis: Tree = {key: data.basis[key] for key in ("mean", "mesh", "points") if key in data.basis}
    basis["modes"] = data.basis["modes"][: dynamics.rank]
    outputs = fit_outputs(dynamics, data.training)
    ModelFile(dynamics, outputs, basis, record, job.settings).write(job.outputs["model"])
    checkpoint.discard()
