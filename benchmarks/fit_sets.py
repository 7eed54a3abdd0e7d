"""Small sets of data of different kinds. Each seed gives other starts and other noise."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from cdrom.core.arrays import Array


@dataclass(frozen=True)
class DataSet:
    spacing: float
    training: Array
    held_out: Array
    """It begins with a history."""
    history: int
    steps: int
    """Of a forecast."""


def _solve(
    rhs: Callable[..., list[float]], start: Array, spacing: float, count: int, skip: float = 0
) -> Array:
    times = skip + spacing * np.arange(count)
    return solve_ivp(rhs, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-12).y.T


def _van_der_pol(_: float, a: Array) -> list[float]:
    return [a[1], (1 - a[0] ** 2) * a[1] - a[0]]


def _continued(states: Array, spacing: float, count: int, steps: int) -> DataSet:
    """The held-out data goes on from the training data, which is its first history."""
    history = min(count, 400)
    return DataSet(spacing, states[:count], states[count - history :], history, steps)


def short_periodic(rng: np.random.Generator) -> DataSet:
    """Three periods of Van der Pol's cycle, and forecasts over ten."""
    return _continued(_solve(_van_der_pol, rng.normal(size=2), 0.2, 500, 60), 0.2, 100, 333)


def noisy(rng: np.random.Generator) -> DataSet:
    """Twenty periods of it, with noise of 5 % on all samples."""
    states = _solve(_van_der_pol, rng.normal(size=2), 0.2, 1400, 60)
    return _continued(
        states + rng.normal(0, 0.05 * states.std(axis=0), states.shape), 0.2, 666, 333
    )


def quasi_periodic(rng: np.random.Generator) -> DataSet:
    """Two coupled oscillators of that kind, with unlike frequencies."""

    def rhs(_: float, a: Array) -> list[float]:
        x, u, y, v = a
        pull = 0.2 * (y - x)
        return [u, 0.3 * (1 - x**2) * u - x + pull, v, 0.3 * (1 - y**2) * v - 2.6 * y - pull]

    return _continued(_solve(rhs, rng.normal(size=4), 0.2, 1700, 150), 0.2, 1000, 300)


def partial_chaos(rng: np.random.Generator) -> DataSet:
    """Lorenz's x and z over 200 time units, and forecasts over one Lyapunov time."""

    def rhs(_: float, a: Array) -> list[float]:
        return [10 * (a[1] - a[0]), a[0] * (28 - a[2]) - a[1], a[0] * a[1] - 8 / 3 * a[2]]

    return _continued(_solve(rhs, rng.normal(size=3), 0.02, 12_500, 20)[:, ::2], 0.02, 10_000, 55)


def decaying(rng: np.random.Generator) -> DataSet:
    """A pendulum with friction. The held-out run starts from another, smaller angle."""

    def rhs(_: float, a: Array) -> list[float]:
        return [a[1], -0.1 * a[1] - np.sin(a[0])]

    angles = rng.uniform([2, 1.2], [2.5, 1.8])
    training, held_out = (_solve(rhs, np.array([angle, 0]), 0.1, 800) for angle in angles)
    return DataSet(0.1, training, held_out[:500], 128, 300)


SETS = {
    each.__name__: each for each in (short_periodic, noisy, quasi_periodic, partial_chaos, decaying)
}
