"""Simulate a periodic wake with our solver and with the baseline, and compare their speed."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cdrom.analysis.signals import frequency
from cdrom.core.arrays import Array
from cdrom.solvers.base_flow import stokes_flow
from cdrom.solvers.navier_stokes import NavierStokes
from cdrom.solvers.time_stepping import Stepper

from .common import race, ratio
from .ipcs import PressureCorrection

# The largest relative error in the Strouhal number.
TOLERANCE = 0.005
# The frequency is measured over the last two thirds of this time.
DURATION = 60
_SPACING = 0.1

# A solver takes one step, and returns the cross-flow velocity at a point in the wake.
type Solver = Callable[[], float]


def strouhal(solver: Solver, rate: int) -> float:
    """Return the Strouhal number with `rate` steps per time unit, or NaN after a blow-up."""
    signal = []
    with np.errstate(all="ignore"):
        for _ in range(DURATION * rate):
            signal.append(solver())
            if not abs(signal[-1]) < 10:
                return np.nan
    late = np.array(signal[len(signal) // 3 :])
    return frequency(np.arange(len(late)) / rate, late)


@dataclass(frozen=True)
class Wake:
    """A flow problem, with a field on its limit cycle and its mean flow."""

    problem: Any
    viscosity: float
    field: Array
    mean: Array

    @classmethod
    def settled(cls, problem: Any, viscosity: float, settling: int) -> Self:
        """Push the Stokes flow sideways, and simulate it for a time and then for three periods."""
        start, axes = stokes_flow(problem), np.eye(problem.mesh.dimension)
        push = np.exp(-np.sum((problem.mesh.points - 2 * axes[0]) ** 2, axis=1))
        pushed = start + (0.3 * np.outer(push, axes[1]) * ~problem.constraints.fixed).ravel()
        skip = round(settling / _SPACING)
        simulation = NavierStokes(problem, viscosity, pushed[None], start, _SPACING, None, skip)
        for first in range(0, skip, 50):
            simulation.sample(range(first, first + 50))
        fields = simulation.sample(range(skip, skip + 224))["values"][:, 0]
        return cls(problem, viscosity, fields[-1], fields.mean(axis=0))

    @property
    def probe(self) -> int:
        """The node that is nearest to the point three diameters behind the centre of the body."""
        points = self.problem.mesh.points
        return int(np.linalg.norm(points - 3 * np.eye(points.shape[1])[0], axis=1).argmin())

    def chosen_rate(self) -> int:
        """Return the steps per time unit that the workflow's step size control settles on."""
        start = self.field[None]
        simulation = NavierStokes(self.problem, self.viscosity, start, self.mean, _SPACING, None)
        for first in range(0, 300, 50):
            simulation.sample(range(first, first + 50))
        return round(1 / simulation.time_step)

    def ours(self, rate: int, runs: int = 1) -> Solver:
        """Return our solver for a block of identical runs, with `rate` steps per time unit."""
        problem, slot = self.problem, self.problem.mesh.dimension * self.probe + 1
        advance, row = self._stepper(rate, runs).advance, list(problem.components).index(slot)
        return lambda: advance(0)[0][row, 0]

    def baseline(self, rate: int) -> Solver:
        """Return the pressure correction scheme, with `rate` steps per time unit."""
        problem, node, stepper = self.problem, self.probe, self._stepper(200, 1)
        pressure = np.zeros(len(problem.mesh.points))
        unknowns = [stepper.advance(0)[0] for _ in range(2)][-1]
        pressure[problem.pressure_nodes] = unknowns[problem.pressure, 0]
        solver = PressureCorrection(problem, self.viscosity, 1 / rate, self.field, pressure)

        def advance() -> float:
            solver.advance()
            return solver.cross_flow(node)

        return advance

    def against_pressure_correction(
        self, ladder: Iterable[int], converged: int, block: int
    ) -> tuple[float, float, dict[str, Any]]:
        """Return our speed-up for one run and for each of a `block` of runs, and the details.

        The baseline takes the first number of steps per time unit on the `ladder` that gives nearly
        the Strouhal number which our solver has with the `converged` number.
        """
        reference = strouhal(self.ours(converged), converged)
        details: dict[str, Any] = {"reference": {"step": 1 / converged, "strouhal": reference}}
        rates = []
        for name, make, tried in (
            ("ours", self.ours, [self.chosen_rate()]),
            ("ipcs", self.baseline, ladder),
        ):
            details[name] = {"rejected": {}}
            for rate in tried:
                if abs((found := strouhal(make(rate), rate)) / reference - 1) <= TOLERANCE:
                    break
                details[name]["rejected"][rate] = found
            else:
                sys.exit(f"no time step was accurate enough: {details}")
            details[name] |= {"step": 1 / rate, "strouhal": found}
            rates.append(rate)
        solvers = self.ours(rates[0]), self.baseline(rates[1]), self.ours(rates[0], block)
        turns = 12 if self.problem.mesh.dimension == 2 else 5
        times = race(turns, *map(_two_units, solvers, [*rates, rates[0]]))[1:] / 2
        for name, column in zip(("ours", "ipcs"), times.T):
            details[name]["seconds_per_time_unit"] = np.median(column)
        return ratio(times[:, 1], times[:, 0]), ratio(block * times[:, 1], times[:, 2]), details

    def _stepper(self, rate: int, runs: int) -> Stepper:
        history = self.problem.scatter(np.tile(self.field, (runs, 1)))[None]
        return Stepper(self.problem, self.viscosity, self.mean, 1 / rate, history)


def _two_units(solver: Solver, rate: int) -> Callable[[], Any]:
    return lambda: [solver() for _ in range(2 * rate)]
