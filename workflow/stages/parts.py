"""Read this rank's part of a job's mesh, and of the fields that are stored on it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...core import artefacts
from ...core.artefacts import Tree
from ...core.distribution import Distribution
from ...core.parallel import Communicator
from ...meshes.mesh import Mesh
from ...meshes.shapes import Shapes
from .job import Job

# These are the names of the velocities in base flows, records, bases and residual modes.
_VELOCITIES = ("field", "mode", "mean", "modes", "liftings", "run_modes")


def read_mesh(job: Job, name: str = "mesh") -> Mesh:
    """Read the mesh of the input `mesh` or `basis`, and divide it between the job's ranks."""
    return read_part(job.input(name), job.comm, name)


def read_part(path: Path, comm: Communicator, kind: str = "mesh") -> Mesh:
    """Read this rank's part of the mesh in a file."""
    with artefacts.opened(path, kind) as file:
        group = file.get("mesh", file)
        if comm is None or comm.size == 1:
            return Mesh.from_tree(artefacts.get(group, (*artefacts.STAMP, "shapes")))
        from ...solvers.partition import partition, share_of  # this needs DOLFINx

        on_disk = {key: group[key] for key in ("points", "cells")}
        stored = artefacts.get(group, (*artefacts.STAMP, "shapes", *on_disk)) | on_disk
        return partition(share_of(stored, comm.rank, comm.size), comm)


def read_shapes(job: Job) -> Shapes | None:
    """Read how the job's mesh moves with the parameters, if it does."""
    with artefacts.opened(job.input("mesh"), "mesh") as file:
        return Shapes(**artefacts.get(file["shapes"])) if "shapes" in file else None


def in_shape(job: Job, mesh: Mesh) -> Mesh:
    """Return the reference mesh in the shape that it has at the job's point."""
    shapes = read_shapes(job)
    return shapes.moved(mesh, job.point.values) if shapes else mesh


def velocities_on(mesh: Mesh | None) -> dict[str, Distribution]:
    """Return what `artefacts.read` needs in order to read the part of each velocity on a mesh."""
    return dict.fromkeys(_VELOCITIES, mesh.velocities) if mesh else {}


def base_flows(job: Job, mesh: Mesh | None) -> list[Tree]:
    """Read the job's base flows."""
    return job.read_all("base", "base_flow", velocities_on(mesh))


@contextmanager
def recorded_fields(job: Job, mesh: Mesh) -> Iterator[Any]:
    """Open the snapshots of the job's record, (samples, 1, size)."""
    with artefacts.opened(job.input("record"), "snapshots") as file:
        yield mesh.velocities.view(file["values"])
