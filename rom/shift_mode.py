"""Adapt the POD to a periodic flow: use a whole number of periods, and add the shift mode."""

from typing import Any

import numpy as np

from ..core import parallel
from ..core.arrays import Array
from ..core.errors import CdromError
from ..core.parallel import Communicator
from .pod import orthonormalise


def whole_periods(source: Any, count: int, mass: Any, comm: Communicator = None) -> int:
    """Return the index of the closest return to the first sample, in the last third of `count`."""
    first, candidates = source[0, 0], range(2 * count // 3, count)
    gaps = (source[index, 0] - first for index in candidates)
    squares = parallel.total(np.array([gap @ (mass @ gap) for gap in gaps]), comm)
    return candidates[int(squares.argmin())]


def with_shift_mode(
    modes: Array, rank: int, shift: Array, mass: Any, comm: Communicator = None
) -> Array:
    """Insert the shift mode after the first `rank` modes.

    It is the part of `shift`, the mean minus the base flow, that is orthogonal to those modes.
    """
    missed = shift - modes.T @ parallel.total(modes @ (mass @ shift), comm)
    left, whole = parallel.total(np.array([each @ (mass @ each) for each in (missed, shift)]), comm)
    if left <= 1e-10 * whole:
        raise CdromError("the modes already span the base flow: set rom.shift_mode: false")
    return orthonormalise(np.insert(modes, rank, shift, axis=0), mass, comm)
