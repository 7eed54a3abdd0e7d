"""Set up a job's flow on a mesh whose cells are half as large, to check the results of its own."""

import logging

from ...core.artefacts import Tree
from ...meshes.mesh import Mesh
from ...meshes.subdivision import subdivide
from ...solvers.base_flow import base_flow
from ...solvers.discretisation import Discretisation
from ...solvers.stability import stability
from .flow_problem import flow_problem
from .job import Job

log = logging.getLogger(__name__)


def finer_problem(job: Job, mesh: Mesh) -> Discretisation:
    """Cut every edge of the mesh in two, and discretise the job's flow on the result."""
    return flow_problem(job, subdivide(mesh, 2))


def finer_base_flow(job: Job, mesh: Mesh, reynolds: float, with_stability: bool = True) -> Tree:
    """Return the `drag` of the base flow on the finer mesh, and its largest `growth` rate."""
    problem, viscosity = finer_problem(job, mesh), job.case.flow.viscosity(reynolds)
    log.info("checking the steady flow on a finer mesh of %d cells", len(problem.mesh.cells))
    field, signals = base_flow(problem, viscosity, reynolds)
    found = {"drag": signals[problem.signal_names.index("drag")]}
    if with_stability:
        found["growth"] = stability(problem, viscosity, field, 1).values[0].real
    return found
