"""Compute the basis, and project the snapshots on it."""

from contextlib import ExitStack

import h5py

from ...core import artefacts
from ...core.errors import log_warnings
from ...datasets.case_basis import BasisOptions, CaseBasis, case_basis
from ...datasets.imported import imported_basis
from ...rom.spaces import FieldSpace
from ...solvers.kuramoto_sivashinsky import Grid
from .job import Job
from .parts import base_flows, read_mesh, read_shapes, velocities_on


def run(job: Job) -> None:
    """Write basis.h5."""
    log_warnings()
    with ExitStack() as stack:
        files = [stack.enter_context(artefacts.opened(path, None)) for path in job.inputs["record"]]
        if files[0].attrs["kind"] == "imported":
            counts = job.case.rom.modes, job.case.decoder.modes
            tree = imported_basis(files[0], *counts, "rom.modes", job.comm).to_tree()
        else:
            tree = _simulated(job, files).to_tree()
    job.write("basis", "basis", tree)


def _simulated(job: Job, files: list[h5py.File]) -> CaseBasis:
    rom, settings, ks = job.case.rom, job.case.snapshots, job.case.ks
    if ks:
        space = FieldSpace(Grid(ks.length, ks.modes).points[:, None])
    else:
        space = FieldSpace.on(read_mesh(job), read_shapes(job))
    skipped, parts = (*artefacts.STAMP, "values", "pressure"), velocities_on(space.mesh)
    records = [artefacts.get(file, skipped, parts) | {"values": file["values"]} for file in files]
    steady = [base["field"] for base in base_flows(job, space.mesh)]
    options = BasisOptions(
        rom.modes, rom.shift_mode, rom.comparison_modes, settings.whole_periods, settings.test_share
    )
    budget = 1e6 * job.case.resources.pod_memory_mb
    return case_basis(space, records, steady, options, budget)
