"""Train the closure and the decoders, and store them with all that a forecast needs."""

from dataclasses import replace

from ...closure.fitting.fit import fit_options
from ...closure.model.model_file import ModelFile
from ...closure.training.trainer import train
from ...core.errors import log_warnings
from ...datasets.groups import TRAINING, VALIDATION
from ...datasets.imported import ImportedBasis
from ..models import completed, fit_imported, training_problem
from .bases import any_basis
from .data import case_data
from .job import Job
from .rounds import confirmed_controller


def run(job: Job) -> None:
    """Write model.h5."""
    case, basis, checkpoint = job.case, any_basis(job), job.checkpoint("model")
    if isinstance(basis, ImportedBasis):
        log_warnings()
        options = fit_options(case.closure, case.training, "shared", job.threads, checkpoint)
        stored = fit_imported(basis, options, case.decoder)
    else:
        data = case_data(job, basis, ("record", "loops", *TRAINING, *VALIDATION), with_images=True)
        if job.inputs.get("earlier") and not job.inputs["loops"]:  # the rounds have trained it
            stored = ModelFile.read(job.input("earlier"))
        else:
            problem = training_problem(data)
            dynamics, record = train(problem, case.closure, case.training, job.threads, checkpoint)
            stored = ModelFile(dynamics, record=record)
        stored = completed(stored, data, case.decoder, case.training.seed)
        stored = replace(stored, controller=confirmed_controller(job, basis))
    replace(stored, settings=job.settings).write(job.outputs["model"])
    checkpoint.discard()
