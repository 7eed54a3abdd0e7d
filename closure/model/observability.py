"""Find out whether a very different flow would give the same measurements as the estimated one.

A Kalman filter follows only one flow. It cannot tell that a second one fits equally well, as the
mirror image does if a symmetric flow is measured on its axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from .dynamics import Dynamics
from .error_statistics import ErrorStatistics
from .observations import Observer

# This many typical states are compared with the estimate, at this many times over three windows.
_STATES, _TIMES, _WINDOWS = 384, 4, 3
# Two flows give the same measurements if those differ by under this fraction of the fluctuation.
_SAME = 0.1


@dataclass(frozen=True)
class Observability:
    """Compare states by the measurements that would follow from them, with the inputs at rest."""

    dynamics: Dynamics
    statistics: ErrorStatistics
    observer: Observer
    """The operator for the values that are measured."""
    parameters: Array

    def ambiguity(self, z: Array) -> float:
        """Return the distance in x to a far state that looks like z, or 0 if there is none."""
        x, values = self._typical
        (own_x,), (own_values,) = self._futures(z[None])
        # If the members disagree, their mean may be no likely state. The nearest typical one is.
        nearest = np.nan_to_num(self._distances(own_x), nan=np.inf).argmin()
        return max(self._furthest(own_x, own_values), self._furthest(x[nearest], values[nearest]))

    def _distances(self, x: Array) -> Array:
        """Return the rms distance of a future, (times, rank), from that of each typical state."""
        with np.errstate(all="ignore"):
            return np.sqrt(np.mean(np.sum((self._typical[0] - x) ** 2, axis=2), axis=1))

    def _furthest(self, x: Array, values: Array) -> float:
        """Return the largest distance to a far typical state with these measurements, or 0."""
        with np.errstate(all="ignore"):
            gaps = np.sqrt(np.mean((self._typical[1] - values) ** 2, axis=(1, 2)))
        size = np.linalg.norm(self.statistics.states[:, : self.dynamics.rank].std(axis=0))
        is_alike = gaps < _SAME * np.sqrt(np.mean(self.observer.fluctuation**2))
        distances = self._distances(x)
        return float(distances[is_alike & (distances > size)].max(initial=0))

    @cached_property
    def _typical(self) -> tuple[Array, Array]:
        return self._futures(self.statistics.states[:_STATES].astype(float))

    def _futures(self, states: Array) -> tuple[Array, Array]:
        """Return x, (states, times, rank), and the measurements, (states, times, values)."""
        dynamics, times = self.dynamics, np.linspace(0, _WINDOWS * self.statistics.window, _TIMES)
        z = dynamics.integrate(states, np.tile(self.parameters, (len(states), 1)), times)
        conditions = np.append(dynamics.at_rest(self.parameters), 0 * dynamics.input_rest)
        with np.errstate(all="ignore"):
            values = self.observer.predict(dynamics, z.reshape(-1, z.shape[2]), conditions)
        return z[..., : dynamics.rank], values.reshape(len(z), _TIMES, -1)
