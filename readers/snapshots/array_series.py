"""Series in arrays: a field with an axis of time, and perhaps its times, points and weights."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...core.arrays import Array
from ...core.errors import CdromError
from ...core.given import seconds
from ..array_files import Stored
from ..names import is_clock
from ..trajectories import Timing
from .array_domains import GEOMETRY, array_domain
from .series import Series, Snapshot, chosen_fields

_MOST_COMPONENTS = 3
# Read at a time.
_BLOCK_VALUES = 2**23


@dataclass
class _Field:
    """One array, whose axes are the time, perhaps the components, and the places."""

    stored: Stored
    time: int
    components: int | None
    _block: range = range(0)
    _values: Array = field(default_factory=lambda: np.empty(0))

    @property
    def places(self) -> list[int]:
        long = [axis for axis, size in enumerate(self.stored.shape) if size > 1]
        return [axis for axis in long if axis not in (self.time, self.components)]

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(self.stored.shape[axis] for axis in self.places)

    @property
    def labels(self) -> list[str]:
        names = self.stored.dimensions
        return [names[axis].lower() for axis in self.places] if names else []

    def at(self, index: int) -> Array:
        """(points, components)"""
        shape = self.stored.shape
        if index not in self._block:
            count = 1 + _BLOCK_VALUES * shape[self.time] // self.stored.size
            self._block = range(index, index + count)
            part = [slice(None)] * len(shape)
            part[self.time] = slice(self._block.start, self._block.stop)
            self._values = self.stored.read(tuple(part))
        values = self._values.take([index - self._block.start], self.time)
        if self.components is not None:
            values = np.moveaxis(values, self.components, -1)
        return values.reshape(math.prod(self.grid), -1)


def array_series(
    path: Path, held: Mapping[str, Stored], wanted: str | None, timing: Timing
) -> Series:
    short = [name.rpartition("/")[2] for name in held]
    arrays = {s if short.count(s) == 1 else name: held[name] for s, name in zip(short, held)}
    times = _times(path, arrays, timing)
    if wanted and wanted in held and wanted not in arrays:
        wanted = wanted.rpartition("/")[2]
    parts = _parts(path, arrays, wanted)
    fields = {
        name: [_laid_out(path, n, arrays, times) for n in each] for name, each in parts.items()
    }
    main, *_ = every = next(iter(fields.values()))
    count = main.stored.shape[main.time]
    if any(each.stored.shape != main.stored.shape for each in every):
        raise CdromError(f"{path}: the components of {next(iter(fields))} differ in their shape")
    fields = {name: each for name, each in fields.items() if each[0].grid == main.grid}

    def read(index: int) -> Snapshot:
        return {name: np.hstack([part.at(index) for part in each]) for name, each in fields.items()}

    if timing.step:
        times = timing.step * np.arange(count)
    assert times is not None
    return Series(
        str(path),
        times,
        list(fields),
        array_domain(path, arrays, main.grid, main.labels),
        read,
        lambda index: f"{path}, snapshot {index + 1}",
    )


def _is_vector(array: Stored) -> bool:
    return array.size == max(array.shape, default=0)


def _times(path: Path, arrays: Mapping[str, Stored], timing: Timing) -> Array | None:
    vectors = [name for name in arrays if _is_vector(arrays[name]) and arrays[name].size > 1]
    named = [
        name for name in vectors if (name == timing.column if timing.column else is_clock(name))
    ]
    if named:
        return seconds(arrays[named[0]].whole(), f"{path}: {named[0]}").ravel()
    if timing.step is None:
        raise CdromError(
            f"{path} has no vector of times{f' named {timing.column}' if timing.column else ''}: "
            "name it with --time, or give the step between snapshots with --dt"
        )
    return None


def _parts(path: Path, arrays: Mapping[str, Stored], wanted: str | None) -> dict[str, list[str]]:
    """The arrays of each field: one, or one for each component."""
    larger = [name for name, each in arrays.items() if each.shape and not _is_vector(each)]
    known = {name: [name] for name in larger if name.lower() not in GEOMETRY}
    for letters in ("uvw", "UVW"):
        if letters[0] in known and letters[1] in known:
            known.setdefault("velocity", [each for each in letters if each in known])
    if wanted and wanted not in known and all(each in known for each in wanted.split(",")):
        known[wanted] = wanted.split(",")
    if path.suffix.lower() == ".npy" and len(known) == 1:  # its one array has no name
        return {wanted or "velocity": next(iter(known.values()))}
    wanted = wanted or ("velocity" if "velocity" in known else None)
    return {name: known[name] for name in chosen_fields(wanted, list(known), str(path))}


def _laid_out(path: Path, name: str, arrays: Mapping[str, Stored], times: Array | None) -> _Field:
    shape = (stored := arrays[name]).shape
    axes = [axis for axis, label in enumerate(stored.dimensions) if is_clock(label)]
    if times is not None:
        likeliest_first = (0, len(shape) - 1, *range(len(shape)))
        axes += [axis for axis in likeliest_first if shape[axis] == len(times)]
        if not axes or shape[axes[0]] != len(times):
            raise CdromError(f"{path}: {name} has shape {shape}, but there are {len(times)} times")
    if len(set(axes)) != 1 and not stored.dimensions and shape[0] >= math.prod(shape[1:]):
        warnings.warn(
            f"{path}: {name} is taken as {shape[0]} snapshots of {math.prod(shape[1:])} values. If "
            "each column is a snapshot, transpose it, or add a vector `t`",
            stacklevel=2,
        )
    time = axes[0] if axes else 0
    rest = [axis for axis in range(len(shape)) if axis != time and shape[axis] > 1]
    small = [axis for axis in (*rest[-1:], *rest[:1]) if shape[axis] <= _MOST_COMPONENTS]
    return _Field(stored, time, small[0] if small and len(rest) > 1 else None)
