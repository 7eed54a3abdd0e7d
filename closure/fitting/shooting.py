"""Fit a polynomial ODE to pieces of series, by multiple shooting and Levenberg-Marquardt.

Each piece starts from a state that is fitted too. The error is that of whole simulations, so noise
on the data does not bias the equation, as it does in a regression of time derivatives.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.arrays import Array
from ...kernels.polynomial import Polynomial, roll_out, sensitivities
from ...kernels.safeguard import Safeguard

# The iteration ends once a step lowers the squared error by less than this fraction.
_STALLED = 0.01
_FIRST_DAMPING, _LEAST_DAMPING, _TRIES = 1e-5, 1e-14, 8
# The Jacobian has at most about this many rows. Longer data is thinned.
_MOST_ROWS = 6000
# The step times the fastest rate of the linear terms stays under this, so that RK4 is accurate.
_STIFFEST = 1.5
# A nonlinear coefficient as large as the frequency must lower the squared error by this fraction.
_RIDGE = 0.003


@dataclass(frozen=True)
class Target:
    """Hold what a simulation should match: observed = seen @ m + feedthrough @ inputs.

    The samples of all series are stacked.
    """

    lengths: Sequence[int]
    """The number of samples in each series."""
    observed: Array
    inputs: Array
    weights: Array
    """The weight of each sample's error, (samples,)."""
    seen: Array
    guard: Safeguard
    step: float
    frequency: float
    """The typical angular frequency, which is the expected size of a coefficient."""
    stride: int
    """The number of samples in a step, if a step is longer than the spacing. Otherwise it is 1."""
    substeps: int
    """The number of steps in a sample, if a step is shorter than the spacing. Otherwise it is 1."""

    def pieces(self, samples: float, most_steps: int) -> "Pieces":
        """Cut pieces of so many samples, evenly spread and with about `most_steps` in all."""
        longest = (max(self.lengths) - 1) // self.stride
        count = max(min(int(samples / self.stride), longest, most_steps // self.substeps), 1)
        span, ends = count * self.stride, np.cumsum(self.lengths)
        places = [
            (start, end - 1)
            for end, length in zip(ends, self.lengths)
            for start in end - length + _starts(length, span)
        ]
        kept = min(len(places), max(most_steps // (count * self.substeps), 1))
        firsts, lasts = np.array(places)[
            np.linspace(0, len(places) - 1, kept).round().astype(int)
        ].T
        halves = np.arange(2 * count * self.substeps + 1) * self.stride / (2 * self.substeps)
        at, grid = np.minimum(firsts[:, None] + halves, lasts[:, None]), np.arange(ends[-1])
        inputs = np.empty((*at.shape, self.inputs.shape[1]))
        for index, column in enumerate(self.inputs.T):
            inputs[..., index] = np.interp(at, grid, column)
        skip = 1 + min(kept * count * len(self.seen) // _MOST_ROWS, count // 8)
        rows = firsts[:, None] + np.arange(0, span + 1, self.stride * skip)
        exists, rows = rows <= lasts[:, None], np.minimum(rows, lasts[:, None])
        return Pieces(self, rows, self.weights[rows] * exists, inputs, skip * self.substeps)


def _starts(length: int, span: int) -> Array:
    return np.linspace(0, max(length - 1 - span, 0), -(-(length - 1) // span)).astype(int)


@dataclass(frozen=True)
class Pieces:
    """Hold the pieces of a target that are simulated side by side."""

    target: Target
    rows: Array
    """The samples that are compared, (pieces, times)."""
    weights: Array
    inputs: Array
    """The inputs at every half step, (pieces, 2 * steps + 1, inputs)."""
    every: int
    """The number of steps between two samples that are compared."""
    is_anchored: bool = False
    """Whether the starts are kept as they are, as in a forecast, instead of being fitted."""


@dataclass(frozen=True)
class Shot:
    """Hold the unknowns of a fit, with the simulations that they give and their errors."""

    pieces: Pieces
    field: Polynomial
    feedthrough: Array
    """The direct effect of the inputs, (observed, inputs). It has no columns if there is none."""
    states: Array
    """The simulated states, (steps + 1, pieces, latent)."""
    errors: Array
    """The weighted errors, (pieces, times, observed)."""

    @classmethod
    def of(cls, pieces: Pieces, field: Polynomial, feedthrough: Array, starts: Array) -> Self:
        """Simulate the pieces from their `starts`, (pieces, latent)."""
        target, rows = pieces.target, pieces.rows
        states = roll_out(field, target.guard, target.step, starts, pieces.inputs)
        found = states[:: pieces.every].swapaxes(0, 1) @ target.seen.T
        found += target.inputs[rows, : feedthrough.shape[1]] @ feedthrough.T
        errors = (found - target.observed[rows]) * pieces.weights[..., None]
        return cls(pieces, field, feedthrough, states, errors)

    @property
    def cost(self) -> float:
        """Return the mean squared error times (1 + penalty), or infinity after a divergence.

        As a factor, the ridge penalty is strong for poor or noisy fits and vanishes for exact ones.
        """
        penalty = np.sum(self._ridge * self.field.coefficients.ravel() ** 2)
        return float(np.nan_to_num(np.mean(self.errors**2) * (1 + penalty), nan=np.inf))

    @property
    def _ridge(self) -> Array:
        """Return the weight of each squared coefficient in the penalty. Linear terms have none."""
        is_nonlinear = np.tile(self.field.powers.sum(axis=1) > 1, len(self.field.coefficients))
        return _RIDGE * is_nonlinear / self.pieces.target.frequency**2

    def samples(self) -> tuple[Array, Array]:
        """Return the samples that are compared, (n,), and the states there, (n, latent)."""
        used = self.pieces.weights > 0
        return self.pieces.rows[used], self.states[:: self.pieces.every].swapaxes(0, 1)[used]

    def refined(self, iterations: int) -> Self:
        """Lower the cost by at most so many steps of the Levenberg-Marquardt method."""
        shot, damping, slow = self, _FIRST_DAMPING, 0
        with np.errstate(all="ignore"):  # a trial may diverge, and is then rejected
            for _ in range(iterations):
                equations = shot._normal_equations()
                for _ in range(_TRIES):
                    trial = shot._moved(*_damped_step(*equations, damping))
                    if trial.cost < shot.cost and not trial._is_stiff():
                        break
                    damping *= 10
                else:
                    break
                slow = slow + 1 if trial.cost > (1 - _STALLED) * shot.cost else 0
                shot, damping = trial, max(damping / 30, _LEAST_DAMPING)
                if slow == 2:
                    break
        return shot

    def _is_stiff(self) -> bool:
        linear = self.field.coefficients[:, 1 : 1 + self.states.shape[2]]
        return bool(np.abs(np.linalg.eigvals(linear)).max() * self.pieces.target.step > _STIFFEST)

    def _normal_equations(self) -> tuple[Array, Array, Array]:
        """Return the blocks of [J, errors]^T [J, errors]: start by start, start by shared
        unknown, and shared by shared. The errors count as the last shared unknown."""
        pieces, target, size = self.pieces, self.pieces.target, self.states.shape[2]
        found = sensitivities(
            self.field, target.step, self.states, pieces.inputs, pieces.every, target.seen
        )
        inputs = target.inputs[pieces.rows, : self.feedthrough.shape[1]]
        direct = np.einsum("jk,pti->ptjki", np.eye(len(target.seen)), inputs)
        direct = direct.reshape(*found.shape[:3], self.feedthrough.size)
        # The sensitivities leave out the safeguard, so they hold only until it acts.
        inside = np.linalg.norm(self.states, axis=2) <= target.guard.trusted
        holds = np.logical_and.accumulate(inside)[:: pieces.every].T
        rows = np.concatenate([found, direct, self.errors[..., None]], axis=3)
        rows[..., :-1] *= pieces.weights[..., None, None]
        rows[~holds] = 0
        if pieces.is_anchored:
            rows[..., :size] = 0
        rows = rows.reshape(len(rows), -1, rows.shape[3])
        mixed, flat = rows[..., :size].swapaxes(1, 2) @ rows, rows.reshape(-1, rows.shape[2])
        shared, values = (flat.T @ flat)[size:, size:], self.field.coefficients.ravel()
        ridge = self._ridge * np.sum(self.errors**2) / (1 + self._ridge @ values**2)
        shared[: len(ridge), : len(ridge)] += np.diag(ridge)
        shared[: len(ridge), -1] += ridge * values
        return mixed[..., :size], mixed[..., size:], shared

    def _moved(self, of_starts: Array, of_shared: Array) -> Self:
        old = self.field.coefficients
        field = self.field._replace(coefficients=old + of_shared[: old.size].reshape(old.shape))
        direct = self.feedthrough + of_shared[old.size :].reshape(self.feedthrough.shape)
        return self.of(self.pieces, field, direct, self.states[0] + of_starts)


def _damped_step(own: Array, mixed: Array, shared: Array, damping: float) -> tuple[Array, Array]:
    """Solve the damped normal equations, with the starts eliminated by a Schur complement."""

    def damped(matrix: Array) -> Array:
        mean = np.trace(matrix, axis1=-2, axis2=-1)[..., None, None] / matrix.shape[-1]
        return (damping * mean + 1e-300) * np.eye(matrix.shape[-1])

    try:
        solved = np.linalg.solve(own + damped(own), mixed)
        reduced = shared - np.tensordot(mixed, solved, ((0, 1), (0, 1)))
        change = -np.linalg.solve(reduced[:-1, :-1] + damped(shared[:-1, :-1]), reduced[:-1, -1])
    except np.linalg.LinAlgError:
        return np.zeros(own.shape[:2]), np.zeros(len(shared) - 1)
    return -solved @ np.append(change, 1), change
