"""Make or import the mesh, and check it against the boundaries, on one process."""

import logging
from pathlib import Path

from ...meshes import reading
from ...solvers.boundaries import constrain
from .job import Job

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    settings, boundaries = job.case.mesh, job.case.flow.boundaries
    if settings.geometry:
        mesh = reading.generate(settings.geometry, list(boundaries), settings.resolution)
    else:
        mesh = reading.read(Path(job.input("file")), list(boundaries), settings.resolution)
    constrain(mesh, boundaries)
    log.info("%d cells and %d nodes", len(mesh.cells), len(mesh.points))
    job.write("mesh", "mesh", mesh.to_tree())
