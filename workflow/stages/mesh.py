"""Make or import the mesh, and check it against the boundaries, on one process."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...core.errors import CdromError
from ...core.spacefilling import space_filling
from ...core.wording import assignments
from ...meshes import reading
from ...meshes.facets import Facets
from ...meshes.gmsh_models import Drawing, Script
from ...meshes.mesh import Mesh
from ...meshes.morphing import ShapeRange, morphed
from ...meshes.shapes import Shapes
from ...solvers import diagnostics
from ...solvers.boundaries import periodic_pairs
from ...solvers.constraints import Constraints, constrain
from ..config import FlowSettings, MeshSettings
from ..dimensions import check_dimension, conditions_in
from ..parameters import names_used
from ..points import Point
from .job import Job

log = logging.getLogger(__name__)

type Files = Mapping[str, Sequence[Path]]


def run(job: Job) -> None:
    """Write mesh.h5."""
    formulas = job.settings.get("formulas", [])
    used = names_used([each for each in formulas if each[0][0] == "mesh"])
    if names := [name for name in job.case.parameters if name in used]:
        mesh, shapes = _family(job, names)
    else:
        mesh, shapes = mesh_of(job.case.mesh, job.case.flow, job.inputs), None
    constraints = checked_constraints(mesh, job.case.flow)
    log.info("%d cells and %d nodes", len(mesh.cells), len(mesh.points))
    velocity = np.zeros(mesh.points.shape)
    velocity[constraints.fixed] = constraints.values(0)
    for name in constraints.of_type("inflow"):
        flux = Facets.of(mesh, name).fluxes(-velocity).sum()
        log.info("the net flux in through '%s' at t = 0 is %.6g", name, flux)
    for warning in diagnostics.about_set_up(mesh, constraints):
        log.warning("%s", warning)
    if formulas:
        _check_over_range(job, mesh, shapes)
    job.write("mesh", "mesh", mesh.to_tree() | {"shapes": shapes and shapes.to_tree()})


def mesh_of(settings: MeshSettings, flow: FlowSettings, files: Files) -> Mesh:
    """Build the mesh from its geometry, or from the `file` and `tags`."""
    pairs = periodic_pairs(flow.boundaries)
    if settings.geometry or settings.numbers:
        tagged = reading.drawn(_drawing(settings, files), settings.resolution, pairs)
    else:
        (file,), tags = files["file"], files.get("tags", [])
        tagged = reading.read_tagged(file, settings.resolution, pairs, tags)
    return reading.fluid_mesh(*tagged, _names(flow), settings.surfaces, settings.volumes)


def checked_constraints(mesh: Mesh, flow: FlowSettings) -> Constraints:
    """Apply the boundary conditions to the mesh."""
    check_dimension(conditions_in(flow), mesh.dimension)
    return constrain(mesh, flow.boundaries, flow.body_force, flow.inputs)


def _names(flow: FlowSettings) -> list[str]:
    return list(dict.fromkeys([*flow.boundaries, *periodic_pairs(flow.boundaries).values()]))


def _drawing(settings: MeshSettings, files: Files) -> Drawing:
    return settings.geometry or Script(files["file"][0], settings.numbers)


def _with_values(job: Job, values: Mapping[str, float]) -> Job:
    """Return the job at some values. The other parameters are in the middle of their ranges."""
    middle = {name: each.at(0.5, name == "reynolds") for name, each in job.case.parameters.items()}
    return job.at(Point(np.nan, middle | dict(values)))


def _family(job: Job, names: list[str]) -> tuple[Mesh, Shapes]:
    """Mesh the shape in the middle of the ranges, and deform it onto all others."""
    settings, flow = job.case.mesh, job.case.flow
    drawing, pairs = _drawing(settings, job.inputs), periodic_pairs(flow.boundaries)
    tagged, parts = reading.drawn(drawing, settings.resolution, pairs, with_outline=True)
    mesh = reading.fluid_mesh(tagged, 1, _names(flow), settings.surfaces, settings.volumes)
    family = ShapeRange(
        names,
        np.array([job.case.parameters[name].range for name in names]).T,
        lambda values: _drawing(_with_values(job, values).case.mesh, job.inputs),
    )
    assert tagged.followed
    return morphed(mesh, tagged.followed, family, parts)


def _check_over_range(job: Job, mesh: Mesh, shapes: Shapes | None) -> None:
    """Apply the boundary conditions at the corners of the range, or at points spread over it."""
    parameters = job.case.parameters
    for fractions in space_filling(len(parameters), min(1 + 2 ** len(parameters), 17))[1:]:
        values = {
            name: each.at(share) for (name, each), share in zip(parameters.items(), fractions)
        }
        try:
            moved = shapes.moved(mesh, values) if shapes else mesh
            checked_constraints(moved, _with_values(job, values).case.flow)
        except CdromError as error:
            raise CdromError(f"{error}. That is at {assignments(values)}") from None
