"""Read the history of a forecast from a table or from snapshots, and read its inputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..closure.model.fields import Fields
from ..closure.model.model_file import ModelFile
from ..closure.model.projection import project, warnings_about_fields
from ..core.arrays import Array
from ..core.errors import CdromError, warn
from ..core.times import time_text
from ..readers.array_files import Stored, open_arrays
from ..readers.columns import matching
from ..readers.input_tables import one_table, timing_beside_snapshots
from ..readers.names import short_name
from ..readers.snapshots.gaps import Gaps, filled_from_modes
from ..readers.snapshots.points import on_points
from ..readers.snapshots.series import Series
from ..readers.snapshots.sources import holds_snapshots, open_sources
from ..readers.snapshots.times import in_unit
from ..readers.spreadsheets import is_xlsx
from ..readers.table import Table
from ..readers.trajectories import Samples, Timing, default_names, samples_of

# Measurements are held in memory. This many values take 256 MB.
_MOST_VALUES = 2**25


@dataclass(frozen=True)
class Measurements:
    """Snapshots on other points than the model's, such as those of a PIV window."""

    times: Array
    """(samples,)"""
    values: Array
    """(samples, n, components). A value that is missing, flagged or not measured is NaN."""
    points: Array
    """(n, dimension). Some may lie outside the model's domain."""


class Projected(Samples):
    """The coordinates of snapshots on the model's own points."""


def read_history(
    path: Path, stored: ModelFile, columns: str | None, field: str | None, timing: Timing
) -> Samples | Measurements:
    """Read a history of coordinates from a table, or project snapshots on the model's modes.

    Snapshots on other points than the model's are returned as `Measurements`.
    """
    if field or holds_snapshots(path) or _holds_a_field(path, stored.fields):
        if columns:
            raise CdromError(f"--columns is for tables, and {path} holds snapshots")
        fields = stored.require_fields()
        series = in_unit(_open(path, fields, field, timing), fields.basis.space.time_unit)
        are_placed = series.domain.is_placed and fields.basis.space.is_placed
        if (matched := on_points(series, fields.points) if are_placed else series) is None:
            return _measurements(path, series, fields)
        return Projected(str(path), *_projected(path, matched, stored), [])
    table = one_table(path, timing)
    inputs = _inputs_in(table, stored)
    return samples_of(table, columns, timing, stored.names, stored.dynamics.rank, inputs)


def read_sensors(path: Path, stored: ModelFile, columns: str | None, timing: Timing) -> Samples:
    """Read a table of the readings of the model's sensors."""
    table, names = one_table(path, timing), stored.require_estimator().sensors.names
    return _named(table, names, "sensor", columns, timing, _inputs_in(table, stored))


def read_inputs(
    path: Path, stored: ModelFile, past: Samples | Measurements, timing: Timing
) -> tuple[Array, Array]:
    """Return the times and the values, (times, inputs), of a table of inputs.

    If the history has inputs at earlier times, those are put in front.
    """
    if not (names := stored.dynamics.input_names):
        raise CdromError("--inputs: the model has no inputs")
    table, timing = one_table(path, timing), replace(timing, start=-math.inf, end=math.inf)
    if isinstance(past, Measurements | Projected):
        timing = timing_beside_snapshots(table, timing)
    given = _named(table, names, "input", None, timing, {})
    if isinstance(past, Measurements) or not past.inputs:
        return given.times, given.values
    earlier = past.times < given.times[0]
    values = np.column_stack(list(past.inputs.values()))[earlier]
    return np.append(past.times[earlier], given.times), np.vstack([values, given.values])


def _inputs_in(table: Table, stored: ModelFile) -> dict[str, int]:
    names = stored.dynamics.input_names
    return dict(zip(names, matching(table.names, names) or ()))


def _named(
    table: Table,
    names: list[str],
    noun: str,
    columns: str | None,
    timing: Timing,
    inputs: dict[str, int],
) -> Samples:
    """Select the columns `names` of a table.

    They are matched by position only if the table or the model has no names for them.
    """
    is_named = names != default_names(len(names), "b")
    samples = None
    if columns or not is_named or matching(table.names, names) or not any(table.names[1:]):
        samples = samples_of(table, columns, timing, names, inputs=inputs)
    if samples and samples.values.shape[1] == len(names):
        return samples
    missing = next((name for name in names if not matching(table.names, [name])), names[0])
    raise CdromError(
        f"{table.source} should have a time and the {noun}s {', '.join(names)}, and has no column "
        f"named '{missing}'"
    )


def _holds_a_field(path: Path, fields: Fields | None) -> bool:
    """Return whether a file has values at points, and no table of coordinates.

    The points are those of the model, or those of an array in the file.
    """
    if not fields or is_xlsx(path):
        return False
    arrays = open_arrays(path) or {}
    shapes = [each.shape for each in arrays.values() if len(each.shape) > 1]
    if _has_own_points(arrays):
        return True
    rank, count = len(fields.basis.modes), len(fields.points)
    sizes = {count, 2 * count, 3 * count}
    is_field = [
        any(math.prod(shape) in (n * size for size in sizes) for n in shape) for shape in shapes
    ]
    is_table = [
        len(shape) == 2 and {rank, rank + 1} & set(shape) and count not in shape for shape in shapes
    ]
    return any(is_field) and not any(is_table)


def _has_own_points(arrays: Mapping[str, Stored]) -> bool:
    """Return whether arrays hold scattered points, and a series of vectors at those points."""
    shapes = {short_name(name).lower(): each.shape for name, each in arrays.items()}
    long = {name: [size for size in shape if size > 1] for name, shape in shapes.items()}
    if {"x", "y", "u", "v"} <= long.keys():
        return long["x"] == long["y"] and (len(long["x"]), len(long["u"])) == (1, 2)
    counts = {max(long[name]) for name in ("points", "xy", "xyz") if long.get(name)}
    return any(len(shape) == 3 and counts & set(shape) for shape in long.values())


def _open(path: Path, fields: Fields, field: str | None, timing: Timing) -> Series:
    """Open the field that the model describes. A velocity may have any of its usual names."""
    try:
        return open_sources([path], field or fields.main, timing)[0]
    except CdromError:
        if field or fields.main not in ("U", "u", "Velocity") or fields.shape(fields.main)[1] == 1:
            raise
    return open_sources([path], "velocity", timing)[0]


def _measurements(path: Path, series: Series, fields: Fields) -> Measurements:
    """Read snapshots on other points than the model's, and leave their gaps as they are."""
    try:
        points = fields.checked_points(series.domain.points)
    except CdromError as error:
        raise CdromError(f"{path} has other points than the model, and {error}") from None
    name, count, total = series.names[0], fields.shape(fields.main)[1], len(series.times)
    if total > (kept := max(_MOST_VALUES // (len(points) * count), 2)):
        series = series.select(range(total - kept, total))
        warn(
            f"{path} is too large to hold in memory, so only the last {kept} of its {total} "
            f"snapshots are used, from t = {time_text(series.times[0])}"
        )
    times: list[float] = []
    values, has_more = np.full((len(series.times), len(points), count), np.nan), False
    for time, snapshot in series.snapshots():
        given = snapshot[name]
        if given.shape[1] != count and {given.shape[1], count} != {2, 3}:
            raise CdromError(
                f"{path}: {name} has {given.shape[1]} components, and the model has {count}. "
                "Choose another with --field, or add a column of nan for each that is not measured"
            )
        has_more |= bool(np.nan_to_num(given[:, count:]).any())
        values[len(times), :, : given.shape[1]] = given[:, :count]
        times.append(time)
    if has_more:
        warn(f"{path}: the third component of {name} is not used, because the model has only two")
    return Measurements(np.array(times), values[: len(times)], points)


def _projected(path: Path, series: Series, stored: ModelFile) -> tuple[Array, Array]:
    """Return the times of snapshots on the model's points, and their coordinates on its modes."""
    fields = stored.require_fields()
    shape = fields.shape(fields.main)
    times, projections, gaps = [], [], Gaps(series.names[0], np.zeros(shape, int))
    for time, snapshot in series.snapshots():
        values = _with_components(snapshot[series.names[0]], fields)
        if values.shape != shape:
            raise CdromError(
                f"{path}: {series.names[0]} has {values.shape[1]} components at {len(values)} "
                f"points, and the model has {shape[1]} at {shape[0]}. Choose another with --field"
            )
        gaps.add(values)
        values = _filled(values, fields, f"{path} at time {time_text(time)}")
        projections.append(project(stored, values))
        times.append(time)
    coordinates, is_far = zip(*projections)
    labels = [f"t = {time_text(time)}" for time in times]
    for message in warnings_about_fields(np.concatenate(is_far), labels):
        warn(f"{path}: {message}")
    if gaps.count:
        message = f"{path}: {gaps.summary()}, filled from the model's modes"
        warn(message)
    mean = np.abs(fields.basis.mean.reshape(shape))
    if lost := np.count_nonzero(((gaps.missing == gaps.snapshots) & (mean > 0)).any(axis=1)):
        message = f"{path}: {lost} points have no value at any time"
        warn(f"{message}, and are filled from the model's modes")
    return np.array(times), np.array(coordinates)


def _with_components(values: Array, fields: Fields) -> Array:
    """Add or remove a third component of zeros, which some formats store for a 2-D flow."""
    count = fields.shape(fields.main)[1]
    if values.shape[1] == 3 and not np.nan_to_num(values[:, count:]).any():
        return values[:, :count]
    if (values.shape[1], count) == (2, 3) and not fields.basis.modes[:, 2::3].any():
        return np.pad(values, [(0, 0), (0, 1)])
    return values


def _filled(values: Array, fields: Fields, where: str) -> Array:
    """Fill the gaps in a snapshot from the model's modes (gappy POD)."""
    if not np.isnan(values).any():
        return values
    basis = fields.basis
    if (valid := np.count_nonzero(~np.isnan(values))) < 2 * len(basis.modes):
        raise CdromError(f"{where} has only {valid} valid values, too few to fill its gaps")
    weights = basis.space.inner_product.diagonal()
    whole = filled_from_modes(values.ravel(), basis.mean, basis.modes, weights)
    return whole.reshape(values.shape)
