"""Free runs of a model, for a batch of starts, without PyTorch."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.errors import CdromError
from .corrected import CorrectedModel
from .dynamics import Batch, Dynamics, aligned, make_batch, pull_back, rhs
from .interpolation import cubic_stencil
from .rollout import Rollout, kar_inverses
from .safeguard import restrain_jacobian
from .trajectory import Trajectory

MAX_VALUES = 500_000_000
_TOLERANCE = 1e-7


def integrate(
    model: CorrectedModel, starts: Array, parameters: Array, times: Array, integrator: str = ""
) -> Array:
    """z = [x, m], (starts, times, size), at increasing `times` after the starts at time 0.

    A run that diverges, as only an unguarded one can, is not finite from then on.
    """
    integrator = integrator or model.integrator
    steps = max(math.ceil(times[-1] / model.step - 1e-9), 3)
    if max(steps, 4 * len(times)) * starts.size > MAX_VALUES:
        raise CdromError("that forecast is too long to hold in memory: shorten its duration")
    if integrator == "rk45":
        return np.array([_adaptive(model, *each, times) for each in zip(starts, parameters)])
    inverses = None
    if integrator == "semi_implicit":
        weights = model.galerkin.weights(parameters)
        inverses = kar_inverses(np.tensordot(weights, model.scaled_galerkin.linear, 1), model.step)
    dynamics = model.trained_dynamics
    rollout = Rollout(dynamics, _batch(model, dynamics, parameters), model.step, inverses)
    grid = rollout.forward(starts, steps, starts.shape[1])
    nodes, weights = cubic_stencil(times / model.step, steps)
    with np.errstate(all="ignore"):
        states = weights[:, None].astype(grid.dtype) @ grid.reshape(steps + 1, -1)[nodes]
    return states.reshape(len(times), *starts.shape).swapaxes(0, 1).astype(float)


def continue_from(
    model: CorrectedModel, starts: Sequence[tuple[Trajectory, int]], times: Array
) -> Array:
    """Like `integrate`, from one sample of each trajectory, with what came before as history."""
    rank = model.rank
    states = [
        model.initial_state(run.times[: at + 1], run.states[: at + 1, :rank], run.parameters)
        for run, at in starts
    ]
    return integrate(model, np.array(states), np.array([r.parameters for r, _ in starts]), times)


def coordinates(model: CorrectedModel, z: Array) -> Array:
    with np.errstate(all="ignore"):
        return model.centre + model.scale * z[..., : model.rank]


def derivative(model: CorrectedModel, z: Array, parameters: Array) -> Array:
    """dz/dt at one state."""
    tape, change = aligned((1, model.dynamics.tape_width), z.dtype), np.empty((1, len(z)))
    rhs(
        model.dynamics, _batch(model, model.dynamics, parameters[None]), tape, np.array([z]), change
    )
    return change[0]


def jacobian(model: CorrectedModel, z: Array, parameters: Array) -> Array:
    """d(dz/dt)/dz at one state: the adjoint, applied to each row of the identity."""
    size, rank = len(z), model.rank
    dynamics = model.dynamics._replace(safeguard=model.unguarded().safeguard)
    batch = _batch(model, dynamics, np.tile(parameters, (size, 1)))
    tape = aligned((size, dynamics.tape_width), z.dtype)
    change, rows = np.empty((2, size, size))
    rhs(dynamics, batch, tape, np.tile(z, (size, 1)), change)
    pull_back(dynamics, batch, tape, np.eye(size), rows, np.zeros((1, size - rank)))
    rows[:rank] = restrain_jacobian(model.safeguard, z[:rank], change[0, :rank], rows[:rank])
    return rows


def _batch(model: CorrectedModel, dynamics: Dynamics, parameters: Array) -> Batch:
    inputs, weights = model.network_inputs(parameters), model.galerkin.weights(parameters)
    return make_batch(dynamics, inputs, weights)


def _adaptive(model: CorrectedModel, start: Array, parameters: Array, times: Array) -> Array:
    from scipy.integrate import RK45  # slow to import, and only needed here

    batch = _batch(model, model.dynamics, parameters[None])
    tape = aligned((1, model.dynamics.tape_width), start.dtype)

    def function(_: float, z: Array) -> Array:
        change = np.empty((1, len(z)))
        rhs(model.dynamics, batch, tape, z[None], change)
        return change[0]

    states = np.full((len(times), len(start)), np.nan)
    done = int(np.searchsorted(times, 0, "right"))
    states[:done] = start
    solver = RK45(function, 0, start, times[-1], rtol=_TOLERANCE, atol=_TOLERANCE * 1e-2)
    # A diverging model takes ever smaller steps, so their number is bounded.
    for _ in range(1000 * math.ceil(times[-1] / model.step) + 1000):
        if done == len(times) or solver.step() is not None:
            break
        reached = int(np.searchsorted(times, solver.t, "right"))
        if reached > done:
            states[done:reached], done = solver.dense_output()(times[done:reached]).T, reached
    return states
