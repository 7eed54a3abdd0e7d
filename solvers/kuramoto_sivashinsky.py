"""u_t = -(u^2 / 2)_x - u_xx - nu u_xxxx on a periodic interval, by Fourier modes."""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..core.arrays import Array
from ..core.artefacts import Tree
from ..core.errors import CdromError


@dataclass(frozen=True)
class Grid:
    """A field is its values at `2 * (modes - 1)` evenly spaced points."""

    length: float
    modes: int

    @property
    def size(self) -> int:
        return 2 * (self.modes - 1)

    @property
    def points(self) -> Array:
        return np.arange(self.size) * self.length / self.size

    @property
    def wavenumbers(self) -> Array:
        return 2 * np.pi / self.length * np.arange(self.modes)

    def refined(self, spectrum: Array) -> Array:
        """Values at 3/2 as many points, where products have no aliases."""
        return fft.irfft(spectrum[..., :-1], 3 * self.size // 2, norm="forward")

    def start(self, amplitude: float, waves: int) -> Array:
        return amplitude * np.cos(np.outer(self.points, self.wavenumbers[1 : waves + 1])).sum(1)


def kar_step(
    state: Array, linear: Array, nonlinear: Callable[[Array], Array], step: float
) -> Array:
    """Kar's semi-implicit Runge-Kutta scheme for a diagonal linear part. It is second order."""
    stage = state
    for h in (step / 3, step / 2, step):
        stage = ((1 + h / 2 * linear) * state + h * nonlinear(stage)) / (1 - h / 2 * linear)
    return stage


class KuramotoSivashinsky:
    """One run from the field `start` for each value of `nu`."""

    def __init__(self, grid: Grid, nu: Array, start: Array, spacing: float, time_step: float):
        self._grid, self._substeps = grid, math.ceil(spacing / time_step - 1e-9)
        self.time_step = spacing / self._substeps
        self._linear = grid.wavenumbers**2 - np.outer(nu, grid.wavenumbers**4)
        self._spectrum = np.tile(fft.rfft(start, norm="forward"), (len(nu), 1))

    def state(self) -> Tree:
        return {"spectrum": self._spectrum}

    def restore(self, state: Tree) -> None:
        self._spectrum = state["spectrum"]

    def sample(
        self,
        indices: range,
        observe: Callable[[Array], Array] = np.asarray,
        frames: Container[int] = (),
    ) -> dict[str, Array]:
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
