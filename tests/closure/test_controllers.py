"""The estimator, and laws that are trained through a model."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from control_support import (
    SENSORS,
    forced_oscillator,
    oscillator_change,
    oscillator_signals,
    random_file,
)
from scipy.integrate import solve_ivp
from support import OSCILLATOR

import cdrom
from cdrom.closure.model.estimator import readings_of
from cdrom.closure.model.model_file import ModelFile
from cdrom.closure.settings import (
    ClosureSettings,
    Cost,
    DecoderSettings,
    LawSettings,
    TrainingSettings,
)
from cdrom.closure.training.closed_loop import Plant
from cdrom.closure.training.controller_training import (
    ControlProblem,
    initial_controller,
    train_controller,
)
from cdrom.closure.training.decoding import Decoding
from cdrom.closure.training.estimation import fit_estimator
from cdrom.closure.training.trainer import Problem, train
from cdrom.core.checkpoints import Checkpoint

LAW = LawSettings(interval=0.3, horizon=12, iterations=60, batch=8, learning_rate=0.02)


@pytest.fixture(scope="module")
def oscillator():
    """Its model, which has one sensor, and the problem of calming it."""
    runs, judged = [forced_oscillator(seed) for seed in range(6)], [forced_oscillator(7)]
    settings = TrainingSettings(prefit_iterations=500, iterations=40, horizons=[3, 6], step=0.3)
    problem = Problem(OSCILLATOR.with_inputs(["push"]), runs, judged)
    dynamics, _ = train(problem, ClosureSettings(memory=0), settings)
    decoder = DecoderSettings(widths=[32, 32], iterations=400)
    outputs = Decoding(dynamics, runs, judged, DecoderSettings(iterations=0), 0).outputs()
    estimator = fit_estimator(ModelFile(dynamics), ["s"], runs, judged, decoder, 0)
    task = ControlProblem(dynamics, outputs, forced_oscillator(8, size=0), runs, Cost(), 1)
    law = initial_controller(estimator.sensors, np.array([[-0.4], [0.4]]), np.zeros(1), LAW)
    return ModelFile(dynamics, outputs, estimator=estimator), task, law


def test_one_sensor_starts_a_forecast(oscillator):
    model, new = cdrom.Model(oscillator[0]), forced_oscillator(11, size=0.45)
    times, readings, inputs = new.times, readings_of(new, ["s"]), (new.times, new.inputs.values)
    assert model.estimate(times[:200], readings[:200], inputs) == pytest.approx(
        new.states[199], abs=0.04
    )
    forecast = model.predict(times[:200], at=times[200:400], sensors=readings[:200], inputs=inputs)
    apart = np.linalg.norm(forecast.coordinates - new.states[200:400], axis=1)
    assert apart.max() < 0.1 and not forecast.warnings
    assert np.median(apart) < 2 * np.median(forecast.expected_error) < 0.3
    assert forecast.outputs["s"] == pytest.approx(new.signals["s"][200:400], abs=0.15)
    for part, factor, message in (
        (slice(9), 1, "give more"),
        (slice(0, 200, 20), 1, "apart"),
        (slice(200), 5, "fit no state"),
    ):
        with pytest.warns(UserWarning, match=message):
            model.estimate(times[part], factor * readings[part], inputs)


def test_a_law_calms_the_true_system(oscillator):
    stored, task, untrained = oscillator
    law, costs = train_controller(task, untrained, LAW, 1)
    controller = cdrom.Model(replace(stored, controller=law)).controller()
    state, pushes = np.array([1.0, 0]), [0.0]
    for _ in range(120):
        pushes.append(controller({"s": oscillator_signals(state)["s"]})[0])
        state = solve_ivp(
            lambda t, a: oscillator_change(a, np.interp(t, [0, 0.3], pushes[-2:])), (0, 0.3), state
        ).y[:, -1]
    assert np.linalg.norm(state) < 0.1 and np.abs(pushes).max() <= 0.4 and costs[-1] < costs[0]


def test_training_a_law_resumes_exactly(oscillator, tmp_path):
    class Killed(Checkpoint):
        def save(self, state):
            super().save(state)
            if len(state["costs"]) == 2:
                raise KeyboardInterrupt

    (_, task, law), short = oscillator, LAW.model_copy(update={"iterations": 4, "horizon": 2})
    with pytest.raises(KeyboardInterrupt):
        train_controller(task, law, short, 1, Killed(tmp_path / "c", "", 0))
    resumed = train_controller(task, law, short, 1, Killed(tmp_path / "c", "", 0))[0]
    assert np.array_equal(resumed.gain, train_controller(task, law, short, 1)[0].gain)
    assert resumed.gain.any() and not law.gain.any()


def test_the_closed_loop_of_training_equals_forecasts_under_the_controller():
    stored = random_file(parametric=False, inputs=2, rank=22)
    model, law = cdrom.Model(stored), stored.controller
    plant, first = Plant(stored.dynamics, stored.outputs, law), stored.dynamics.centre[None] + 0.1
    z = stored.dynamics.initial_state(np.zeros(1), first, law.rest)
    start = plant.start(plant.tensor(z[None]), plant.tensor(law.scaled(law.rest[None])))
    network = [tuple(map(plant.tensor, layer)) for layer in law.network]
    _, outputs = plant.run(plant.tensor(law.gain), network, start, torch.zeros(6, 1, 2))
    controller, inputs = model.controller(), [law.rest]
    for n in range(7):
        times = law.interval * np.arange(n + 1)
        found = model.predict([0], first, at=times[-1:], inputs=(times, inputs)).outputs
        inputs.append(controller({name: found[name] for name in SENSORS}))
    assert outputs[-1, 0].numpy() == pytest.approx(np.ravel(list(found.values())), abs=1e-4)
