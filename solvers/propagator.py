"""Find the least stable modes of a steady flow by stepping the linearised equations in time.

Advancing a perturbation by a time T multiplies each mode by exp(z T), where z is its eigenvalue.
Arnoldi's method finds the largest of those factors. The state that it works on holds everything
that a time step needs, so that no application of the operator has to start the scheme anew.
"""

import logging
import math

import numpy as np

from ..core.arrays import Array
from ..core.progress import Progress
from .arnoldi import arnoldi
from .bdf import BDF
from .discretisation import Discretisation
from .pressure_correction import PressureCorrection
from .step_size import stable_step

log = logging.getLogger(__name__)

# The time step is this multiple of the Courant limit.
_COURANT = 2
# T is this fraction of the time in which the flow, or else diffusion, crosses the domain.
_HORIZON = 0.25
# A mode is resolved if the modulus of its eigenvalue is at most this number over the time step.
# The time steps then change the eigenvalue by about 0.1 %.
_RESOLVED = 0.06
# The solves within a step are not exact, so a tighter tolerance would gain nothing.
_TOLERANCE = 1e-5
_MOST_HALVINGS = 4


def propagated_modes(
    problem: Discretisation, viscosity: float, field: Array, count: int, start: Array
) -> tuple[list[tuple[complex, Array]], float, float]:
    """Return the eigenvalues with this rank's part of their modes, least stable first.

    The other results are the growth rate above which all modes were found, and the highest angular
    frequency that the search covers. `start` is a random velocity.
    """
    mesh, speed = problem.mesh, problem.mesh.largest(problem.mesh.speeds(field))
    horizon = _HORIZON * mesh.length / (speed + 40 * viscosity / mesh.length)
    step = _COURANT * stable_step(mesh, field, speed, viscosity)
    steps, most = max(math.ceil(horizon / step), 20), 60 + 20 * count
    for _ in range(1 + _MOST_HALVINGS):
        propagator = _Propagator(problem, viscosity, field, horizon, steps, most + 1)
        first = propagator(propagator.state_of(start))
        if np.isfinite(problem.comm.allreduce(first @ first)):
            found = arnoldi(propagator, first, 1, most, problem.comm, _TOLERANCE, count)
            modes = list(map(propagator.mode, found.values, found.vectors))
            frequency = _RESOLVED * steps / horizon
            if all(abs(value) <= frequency for value, _ in modes[:count]):
                return modes, float(np.log(found.radius) / horizon), frequency
        log.info("a time step of %.3g is too long for the leading modes", horizon / steps)
        steps *= 2
    return [], np.inf, 0.0


class _Propagator:
    """The linearised time steps over a `horizon`, as a function of a flat state."""

    def __init__(
        self,
        problem: Discretisation,
        viscosity: float,
        field: Array,
        horizon: float,
        steps: int,
        most_calls: int,
    ) -> None:
        self._problem, self._horizon, self._steps = problem, horizon, steps
        self._field, self._speed = problem.scatter(field), problem.mesh.length / horizon
        rate = BDF[3][0] * steps / horizon
        self._correction = PressureCorrection(problem, rate, viscosity, field)
        self._on_boundaries = problem.boundary_terms(viscosity, field)
        self._progress, self._calls = Progress("eigenvalues", most_calls), 0

    def state_of(self, velocity: Array) -> Array:
        """Return the state in which a velocity has been constant, with no pressure."""
        return np.append(np.tile(velocity, 3), np.zeros(4 * len(self._problem.pressure_nodes)))

    def __call__(self, state: Array) -> Array:
        problem, size, weights = self._problem, len(self._field), BDF[3][1]
        history = state[: 3 * size].reshape(3, size, 1)
        # The state holds the pressures divided by a speed, so that all its parts have one unit.
        pressures = self._speed * state[3 * size :].reshape(4, len(problem.pressure_nodes), 1)
        problem.operators.pressures.admit(pressures[0])  # or a constant one would be a mode
        for _ in range(self._steps):
            inertia, guess = np.tensordot(weights, history, 1)
            inertia *= self._steps / self._horizon
            right = problem.right_side(inertia, self._field, carrier=guess)[problem.velocity]
            self._on_boundaries.add(guess, right, -1)
            with np.errstate(all="ignore"):
                velocity, pressures = self._correction.step(right, guess, pressures)
            history = np.array([velocity, *history[:2]])
        self._calls += 1
        self._progress.update(self._calls)
        return np.append(history, pressures / self._speed)

    def mode(self, factor: complex, state: Array) -> tuple[complex, Array]:
        """Return the eigenvalue and the velocity of a mode that the horizon multiplies by a factor.

        The factor gives the phase only up to whole turns. The last step shows how many there are.
        """
        size = len(self._field)
        new, old = state[:size], state[size : 2 * size]
        angle = self._steps * np.angle(self._problem.comm.allreduce(np.vdot(old, new)))
        turns = round((angle - np.angle(factor)) / (2 * np.pi))
        value = (np.log(complex(factor)) + 2j * np.pi * turns) / self._horizon
        return complex(value.real, abs(value.imag)), new
