"""Snapshots from any source, copied to one file of ours that every rank can read in parts."""

import logging
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from ...core import artefacts
from ...core.artefacts import Tree
from ...core.errors import CdromError
from ...core.files import atomic, check_room
from ...core.progress import Progress
from .series import Series, moved, same_places

log = logging.getLogger(__name__)


def store(runs: Sequence[Series], path: Path, settings: Tree | None = None) -> None:
    """The runs lie end to end. A pressure is kept only if every snapshot has one."""
    first, total = runs[0], sum(len(run.times) for run in runs)
    for run in runs[1:]:
        if not same_places(first.domain.points, run.domain.points):
            raise moved(run.source)
    shapes = {
        name: (each.shape, np.result_type(each, "f4")) for name, each in first.read(0).items()
    }
    progress = Progress("reading the snapshots", total)
    times: list[float] = []
    counts: list[int] = []
    with atomic(path) as temporary:
        needed = total * sum(np.prod(shape) * kind.itemsize for shape, kind in shapes.values())
        check_room(path, needed)
        with h5py.File(temporary, "w", locking=False) as file:
            artefacts.stamp(file, "imported", settings)
            datasets = {
                name: file.create_dataset(
                    f"values/{index}", (total, np.prod(shape)), kind.newbyteorder("=")
                )
                for index, (name, (shape, kind)) in enumerate(shapes.items())
            }
            for run in runs:
                for time, snapshot in run.snapshots():
                    renamed = dict(zip(first.names, snapshot.values()))
                    _add(datasets, len(times), renamed, f"{run.source} at time {time:g}")
                    times.append(time)
                    progress.update(len(times))
                counts.append(len(times) - sum(counts))
            components = {name: shapes[name][0][1] for name in datasets}
            tree = {
                "times": np.array(times),
                "counts": counts,
                "components": list(components.items()),
            }
            artefacts.put(file, tree | {"domain": vars(first.domain)})
    log.info(
        "read %d snapshots of %s at %d points",
        len(times),
        " and ".join(components),
        len(first.domain.points),
    )


def _add(datasets: dict[str, h5py.Dataset], row: int, snapshot: dict, where: str) -> None:
    for index, name in enumerate(list(datasets)):
        values = snapshot.get(name)
        if values is not None and values.size == datasets[name].shape[1]:
            datasets[name][row] = values.ravel()
        elif index:
            log.info("%s has no %s, so the model will not give it", where, name)
            del datasets[name]
        else:
            raise CdromError(f"{where}: {name} has other components than in the first source")
