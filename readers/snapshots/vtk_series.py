"""Series on meshes, through pyvista: OpenFOAM, PVD, XDMF, Nek5000, EnSight, and files of VTK."""

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyvista

from ...core.arrays import Array
from ...core.errors import CdromError
from ...core.files import first_bytes
from ..text import read_text
from . import vtk_grids as grids
from .folders import time_folders
from .legacy import check_legacy_file
from .nek import check_nek_file, nek_files, without_the_last
from .series import Series, Snapshot, Unreadable, chosen_fields, moved, same_places


@dataclass(frozen=True)
class Reader:
    times: Array
    read: Callable[[int], Any]
    where: Callable[[int, str], str]
    """The file of a snapshot's field."""


def mesh_series(source: str, reader: Reader, field: str | None) -> Series:
    def blocks_at(index: int, name: str) -> list[Any]:
        data = reader.read(index)
        if not (blocks := grids.blocks_of(data)):
            raise Unreadable(f"{reader.where(index, name)} holds no mesh")
        return blocks

    first = blocks_at(0, field or "")
    names = chosen_fields(field, grids.field_names(first), reader.where(0, ""))
    on_cells, vertices = grids.is_on_cells(first, names[0]), grids.vertices_of(first)
    cells = grids.cells_of(first)

    def read(index: int) -> Snapshot:
        blocks, where = blocks_at(index, names[0]), reader.where(index, names[0])
        if names[0] not in (snapshot := grids.values_of(blocks, names, on_cells)):
            raise Unreadable(f"{where}: the field {names[0]} is missing or cut short")
        is_alike = np.array_equal(grids.cells_of(blocks), cells)
        if not (is_alike and same_places(vertices, grids.vertices_of(blocks))):
            raise moved(where)
        return snapshot

    domain = grids.domain_of(first, on_cells)
    return Series(source, reader.times, names, domain, read, lambda i: reader.where(i, names[0]))


def read_file(path: Path) -> Any:
    if not path.is_file():
        raise Unreadable(f"{path} does not exist")
    if path.suffix.lower() == ".vtk":
        check_legacy_file(path)
    with grids.watched(str(path)):
        data = pyvista.get_reader(path, force_ext=path.suffix.lower()).read()
    return data


def time_in(path: Path) -> float | None:
    data = read_file(path)
    holders = [data, *grids.blocks_of(data)]
    keys = ("TimeValue", "TIME", "Time", "time")
    found = (each.field_data[key] for each in holders for key in keys if key in each.field_data)
    return next((float(np.ravel(value)[0]) for value in found), None)


def of_files(files: list[list[Path]], times: Array) -> Reader:
    """Each snapshot may be in several parts."""
    return Reader(
        times,
        lambda index: pyvista.MultiBlock([read_file(part) for part in files[index]]),
        lambda index, _: str(files[index][0]),
    )


def of_index(path: Path) -> Reader:
    first_bytes(path)
    suffix = path.suffix.lower()
    if suffix in (".pvd", ".series"):
        listed = _listed(path)
        return of_files([listed[time] for time in sorted(listed)], np.sort([*listed]))
    if suffix == ".nek5000":
        return _nek(path)
    with grids.watched(str(path)):
        kind = pyvista.XdmfReader if suffix in (".xdmf", ".xmf") else pyvista.EnSightReader
        reader = kind(path)
        times = np.array(reader.time_values, float)
        static = _static_grids(path) if kind is pyvista.XdmfReader else set()
    whole = _in_time(reader, times, lambda index, _: f"{path} at time {times[index]:g}")

    def read(index: int) -> Any:
        if not (isinstance(data := whole.read(index), pyvista.MultiBlock) and static):
            return data
        return pyvista.MultiBlock(
            [each for name, each in zip(data.keys(), data) if name not in static]
        )

    return Reader(times, read, whole.where)


def _static_grids(path: Path) -> set[str | None]:
    """The mesh that a series refers to. VTK would give it too, with the first time's fields."""
    listed = ElementTree.parse(path).findall("Domain/Grid")
    static = [grid for grid in listed if grid.find(".//Time") is None]
    return {grid.get("Name") for grid in static} if len(static) < len(listed) else set()


def _in_time(reader: Any, times: Array, where: Callable[[int, str], str]) -> Reader:
    """Of a reader that has all times."""

    def read(index: int) -> Any:
        with grids.watched(where(index, "")):
            reader.set_active_time_value(times[index])
            data = reader.read()
        return data

    return Reader(times, read, where)


def _listed(path: Path) -> dict[float, list[Path]]:
    """The files of each time. After a restart one may be listed again, and the later counts."""
    parts: dict[float, dict[tuple[str, ...], list[Path]]] = {}
    try:
        if path.suffix.lower() == ".series":
            entries = [
                {"timestep": e["time"], "file": e["name"]}
                for e in json.loads(read_text(path))["files"]
            ]
        else:
            entries = [
                each.attrib
                for each in ElementTree.fromstring(read_text(path).lstrip()).iter("DataSet")
            ]
        for entry in entries:
            part = (entry.get("group", ""), entry.get("part", ""))
            file = path.parent / entry["file"].replace("\\", "/")
            parts.setdefault(float(entry["timestep"]), {}).setdefault(part, []).append(file)
    except (ValueError, KeyError, TypeError, SyntaxError) as error:
        raise CdromError(f"{path} is cut short, or lists no files with times: {error}") from None
    counts = {len(set(files)) for each in parts.values() for files in each.values()}
    if len(counts) > 1:
        warnings.warn(f"{path} lists some times again, and the later files count", stacklevel=2)
    kept = slice(-1 if len(counts) > 1 else 0, None)
    return {
        time: [file for files in each.values() for file in dict.fromkeys(files[kept])]
        for time, each in parts.items()
    }


def _nek(path: Path) -> Reader:
    files, fault = nek_files(path), None
    for file in files:
        try:
            check_nek_file(file, files[0])
        except Unreadable as error:
            if file != files[-1] or file == files[0]:
                raise
            fault, path = error, without_the_last(path)
    with grids.watched(str(files[0])):
        reader = pyvista.Nek5000Reader(path)
        times = np.array(reader.time_values, float)
    whole = _in_time(reader, times, lambda index, _: str(files[index]))
    if fault is None:
        return whole

    def read(index: int) -> Any:
        if index == len(times):
            raise fault
        return whole.read(index)

    return Reader(np.append(times, np.nextafter(times[-1], np.inf)), read, whole.where)


def of_openfoam(case: Path, field: str | None) -> Reader:
    """Whole, or else in the pieces of its processors. Times without the field are left out at the
    start only, where a case has no more than its initial conditions."""
    pieces = case / "processor0"
    is_split = pieces.is_dir() and len(time_folders(pieces)) > len(time_folders(case))
    folders = time_folders(pieces if is_split else case)
    control = [case / "system/controlDict", *case.glob("*.foam")]
    if not folders or not any(each.is_file() for each in control):
        raise CdromError(f"{case} is no OpenFOAM case with results: it needs system/ and times")
    with grids.watched(str(case)):
        reader = pyvista.POpenFOAMReader(next(each for each in control if each.is_file()))
        reader.case_type = "decomposed" if is_split else "reconstructed"
        reader.cell_to_point_creation = False
        reader.reader.SetListTimeStepsByControlDict(False)
        reader.reader.UpdateInformation()
        reader.disable_all_patch_arrays()
        reader.enable_patch_array("internalMesh")
        times = np.array(reader.time_values, float)

    def folder(index: int) -> Path:
        return folders[min(folders, key=lambda time: abs(time - times[index]))]

    if len(times) > 1 and field and not any(folder(0).glob(f"{field}*")):
        times = times[1:]

    def where(index: int, name: str) -> str:
        return str((case / "processor*" / folder(index).name if is_split else folder(index)) / name)

    return _in_time(reader, times, where)
