"""Do forward and back substitution with sparse factors, for one right-hand side or a block.

The speed is limited by reading the factors from memory. Neighbouring rows often have nearly the
same columns, so up to four of them form a panel that stores the index of each column once.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from . import simd
from .compilation import kernel, subkernel

_ROWS = (0, 0, 0, 0)
# Values are prefetched this far ahead, since the hardware prefetcher stops at the end of a page.
_AHEAD = 768
# With more runs than this, the sums of a panel would no longer fit in the registers.
_TOGETHER = simd.REGISTER


class Panels(NamedTuple):
    """A lower triangular matrix, stored as panels of up to four rows.

    From the top down, the unknown of each row is the sum of the row's values times the entries of
    the work array at the panel's columns. The last of those entries are the panel's own right-hand
    sides. Each of the first three arrays has one entry per panel, and a final one for the end.
    """

    tops: Array
    column_starts: Array
    value_starts: Array
    columns: Array
    values: Array
    """The values, (1, values), column by column.

    A short panel reads past its rows, into unused SIMD lanes.
    """


def in_panels(triangle: Any) -> Panels:
    """Convert a sparse lower triangular CSR matrix to panels."""
    size, pattern = triangle.shape[0], triangle.astype(bool)
    lengths, shared = np.diff(pattern.indptr), (pattern[1:].multiply(pattern[:-1])).sum(axis=1)
    alike = np.append(False, np.ravel(shared) >= 0.8 * np.maximum(lengths[1:], lengths[:-1]) - 2)
    lane = (np.arange(size) - np.maximum.accumulate(np.where(alike, 0, np.arange(size)))) % 4
    panel, tops = np.cumsum(lane == 0) - 1, np.append(np.flatnonzero(lane == 0), size)
    used, slots = np.arange(4) < np.diff(tops)[:, None], 4 * panel + lane

    entries = triangle.tocoo()
    (rows, columns), values = entries.coords, entries.data
    near = panel[rows] == panel[columns]
    diagonal = np.eye(4) * ~used[:, None]
    diagonal[panel[rows[near]], lane[rows[near]], lane[columns[near]]] = values[near]
    places = np.append(slots[rows[~near]], slots), np.append(columns[~near], np.arange(size))
    sums = sparse.csr_array((np.append(-values[~near], np.ones(size)), places), (used.size, size))
    sums = sums.tobsr((4, 1))
    sums.sort_indices()
    _substitute(diagonal, sums.indptr, sums.data[..., 0])
    counts = np.diff(sums.indptr)
    return Panels(
        tops.astype(np.uint32),
        sums.indptr.astype(np.uint32),
        np.append(0, np.cumsum(counts * np.diff(tops))),
        sums.indices.astype(np.uint16 if size <= 2**16 else np.uint32),
        np.append(sums.data[..., 0][np.repeat(used, counts, axis=0)], np.zeros(4))[None],
    )


@kernel
def _substitute(diagonal: Array, starts: Array, columns: Array) -> None:
    """Multiply each panel's columns by the inverse of its diagonal block, in place."""
    for panel, triangle in enumerate(diagonal):
        for column in columns[starts[panel] : starts[panel + 1]]:
            for i in range(4):
                for j in range(i):
                    column[i] -= triangle[i, j] * column[j]
                column[i] /= triangle[i, i]


def lanes_for(runs: int) -> simd.Lanes:
    """Return the SIMD lanes for a block of runs. Their number divides the number of runs."""
    return (0,) * (runs if runs % _TOGETHER else _TOGETHER)


@kernel
def forward(
    lower: Panels, rows: Array, scale: Array, right: Array, work: Array, lanes: simd.Lanes
) -> None:
    """Copy `rows` of `right`, times `scale`, to `work`, and solve in place."""
    for i, row in enumerate(rows):
        for run in range(0, work.shape[1], len(lanes)):
            simd.store(work, i, run, scale[i] * simd.load(right, row, run, lanes))
    _sweep(lower, work[:, :], lanes)


@kernel
def backward(
    upper: Panels, rows: Array, scale: Array, work: Array, solution: Array, lanes: simd.Lanes
) -> None:
    """Solve in place in `work`, and copy it, times `scale`, to `rows` of `solution`."""
    _sweep(upper, work[::-1], lanes)
    for i, row in enumerate(rows):
        for run in range(0, work.shape[1], len(lanes)):
            simd.store(solution, row, run, scale[i] * simd.load(work, i, run, lanes))


@subkernel
def _sweep(factor: Panels, x: Array, lanes: simd.Lanes) -> None:
    if len(lanes) == 1:
        _sweep_one(factor, x[:, 0])
    else:
        _sweep_block(factor, x, lanes)


@subkernel
def _sweep_block(factor: Panels, x: Array, lanes: simd.Lanes) -> None:
    for panel in range(len(factor.tops) - 1):
        own = x[factor.tops[panel] : factor.tops[panel + 1]]
        height, values = len(own), factor.values[:, factor.value_starts[panel] :]
        columns = factor.columns[factor.column_starts[panel] : factor.column_starts[panel + 1]]
        for run in range(0, x.shape[1], len(lanes)):
            a = b = c = d = simd.zeros(x, lanes)
            for k in range(len(columns)):
                known, at = simd.load(x, columns[k], run, lanes), np.uint32(k * height)
                simd.prefetch(values, 0, at + _AHEAD)
                a, b = a + values[0, at] * known, b + values[0, at + 1] * known
                if height > 2:
                    c, d = c + values[0, at + 2] * known, d + values[0, at + 3] * known
            for i, row in enumerate((a, b, c, d)):
                if i < height:
                    simd.store(own, i, run, row)


@subkernel
def _sweep_one(factor: Panels, x: Array) -> None:
    """Substitute for a single run. The SIMD lanes hold the rows of a panel instead of runs."""
    values = factor.values
    for panel in range(len(factor.tops) - 1):
        own, at = x[factor.tops[panel] : factor.tops[panel + 1]], factor.value_starts[panel]
        columns = factor.columns[factor.column_starts[panel] : factor.column_starts[panel + 1]]
        height, fours = len(own), len(columns) // 4
        a = b = c = d = simd.zeros(values, _ROWS)
        for k in range(fours):
            a += x[columns[4 * k]] * simd.load(values, 0, at, _ROWS)
            b += x[columns[4 * k + 1]] * simd.load(values, 0, at + height, _ROWS)
            c += x[columns[4 * k + 2]] * simd.load(values, 0, at + 2 * height, _ROWS)
            d += x[columns[4 * k + 3]] * simd.load(values, 0, at + 3 * height, _ROWS)
            simd.prefetch(values, 0, at + _AHEAD)
            simd.prefetch(values, 0, at + _AHEAD + 8)
            at += 4 * height
        for column in columns[4 * fours :]:
            a += x[column] * simd.load(values, 0, at, _ROWS)
            at += height
        for i in range(height):
            own[i] = simd.lane(a + b + (c + d), i)
