"""Repeat the flow on a finer mesh, and estimate the errors that the case's own mesh causes."""

import logging

import numpy as np

from ...analysis.mesh_error import History, compare_histories, relative_errors
from ...analysis.settling import oscillates
from ...analysis.signals import frequency
from ...core import artefacts
from ...core.arrays import Array
from ...core.artefacts import Tree
from ...core.files import write_json
from ...core.progress import NOTE
from ...meshes.mesh import Mesh
from ...meshes.sampling import sampling_matrix
from ...reports.mesh_summary import disagreement, mesh_advice, mesh_errors
from ...solvers.base_flow import stokes_flow
from ...solvers.discretisation import Discretisation
from ...solvers.navier_stokes import NavierStokes
from ...solvers.recording import Plan, record
from .finer_mesh import finer_base_flow, finer_problem
from .job import Job

log = logging.getLogger(__name__)

# The flow on the finer mesh is measured over this many periods, after at least as many to settle.
_PERIODS = 4
# It settles for this multiple of 1 / growth rate, but for no more than this many periods.
_RELAXATIONS, _MOST_PERIODS = 3, 24
# The mean flow and its most variable point come from this many snapshots.
_SNAPSHOTS = 64
# Two flows move alike if the fluctuation of one is at least this fraction of the other's.
_ALIKE = 0.2


def run(job: Job) -> None:
    """Write mesh_check.json."""
    mesh = Mesh.from_tree(artefacts.read(job.input("mesh"), "mesh"))
    bases = job.read_all("base", "base_flow")
    if not job.inputs["record"]:
        check = _of_base_flow(job, mesh, bases[0])
    elif job.case.goal == "model":
        growth = max((base["eigenvalues"].real.max(initial=0) for base in bases), default=0)
        check = _of_settled_flow(job, mesh, growth)
    else:
        check = _of_simulation(job, mesh)
    check |= {"resolution": job.case.mesh.resolution, "is_subdivided": job.case.mesh.is_subdivided}
    faults = disagreement(check) or list(mesh_advice(check))
    if sentences := [*mesh_errors(check), *faults]:
        log.log(logging.WARNING if faults else NOTE, "%s", " ".join(sentences))
    if job.is_root:
        write_json(job.outputs["check"], check)


def _of_base_flow(job: Job, mesh: Mesh, base: Tree) -> Tree:
    """Compare the drag and the stability of the two steady flows."""
    fine = finer_base_flow(job, mesh, base["reynolds"], len(base["eigenvalues"]) > 0)
    ours, theirs = {"mean_drag": base["signals"][base["names"].index("drag")]}, fine["drag"]
    check = {"coarse": ours, "fine": {"mean_drag": theirs}}
    check["errors"] = relative_errors(ours, check["fine"])
    if "growth" in fine:
        return check | _unsteady_on(base["eigenvalues"][0].real > 0, fine["growth"] > 0)
    return check


def _of_settled_flow(job: Job, mesh: Mesh, growth: float) -> Tree:
    """Continue the record on the finer mesh for a few periods."""
    with artefacts.opened(job.input("record"), "snapshots") as file:
        tree = artefacts.get(file, (*artefacts.STAMP, "values", "pressure", "actuation"))
        samples = np.linspace(
            len(tree["times"]) // 2, len(tree["times"]) - 1, _SNAPSHOTS, dtype=int
        )
        fields = np.array([file["values"][sample, 0] for sample in samples], float)
        slot = int(fields.std(axis=0).argmax())
        coarse = _history(tree, file["values"][:, 0, slot].astype(float))
    problem = finer_problem(job, mesh)
    to_fine = sampling_matrix(mesh, problem.mesh.points)[0]
    start, mean = (
        (to_fine @ each.reshape(mesh.points.shape)).ravel() for each in (fields[-1], fields.mean(0))
    )
    node, component = divmod(slot, mesh.dimension)
    node = int(np.linalg.norm(problem.mesh.points - mesh.points[node], axis=1).argmin())
    period, spacing = 1 / frequency(coarse.times, coarse.probe), tree["times"][1] - tree["times"][0]
    settling = np.clip(_RELAXATIONS / growth / period if growth else 0, _PERIODS, _MOST_PERIODS)
    measured = min(round(_PERIODS * period / spacing) + 1, len(coarse.times))
    count = round(measured * (1 + settling / _PERIODS))
    slots = [mesh.dimension * node + component]
    fine = _simulated(job, problem, tree, start, mean, range(count), slots)
    return compare_histories(coarse, fine, measured, job.case.flow.time_unit)


def _of_simulation(job: Job, mesh: Mesh) -> Tree:
    """Repeat the whole simulation, whose boundaries may vary in time, and compare its forces."""
    tree = artefacts.read(job.input("record"), "snapshots", skip=("values", "velocity"))
    problem, times = finer_problem(job, mesh), tree["times"]
    start = stokes_flow(problem, job.case.flow.viscosity(tree["parameters"][0, 0]))
    skip = round(times[0] / (times[1] - times[0]))
    fine = _simulated(job, problem, tree, start, start, range(skip, skip + len(times)), [])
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
    slots: list[int],
) -> History:
    """Simulate the flow of the record `coarse` on the finer mesh, and keep the velocity `slots`."""
    flow, spacing = job.case.flow, coarse["times"][1] - coarse["times"][0]
    log.info("checking the flow on a finer mesh of %d cells", len(problem.mesh.cells))
    viscosity, step = flow.viscosity(coarse["parameters"][0, 0]), flow.time_step
    settling = 0 if slots else samples.stop  # as in the record of a simulation
    simulation = NavierStokes(
        problem, viscosity, start[None], reference, spacing, step and step / 2, settling
    )
    shapes = {"values": (1, len(slots)), "signals": (1, len(problem.signal_names))}
    plan = Plan(
        kind="runs",
        spacing=spacing,
        skip=samples.start,
        count=len(samples),
        shapes=shapes,
        observe=lambda fields: fields[:, slots],
        extras={"names": problem.signal_names},
    )
    checkpoint = job.checkpoint("check")
    path = checkpoint.path.with_suffix(".h5")
    record(simulation, plan, path, checkpoint, job.comm)
    tree = job.comm.bcast(artefacts.read(path, "runs") if job.is_root else None)
    if job.is_root:
        path.unlink()
    return _history(tree, tree["values"][:, 0, 0] if slots else None)


def _history(tree: Tree, probe: Array | None = None) -> History:
    drag, lift = (tree["signals"][:, 0, tree["names"].index(name)] for name in ("drag", "lift"))
    return History(tree["times"], drag, lift, drag if probe is None else probe)


def _unsteady_on(coarse: bool, fine: bool) -> Tree:
    return {"unsteady_on": [["neither", "fine"], ["coarse", "both"]][int(coarse)][int(fine)]}
