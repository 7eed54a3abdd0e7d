"""The basis of another solver's snapshots, for `cdrom fit` and for a case alike."""

import logging
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Self

import h5py
import numpy as np
from scipy import sparse

from ..closure.settings import MAX_RANK
from ..closure.trajectory import Frames, Trajectory
from ..core import artefacts, parallel
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.distribution import as_share
from ..core.errors import CdromError, warn
from ..core.parallel import Communicator
from ..rom.basis import PodBasis, ResidualModes
from ..rom.pod import NOISE, NoFluctuation, decompose
from ..rom.snapshots import Columns, Snapshots
from ..rom.spaces import FieldSpace

log = logging.getLogger(__name__)

# The modes of one field's decoder may add so many bytes to a model.
_DECODER_BYTES = 50_000_000
# Snapshots that take more memory than this are streamed from their file.
_BUDGET = 2**28
# Rounding of more than this share of a field's fluctuation gets a warning.
_ROUNDING = 0.01
# A field that is constant at a larger value may have lost its whole fluctuation.
_LARGE = 100


@dataclass(frozen=True)
class ImportedField(ResidualModes):
    """The residual modes of a field, and the snapshots projected on them."""

    coefficients: Array
    """(snapshots, modes)"""
    missed: Array
    """The squared norm of the part of each snapshot that no mode holds, (snapshots,)."""


@dataclass(frozen=True)
class ImportedBasis(PodBasis):
    """The basis, and the snapshots of all runs projected on it, one run after another."""

    times: Array
    counts: list[int]
    """The number of snapshots in each run."""
    values: Array
    """The coordinates, (snapshots, rank)."""
    fields: dict[str, ImportedField]

    def runs(self) -> list[Trajectory]:
        """Return each run as a trajectory, with the coefficients of its fields."""
        runs = []
        for start, stop in pairwise(np.cumsum([0, *self.counts])):
            coefficients = {n: each.coefficients[start:stop] for n, each in self.fields.items()}
            missed = {name: each.missed[start:stop] for name, each in self.fields.items()}
            frames = Frames(np.arange(stop - start), coefficients, missed)
            runs.append(Trajectory(self.times[start:stop], self.values[start:stop], frames=frames))
        return runs

    def to_tree(self) -> Tree:
        """Return the basis as it is stored in basis.h5."""
        domain = self.space.to_tree()
        tree = {
            key: value for key, value in vars(self).items() if key not in ("space", "projector")
        }
        tree["fields"] = {str(n): vars(each) for n, each in enumerate(self.fields.values())}
        tree |= {"components": domain.pop("components"), "energy_share": self.energy_share}
        return tree | {"domain": domain}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Rebuild the basis from the contents of basis.h5."""
        space = _space_in(tree)
        names = "mean modes rank pod_rank singular_values spectrum times counts values"
        return cls(
            space,
            **{name: tree[name] for name in names.split()},
            energy=np.sum(tree["singular_values"] ** 2) / tree["energy_share"],
            fields={
                n: ImportedField(**f) for n, f in zip(space.components, tree["fields"].values())
            },
        )


def _space_in(tree: Tree) -> FieldSpace:
    return FieldSpace.from_tree(tree["domain"] | {"components": tree["components"]})


def imported_basis(
    file: h5py.File, modes: float, decoded: int, setting: str, comm: Communicator = None
) -> ImportedBasis:
    """Compute the basis of an `imported` file, and `decoded` more modes for each field's decoder.

    `modes` is a number of modes or a share of the energy, and `setting` is the user's name for it.
    On several ranks, the fields in the result are each rank's `Share`, ready to be written.
    """
    tree = artefacts.get(file, (*artefacts.STAMP, "values"))
    space, fields = _space_in(tree), {}
    for index, (name, components) in enumerate(space.components.items()):
        source = file[f"values/{index}"]
        size, weights = (
            source.shape[-1],
            replace(space, components={name: components}).inner_product,
        )
        own = parallel.share(size, comm)
        product = sparse.diags_array(weights.diagonal()[own.start : own.stop])
        snapshots = Snapshots([Columns(source, comm)], [len(tree["times"])], comm, _BUDGET)
        norms = snapshots.squared_norms(product, snapshots.mean)
        _check_precision(name, source.dtype, product, snapshots, norms)
        extra = min(decoded, _DECODER_BYTES // (size * source.dtype.itemsize))
        try:
            pod = decompose(
                snapshots, product, 0 if index else modes, setting, extra=extra, with_spectrum=True
            )
        except NoFluctuation:
            message = f"{name} is the same in all snapshots, so there is nothing to model"
            raise NoFluctuation(message) from None
        if pod.rank > MAX_RANK:
            raise CdromError(f"{setting}: that takes {pod.rank} modes, and the limit is {MAX_RANK}")
        rank, shapes = pod.rank, pod.modes.astype(source.dtype)
        missed = np.maximum(norms - np.sum(pod.coordinates**2, axis=1), 0)
        stored = partial(as_share, size=size, comm=comm)
        mean, leading, rest = stored(pod.mean), stored(shapes[:rank]), stored(shapes[rank:])
        offset = mean if index else np.zeros(())
        fields[name] = ImportedField(offset, rest, pod.coordinates[:, rank:], missed)
        if not index:
            spectrum = pod.spectrum[pod.spectrum > NOISE * pod.spectrum[0]]
            basis = ImportedBasis(
                *(space, mean, leading, rank, rank, pod.singular_values[:rank], spectrum),
                *(norms.sum(), tree["times"], tree["counts"], pod.coordinates[:, :rank], fields),
            )
    log.info("%d modes hold %.2f %% of the energy", basis.rank, 100 * basis.energy_share)
    return basis


def _check_precision(
    name: str, kind: np.dtype, product: Any, snapshots: Snapshots, norms: Array
) -> None:
    """Warn if a large mean, such as an absolute pressure, leaves few digits for the fluctuation."""
    mean, total = snapshots.mean, snapshots.total
    peak = parallel.largest(np.abs(mean).max(initial=0), snapshots.comm)
    is_constant = norms.mean() <= 1e-24 * total(mean @ (product @ mean))
    if kind.itemsize > 4 or (is_constant and peak < _LARGE):
        return
    steps = np.spacing(mean.astype(np.float32)).astype(float)
    if total(steps @ (product @ steps)) / 12 > _ROUNDING**2 * norms.mean():
        warn(
            f"{name} was read in single precision, which rounds its mean of up to "
            f"{peak:.6g} to steps of {np.spacing(np.float32(peak)):.1g}. Any "
            "fluctuation of that size is lost: subtract a reference value before writing it"
        )
