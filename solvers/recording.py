"""Streaming a simulation to HDF5, so that a killed job loses only its last seconds."""

import errno
import logging
import os
import shutil
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np

from ..core import artefacts
from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.checkpoints import Checkpoint
from ..core.parallel import Communicator
from ..core.progress import Progress

log = logging.getLogger(__name__)

# Samples between chances to save a checkpoint, and the most that a blow-up sets a run back.
_LEG = 50


class Simulation(Protocol):
    """Runs side by side. All ranks call every method, and get the same answers."""

    time_step: float

    def sample(self, indices: range, observe: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Advance through samples (0 is the start): what is observed there, and the signals.

        Both are (samples, runs, ...), and `observe` is given fields of shape (runs, size).
        """

    def state(self) -> Tree: ...

    def restore(self, state: Tree) -> None: ...


@dataclass(frozen=True)
class Plan:
    """What to record: `count` samples `spacing` apart, after `skip` that are left out."""

    kind: str
    spacing: float
    skip: int
    count: int
    shapes: dict[str, tuple[int, int]]
    """The shape of one sample of `values` and of `signals`."""
    observe: Callable[[Array], Array] = np.asarray
    precision: str = "float64"
    extras: Tree = field(default_factory=dict)
    settings: Mapping[str, Any] | None = None


def record(
    simulation: Simulation, plan: Plan, path: Path, checkpoint: Checkpoint, comm: Communicator
) -> None:
    """Run the plan, from the checkpoint if it is sound. `path` appears only once it is whole."""
    draft = _Draft(checkpoint.path.with_suffix(".draft"), plan) if _is_root(comm) else None
    saved = _agree(draft.resume(checkpoint.load()) if draft else None, comm)
    done, end = 0, plan.skip + plan.count
    if saved:
        done = saved["done"]
        simulation.restore(saved["simulation"])
    log.info("%d samples with a time step of %.4g", end, simulation.time_step)
    progress = Progress("simulating", end)
    while done < end:
        leg = range(done, min(done + _LEG, end))
        values, signals = simulation.sample(leg, plan.observe)
        kept = slice(max(plan.skip - done, 0), None)
        if draft:
            draft.append({"values": values[kept], "signals": signals[kept]})
        done = leg.stop
        if _agree(checkpoint.due(), comm):
            state = simulation.state()
            if draft:
                checkpoint.save({"done": done, "simulation": state, **draft.commit()})
        progress.update(done, f"t = {(done - 1) * plan.spacing:.4g}")
    if draft:
        draft.finish(path, simulation.time_step)
        checkpoint.discard()


def _is_root(comm: Communicator) -> bool:
    return comm is None or comm.rank == 0


def _agree[T](value: T, comm: Communicator) -> T:
    return value if comm is None else comm.bcast(value)


class _Draft:
    """The growing file. HDF5 lays it out once; after that only the bytes of samples change.

    So no kill can damage its structure, and a checksum vouches for the samples.
    """

    def __init__(self, path: Path, plan: Plan) -> None:
        self._path, self._plan = path, plan
        self._types = {"values": np.dtype(plan.precision), "signals": np.dtype("float64")}
        self._row_bytes = {
            name: int(np.prod(plan.shapes[name])) * kind.itemsize
            for name, kind in self._types.items()
        }
        self._rows, self._checksums = 0, dict.fromkeys(self._types, 0)
        self._offsets: dict[str, int] = {}
        self._layout = 0

    def resume(self, saved: Tree | None) -> Tree | None:
        """Take up the draft that a checkpoint describes, or else start a new one."""
        if saved and self._path.exists():
            self._rows, self._offsets = saved["rows"], saved["offsets"]
            self._checksums = {
                name: self._checksum(start, start + self._rows * self._row_bytes[name])
                for name, start in self._offsets.items()
            }
            self._layout = self._layout_checksum()
            if (self._checksums, self._layout) == (saved["checksums"], saved["layout"]):
                return saved
        if saved:
            log.info("starting again: the samples in %s are missing or damaged", self._path)
        self._create()
        return None

    def append(self, rows: dict[str, Array]) -> None:
        with self._path.open("r+b") as file:
            for name, start in self._offsets.items():
                content = rows[name].astype(self._types[name]).tobytes()
                file.seek(start + self._rows * self._row_bytes[name])
                file.write(content)
                self._checksums[name] = zlib.crc32(content, self._checksums[name])
        self._rows += len(rows["values"])

    def commit(self) -> Tree:
        with self._path.open("r+b") as file:
            os.fsync(file.fileno())
        return {
            "rows": self._rows,
            "offsets": self._offsets,
            "checksums": self._checksums,
            "layout": self._layout,
        }

    def finish(self, path: Path, time_step: float) -> None:
        with h5py.File(self._path, "r+", locking=False) as file:
            file["time_step"][...] = time_step
        self.commit()
        path.parent.mkdir(parents=True, exist_ok=True)
        self._path.replace(path)

    def _create(self) -> None:
        plan = self._plan
        self._rows, self._checksums, self._offsets = 0, dict.fromkeys(self._types, 0), {}
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._path.unlink(missing_ok=True)
        needed = plan.count * (sum(self._row_bytes.values()) + 8) + 2**18
        if needed > shutil.disk_usage(self._path.parent).free:
            raise OSError(errno.ENOSPC, "", f"{self._path} needs {needed / 1e9:.2g} GB")
        times = plan.spacing * (plan.skip + np.arange(plan.count))
        tree = plan.extras | {"times": times, "time_step": np.zeros(())}
        artefacts.write(self._path, plan.kind, tree, plan.settings)
        os.truncate(self._path, needed)  # a limit on size fails clearly here, and not in HDF5
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        with h5py.File(self._path, "r+", locking=False) as file:
            for name, kind in self._types.items():
                shape = (plan.count, *plan.shapes[name])
                dataset = file.create_dataset(name, shape, kind, dcpl=layout, fill_time="never")
                if dataset.size:
                    self._offsets[name] = dataset.id.get_offset()
        self._checksums = dict.fromkeys(self._offsets, 0)
        self._layout = self._layout_checksum()

    def _layout_checksum(self) -> int:
        """Of everything but the samples."""
        checksum = position = 0
        for name, start in sorted(self._offsets.items(), key=lambda item: item[1]):
            checksum = self._checksum(position, start, checksum)
            position = start + self._plan.count * self._row_bytes[name]
        return self._checksum(position, self._path.stat().st_size, checksum)

    def _checksum(self, start: int, stop: int, checksum: int = 0) -> int:
        with self._path.open("rb") as file:
            file.seek(start)
            for position in range(start, stop, 2**24):
                checksum = zlib.crc32(file.read(min(2**24, stop - position)), checksum)
        return checksum
