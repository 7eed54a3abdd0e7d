"""Set up a job's flow on a mesh whose cells are half as large, to check the results of its own."""

import logging

from ...core.artefacts import Tree
from ...meshes.subdivision import subdivide
from ...solvers.base_flow import base_flow
from ...solvers.discretisation import Discretisation
from ...solvers.partition import partition, share_of
from ...solvers.stability import stability
from .flow_problem import flow_problem
from .job import Job
from .parts import in_shape, read_part

log = logging.getLogger(__name__)


def finer_problem(job: Job) -> Discretisation:
    """Cut every edge of the mesh in two, and discretise the job's flow on the result."""
    shared = job.comm.scatter(_finer_shares(job) if job.is_root else None)
    return flow_problem(job, partition(shared, job.comm))


def _finer_shares(job: Job) -> list[Tree]:
    """Make the finer mesh on one process, as the mesh stage would, and divide it for the ranks."""
    finer = subdivide(in_shape(job, read_part(job.input("mesh"), None)), 2).to_tree()
    return [share_of(finer, rank, job.comm.size) for rank in range(job.comm.size)]


def finer_base_flow(job: Job, reynolds: float, with_stability: bool = True) -> Tree:
    """Return the `drag` of the base flow on the finer mesh, and its largest `growth` rate."""
    problem, viscosity = finer_problem(job), job.case.flow.viscosity(reynolds)
    log.info("checking the steady flow on a finer mesh of %d cells", problem.mesh.cell_count)
    field, signals = base_flow(problem, viscosity, reynolds)
    found = {"drag": signals[problem.signal_names.index("drag")]}
    if with_stability:
        found["growth"] = stability(problem, viscosity, field, 1).values[0].real
    return found
