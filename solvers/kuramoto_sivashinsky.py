"""Solve u_t = -(u^2 / 2)_x - u_xx - nu u_xxxx on a periodic interval, by a Fourier method."""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.distribution import Distribution
from ..core.errors import CdromError


@dataclass(frozen=True)
class Grid:
    """A periodic grid, on which a field has `2 * (modes - 1)` evenly spaced values."""

    length: float
    modes: int

    @property
    def size(self) -> int:
        """The number of points."""
        return 2 * (self.modes - 1)

    @property
    def points(self) -> Array:
        """The positions of the points, (size,)."""
        return np.arange(self.size) * self.length / self.size

    @property
    def wavenumbers(self) -> Array:
        """The wavenumber of each Fourier mode, (modes,)."""
        return 2 * np.pi / self.length * np.arange(self.modes)

    def refined(self, spectrum: Array) -> Array:
        """Evaluate a spectrum at 3/2 as many points, so that products are free of aliasing."""
        return fft.irfft(spectrum[..., :-1], 3 * self.size // 2, norm="forward")

    def start(self, amplitude: float, waves: int) -> Array:
        """Return the initial field, (size,), which is the sum of the first `waves` cosines."""
        return amplitude * np.cos(np.outer(self.points, self.wavenumbers[1 : waves + 1])).sum(1)


def kar_step(
    state: Array, linear: Array, nonlinear: Callable[[Array], Array], step: float
) -> Array:
    """Take a step of Kar's second-order semi-implicit Runge-Kutta scheme.

    `linear` is the diagonal of the linear term, which is treated implicitly.
    """
    stage = state
    for h in (step / 3, step / 2, step):
        stage = ((1 + h / 2 * linear) * state + h * nonlinear(stage)) / (1 - h / 2 * linear)
    return stage


class KuramotoSivashinsky:
    """A `Simulation` with one run from the field `start` for each value of `nu`."""

    def __init__(self, grid: Grid, nu: Array, start: Array, spacing: float, time_step: float):
        self._grid, self._substeps = grid, math.ceil(spacing / time_step - 1e-9)
        self.time_step = spacing / self._substeps
        self.distributions: dict[str, Distribution] = {}
        self._linear = grid.wavenumbers**2 - np.outer(nu, grid.wavenumbers**4)
        self._spectrum = np.tile(fft.rfft(start, norm="forward"), (len(nu), 1))

    def state(self) -> Tree:
        """Return the state for a checkpoint."""
        return {"spectrum": self._spectrum}

    def restore(self, state: Tree) -> None:
        """Continue from the result of `state`."""
        self._spectrum = state["spectrum"]

    def sample(
        self,
        indices: range,
        observe: Callable[[Array], Array] = np.asarray,
        frames: Container[int] = (),
    ) -> dict[str, Array]:
        """Advance through the samples, as `Simulation.sample` describes. There are no signals."""
        values = []
        for index in indices:
            for _ in range(self._substeps if index else 0):
                self._spectrum = kar_step(
                    self._spectrum, self._linear, self._convection, self.time_step
                )
                if not np.abs(self._spectrum).max() < 1e6:
                    raise CdromError("the solution blew up: lower ks.time_step or raise ks.modes")
            values.append(observe(fft.irfft(self._spectrum, norm="forward")))
        signals = np.empty((len(indices), len(self._spectrum), 0))
        return {"values": np.array(values), "signals": signals}

    def _convection(self, spectrum: Array) -> Array:
        square = fft.rfft(self._grid.refined(spectrum) ** 2, norm="forward")[:, : self._grid.modes]
        square[:, -1] = 0
        return -0.5j * self._grid.wavenumbers * square
