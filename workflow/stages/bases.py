"""Read the basis of a job, and the default times that follow from its flow."""

from ...core import artefacts
from ...datasets.case_basis import CaseBasis
from ...datasets.imported import ImportedBasis
from ..config import Sections
from ..defaults import with_times
from .job import Job
from .parts import read_mesh, velocities_on


def any_basis(job: Job) -> CaseBasis | ImportedBasis:
    """Read basis.h5, which may come from a simulation or from another solver's snapshots."""
    tree = artefacts.read(job.input("basis"), "basis")
    return CaseBasis.from_tree(tree) if "records" in tree else ImportedBasis.from_tree(tree)


def simulated_basis(job: Job) -> CaseBasis:
    """Read the basis.h5 of a case that runs its own simulations, or this rank's part of it."""
    with artefacts.opened(job.input("basis"), "basis") as file:
        mesh = read_mesh(job, "basis") if "mesh" in file else None
        tree = artefacts.get(file, (*artefacts.STAMP, "mesh"), velocities_on(mesh))
    return CaseBasis.from_tree(tree, mesh)


def time_unit(job: Job, basis: CaseBasis) -> float:
    """Return the flow's time scale T."""
    return basis.records[0].time_unit or job.case.flow.time_unit


def timed_case(job: Job, basis: CaseBasis) -> Sections:
    """Return the job's settings, with a default for each time that the user left open."""
    return with_times(job.case, time_unit(job, basis))
