"""Flow problems on small meshes, and the stages of a case without Snakemake."""

import json
from importlib import import_module
from itertools import permutations
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy import sparse
from support import ROOT, own_part, square

from cdrom.meshes.mesh import EDGES, Mesh
from cdrom.meshes.simplex import facet_nodes, linear_shapes
from cdrom.solvers.base_flow import base_flow
from cdrom.solvers.boundaries import Boundary
from cdrom.solvers.constraints import constrain
from cdrom.solvers.discretisation import Discretisation
from cdrom.solvers.inputs import Input
from cdrom.solvers.sensors import Sensor
from cdrom.workflow.layout import Layout
from cdrom.workflow.loading import load_cases
from cdrom.workflow.points import Point
from cdrom.workflow.stage_table import STAGES, formulas_in, selected
from cdrom.workflow.stages.job import Job

FLOWS = ROOT / "tests/flows"
INFLOW = {"type": "inflow", "velocity": [1, 0]}
ALONG_X = {"left": {"type": "periodic", "partner": "right"}}
ALONG_Y = {"bottom": {"type": "periodic", "partner": "top"}}
WALLS = {"top": "wall", "bottom": "wall"}


def box(dimension, n):
    """The unit square or cube, with n cells along each edge. A cube also has a back and a front."""
    if dimension == 2:
        return square(n)
    side = 2 * n + 1
    points = np.indices([side] * 3).reshape(3, -1).T / (side - 1)
    origins = np.arange(side**3).reshape([side] * 3)[:-1:2, :-1:2, :-1:2].reshape(-1, 1)
    paths = [np.cumsum([0, *steps]) for steps in permutations([2, 2 * side, 2 * side**2])]
    cells = np.vstack([origins + (linear_shapes(3) @ path).astype(int) for path in paths])
    facets = cells[:, facet_nodes(3)].reshape(-1, 6)
    names = ["left", "right", "bottom", "top", "back", "front"]
    on = {name: (points[facets, i // 2] == i % 2).all(1) for i, name in enumerate(names)}
    return Mesh(points, cells, {name: facets[mask] for name, mask in on.items()})


def problem_on(mesh, boundaries, body_force=(0, 0), inputs=None, sensors=None, **options):
    conditions = {name: Boundary.model_validate(given) for name, given in boundaries.items()}
    inputs = {name: Input(**given) for name, given in (inputs or {}).items()}
    sensors = {name: Sensor(**given) for name, given in (sensors or {}).items()}
    mesh = own_part(mesh)
    constraints = constrain(mesh, conditions, body_force, inputs)
    return Discretisation(mesh, constraints, sensors=sensors, **options)


def steady(problem, viscosity, reynolds=1):
    field, signals = base_flow(problem, viscosity, reynolds)
    return field, dict(zip(problem.signal_names, signals))


def as_scipy(matrix):
    return sparse.csr_array(matrix.getValuesCSR()[::-1])


def turn(angle):
    """It turns row vectors anticlockwise."""
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def moved(mesh, points):
    return Mesh(np.ascontiguousarray(points), mesh.cells, mesh.boundaries)


def polygon(mesh):
    """With straight edges."""
    points, edges = mesh.points.copy(), mesh.cells[:, EDGES]
    points[edges[..., 2]] = points[edges[..., :2]].mean(axis=2)
    return moved(mesh, points)


def ring(n, inner=1, outer=2):
    """An annulus of curved cells, with the boundaries inner and outer."""
    side, around = 2 * n + 1, 12 * n
    radius, angle = np.meshgrid(
        np.linspace(inner, outer, side), np.arange(around) * 2 * np.pi / around
    )
    points = np.stack([radius * np.cos(angle), radius * np.sin(angle)], -1).reshape(-1, 2)
    corners = np.arange(len(points)).reshape(around, side)[::2, :-1:2].reshape(-1, 1)
    halves = square(n).cells[[0, n * n]]
    cells = np.vstack([corners + half for half in halves]) % len(points)
    edges = cells[:, EDGES].reshape(-1, 3)
    rims = {"inner": 0, "outer": side - 1}
    return Mesh(points, cells, {k: edges[(edges % side == v).all(1)] for k, v in rims.items()})


def set_ups():
    """For each kind of condition: a mesh, its boundaries and a body force."""
    stream = {"type": "inflow", "velocity": ["cos(0.4) * (1 + y)", "sin(0.4) * (1 + y)"]}
    channel = {"left": stream, "right": "outflow", "top": "slip", "bottom": "wall"}
    spinning = {"type": "wall", "angular_velocity": 1}
    sucked = {"left": "outflow", "right": {"type": "inflow", "velocity": ["4 * y * (1 - y)", 0]}}
    return {
        "slanted slip": (moved(square(4), square(4).points @ turn(0.4)), channel, (0, 0)),
        "curved slip": (ring(2), {"inner": spinning, "outer": "slip"}, ("y**2", "x")),
        "periodic": (square(4), ALONG_X | WALLS, ("1 + sin(2 * pi * x)", "cos(2 * pi * x)")),
        "periodic box": (square(4), ALONG_X | ALONG_Y, ("sin(2 * pi * y)", "cos(2 * pi * x)")),
        "backflow": (square(4), sucked | WALLS, (0, 0)),
    }


def driven_channel(rest=(1, 0, 0.2, 0), **options):
    """With an input of each kind, and sensors of each kind."""
    sides = {
        "left": {"type": "inflow", "profile": "parabolic", "velocity": [1, 0], "input": "flow"},
        "top": {"type": "wall", "velocity": ["x * (1 - x)", 0], "input": "slide"},
        "bottom": {"type": "jet", "flux": -0.5, "input": "suck"},
        "right": "outflow",
    }
    inputs = {
        name: {"range": (-2, 2), "rest": at}
        for name, at in zip(("flow", "slide", "suck", "push"), rest)
    }
    inputs["push"]["body_force"] = ("y", "x**2")
    sensors = {name: {"quantity": name, "at": (0.3, 0.6)} for name in "vup"}
    sensors["shear"] = {"quantity": "drag", "wall": "top"}
    return problem_on(
        square(4), sides, inputs=inputs, sensors=sensors, drag_direction=(1, 0), **options
    )


def run_stage(module, case, inputs, outputs):
    wildcards = {"case": "case", "point": str(case.flow.reynolds[0])}
    declared = selected(case, STAGES[module].uses) | {"resources": True}
    job = Job(case.restricted(declared), {}, wildcards, inputs, outputs, comm=MPI.COMM_WORLD)
    import_module(f"cdrom.workflow.stages.{module}").run(job.at(Point(case.flow.reynolds[0])))


def run_family_stage(module, case, inputs, outputs, comm=None):
    """Run a stage with the settings and the formulas that the workflow would give it."""
    uses = STAGES[module].uses
    settings = {"case": selected(case, uses), "formulas": formulas_in(case, uses)}
    job = Job(case, settings, {}, inputs, outputs, comm=comm)
    import_module(f"cdrom.workflow.stages.{module}").run(job)


def run_stages(case_file, folder, name=None, **changes):
    """Take one case as far as base_flow.json or metrics.json, and return that."""
    name = name or next(iter(load_cases([case_file], {})))
    case = load_cases([case_file], {"cases": {name: changes}})[name]
    folder = Path(folder, name)
    mesh, base, record, summary = (folder / f for f in ("mesh.h5", "base.h5", "r.h5", "s.json"))
    bases = [base] if case.has_base_flow else []

    def stage(module, inputs, outputs):
        run_stage(module, case, inputs, outputs)

    stage("mesh", {"file": Layout(name, case).mesh_sources()}, {"mesh": mesh})
    if bases:
        stage("base_flow", {"mesh": [mesh]}, {"base": base})
    if case.goal == "base_flow":
        stage("base_flow_summary", {"base": bases}, {"summary": summary})
    else:
        stage("record", {"mesh": [mesh], "base": bases, "first_base": bases}, {"record": record})
        stage("forces", {"record": [record]}, {"metrics": summary, "table": folder / "forces.csv"})
    return json.loads(summary.read_text())
