"""Compute the steady flow by Newton's method, with continuation in the Reynolds number."""

import logging

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from .discretisation import Discretisation
from .linear.krylov import NotConverged
from .system import linearised

log = logging.getLogger(__name__)

_MAX_STAGES = 40
# Newton's method stops at these changes of the velocity, relative to the driving speed. The last is
# for an iterative solver, whose steps are costly, and leaves an error some hundred times smaller.
_ON_THE_WAY, _FINAL, _FINAL_IF_ITERATIVE = 1e-2, 1e-9, 1e-5
# An iterative solver multiplies the residual of a Newton step by this factor.
_FORCING = 3e-3


def _newton_step(
    problem: Discretisation, viscosity: float, unknowns: Array, tolerance: float = _FORCING
) -> tuple[Array, Array]:
    """Take one Newton step, and return the new unknowns and their signals.

    A step from zero gives the Stokes flow.
    """
    field = problem.gather(unknowns)[0]
    system = linearised(problem, 0, viscosity, field, many_solves=False)
    right = problem.steady_right_side(field)
    problem.explicit_backflow(field)(right, np.zeros_like(right))
    unknowns = system.solve(right, 0, guess=unknowns, tolerance=tolerance)
    return unknowns, system.measure(unknowns, right)[:, 0]


def stokes_flow(problem: Discretisation, viscosity: float = 1.0) -> Array:
    """Return the Stokes flow. The viscosity matters only if there is a body force."""
    return problem.gather(_newton_step(problem, viscosity, np.zeros((problem.size, 1)), 1e-6)[0])[0]


def base_flow(problem: Discretisation, viscosity: float, reynolds: float) -> tuple[Array, Array]:
    """Return the steady field and its signals. `reynolds` is the Reynolds number at `viscosity`."""
    unknowns, reached, stride = np.zeros((problem.size, 1)), 0.0, 30.0
    final = _FINAL_IF_ITERATIVE if problem.is_iterative else _FINAL
    for _ in range(_MAX_STAGES):
        target = min(reached + stride, reynolds)
        tolerance = final if target == reynolds else _ON_THE_WAY
        solution = _converge(problem, viscosity * reynolds / target, unknowns, tolerance)
        log.info("Newton at Re %.4g: %s", target, "converged" if solution else "failed")
        if solution and target == reynolds:
            return problem.gather(solution[0])[0], solution[1]
        if solution:
            unknowns, reached, stride = solution[0], target, 1.5 * stride
        elif (stride := (target - reached) / 3) < 1e-3 * max(reached, 1):
            break
    raise CdromError(
        f"Newton's method found no steady flow beyond Re {reached:.4g}: lower flow.reynolds, "
        "refine the mesh, or do without one (snapshots.start: stokes, rom.shift_mode: false, "
        "runs.transient: 0)"
    )


def _converge(
    problem: Discretisation, viscosity: float, unknowns: Array, tolerance: float
) -> tuple[Array, Array] | None:
    """Iterate Newton's method from some unknowns. Return None if it does not converge."""
    previous, field = np.inf, problem.gather(unknowns)[0]
    for _ in range(12):
        try:
            unknowns, signals = _newton_step(problem, viscosity, unknowns)
        except NotConverged as error:
            if not problem.mesh.largest(np.abs(field)):
                raise  # a lower Reynolds number would not help the Stokes flow
            log.info("%s", error)
            break
        better = problem.gather(unknowns)[0]
        speed = problem.constraints.driving_speed(better)
        change = problem.mesh.largest(np.abs(better - field)) / speed
        if change < tolerance:
            return unknowns, signals
        if not change < 2 * previous:
            break
        field, previous = better, change
    return None
