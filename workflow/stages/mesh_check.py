"""Repeat the flow on a finer mesh, and estimate the errors that the case's own mesh causes."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...analysis.mesh_error import History, compare_histories, relative_errors
from ...analysis.settling import oscillates
from ...analysis.signals import frequency
from ...core import artefacts, parallel
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...core.files import write_json
from ...core.progress import NOTE
from ...core.wording import assignments
from ...meshes.mesh import Mesh
from ...meshes.sampling import sampling_matrix
from ...reports.mesh_summary import disagreement, mesh_advice, mesh_errors
from ...solvers.base_flow import stokes_flow
from ...solvers.discretisation import Discretisation
from ...solvers.navier_stokes import NavierStokes
from ...solvers.recording import Plan, record
from ..points import point_in
from .finer_mesh import finer_base_flow, finer_problem
from .job import Job
from .parts import in_shape, read_mesh, recorded_fields

log = logging.getLogger(__name__)

# The flow on the finer mesh is measured over this many periods, after at least as many to settle.
_PERIODS = 4
# It settles for this multiple of 1 / growth rate, but for no more than this many periods.
_RELAXATIONS, _MOST_PERIODS = 3, 24
# The mean flow and its most variable point come from this many snapshots.
_SNAPSHOTS = 64
# Two flows move alike if the fluctuation of one is at least this fraction of the other's.
_ALIKE = 0.2
_FIELDS = ("field", "mode", "values", "velocity", "pressure", "actuation")


def run(job: Job) -> None:
    """Write mesh_check.json."""
    if job.case.parameters:
        job = _at_least_steady_point(job)
    bases = [artefacts.read(path, "base_flow", _FIELDS) for path in job.inputs.get("base", ())]
    if not job.inputs["record"]:
        check = _of_base_flow(job, bases[0])
    elif job.case.goal == "model":
        growth = max((base["eigenvalues"].real.max(initial=0) for base in bases), default=0)
        check = _of_settled_flow(job, growth)
    else:
        check = _of_simulation(job)
    check |= {"resolution": job.case.mesh.resolution, "is_subdivided": job.case.mesh.is_subdivided}
    faults = disagreement(check) or list(mesh_advice(check))
    if sentences := [*mesh_errors(check), *faults]:
        log.log(logging.WARNING if faults else NOTE, "%s", " ".join(sentences))
    if job.is_root:
        write_json(job.outputs["check"], check)


def _at_least_steady_point(job: Job) -> Job:
    """Return the job for that one of a family's records whose forces vary most."""
    records = [artefacts.read(path, "snapshots", _FIELDS) for path in job.inputs["record"]]
    index = int(
        np.argmax([_history(each).lift.std() + _history(each).drag.std() for each in records])
    )
    inputs = job.inputs | {key: job.inputs[key][index : index + 1] for key in ("record", "base")}
    point = point_in(job.case, records[index]["parameters"][0].tolist())
    log.info("the mesh is checked at %s", assignments(point.values))
    return replace(job, inputs=inputs).at(point)


def _of_base_flow(job: Job, base: Tree) -> Tree:
    """Compare the drag and the stability of the two steady flows."""
    fine = finer_base_flow(job, base["reynolds"], len(base["eigenvalues"]) > 0)
    ours, theirs = {"mean_drag": base["signals"][base["names"].index("drag")]}, fine["drag"]
    check = {"coarse": ours, "fine": {"mean_drag": theirs}}
    check["errors"] = relative_errors(ours, check["fine"])
    if "growth" in fine:
        return check | _unsteady_on(base["eigenvalues"][0].real > 0, fine["growth"] > 0)
    return check


def _of_settled_flow(job: Job, growth: float) -> Tree:
    """Continue the record on the finer mesh for a few periods."""
    mesh = in_shape(job, read_mesh(job))
    tree = artefacts.read(job.input("record"), "snapshots", _FIELDS)
    samples = np.linspace(len(tree["times"]) // 2, len(tree["times"]) - 1, _SNAPSHOTS, dtype=int)
    with recorded_fields(job, mesh) as snapshots:
        fields = np.array([snapshots[sample, 0] for sample in samples], float)
    slot = int((deviations := fields.std(axis=0)).argmax())
    found = mesh.velocities.numbers[slot], mesh.points[slot // mesh.dimension]
    column, place = parallel.best(deviations[slot], found, mesh.comm)
    with artefacts.opened(job.input("record"), "snapshots") as file:
        coarse = _history(tree, file["values"][:, 0, column].astype(float))
    problem = finer_problem(job)
    to_fine = mesh.nodes.multiplying(sampling_matrix(mesh, problem.mesh.points)[0])
    start, mean = (
        to_fine(each.reshape(mesh.points.shape)).ravel() for each in (fields[-1], fields.mean(0))
    )
    period, spacing = 1 / frequency(coarse.times, coarse.probe), tree["times"][1] - tree["times"][0]
    settling = np.clip(_RELAXATIONS / growth / period if growth else 0, _PERIODS, _MOST_PERIODS)
    measured = min(round(_PERIODS * period / spacing) + 1, len(coarse.times))
    count = round(measured * (1 + settling / _PERIODS))
    probe = _probe(problem.mesh, place, column % mesh.dimension)
    fine = _simulated(job, problem, tree, start, mean, range(count), probe)
    return compare_histories(coarse, fine, measured, job.case.flow.time_unit)


def _probe(mesh: Mesh, place: Array, component: int) -> Callable[[Array], Array]:
    """Return a function from fields to one component at the node nearest to a place, (runs, 1)."""
    distances = np.linalg.norm(mesh.points - place, axis=1)
    slots, nearness = [mesh.dimension * distances.argmin() + component], -distances.min()
    return lambda fields: parallel.best(nearness, fields[:, slots], mesh.comm)


def _of_simulation(job: Job) -> Tree:
    """Repeat the whole simulation, whose boundaries may vary in time, and compare its forces."""
    tree = artefacts.read(job.input("record"), "snapshots", _FIELDS)
    problem, times = finer_problem(job), tree["times"]
    start = stokes_flow(problem, job.case.flow.viscosity(tree["parameters"][0, 0]))
    skip = round(times[0] / (times[1] - times[0]))
    fine = _simulated(job, problem, tree, start, start, range(skip, skip + len(times)))
    late = [each.part(slice(len(times) // 2, None)) for each in (_history(tree), fine)]
    ours, theirs = (each.figures(job.case.flow.time_unit) for each in late)
    moves = [oscillates(each.drag, each.lift) for each in late]
    if not all(moves):
        ours, theirs = ({"mean_drag": each["mean_drag"]} for each in (ours, theirs))
    check = {"errors": relative_errors(ours, theirs), "coarse": ours, "fine": theirs}
    # In a short record, one flow may fall just short of counting as an oscillation.
    smaller, larger = sorted(np.hypot(each.drag.std(), each.lift.std()) for each in late)
    is_unclear = moves[0] != moves[1] and smaller > _ALIKE * larger
    return check if is_unclear else check | _unsteady_on(*moves)


def _simulated(
    job: Job,
    problem: Discretisation,
    coarse: Tree,
    start: Array,
    reference: Array,
    samples: range,
    probe: Callable[[Array], Array] | None = None,
) -> History:
    """Simulate the flow of the record `coarse` on the finer mesh, and keep a `probe` of it."""
    flow, spacing = job.case.flow, coarse["times"][1] - coarse["times"][0]
    log.info("checking the flow on a finer mesh of %d cells", problem.mesh.cell_count)
    reynolds = point_in(job.case, coarse["parameters"][0].tolist()).reynolds
    viscosity, step = flow.viscosity(reynolds), flow.time_step
    settling = 0 if probe else samples.stop  # as in the record of a simulation
    simulation = NavierStokes(
        problem, viscosity, start[None], reference, spacing, step and step / 2, settling
    )
    shapes = {"values": (1, 1 if probe else 0), "signals": (1, len(problem.signal_names))}
    plan = Plan(
        kind="runs",
        spacing=spacing,
        skip=samples.start,
        count=len(samples),
        shapes=shapes,
        observe=probe or (lambda fields: fields[:, :0]),
        extras={"names": problem.signal_names},
    )
    checkpoint = job.checkpoint("check")
    path = checkpoint.path.with_suffix(".h5")
    record(simulation, plan, path, checkpoint, job.comm)
    tree = job.comm.bcast(artefacts.read(path, "runs") if job.is_root else None)
    if job.is_root:
        path.unlink()
    return _history(tree, tree["values"][:, 0, 0] if probe else None)


def _history(tree: Tree, probe: Array | None = None) -> History:
    drag, lift = (tree["signals"][:, 0, tree["names"].index(name)] for name in ("drag", "lift"))
    return History(tree["times"], drag, lift, drag if probe is None else probe)


def _unsteady_on(coarse: bool, fine: bool) -> Tree:
    return {"unsteady_on": [["neither", "fine"], ["coarse", "both"]][int(coarse)][int(fine)]}
