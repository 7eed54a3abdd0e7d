"""Third-order steps of the Navier-Stokes equations with a matrix that never changes.

About a fixed reference flow U, convection is N(u) = J u - N(U) + N(u - U). Viscosity, pressure
and J are implicit (BDF3). Only N(u - U) is extrapolated, so the closer U is to the flow, the
longer the stable step.

With the iterative solver, the steps after the first two use pressure correction, which is of second
order. Of J u, only the convection of u by U is then implicit.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array, aligned
from ..kernels.compilation import kernel
from .bdf import BDF
from .discretisation import Discretisation
from .pressure_correction import PressureCorrection
from .sharing import SharedMatrix
from .system import System, linearised

# An iterative solver multiplies the residual by the first factor in the very first solve, and by
# the second in the other solves of the first steps, which have a better guess.
_FIRST_TOLERANCE, _NEXT_TOLERANCE = 1e-3, 3e-2
# The change from those steps to pressure correction shows in the third difference for this many.
_ROUGH_STEPS = 12


class Differences(NamedTuple):
    """The sums of squares and the maxima of the first three differences in time, each (3,).

    They cover this rank's velocities in all runs.
    """

    squares: Array
    peaks: Array


class Stepper:
    """The time stepper for a block of runs.

    `history` holds up to three past velocities, each (velocities, runs), newest first.
    `pressures` are those of `PressureCorrection.step`, and only the iterative solver uses them.
    """

    def __init__(
        self,
        problem: Discretisation,
        viscosity: float,
        reference: Array,
        step: float,
        history: Array | Sequence[Array],
        forcing: Callable[[float], Array] | None = None,
        pressures: Array | None = None,
    ) -> None:
        self.problem, self.step, self.history = (
            problem,
            step,
            list(map(np.ascontiguousarray, history)),
        )
        self._viscosity, self._reference, self._forcing = viscosity, reference, forcing
        self._offset = problem.scatter(reference)
        self._constant = problem.steady_right_side(reference)
        self._add_backflow = problem.explicit_backflow(reference)
        self._systems: dict[float, System] = {}
        self._sums = aligned((2, *history[0].shape))
        shape = (4, len(problem.pressure_nodes), history[0].shape[1])
        self.pressures = np.zeros(shape) if pressures is None else pressures
        self._rough_steps = _ROUGH_STEPS if problem.is_iterative and len(history) < 3 else 0
        self._dropped: Array | None = None
        self.offsets: Callable[[float], Array] | None = None
        """A function from the time to the inputs minus their rest values, (inputs, runs)."""

    def advance(self, time: float, measure: bool = False) -> tuple[Array, Array | float]:
        """Take one step from `time`. Return the new unknowns and, with `measure`, their signals."""
        self._rough_steps -= 1
        if len(self.history) == 3:
            unknowns, signals = self._solve(self.history, time, self.step, measure)
            *self.history, self._dropped = unknowns[self.problem.velocity], *self.history
            return unknowns, signals
        # BDF3 needs two first steps with errors of order step^3: extrapolate Euler's method.
        half, newest, velocity = self.step / 2, self.history[:1], self.problem.velocity
        guess = np.vstack([2 * newest[0] - self.history[-1], self.pressures[0]])
        tolerance = _FIRST_TOLERANCE if len(self.history) == 1 else _NEXT_TOLERANCE
        coarse = self._solve(newest, time, self.step, measure, guess, tolerance)
        guess = coarse[0].copy()
        guess[velocity] = (guess[velocity] + newest[0]) / 2
        middle = [self._solve(newest, time, half, False, guess)[0][velocity]]
        fine = self._solve(middle, time + half, half, measure, coarse[0])
        unknowns = 2 * fine[0] - coarse[0]
        self.history.insert(0, unknowns[velocity])
        self.pressures = np.array([unknowns[self.problem.pressure], *0 * self.pressures[1:]])
        if len(self.history) == 3:
            self._systems.clear()
        return unknowns, 2 * fine[1] - coarse[1]

    def differences(self) -> Differences:
        """Return the differences in time, which are zero until enough steps have been taken."""
        found = Differences(*np.zeros((2, 3)))
        if len(self.history) == 3:
            oldest = self.history[2] if self._dropped is None else self._dropped
            _differences(*(each.ravel() for each in (*self.history, oldest)), *found)
        if self._dropped is None or self._rough_steps > 0:
            found.squares[2] = found.peaks[2] = 0
        return found

    def _solve(
        self,
        history: list[Array],
        time: float,
        step: float,
        measure: bool,
        guess: Array | None = None,
        tolerance: float = _NEXT_TOLERANCE,
    ) -> tuple[Array, Array | float]:
        problem, (new, old), is_first = self.problem, BDF[len(history)], len(history) < 3
        _extrapolate(*(3 * history)[:3], old / [[step], [1]], self._offset, self._sums)
        inertia, fluctuation = self._sums
        offsets = self.offsets(time + step) if self.offsets else None
        if problem.is_iterative and not is_first:
            return self._corrected(time + step, offsets, measure)
        if (rate := new / step) not in self._systems:
            self._systems[rate] = linearised(
                problem, rate, self._viscosity, self._reference, many_solves=not is_first
            )
        system = self._systems[rate]
        right = problem.right_side(inertia, fluctuation, self._constant)
        self._add_backflow(right, fluctuation)
        self._add_forces(right, time + step, offsets)
        unknowns = system.solve(right, time + step, offsets, guess, tolerance)
        return unknowns, system.measure(unknowns, right) if measure else 0.0

    def _corrected(
        self, time: float, offsets: Array | None, measure: bool
    ) -> tuple[Array, Array | float]:
        """Take a step to `time` by pressure correction, from the sums of the history."""
        problem, (inertia, fluctuation) = self.problem, self._sums
        correction, body_force, add_backflow, slip = self._splitting
        guess = fluctuation + self._offset
        right = problem.right_side(inertia, guess, body_force, carrier=fluctuation)
        add_backflow(right, guess)
        self._add_forces(right, time, offsets)
        known = right[problem.velocity].copy() if measure else right[problem.velocity]
        slip.add(guess, known, -1)  # the forces have their own term for a slip wall
        values = problem.boundary_values(time, offsets)
        velocity, self.pressures = correction.step(known, guess, self.pressures, values)
        unknowns = np.vstack([velocity, self.pressures[0]])
        return unknowns, correction.measure(unknowns, right) if measure else 0.0

    @cached_property
    def _splitting(
        self,
    ) -> tuple[PressureCorrection, Array | float, Callable[..., None], SharedMatrix]:
        """The solver of `_corrected`, and its terms: the body force, backflow and slip."""
        problem, rate, rest = self.problem, BDF[3][0] / self.step, np.zeros_like(self._reference)
        return (
            PressureCorrection(problem, rate, self._viscosity, self._reference),
            problem.steady_right_side(rest) if problem.constraints.has_body_force else 0.0,
            problem.explicit_backflow(rest),
            problem.boundary_terms(self._viscosity, rest),
        )

    def _add_forces(self, right: Array, time: float, offsets: Array | None) -> None:
        """Add the body forces that vary in time."""
        problem = self.problem
        if self._forcing:
            right[problem.velocity] += problem.scatter(self._forcing(time))
        if offsets is not None and problem.constraints.actuation.forces.any():
            right[problem.velocity] += problem.input_forces @ offsets


@kernel
def _extrapolate(
    new: Array, old: Array, older: Array, weights: Array, reference: Array, sums: Array
) -> None:
    """Form the known part of the time derivative, and the extrapolated fluctuation."""
    (a, b, c), (d, e, f) = weights[0], weights[1]
    for row in range(len(new)):
        for run in range(new.shape[1]):
            x, y, z = new[row, run], old[row, run], older[row, run]
            sums[0, row, run] = a * x + b * y + c * z
            sums[1, row, run] = d * x + e * y + f * z - reference[row, 0]


@kernel
def _differences(a: Array, b: Array, c: Array, d: Array, squares: Array, peaks: Array) -> None:
    for i in range(len(a)):
        first = a[i] - b[i]
        second = first - (b[i] - c[i])
        third = second - (b[i] - 2 * c[i] + d[i])
        for order, value in enumerate((first, second, third)):
            squares[order] += value * value
            peaks[order] = max(peaks[order], abs(value))
