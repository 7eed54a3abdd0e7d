import numpy as np
import pytest
from support import tiny_flow

from cdrom.core.errors import CdromError
from cdrom.solvers.base_flow import stokes_flow
from cdrom.solvers.navier_stokes import NavierStokes
from cdrom.solvers.step_size import Pace


def test_a_blow_up_stops_at_once_or_halves_the_step(monkeypatch):
    problem = tiny_flow()
    start = stokes_flow(problem)

    def simulate(step):
        simulation = NavierStokes(problem, 1 / 80, start[None], start, 0.8, step)
        return simulation, simulation.sample(range(20))["values"]

    with pytest.raises(CdromError, match=r"blew up at t = \d\.?\d? .*lower flow.time_step"):
        simulate(0.8)
    monkeypatch.setattr("cdrom.solvers.navier_stokes.stable_step", lambda *_: 0.8)
    simulation, fields = simulate(None)
    assert simulation.time_step < 0.8
    assert np.array_equal(fields, simulate(simulation.time_step)[1])


def test_a_halving_lasts_until_the_flow_is_half_as_wild():
    pace = Pace(4).halved(sample=230)
    for sample, travel in [(200, 0.1), (400, 6), (600, 9), (800, 3.1)]:
        pace = pace.reviewed(sample, travel, guess=3)
        assert pace.substeps == 8
    pace = pace.reviewed(1000, 2.9, guess=3)
    assert (pace.substeps, pace.reviewed(1200, 0, guess=3).substeps) == (4, 3)


def test_a_run_gets_its_step_back_after_a_wild_start(monkeypatch):
    problem = tiny_flow()
    calm = stokes_flow(problem)
    monkeypatch.setattr("cdrom.solvers.navier_stokes.stable_step", lambda *_: 0.1)
    kick = np.exp(-np.sum((problem.mesh.points - [2, 0]) ** 2, axis=1))[:, None] * [0, 12]
    start = calm + (kick * ~problem.constraints.fixed).ravel()
    simulation, steps = NavierStokes(problem, 1 / 30, start[None], calm, 0.1, None, 1000), []
    for first in range(0, 1000, 50):
        simulation.sample(range(first, first + 50))
        steps.append(simulation.time_step)
    assert steps[0] == steps[6] < 0.1 == steps[-1]
