"""Set up the discrete flow problem of a job."""

from ...meshes.mesh import Mesh
from ...solvers.constraints import constrain
from ...solvers.discretisation import Discretisation
from ..dimensions import check_dimension, measurements_in
from .job import Job
from .parts import in_shape, read_mesh


def flow_problem(job: Job, mesh: Mesh | None = None) -> Discretisation:
    """Discretise the job's flow with its conditions and sensors, by default on its own mesh."""
    flow = job.case.flow
    mesh = mesh or in_shape(job, read_mesh(job))
    check_dimension(measurements_in(flow), mesh.dimension)
    area = flow.reference_area or flow.reference_length ** (mesh.dimension - 1)
    boundaries = dict(sorted(flow.boundaries.items()))
    constraints = constrain(mesh, boundaries, flow.body_force, flow.inputs)
    return Discretisation(
        mesh,
        constraints,
        flow.pressure_probes,
        flow.reference_speed**2 * area / 2,
        flow.drag_direction,
        flow.sensors,
        flow.lift_direction,
        flow.solver,
        flow.petsc_options,
    )
