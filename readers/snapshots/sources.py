"""From the paths that a user gives to series of snapshots."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import CdromError
from ..array_files import open_arrays
from ..trajectories import Timing
from .array_series import array_series
from .folders import INDEX_FILES, MESH_FILES, Family, families_in, index_files, numbered
from .sampled import sampled_series
from .series import Series, Unreadable

_OPENFOAM = (".foam", ".openfoam")


def holds_only_snapshots(path: Path) -> bool:
    """A file of arrays may hold either those or a table."""
    return path.is_dir() or path.suffix.lower() in (*_OPENFOAM, *INDEX_FILES, *MESH_FILES)


def open_sources(paths: Sequence[Path], field: str | None, timing: Timing) -> list[Series]:
    """Each path is a run, except that files of one snapshot each make up one."""
    for path in paths:
        if not path.exists():
            raise CdromError(f"{path} does not exist")
    if all(path.suffix.lower() in MESH_FILES for path in paths):
        families = numbered(paths) or [Family(list(paths), np.zeros(1), False)]
        if len(families) > 1 or len(families[0].numbers) != len(paths):
            raise CdromError("files of one snapshot each should differ only in their number")
        found = [_of_family(str(paths[0].parent), families[0], field, timing)]
    else:
        found = [_open(path, field, timing) for path in paths]
    return [_in_order(series).within(timing) for series in found]


def _open(path: Path, field: str | None, timing: Timing) -> Series:
    is_case = path.suffix.lower() in _OPENFOAM or (path / "constant").is_dir()
    if path.is_dir() and not is_case:
        return _of_folder(path, field, timing)
    if is_case or path.suffix.lower() in INDEX_FILES:
        from .vtk_series import mesh_series, of_index, of_openfoam  # it needs the extra

        case = path if path.is_dir() else path.parent
        reader = of_openfoam(case, field) if is_case else of_index(path)
        series = mesh_series(str(path), reader, field)
        if timing.step:
            return replace(series, times=timing.step * np.arange(len(series.times)))
        return series
    if (arrays := open_arrays(path)) is None:
        raise CdromError(
            f"{path} holds no snapshots in a known format. If it is a table of coordinates, leave "
            "out --field and --modes; if it is one snapshot, give its folder"
        )
    return array_series(path, arrays, field, timing)


def _of_folder(folder: Path, field: str | None, timing: Timing) -> Series:
    if len(indexes := index_files(folder)) == 1:
        return _open(indexes[0], field, timing)
    if families := families_in(folder):
        return _first_with_the_field(folder, families, field, timing)
    if indexes:
        raise CdromError(f"{folder} has several series: give one, such as {indexes[0]}")
    raise CdromError(f"{folder} has no numbered snapshots, and no folders named by time")


def _first_with_the_field(
    folder: Path, families: list[Family], field: str | None, timing: Timing
) -> Series:
    """A few numbered tables beside a long series are strays, and so are files of another kind."""
    longest = max(len(each.files) for each in families)
    found: list[tuple[Family, Series]] = []
    faults = []
    for family in families:
        is_stray = 2 * len(family.files) <= longest and (found or family.suffix not in MESH_FILES)
        if is_stray or (found and family.suffix != found[0][0].suffix):
            continue
        try:
            found.append((family, _of_family(str(folder), family, field, timing)))
        except CdromError as fault:
            faults.append(fault)
    if not found:
        raise faults[0]
    read, *others = (family.files[0].name for family, _ in found)
    if others:
        message = f"{folder} has several series: that of {read} is read, not {', '.join(others)}"
        warnings.warn(message, stacklevel=2)
    return found[0][1]


def _of_family(source: str, family: Family, field: str | None, timing: Timing) -> Series:
    if family.suffix not in MESH_FILES:
        series = sampled_series(source, family.files, family.numbers, field)
        return replace(series, times=_by_number(source, family, timing))
    from .vtk_series import mesh_series, of_files  # it needs the extra

    series = mesh_series(source, of_files([[file] for file in family.files], family.numbers), field)
    stored = None if timing.step or family.are_times else _stored_times(family)
    return replace(series, times=_by_number(source, family, timing) if stored is None else stored)


def _stored_times(family: Family) -> Array | None:
    from .vtk_series import time_in

    times: list[float] = []
    for file in family.files:
        try:
            if (time := time_in(file)) is None:
                return None
        except Unreadable:
            if file != family.files[-1] or not times:
                raise
            time = np.nextafter(times[-1], np.inf)  # it is named when it is read
        times.append(time)
    return np.array(times)


def _by_number(source: str, family: Family, timing: Timing) -> Array:
    if timing.step:
        return family.times(timing.step)
    if not family.are_times and len(family.files) > 1:
        warnings.warn(
            f"{source}: the numbers in the names of the files are taken as their times. If they "
            "count steps, give the time between snapshots with --dt",
            stacklevel=2,
        )
    return family.numbers


def _in_order(series: Series) -> Series:
    if not len(series.times):
        raise CdromError(f"{series.source} has no snapshots in time")
    if not (rises := np.diff(series.times) > 0).all() or not np.isfinite(series.times).all():
        where = series.where(int(np.append(rises, False).argmin() + 1) % len(series.times))
        raise CdromError(f"{where}: time does not increase; give the step with --dt")
    return series
