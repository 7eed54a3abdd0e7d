"""Modes of the pressure, and of the velocity that the basis misses, from the training data."""

from contextlib import ExitStack

import numpy as np

from ...closure.settings import MAX_RANK
from ...core import artefacts
from ...core.artefacts import Tree
from ...core.errors import CdromError
from ...meshes.mesh import Mesh
from ...meshes.quadrature import mass_matrix, pressure_mass_matrix
from ...rom.remainder import remainder_modes
from ...rom.snapshots import Snapshots
from ..groups import TRAINING
from .frames import Rows, frames_in
from .job import Job

# More cost time and memory, and hardly change the modes.
_MOST_FRAMES = 4000


def run(job: Job) -> None:
    basis = artefacts.read(job.input("basis"), "basis")
    mesh = Mesh.from_tree(basis["mesh"])
    added, decoded = job.case.rom.run_modes, job.case.decoder.modes
    if basis["rank"] + added > MAX_RANK:
        raise CdromError(f"rom.run_modes: a model has at most {MAX_RANK} coordinates in all")
    with ExitStack() as stack:
        records, runs = _training_frames(job, basis, stack)
        mass, mean = mass_matrix(mesh), basis["mean"]
        snapshots = _snapshots(job, records["velocity"] + runs["velocity"])
        known = basis["modes"][: basis["rank"]]
        modes = remainder_modes(snapshots, mass, mean, known, added + decoded)
        if len(modes) < added:
            raise CdromError(
                f"rom.run_modes asks for {added} modes, but the data holds only {len(modes)} more"
            )
        del snapshots
        bases = [artefacts.read(path, "base_flow")["field"] - mean for path in job.inputs["base"]]
        tree = {
            "run_modes": modes[:added],
            "steady": np.reshape(bases, (-1, len(mean))) @ (mass @ modes[:added].T),
            "fields": {"velocity": {"mean": mean, "modes": modes[added:]}},
        }
        if sources := records["pressure"] + runs["pressure"]:
            settled = _snapshots(job, records["pressure"] or sources)
            mean = settled.combine(np.full((settled.count, 1), 1 / settled.count))[:, 0]
            mass, known = pressure_mass_matrix(mesh), np.empty((0, len(mean)))
            modes = remainder_modes(_snapshots(job, sources), mass, mean, known, decoded)
            tree["fields"]["pressure"] = {"mean": mean, "modes": modes}
    job.write("remainder", "remainder", tree)


def _training_frames(job: Job, basis: Tree, stack: ExitStack) -> list[dict[str, list[Rows]]]:
    """Of the records and of the runs. A first sample is left out, as it may have no pressure."""
    share = 1 - job.case.snapshots.validation_share
    ends = [round(record["kept"] * share) for record in basis["records"].values()]
    runs = [path for group in TRAINING for path in job.inputs[group]]
    found = []
    for files in (zip(job.inputs["record"], ends), zip(runs, [np.inf] * len(runs))):
        sources: dict[str, list[Rows]] = {"velocity": [], "pressure": []}
        for path, end in files:
            samples, fields = frames_in(stack.enter_context(artefacts.opened(path, None)))
            for name, rows in fields.items():
                sources[name].append(rows.only((samples > 0) & (samples < end)))
        found.append(sources)
    return found


def _snapshots(job: Job, sources: list[Rows]) -> Snapshots:
    count = sum(len(source) * source.shape[1] for source in sources)
    budget = 1e6 * job.case.resources.pod_memory_mb
    return Snapshots(sources, None, job.comm, budget, stride=-(-count // _MOST_FRAMES))
