"""The history of a forecast, from a table or from snapshots."""

import math
from pathlib import Path

import numpy as np

from ..closure.model.fields import Fields
from ..closure.model.model_file import ModelFile
from ..core.arrays import Array
from ..core.errors import CdromError
from ..readers.array_files import open_arrays
from ..readers.snapshots.series import same_places
from ..readers.snapshots.sources import holds_only_snapshots, open_sources
from ..readers.spreadsheets import is_xlsx
from ..readers.tables import read_tables
from ..readers.trajectories import Timing, samples_of


def read_history(
    path: Path, stored: ModelFile, columns: str | None, field: str | None, timing: Timing
) -> tuple[Array, Array]:
    if field or holds_only_snapshots(path) or _holds_a_field(path, stored.fields):
        if columns:
            raise CdromError(f"--columns is for tables, and {path} holds snapshots")
        return _projected(path, stored.fields, field, timing)
    table, *others = read_tables(path, timing.column)
    if others:
        raise CdromError(f"{path} holds {len(others) + 1} runs, and a history is one")
    samples = samples_of(table, columns, timing, stored.names, stored.dynamics.rank)
    return samples.times, samples.values


def _holds_a_field(path: Path, fields: Fields) -> bool:
    """Whether a file of arrays has values at the model's points, and no table of coordinates."""
    if not fields.basis or is_xlsx(path):
        return False
    shapes = [each.shape for each in (open_arrays(path) or {}).values() if len(each.shape) > 1]
    rank, count = len(fields.basis["modes"]), len(fields.points)
    sizes = {count, 2 * count, 3 * count}
    is_field = [
        any(math.prod(shape) in (n * size for size in sizes) for n in shape) for shape in shapes
    ]
    is_table = [
        len(shape) == 2 and {rank, rank + 1} & set(shape) and count not in shape for shape in shapes
    ]
    return any(is_field) and not any(is_table)


def _projected(
    path: Path, fields: Fields, field: str | None, timing: Timing
) -> tuple[Array, Array]:
    shape = fields.shape(fields.main)
    (series,) = open_sources([path], field or fields.main, timing)
    domain = series.domain
    are_placed = domain.is_placed and fields.basis.get("is_placed", True)
    if are_placed and not same_places(fields.points, domain.points):
        raise CdromError(
            f"{path} has other points than the model, or another order of them "
            f"({len(domain.points)} against {shape[0]}): give it on the mesh that the model was "
            "made from, decomposed as that was"
        )
    times, coordinates = [], []
    for time, snapshot in series.snapshots():
        values = snapshot[series.names[0]]
        if values.shape == (shape[0], 3) and not values[:, shape[1] :].any():
            values = values[:, : shape[1]]  # a plane flow, as ParaView has it
        coordinates.append(fields.project(values))
        times.append(time)
    return np.array(times), np.array(coordinates)
