"""Multiply by a sparse matrix, and solve with its incomplete factors, for many vectors at once.

The speed of both is limited by reading the matrix. PETSc reads it once for each vector, but here
the components and runs fill the SIMD lanes. A matrix is in CSR form, with sorted columns.
"""

import numpy as np

from ..core.arrays import Array
from . import simd
from .compilation import kernel


@kernel
def multiply(
    starts: Array, columns: Array, values: Array, block: Array, product: Array, lanes: simd.Lanes
) -> None:
    """Write the product of the matrix and `block`, (columns, lanes), to `product`."""
    for row in range(len(product)):
        total = simd.zeros(block, lanes)
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * simd.load(block, columns[entry], 0, lanes)
        simd.store(product, row, 0, total)


@kernel
def factorise_incompletely(
    starts: Array, columns: Array, values: Array, diagonals: Array, places: Array
) -> None:
    """Replace `values` by the LU factors that have no further entries. This is ILU(0).

    `diagonals` holds the place of each row's diagonal, which gets the inverse of the pivot.
    `places` is a work array with an entry of -1 for each column.
    """
    for row in range(len(diagonals)):
        for entry in range(starts[row], starts[row + 1]):
            places[columns[entry]] = entry
        for entry in range(starts[row], diagonals[row]):
            above = columns[entry]
            values[entry] *= values[diagonals[above]]
            for other in range(np.int64(diagonals[above]) + 1, starts[above + 1]):
                if places[columns[other]] >= 0:
                    values[places[columns[other]]] -= values[entry] * values[other]
        values[diagonals[row]] = 1 / values[diagonals[row]]
        for entry in range(starts[row], starts[row + 1]):
            places[columns[entry]] = -1


@kernel
def substitute(
    starts: Array,
    columns: Array,
    values: Array,
    right: Array,
    solution: Array,
    pivots: Array,
    backward: bool,
    lanes: simd.Lanes,
) -> None:
    """Solve with a triangular matrix that is given without its diagonal, which is 1 / `pivots`.

    The rows of an upper triangle are listed from the bottom up, so that memory is read forwards.
    """
    for index in range(len(right)):
        row = len(right) - 1 - index if backward else index
        total = simd.load(right, row, 0, lanes)
        for entry in range(starts[index], starts[index + 1]):
            total -= values[entry] * simd.load(solution, columns[entry], 0, lanes)
        simd.store(solution, row, 0, pivots[row] * total)
