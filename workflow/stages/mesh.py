"""Make or import the mesh, and check it against the boundaries, on one process."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...meshes import reading
from ...meshes.facets import Facets
from ...meshes.mesh import Mesh
from ...solvers import diagnostics
from ...solvers.boundaries import periodic_pairs
from ...solvers.constraints import Constraints, constrain
from ..config import FlowSettings, MeshSettings
from ..dimensions import check_dimension, conditions_in
from .job import Job

log = logging.getLogger(__name__)


def checked_mesh(
    settings: MeshSettings, flow: FlowSettings, files: Mapping[str, Sequence[Path]]
) -> tuple[Mesh, Constraints]:
    """Build the mesh from its geometry or from the `file` and `tags`, and apply the boundaries."""
    pairs = periodic_pairs(flow.boundaries)
    names = list(dict.fromkeys([*flow.boundaries, *pairs.values()]))
    if settings.geometry:
        mesh = reading.generate(settings.geometry, names, settings.resolution, pairs)
    else:
        (file,), tags = files["file"], files.get("tags", [])
        mesh = reading.read(
            file, names, settings.resolution, pairs, settings.surfaces, tags, settings.volumes
        )
    check_dimension(conditions_in(flow), mesh.dimension)
    return mesh, constrain(mesh, flow.boundaries, flow.body_force, flow.inputs)


def run(job: Job) -> None:
    """Write mesh.h5."""
    mesh, constraints = checked_mesh(job.case.mesh, job.case.flow, job.inputs)
    log.info("%d cells and %d nodes", len(mesh.cells), len(mesh.points))
    velocity = np.zeros(mesh.points.shape)
    velocity[constraints.fixed] = constraints.values(0)
    for name in constraints.of_type("inflow"):
        flux = Facets.of(mesh, name).fluxes(-velocity).sum()
        log.info("the net flux in through '%s' at t = 0 is %.6g", name, flux)
    for warning in diagnostics.about_set_up(mesh, constraints):
        log.warning("%s", warning)
    job.write("mesh", "mesh", mesh.to_tree())
