"""The basis of a simulated case, and its records projected on it. This is basis.h5."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..closure.settings import MAX_RANK
from ..core import parallel
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.errors import CdromError
from ..meshes.mesh import Mesh
from ..meshes.shapes import Shapes
from ..rom.basis import PodBasis
from ..rom.pod import decompose
from ..rom.shift_mode import whole_periods, with_shift_mode
from ..rom.snapshots import Snapshots
from ..rom.spaces import FieldSpace
from .records import Record

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Liftings:
    """The inputs of a flow, and the velocities that carry their boundary values."""

    rest: Array
    """(inputs,)"""
    limits: Array
    """The lowest and the highest values, (2, inputs)."""
    liftings: Array
    """(inputs, size)"""


@dataclass(frozen=True)
class CaseBasis(PodBasis):
    """The modes are the model's POD modes, any shift mode, and then any comparison modes."""

    records: list[Record]
    """One record for each Reynolds number, or for some training points of a family."""
    steady: Array
    """The coordinates of each base flow, (base flows, modes)."""
    actuation: Liftings

    @property
    def mesh(self) -> Mesh:
        """The mesh. Only a case of the Kuramoto-Sivashinsky equation has none."""
        assert self.space.mesh
        return self.space.mesh

    @property
    def settled_covariance(self) -> Array:
        """The mean covariance of the coordinates within a record, (rank, rank)."""
        each = [np.cov(record.settled[:, : self.rank].T) for record in self.records]
        return np.reshape(np.mean(each, axis=0), (self.rank, self.rank))

    def distances_to_records(self, point: Array) -> Array:
        """Return the distance from some parameters to those of each record, in their ranges."""
        return np.linalg.norm(self._offsets_from(point), axis=1)

    def mean_at(self, point: Array) -> Array:
        """Interpolate the means of the records to some parameters, and return that field.

        It is a linear fit, plus the residuals of that fit with weights that fall with the distance.
        """
        means = np.array([record.settled[:, : self.rank].mean(axis=0) for record in self.records])
        offsets = self._offsets_from(point)
        slopes = np.linalg.lstsq(offsets - offsets.mean(axis=0), means)[0]
        weights = 1 / (self.distances_to_records(point) ** 4 + 1e-12)
        coordinates = np.average(means - offsets @ slopes, 0, weights)
        return self.mean + coordinates @ self.modes[: self.rank]

    def _offsets_from(self, point: Array) -> Array:
        recorded = np.array([record.parameters[0] for record in self.records])
        spans = np.ptp(recorded, axis=0)
        return (recorded - point) / np.where(spans > 0, spans, 1)

    @property
    def frequency(self) -> float:
        """The rms angular frequency of the coordinates within the records."""
        changes = [
            np.diff(each.settled[:, : self.rank], axis=0).var(axis=0) for each in self.records
        ]
        spacing = np.diff(self.records[0].times[:2]).item()
        return float(np.sqrt(np.mean(changes, 0).sum() / self.settled_covariance.trace()) / spacing)

    def to_tree(self) -> Tree:
        """Return the basis as it is stored in basis.h5."""
        records = {str(index): vars(record) for index, record in enumerate(self.records)}
        liftings = self.space.distribution.stored(self.actuation.liftings)
        actuation = (
            vars(self.actuation) | {"liftings": liftings} if len(self.actuation.rest) else None
        )
        return super().to_tree() | {
            "records": records,
            "steady": self.steady,
            "actuation": actuation,
        }

    @classmethod
    def from_tree(cls, tree: Tree, mesh: Mesh | None = None) -> Self:
        """Rebuild the basis from the contents of basis.h5, or from their part on a `mesh`."""
        names = ("mean", "modes", "rank", "pod_rank", "singular_values", "spectrum", "energy")
        return cls(
            FieldSpace.on(mesh, Shapes.in_tree(tree)) if mesh else FieldSpace.from_tree(tree),
            **{name: tree[name] for name in names},
            records=[Record.from_tree(record) for record in tree["records"].values()],
            steady=tree["steady"],
            actuation=_liftings_in(tree, len(tree["mean"])),
        )


def _liftings_in(tree: Tree, size: int) -> Liftings:
    if "actuation" in tree:
        return Liftings(**tree["actuation"])
    return Liftings(np.empty(0), np.empty((2, 0)), np.empty((0, size)))


@dataclass(frozen=True)
class BasisOptions:
    """The settings of the same names in `rom` and `snapshots`."""

    modes: float
    shift_mode: bool
    comparison_modes: Sequence[int]
    whole_periods: bool
    test_share: float


def case_basis(
    space: FieldSpace,
    records: Sequence[Tree],
    base_flows: Sequence[Array],
    options: BasisOptions,
    budget: float = np.inf,
) -> CaseBasis:
    """Compute the basis from the part of each record that is not held out.

    Each record holds the contents of a `snapshots` file, whose `values` may still be on disk.
    """
    product, comm = space.inner_product, space.distribution.comm
    sources = [space.distribution.view(record["values"]) for record in records]
    kept = counts = [round(len(source) * (1 - options.test_share)) for source in sources]
    if options.whole_periods:
        counts = [
            whole_periods(source, count, product, comm) for source, count in zip(sources, kept)
        ]
    snapshots = Snapshots(sources, counts, comm, budget)
    pod = decompose(
        snapshots, product, options.modes, "rom.modes", tolerance=1e-9, with_spectrum=True
    )
    rank, spectrum = pod.rank, pod.spectrum
    if rank > MAX_RANK:
        raise CdromError(f"rom.modes: that share takes {rank} modes; the limit is {MAX_RANK}")
    if (widest := max(options.comparison_modes, default=0)) > rank:
        pod = decompose(snapshots, product, widest, "rom.comparison_modes")
    energy, modes = float(snapshots.squared_norms(product, pod.mean).sum()), pod.modes
    del snapshots
    if options.shift_mode:
        shift = pod.mean - np.mean(base_flows, axis=0)
        modes = with_shift_mode(modes, rank, shift, product, comm)
    projector, projected = product @ modes.T, []
    for record, source, count in zip(records, sources, kept):
        values = Snapshots([source], None, comm, min(budget, 2**28)).times(projector)
        values = (values - parallel.total(pod.mean @ projector, comm)).reshape(
            *source.shape[:2], -1
        )
        projected.append(Record.from_tree(record | {"values": values, "kept": count}))
    steady = parallel.total(np.array([(each - pod.mean) @ projector for each in base_flows]), comm)
    basis = CaseBasis(
        *(space, pod.mean, modes, rank + options.shift_mode, rank, pod.singular_values, spectrum),
        *(energy, projected, steady, _liftings_in(records[len(records) // 2], len(pod.mean))),
    )
    log.info("%d modes hold %.1f %% of the energy", rank, 100 * basis.energy_share)
    return basis
