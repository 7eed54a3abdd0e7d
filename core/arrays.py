"""The array type of all signatures, and the arrays that kernels work in."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

type Array = NDArray[Any]

_CACHE_LINE = 64  # bytes


def aligned(
    shape: tuple[int, ...], kind: DTypeLike = float, make: Callable[..., Array] = np.zeros
) -> Array:
    """It starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    raw = make(size + _CACHE_LINE, kind)
    first = -raw.ctypes.data % _CACHE_LINE // raw.itemsize
    return raw[first : first + size].reshape(shape)
