"""Set up the discrete flow problem of a job."""

from ...core import artefacts
from ...meshes.mesh import Mesh
from ...solvers.constraints import constrain
from ...solvers.discretisation import Discretisation
from .job import Job


def flow_problem(job: Job, mesh: Mesh | None = None) -> Discretisation:
    """Discretise the job's flow with its conditions and sensors, by default on its own mesh."""
    flow = job.case.flow
    mesh = mesh or Mesh.from_tree(artefacts.read(job.input("mesh"), "mesh"))
    force_unit = flow.reference_speed**2 * flow.reference_length ** (mesh.dimension - 1) / 2
    boundaries = dict(sorted(flow.boundaries.items()))
    constraints = constrain(mesh, boundaries, flow.body_force, flow.inputs)
    return Discretisation(
        mesh,
        constraints,
        job.comm,
        flow.pressure_probes,
        force_unit,
        flow.drag_direction,
        flow.sensors,
    )
