"""Compute the residual modes from the training data."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ...core import artefacts, parallel
from ...datasets.groups import MIRRORED, TRAINING
from ...datasets.residuals import Residuals, TrainingFrames, residual_modes, training_frames
from ...datasets.symmetric import usable_mirror
from ...rom.mirror import Mirror
from ...solvers.constraints import constrain
from ...solvers.stream import force_axes
from .bases import simulated_basis
from .job import Job
from .parts import base_flows, velocities_on


def run(job: Job) -> None:
    """Write remainder.h5."""
    case, flow, basis = job.case, job.case.flow, simulated_basis(job)
    steady, mirror = [base["field"] for base in base_flows(job, basis.mesh)], None
    mirrored = [path for group in MIRRORED for path in job.inputs[group]]
    is_one_set_up = not (basis.space.shapes or job.settings.get("formulas"))
    if case.runs.mirror and mirrored and is_one_set_up:
        constraints = constrain(basis.mesh, flow.boundaries, flow.body_force, flow.inputs)
        axes = force_axes(basis.mesh, constraints, flow.drag_direction, flow.lift_direction)
        acting = flow.body_force, flow.inputs, flow.sensors
        mirror = usable_mirror(basis, constraints, *acting, axes, steady)
    with ExitStack() as stack:

        def frames(path: Path, end: float = np.inf, mirror: Mirror | None = None) -> TrainingFrames:
            file = stack.enter_context(artefacts.opened(path, None))
            return training_frames(file, basis, end, mirror)

        ends = [record.fitted(case.snapshots.validation_share) for record in basis.records]
        records = list(map(frames, job.inputs["record"], ends))
        runs = [frames(path) for group in TRAINING for path in job.inputs[group]]
        runs += [frames(path, mirror=mirror) for path in mirrored if mirror]
        counts, budget = (case.rom.run_modes, case.decoder.modes), case.resources.pod_memory_mb
        kept, parts = None, velocities_on(basis.mesh)
        for path in job.inputs.get("earlier", ()):
            kept = artefacts.read(path, "remainder", ("fields", "mirror"), parts)["run_modes"]
        added, fields = residual_modes(basis, records, runs, *counts, 1e6 * budget, kept)
    shifts = np.reshape(steady, (-1, len(basis.mean))) - basis.mean
    coordinates = parallel.total(shifts @ (basis.space.inner_product @ added.T), basis.mesh.comm)
    residuals = Residuals(added, coordinates, fields, mirror)
    job.write("remainder", "remainder", residuals.to_tree(basis.mesh))
