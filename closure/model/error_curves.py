"""Read the error bars of a model file of format 2, which are curves for classes of histories.

The error of a hindcast selects one of the curves. Newer models have `ErrorBars` instead.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arrays import Array
from ...core.artefacts import Tree

# The names under which model.h5 stores some fields of `ErrorCurves`.
_STORED_NAMES = {
    "hindcast_duration": "reach",
    "hindcast_errors": "misfits",
    "largest_hindcast_error": "largest_misfit",
}


@dataclass(frozen=True)
class ErrorCurves:
    """Hold the 90th percentile of the forecast error on validation data, as a function of time.

    Errors are distances in coordinates. The forecasts are put in classes by their hindcast error.
    """

    hindcast_duration: float
    times: Array
    """The times since the start of a forecast, (times,)."""
    hindcast_errors: Array
    """The median hindcast error of each class, (classes,), in increasing order."""
    errors: Array
    """The error bound of each class, (classes, times)."""
    unchecked: Array
    """The error bound when the history is too short for a hindcast, (times,)."""
    largest_hindcast_error: float
    """A history with a larger hindcast error is unlike the validation data."""
    size: float
    """The distance between unrelated states, at which errors saturate after the last time."""

    def expected_error(self, offsets: Array, hindcast: float) -> Array:
        """Return the bound at `offsets` after the start, for a hindcast error that may be NaN."""
        curve = self._curve(hindcast)
        # The phase error is the last to saturate, and it grows in proportion to the time.
        growth = np.maximum(offsets / self.times[-1], 1)
        return np.minimum(np.interp(offsets, self.times, curve) * growth, max(self.size, curve[-1]))

    def _curve(self, hindcast: float) -> Array:
        """Interpolate between the classes, in the logarithm of the hindcast error."""
        typical = self.hindcast_errors
        if np.isnan(hindcast) or not len(typical):
            return self.unchecked
        classes = np.arange(len(typical))
        place = np.interp(np.log(max(hindcast, typical[0])), np.log(typical), classes)
        curve = np.maximum(1 - np.abs(classes - place), 0) @ self.errors
        if hindcast <= self.largest_hindcast_error:
            return curve
        stretch = min(hindcast, 1e6) / typical[-1]
        return np.maximum(curve, np.minimum(stretch * curve, self.size))

    def to_tree(self) -> Tree:
        """Return the content of the group `trust` of model.h5."""
        return {_STORED_NAMES.get(name, name): value for name, value in vars(self).items()}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Rebuild the curves from their stored form."""
        names = {stored: name for name, stored in _STORED_NAMES.items()}
        return cls(**{names.get(name, name): value for name, value in tree.items()})
