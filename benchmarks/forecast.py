"""Time a pinball forecast of 120 time units, against SciPy with NumPy and against the solver.

The closure has the size that suits a single record. SciPy's RK45 gets the loosest tolerance that
matches our error. Our time includes the checks of the history.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import cdrom
from cdrom.closure.model.model_file import ModelFile
from cdrom.closure.model.neural import NeuralDynamics
from cdrom.closure.settings import ClosureSettings, TrainingSettings
from cdrom.closure.training.trainer import Problem, Trainer
from cdrom.closure.trajectory import Trajectory
from cdrom.core.arrays import Array
from cdrom.kernels.dense import Layer
from cdrom.meshes.quadrature import mass_matrix
from cdrom.rom import galerkin
from cdrom.solvers.base_flow import stokes_flow
from cdrom.solvers.navier_stokes import NavierStokes
from cdrom.workflow.loading import resolve

from .common import Result, agree, case_problem, race, ratio, seconds

SPACING, SAMPLES, SETTLING = 0.12, 1000, 600
TIMES = SPACING * np.arange(SAMPLES + 1)


def simulate() -> tuple[Problem, float]:
    """Return a short record with its Galerkin model, and the seconds that its simulation took."""
    problem = case_problem("pinball")
    start = stokes_flow(problem)
    fields: list[Array] = []
    simulation = NavierStokes(problem, 1 / 130, start[None], start, SPACING, None, SETTLING)

    def advance(first: int, last: int) -> None:
        fields[:] = [simulation.sample(range(i, i + 50))["values"] for i in range(first, last, 50)]

    advance(0, SETTLING + 50)
    elapsed = seconds(lambda: advance(SETTLING + 50, SETTLING + 50 + SAMPLES))
    pod = cdrom.pod(np.concatenate(fields)[:, 0], 10, mass_matrix(problem.mesh))
    model = galerkin.navier_stokes(problem, pod.mean, pod.modes, 1).at(np.array([130.0]))
    return Problem(model, [Trajectory(TIMES[:-1], pod.coordinates)]), elapsed


def briefly_trained(problem: Problem, form: ClosureSettings, settings: TrainingSettings) -> Any:
    """Train a closure for a few iterations, which is enough for timing it."""
    changes = {"prefit_iterations": 300, "iterations": 100, "horizons": [8], "device": "cpu"}
    trainer = Trainer(problem, form, settings.model_copy(update=changes), 1)
    trainer.start()
    while not trainer.schedule.finished:
        trainer.iterate()
    return trainer.dynamics


def in_numpy(dynamics: NeuralDynamics) -> Callable[[float, Array], Array]:
    """Return dz/dt in plain NumPy, with no safeguard. The networks use faster single precision."""
    rank, rates = dynamics.rank, dynamics.rates
    constant, linear, quadratic = (dynamics.scaled_galerkin.to_tree()[key][0] for key in "CLQ")

    def network(layers: list[Layer], values: Array) -> Array:
        for weight, bias in layers[:-1]:
            values = weight @ values + bias
            values /= 1 + np.exp(-values)
        return layers[-1][0] @ values + layers[-1][1]

    def rhs(_: float, z: Array) -> Array:
        x, m = z[:rank], z[rank:]
        given = np.concatenate([m, x], dtype=np.float32)
        change = constant + (linear + quadratic @ x) @ x + network(dynamics.corrector, given)
        encoded = np.concatenate([x, network(dynamics.encoder, given[-rank:])])
        return np.concatenate([change, rates * (encoded - m)])

    return rhs


def measure() -> Result:
    """Time `predict` against SciPy at the same accuracy, and against the simulation."""
    # Setting the modes drops the settings that are tuned for many runs, as there is one short
    # record.
    case = resolve("pinball", {"rom": {"modes": 10}})
    problem, flow_seconds = simulate()
    module, past = (
        briefly_trained(problem, case.closure, case.training),
        problem.training[0].until(500),
    )
    inner = module.export()
    model = cdrom.Model(ModelFile(inner))
    start = inner.initial_state(past.times, past.states, past.parameters)
    rhs = in_numpy(inner)

    def ours(integrator: str | None = None) -> Array:
        return model.predict(past.times, past.states, 120, integrator=integrator).coordinates

    def theirs(tolerance: float) -> Array:
        z = solve_ivp(rhs, (0, 120), start, "RK45", TIMES, rtol=tolerance, atol=tolerance).y.T
        return inner.centre + inner.scale * z[:, :10]

    # Chaos magnifies any error, so accuracy is matched over the first 24 time units.
    early, exact = slice(200), ours("rk45")
    error = agree("forecasts", ours()[early], exact[early], 1e-2)
    misses = {t: np.linalg.norm((theirs(t) - exact)[early]) for t in np.geomspace(1e-2, 1e-7, 16)}
    tolerance = next(
        t for t, miss in misses.items() if miss <= error * np.linalg.norm(exact[early])
    )
    times = race(15, ours, lambda: theirs(tolerance))
    ratios = {
        "forecast_vs_numpy": ratio(times[:, 1], times[:, 0]),
        "forecast_vs_flow": ratio(np.array(flow_seconds), times[:, 0]),
    }
    details = dict(zip(["ours_seconds", "scipy_seconds"], np.median(times, axis=0)))
    details |= {"flow_seconds": flow_seconds, "error": error, "scipy_tolerance": tolerance}
    return ratios, details | {"predict_process_seconds": whole_process(model, past)}


def whole_process(model: Any, past: Trajectory) -> float:
    """Return the median wall time of `cdrom predict`, including its start-up."""
    command = [str(Path(sys.executable).with_name("cdrom")), "predict", "model.h5"]
    command += ["--history", "past.txt", "--duration", "120"]
    with tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "model.h5"))
        np.savetxt(Path(folder, "past.txt"), np.column_stack([past.times, past.states]))
        return float(np.median(race(5, lambda: subprocess.check_output(command, cwd=folder))))
