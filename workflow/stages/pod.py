"""The basis, and the records projected on it. The held-out end of a record takes no part."""

import logging
from contextlib import ExitStack
from typing import Any

import numpy as np
from scipy import sparse

from ...closure.settings import MAX_RANK
from ...core import artefacts
from ...core.artefacts import Tree
from ...core.errors import CdromError
from ...meshes.mesh import Mesh
from ...meshes.quadrature import mass_matrix
from ...rom.basis import whole_periods, whole_spectrum, with_shift_mode
from ...rom.pod import decompose, total_energy
from ...rom.snapshots import Snapshots
from ...solvers.kuramoto_sivashinsky import Grid
from .job import Job

log = logging.getLogger(__name__)

_SPECTRUM_SNAPSHOTS = 2000


def run(job: Job) -> None:
    settings, rom = job.case.snapshots, job.case.rom
    mass, domain = _domain(job)
    budget = 1e6 * job.case.resources.pod_memory_mb
    with ExitStack() as stack:
        files = [
            stack.enter_context(artefacts.opened(p, "snapshots")) for p in job.inputs["record"]
        ]
        sources = [file["values"] for file in files]
        kept = counts = [round(len(source) * (1 - settings.test_share)) for source in sources]
        if domain.get("mesh"):
            for source, count in zip(sources, kept):
                _refuse_steady(source, count)
        if settings.whole_periods:
            counts = [whole_periods(source, count, mass) for source, count in zip(sources, kept)]
        snapshots = Snapshots(sources, counts, job.comm, budget)
        pod = decompose(snapshots, mass, rom.modes, "rom.modes", tolerance=1e-9)
        rank = len(pod.modes)
        if rank > MAX_RANK:
            raise CdromError(f"rom.modes: that share takes {rank} modes; the limit is {MAX_RANK}")
        if (widest := max(rom.comparison_modes, default=0)) > rank:
            pod = decompose(snapshots, mass, widest, "rom.comparison_modes")
        energy = total_energy(snapshots, mass, pod.mean)
        count, stride = snapshots.count, -(-snapshots.count // _SPECTRUM_SNAPSHOTS)
        del snapshots
        sample = Snapshots(sources, counts, job.comm, budget, stride)
        spectrum = whole_spectrum(sample, mass, pod.mean) * np.sqrt(count / sample.count)
        del sample
        modes, bases = pod.modes, [artefacts.read(p, "base_flow") for p in job.inputs["base"]]
        if rom.shift_mode:
            shift = pod.mean - np.mean([base["field"] for base in bases], axis=0)
            modes = with_shift_mode(modes, rank, shift, mass)
        projector, records = mass @ modes.T, {}
        for index, (file, source) in enumerate(zip(files, sources)):
            values = Snapshots([source], None, job.comm, min(budget, 2**28)).times(projector)
            values = (values - pod.mean @ projector).reshape(*source.shape[:2], -1)
            rest = artefacts.get(file, (*artefacts.STAMP, "values", "pressure", "frames"))
            records[str(index)] = rest | {"values": values, "kept": kept[index]}
    share = np.sum(pod.singular_values[:rank] ** 2) / energy
    log.info("%d modes hold %.1f %% of the energy", rank, 100 * share)
    basis = {"mean": pod.mean, "modes": modes, "rank": rank + rom.shift_mode, "pod_rank": rank}
    basis |= {"singular_values": pod.singular_values, "spectrum": spectrum, "energy": energy}
    basis["steady"] = np.array([(base["field"] - pod.mean) @ projector for base in bases])
    actuations = [record.pop("actuation", None) for record in records.values()]
    basis["actuation"] = actuations[len(actuations) // 2]
    job.write("basis", "basis", basis | domain | {"records": records})


def _domain(job: Job) -> tuple[Any, Tree]:
    """The inner product, and where the values of a field lie."""
    if job.case.ks:
        grid = Grid(job.case.ks.length, job.case.ks.modes)
        return sparse.eye_array(grid.size) * grid.length / grid.size, {"points": grid.points}
    mesh = Mesh.from_tree(artefacts.read(job.input("mesh"), "mesh"))
    return mass_matrix(mesh), {"mesh": mesh.to_tree()}


def _refuse_steady(source: Any, count: int) -> None:
    last = np.array(
        [source[index, 0] for index in np.linspace(0.8 * count, count - 1, 8, dtype=int)]
    )
    if np.ptp(last, axis=0).max() < 1e-4 * np.abs(last).max():
        raise CdromError(
            "the flow settles to a steady state, so there is no motion to model. Raise "
            "flow.reynolds, or set goal: base_flow for the steady forces in base_flow.json"
        )
