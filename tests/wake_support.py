"""The mean-field model of a wake, whose runs an independent solver computes."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

from cdrom.closure.model.fields import Fields
from cdrom.closure.model.model_file import ModelFile
from cdrom.closure.model.neural import NeuralDynamics
from cdrom.closure.model.outputs import Outputs
from cdrom.closure.model.readout import Readout
from cdrom.closure.training.calibration import calibrate
from cdrom.closure.training.error_statistics import measure_statistics
from cdrom.closure.trajectory import Inputs, Trajectory
from cdrom.kernels.safeguard import Safeguard
from cdrom.rom.basis import Basis
from cdrom.rom.quadratic import QuadraticModel
from cdrom.rom.spaces import FieldSpace

TIMES, FIRST, GROWTH = 0.1 * np.arange(401), 130, 0.2
PAST, FUTURE = TIMES[: FIRST + 1], TIMES[FIRST:]
GRID = np.stack(np.meshgrid(np.linspace(0, 6, 61), np.linspace(-1, 1, 21)), -1).reshape(-1, 2)


def shapes(points):
    """The mean and the three modes, (4, points, 2)."""
    x, y = points.T
    modes = [[1 + 0 * x, 0 * x], [y * np.sin(x), np.cos(x)], [-y * np.cos(x), np.sin(x)]]
    return np.array([*modes, [1 - y**2, 0 * x]]).swapaxes(1, 2)


def velocity(states, points):
    return np.tensordot(np.insert(states, 0, 1, axis=1), shapes(points), 1)


def wake_run(rng, driven=False, radius=None):
    """Each run turns a little faster or slower than the model does."""
    rate, frequency, phase = 1 + rng.normal(0, 2e-3), rng.uniform(0.9, 1.1), rng.uniform(0, 7)
    push = driven * 0.3 * np.sin(rng.uniform(0.5, 2) * TIMES + phase)
    rate *= frequency if driven else 1

    def change(t, a):
        growth = GROWTH * (1 - a[2])
        force = np.interp(t, TIMES, push)
        return [
            growth * a[0] - rate * a[1] + force,
            rate * a[0] + growth * a[1],
            a[:2] @ a[:2] - a[2],
        ]

    radius = rng.uniform(0.1, 1.3) if radius is None else radius
    start = [radius * np.cos(phase), radius * np.sin(phase), radius**2]
    states = solve_ivp(change, TIMES[[0, -1]], start, t_eval=TIMES, rtol=1e-7, atol=1e-9).y.T
    signals = {"drag": 1 + 0.3 * states[:, 2], "lift": states[:, 1] + 1e-3 * np.sin(3 * TIMES)}
    run = Trajectory(TIMES, states, first=FIRST, signals=signals)
    if not driven:
        return run
    return replace(run, parameters=np.array([frequency]), inputs=Inputs(TIMES, push[:, None]))


def wake_runs(count, seed, driven=False):
    rng = np.random.default_rng(seed)
    return [wake_run(rng, driven) for _ in range(count)]


def wake_dynamics(driven):
    linear, quadratic = np.zeros((2, 3, 4)), np.zeros((2, 3, 4, 4))
    linear[0] = [[GROWTH, 0, 0, 1], [0, GROWTH, 0, 0], [0, 0, -1, 0]]
    linear[1, :2, :2] = [[0, -1], [1, 0]]
    quadratic[0, [0, 1], [0, 1], 2], quadratic[0, 2, [0, 1], [0, 1]] = -GROWTH, 1
    galerkin = QuadraticModel(np.zeros((2, 3)), linear, quadratic, {"rate": 1}, ["push"])
    ranges = {"parameter_range": np.c_[[0.9, 1.1]], "input_range": np.c_[[-0.3, 0.3]]}
    ranges["input_rest"] = np.zeros(1)
    if not driven:
        fixed, ranges = galerkin.at(np.ones(1)), {}
        galerkin = QuadraticModel(
            fixed.constant, fixed.linear[..., :3], fixed.quadratic[..., :3, :3]
        )
    scaling = {"centre": np.zeros(3), "scale": np.full(3, 0.5), "safeguard": Safeguard(8, 12, 1)}
    return NeuralDynamics(
        galerkin=galerkin, frequency=1, step=0.1, spacing=0.1, **scaling, **ranges
    )


def wake_file(driven=False):
    """A calibrated model. Without an input and a parameter, it has fields and forces."""
    stored = ModelFile(wake_dynamics(driven))
    if not driven:
        space = FieldSpace(GRID, {"U": 2}, weights=np.ones(len(GRID)))
        mean, *modes = shapes(GRID).reshape(4, -1)
        weights = np.zeros((10, 2))
        weights[[0, 3, 2], [0, 0, 1]] = 1, 0.15, 0.5
        outputs = Outputs(["drag", "lift"], Readout(weights))
        stored = replace(
            stored, outputs=outputs, fields=Fields(Basis(space, mean, np.array(modes)))
        )
    runs = wake_runs(24, 0, driven)
    stored = replace(stored, statistics=measure_statistics(stored.dynamics, None, runs, runs))
    return replace(stored, error_bars=calibrate(stored, runs))


def errors_of(forecast, run):
    return np.linalg.norm(forecast.coordinates - run.states[-len(forecast.times) :], axis=1)
