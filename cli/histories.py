"""The history of a forecast, from a table or from snapshots."""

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
    """An array with a value for each of the model's points does, unless so do its coordinates."""
    if not fields.basis or is_xlsx(path) or len(fields.points) <= len(fields.basis["modes"]) + 1:
        return False
    count = len(fields.points)
    arrays = (open_arrays(path) or {}).values()
    return any(_spans(each.shape, count) for each in arrays)


def _spans(shape: tuple[int, ...], count: int) -> bool:
    """Whether some neighbouring axes hold that many points, with up to three values at each."""
    sizes = {
        int(np.prod(shape[a:b]))
        for a in range(len(shape))
        for b in range(a + 1, len(shape) + 1)
        if b - a < len(shape)
    }
    return bool(sizes & {count, 2 * count, 3 * count})


def _projected(
    path: Path, fields: Fields, field: str | None, timing: Timing
) -> tuple[Array, Array]:
    shape = fields.shape(fields.main)
    (series,) = open_sources([path], field or fields.main, timing)
    domain = series.domain
    are_placed = domain.is_placed and fields.basis.get("is_placed", True)
    if are_placed and not same_places(fields.points, domain.points):
        raise CdromError(
            f"{path} is on other points than the model ({len(domain.points)} against {shape[0]}): "
            "sample it on the mesh that the model was made from"
        )
    times, coordinates = [], []
    for time, snapshot in series.snapshots():
        values = snapshot[series.names[0]]
        if values.shape == (shape[0], 3) and not values[:, shape[1] :].any():
            values = values[:, : shape[1]]  # a plane flow, as ParaView has it
        coordinates.append(fields.project(values))
        times.append(time)
    return np.array(times), np.array(coordinates)
