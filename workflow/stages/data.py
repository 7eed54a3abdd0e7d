"""Read the trajectories of a job, for training and for evaluation."""

from collections.abc import Container

from ...core import artefacts
from ...datasets.case_basis import CaseBasis
from ...datasets.projection import Projection
from ...datasets.residuals import Residuals
from ...datasets.splits import CaseData, TrajectoryReader, split
from ...rom.quadratic import QuadraticModel
from ..points import parameter_ranges
from .bases import timed_case
from .job import Job


def case_data(
    job: Job,
    basis: CaseBasis,
    with_frames: Container[str] = (),
    with_images: bool = False,
    with_norms: Container[str] = (),
) -> CaseData:
    """Read and split the job's runs. The options are those of `datasets/splits.py`."""
    case = timed_case(job, basis)
    galerkin = QuadraticModel.from_tree(artefacts.read(job.input("rom"), "rom"))
    trees = job.read_all("remainder", "remainder")
    residuals = Residuals.from_tree(trees[0], basis.mesh) if trees else None
    projection = Projection(basis, residuals) if residuals else None
    options = with_frames, with_norms, bool(case.parameters)
    reader = TrajectoryReader(basis, projection, len(galerkin.powers), *options)
    history, share = case.runs.history or 0, case.snapshots.validation_share
    splits = split(reader, job.inputs, history, share, bool(case.runs.settle), with_images)
    eigenvalues = [
        each for base in job.read_all("base", "base_flow") for each in base["eigenvalues"]
    ]
    runs = splits.training, splits.validation, splits.groups
    return CaseData(*runs, basis, residuals, galerkin, eigenvalues, parameter_ranges(case))
