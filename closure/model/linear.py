"""A linear model with a memory: the coordinates follow a sum of waves, none of which grows.

The memory holds the waves' amplitudes b, real parts first. With w = offset + Re(b @ shapes),

    db/dt = exponents * b,        dx/dt = dw/dt - (x - w) / spacing * _PULL

It is solved exactly, and so needs neither an integrator nor a safeguard.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...core.arrays import Array
from .dynamics import Dynamics

# What the waves miss of the last sample, which is mostly its noise, fades at this rate a sample.
_PULL = 3
# A longer history is thinned to so many values.
_MOST_VALUES = 1500
_KEPT_GAINS = 8


def _none() -> Array:
    return np.empty(0)


@dataclass(frozen=True)
class LinearDynamics(Dynamics):
    exponents: Array = field(default_factory=_none)
    """(waves,), complex, with one of each conjugate pair."""
    shapes: Array = field(default_factory=_none)
    """(waves, rank), complex, and as large as the waves are in the training data."""
    offset: Array = field(default_factory=_none)
    window: float = 0.0
    """The length of the history that the amplitudes are fitted to."""
    noise: float = 0.0
    """What the waves miss of the training data. It damps the fit to a short history."""

    def initial_state(self, times: Array, states: Array, conditions: Array) -> Array:
        first = int(np.searchsorted(times, times[-1] - self.window - 1e-3 * self.spacing))
        stride = self._stride(len(times) - first)
        ages = times[-1] - times[first:][::-stride]
        x = self.scaled(states[first:][::-stride])
        return np.concatenate([x[0], self._gain(ages) @ (x - self.offset).ravel()])

    def states_along(self, times: Array, states: Array, conditions: Array) -> Array:
        stops = range(1, len(times) + 1)
        return np.array([self.initial_state(times[:n], states[:n], conditions) for n in stops])

    def even_gain(self) -> tuple[Array, Array]:
        """The ages of the samples that count in an even history, and from those to the memory."""
        count = int(self.window / self.spacing + 1e-3) + 1
        ages = self.spacing * np.arange(0, count, self._stride(count))
        return ages, self._gain(ages)

    def _stride(self, samples: int) -> int:
        return 1 + samples * self.rank // _MOST_VALUES

    def solve(self, start: Array, times: Array) -> Array:
        """z, (times, size), after a start at time 0."""
        real, imaginary = np.split(start[self.rank :], 2)
        amplitudes = (real + 1j * imaginary) * np.exp(np.outer(times, self.exponents))
        memory = np.hstack([amplitudes.real, amplitudes.imag])
        gap = start[: self.rank] - self.offset - start[self.rank :] @ self._readout
        left = np.outer(np.exp(-_PULL * times / self.spacing), gap)
        return np.hstack([self.offset + memory @ self._readout + left, memory])

    def derivative(self, z: Array) -> Array:
        return self.matrix @ (z - np.pad(self.offset, (0, len(z) - self.rank)))

    @cached_property
    def matrix(self) -> Array:
        """d(dz/dt)/dz"""
        growth, turn = np.diag(self.exponents.real), np.diag(self.exponents.imag)
        waves, pull = np.block([[growth, -turn], [turn, growth]]), _PULL / self.spacing
        readout, nothing = self._readout.T, np.zeros_like(self._readout)
        return np.block(
            [[-pull * np.eye(self.rank), readout @ waves + pull * readout], [nothing, waves]]
        )

    @cached_property
    def _readout(self) -> Array:
        return np.vstack([self.shapes.real, -self.shapes.imag])

    @cached_property
    def _gains(self) -> dict[bytes, Array]:
        return {}

    def _gain(self, ages: Array) -> Array:
        """From the samples of a history to the memory at its end, by damped least squares."""
        key = np.round(ages / self.spacing, 6).tobytes()
        if key not in self._gains:
            if len(self._gains) == _KEPT_GAINS:
                self._gains.clear()
            # The unknowns are the amplitudes at the oldest sample, from which no wave grows.
            factors = np.exp(np.outer(ages[-1] - ages, self.exponents))
            waves = (factors[:, None] * self.shapes.T).reshape(-1, len(self.exponents))
            design = np.hstack([waves.real, -waves.imag])
            q, r = np.linalg.qr(np.vstack([design, self.noise * np.eye(design.shape[1])]))
            real, imaginary = np.split(np.linalg.solve(r, q[: len(design)].T), 2)
            newest = factors[0, :, None] * (real + 1j * imaginary)
            self._gains[key] = np.vstack([newest.real, newest.imag])
        return self._gains[key]
