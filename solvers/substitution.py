"""Forward and back substitution with sparse factors, for one right-hand side or a block.

Its speed is that of reading the factors. Neighbouring rows often have nearly the same columns, so
up to four of them form a panel that stores each column's index once.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..core import simd
from ..core.arrays import Array
from ..core.compilation import kernel, subkernel

_ROWS = (0, 0, 0, 0)
# Values are fetched this far ahead, since the hardware stops at the end of each page.
_AHEAD = 768


class Panels(NamedTuple):
    """A lower triangle. Each of the first three arrays has an entry per panel, and one more."""

    tops: Array
    column_starts: Array
    value_starts: Array
    columns: Array
    values: Array
    """(1, values): column by column. A short panel reads past its rows, into unused lanes."""
    inverses: Array
    """(panels, 4, 4): of the part on the diagonal, with zeros for the rows that a panel lacks."""


def in_panels(triangle: Any) -> Panels:
    size, pattern = triangle.shape[0], triangle.astype(bool)
    lengths, shared = np.diff(pattern.indptr), (pattern[1:].multiply(pattern[:-1])).sum(axis=1)
    alike = np.append(False, np.ravel(shared) >= 0.8 * np.maximum(lengths[1:], lengths[:-1]) - 2)
    lane = (np.arange(size) - np.maximum.accumulate(np.where(alike, 0, np.arange(size)))) % 4
    panel, tops = np.cumsum(lane == 0) - 1, np.append(np.flatnonzero(lane == 0), size)
    used = np.arange(4) < np.diff(tops)[:, None]

    entries = triangle.tocoo()
    (rows, columns), values = entries.coords, entries.data
    near = panel[rows] == panel[columns]
    diagonal = np.eye(4) * ~used[:, None]
    diagonal[panel[rows[near]], lane[rows[near]], lane[columns[near]]] = values[near]
    slots = (4 * panel + lane)[rows[~near]]
    rest = sparse.csr_array((values[~near], (slots, columns[~near])), (used.size, size))
    rest = rest.tobsr((4, 1))
    counts = np.diff(rest.indptr)
    return Panels(
        tops,
        rest.indptr.astype(np.int64),
        np.append(0, np.cumsum(counts * np.diff(tops))),
        rest.indices.astype(np.uint16 if size <= 2**16 else np.uint32),
        np.append(rest.data[..., 0][np.repeat(used, counts, axis=0)], np.zeros(4))[None],
        np.linalg.inv(diagonal) * used[:, None],
    )


@kernel
def forward(
    lower: Panels, rows: Array, scale: Array, right: Array, work: Array, runs: simd.Lanes
) -> None:
    """Put `rows` of `right`, each times its `scale`, into the first of `work`, and solve there."""
    for i, row in enumerate(rows):
        simd.store(work, i, 0, scale[i] * simd.load(right, row, 0, runs))
    if len(runs) == 1:
        _sweep_one(lower, work[:, 0])
    else:
        _sweep(lower, work[:, :], runs)


@kernel
def backward(
    upper: Panels, rows: Array, scale: Array, work: Array, solution: Array, runs: simd.Lanes
) -> None:
    """Solve in `work`, and put the first of it, each times its `scale`, into `rows`."""
    if len(runs) == 1:
        _sweep_one(upper, work[::-1, 0])
    else:
        _sweep(upper, work[::-1], runs)
    for i, row in enumerate(rows):
        simd.store(solution, row, 0, scale[i] * simd.load(work, i, 0, runs))


@subkernel
def _sweep(factor: Panels, x: Array, runs: simd.Lanes) -> None:
    for panel, inverse in enumerate(factor.inverses):
        top, last = factor.tops[panel], factor.tops[panel + 1] - 1
        a, b = simd.load(x, top, 0, runs), simd.load(x, min(top + 1, last), 0, runs)
        c, d = simd.load(x, min(top + 2, last), 0, runs), simd.load(x, last, 0, runs)
        height, values = last + 1 - top, factor.values[:, factor.value_starts[panel] :]
        columns = factor.columns[factor.column_starts[panel] : factor.column_starts[panel + 1]]
        for k in range(len(columns)):
            known, at = simd.load(x, columns[k], 0, runs), np.uint32(k * height)
            simd.prefetch(values, 0, at + _AHEAD)
            a, b = a - values[0, at] * known, b - values[0, at + 1] * known
            if height > 2:
                c, d = c - values[0, at + 2] * known, d - values[0, at + 3] * known
        for i in range(height):
            w = inverse[i]
            simd.store(x, top + i, 0, w[0] * a + w[1] * b + w[2] * c + w[3] * d)


@subkernel
def _sweep_one(factor: Panels, x: Array) -> None:
    """For a single run, the rows of a panel fill the lanes instead."""
    values = factor.values
    for panel, inverse in enumerate(factor.inverses):
        own, at = x[factor.tops[panel] : factor.tops[panel + 1]], factor.value_starts[panel]
        columns = factor.columns[factor.column_starts[panel] : factor.column_starts[panel + 1]]
        height, even = len(own), simd.zeros(values, _ROWS)
        odd = even
        for k in range(len(columns) // 2):
            even += x[columns[2 * k]] * simd.load(values, 0, at, _ROWS)
            odd += x[columns[2 * k + 1]] * simd.load(values, 0, at + height, _ROWS)
            simd.prefetch(values, 0, at + _AHEAD)
            at += 2 * height
        if len(columns) % 2:
            even += x[columns[-1]] * simd.load(values, 0, at, _ROWS)
        a, b, c, d = own[0], own[min(1, height - 1)], own[min(2, height - 1)], own[-1]
        for i in range(height):
            w, known = inverse[i], simd.total((even + odd) * simd.load(inverse, i, 0, _ROWS))
            own[i] = w[0] * a + w[1] * b + w[2] * c + w[3] * d - known
