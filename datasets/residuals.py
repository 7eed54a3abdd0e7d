"""The modes of the pressure, and of the velocity that the basis misses. This is remainder.h5."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import h5py
import numpy as np

from ..closure.settings import MAX_RANK
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.errors import CdromError
from ..core.parallel import Communicator
from ..meshes.mesh import Mesh
from ..meshes.quadrature import pressure_mass_matrix
from ..rom.basis import ResidualModes
from ..rom.mirror import Mirror
from ..rom.pod import decompose, orthonormalise
from ..rom.snapshots import Snapshots
from .case_basis import CaseBasis
from .frames import Rows, Unlifted, frames_in

# More frames than this cost time and memory, and hardly change the modes.
_MOST_FRAMES = 4000
# The multiples of this number spread most evenly between 0 and 1.
_GOLDEN = 0.618034

# The frames of one file, by the name of their field.
type TrainingFrames = dict[str, Rows | Unlifted]


@dataclass(frozen=True)
class Residuals:
    """The modes that a case adds to its basis once its runs are simulated."""

    run_modes: Array
    """The residual modes of the velocity that become coordinates, (modes, size)."""
    steady: Array
    """The coordinates of each base flow on those, (base flows, modes)."""
    fields: dict[str, ResidualModes]
    """The modes of each field's decoder."""
    mirror: Mirror | None

    def to_tree(self, mesh: Mesh) -> Tree:
        """Return the modes as they are stored in remainder.h5."""
        stored = {"velocity": mesh.velocities.stored, "pressure": mesh.pressures.stored}
        return {
            "run_modes": stored["velocity"](self.run_modes),
            "steady": self.steady,
            "fields": {
                name: {"mean": stored[name](each.mean), "modes": stored[name](each.modes)}
                for name, each in self.fields.items()
            },
            "mirror": self.mirror and self.mirror.to_tree(),
        }

    @classmethod
    def from_tree(cls, tree: Tree, mesh: Mesh) -> Self:
        """Rebuild the modes from the contents of remainder.h5."""
        fields = {name: ResidualModes(**each) for name, each in tree["fields"].items()}
        mirror = Mirror.from_tree(tree["mirror"], mesh) if "mirror" in tree else None
        return cls(tree["run_modes"], tree["steady"], fields, mirror)


def training_frames(
    file: h5py.File, basis: CaseBasis, end: float = np.inf, mirror: Mirror | None = None
) -> TrainingFrames:
    """Return the fields of a file before the sample `end`, or their mirror images.

    The first sample is left out, as it may have no pressure. The inputs' liftings are subtracted
    from the velocity, which leaves its boundary values at rest.
    """
    samples, fields = frames_in(file, mirror, basis.mesh)
    kept = (samples > 0) & (samples < end)
    found: TrainingFrames = {name: rows.only(kept) for name, rows in fields.items()}
    if "inputs" in file:
        offsets = file["inputs"][...][samples[kept]] - basis.actuation.rest
        offsets = offsets @ mirror.inputs if mirror else offsets
        found["velocity"] = Unlifted(
            fields["velocity"].only(kept), offsets, basis.actuation.liftings
        )
    return found


def residual_modes(
    basis: CaseBasis,
    records: Sequence[TrainingFrames],
    runs: Sequence[TrainingFrames],
    run_modes: int,
    decoded: int,
    budget: float = np.inf,
    kept: Array | None = None,
) -> tuple[Array, dict[str, ResidualModes]]:
    """Return the modes that become coordinates, and up to `decoded` modes for each decoder.

    The first of those are not computed again if they are given as `kept`, (run_modes, size).
    """
    if basis.rank + run_modes > MAX_RANK:
        raise CdromError(f"rom.run_modes: a model has at most {MAX_RANK} coordinates in all")
    comm = basis.mesh.comm
    snapshots, sources = partial(_snapshots, comm=comm, budget=budget), [*records, *runs]
    product, known = basis.space.inner_product, basis.modes[: basis.rank]
    kept = known[:0] if kept is None else kept
    count, beyond = run_modes + decoded - len(kept), (basis.mean, np.vstack([known, kept]))
    pod = decompose(snapshots(sources, "velocity"), product, 0, extra=count, beyond=beyond)
    modes = np.vstack([kept, pod.modes])
    if len(modes) < run_modes:
        raise CdromError(
            f"rom.run_modes asks for {run_modes} modes, but the data holds only {len(modes)} more"
        )
    rest = modes[run_modes:]
    if liftings := [each for each in basis.actuation.liftings if basis.mesh.largest(np.abs(each))]:
        # The decoder must also give the boundary values of the inputs.
        together = orthonormalise(np.vstack([known, modes, *liftings]), product, comm)
        rest = together[len(known) + run_modes :]
    fields = {"velocity": ResidualModes(basis.mean, rest)}
    if any("pressure" in source for source in sources):
        # The mean is that of the settled flow, as for the velocity.
        mean = snapshots(records if "pressure" in records[0] else runs, "pressure").mean
        product, beyond = pressure_mass_matrix(basis.mesh), (mean, np.empty((0, len(mean))))
        pod = decompose(snapshots(sources, "pressure"), product, 0, extra=decoded, beyond=beyond)
        fields["pressure"] = ResidualModes(mean, pod.modes)
    return modes[:run_modes], fields


def _snapshots(
    sources: Sequence[TrainingFrames], name: str, comm: Communicator, budget: float
) -> Snapshots:
    held = [source[name] for source in sources if name in source]
    count = sum(len(rows) * rows.shape[1] for rows in held)
    stride = -(-count // _MOST_FRAMES)
    # Each file starts at another frame. Otherwise all would be sampled at the same few times.
    firsts = (np.arange(len(held)) * _GOLDEN % 1 * stride).astype(int)
    held = [
        rows.only(np.arange(min(first, len(rows) - 1), len(rows), stride))
        for rows, first in zip(held, firsts)
    ]
    return Snapshots(held, None, comm, budget)
