"""Third-order steps of the Navier-Stokes equations with a matrix that never changes.

About a fixed reference flow U, convection is N(u) = J u - N(U) + N(u - U). Viscosity, pressure
and J are implicit (BDF3). Only N(u - U) is extrapolated, so the closer U is to the flow, the
longer the stable step.
"""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array
from .discretisation import Discretisation
from .system import System

# By order: the weight of the new state in the derivative, and of the old ones, newest first,
# in the derivative and in the extrapolation.
_BDF = {
    1: (1.0, np.array([[1.0], [1.0]])),
    3: (11 / 6, np.array([[3, -3 / 2, 1 / 3], [3, -3, 1]])),
}


class Stepper:
    """Advances a block of runs. `history` is (up to 3, velocities, runs), newest first."""

    def __init__(
        self,
        problem: Discretisation,
        viscosity: float,
        reference: Array,
        step: float,
        history: Array,
        forcing: Callable[[float], Array] | None = None,
    ) -> None:
        self.problem, self.step, self.history = problem, step, history
        self._viscosity, self._reference, self._forcing = viscosity, reference, forcing
        self._offset = problem.scatter(reference)
        self._constant = problem.steady_load(reference)
        self._add_backflow = problem.backflow_load(reference)
        self._systems: dict[float, System] = {}
        self.offsets: Callable[[float], Array] | None = None
        """From a time to how far the inputs are off their rest: (inputs, runs)."""

    def advance(self, time: float, measure: bool = False) -> tuple[Array, Array | float]:
        """Step from `time`. Returns the new unknowns and, if asked, their signals."""
        if len(self.history) == 3:
            unknowns, signals = self._solve(self.history, time, self.step, measure)
            self.history[2], self.history[1] = self.history[1], self.history[0]
            self.history[0] = unknowns[self.problem.velocity]
            return unknowns, signals
        # BDF3 needs two first steps with errors of order step^3: extrapolate Euler's method.
        half, newest = self.step / 2, self.history[:1]
        coarse = self._solve(newest, time, self.step, measure)
        middle = self._solve(newest, time, half, False)[0][None, self.problem.velocity]
        fine = self._solve(middle, time + half, half, measure)
        unknowns = 2 * fine[0] - coarse[0]
        self.history = np.concatenate([unknowns[None, self.problem.velocity], self.history])
        if len(self.history) == 3:
            self._systems.clear()
        return unknowns, 2 * fine[1] - coarse[1]

    def differences(self) -> tuple[Array, Array]:
        """The first and second differences in time, (velocities, runs); zero before three steps."""
        if len(self.history) < 3:
            return 0 * self.history[0], 0 * self.history[0]
        first = self.history[0] - self.history[1]
        return first, first - (self.history[1] - self.history[2])

    def _solve(
        self, history: Array, time: float, step: float, measure: bool
    ) -> tuple[Array, Array | float]:
        problem, (new, old) = self.problem, _BDF[len(history)]
        if (rate := new / step) not in self._systems:
            many_solves = len(history) == 3
            self._systems[rate] = System(
                problem, rate, self._viscosity, self._reference, many_solves
            )
        system = self._systems[rate]
        inertia, expected = np.tensordot(old / [[step], [1]], history, axes=1)
        load = problem.load(inertia, expected - self._offset)
        load += self._constant
        self._add_backflow(load, expected)
        if self._forcing:
            load[problem.velocity] += problem.scatter(self._forcing(time + step))
        offsets = self.offsets(time + step) if self.offsets else None
        if offsets is not None and problem.constraints.actuation.loads.any():
            load[problem.velocity] += problem.input_loads @ offsets
        unknowns = system.solve(load, time + step, offsets)
        return unknowns, system.measure(unknowns, load) if measure else 0.0
