"""Sweeps and estimated parameters, on a mean-field oscillator whose settled state is known.

Its limit cycle has the radius sqrt(growth) and the angular frequency 1 + pace / 2. The lift is the
first coordinate, and the drag is 1 plus the square of the radius.
"""

from dataclasses import replace

import numpy as np
import pytest
from support import assert_clear_failure
from support import cdrom as command

import cdrom
from cdrom.analysis.families import next_points
from cdrom.closure.model.model_file import ModelFile
from cdrom.closure.model.neural import NeuralDynamics
from cdrom.closure.model.outputs import Outputs
from cdrom.closure.model.readout import Readout
from cdrom.closure.training.error_statistics import measure_statistics
from cdrom.closure.trajectory import Trajectory
from cdrom.kernels.safeguard import Safeguard
from cdrom.rom.quadratic import QuadraticModel

RANGES = np.array([[-0.3, -1], [0.6, 1]])


def simulated(dynamics, parameters, rng):
    times, start = 0.2 * np.arange(200), [[*rng.normal(0, 0.5, 2), 0.2]]
    states = dynamics.integrate(np.array(start), parameters[None], times, "rk45")[0]
    return Trajectory(times, states, parameters)


@pytest.fixture(scope="module")
def stored():
    turn, linear, quadratic = np.array([[0, -1], [1, 0]]), np.zeros((3, 3, 3)), np.zeros((3,) * 4)
    linear[:, :2, :2], linear[0, 2, 2] = [turn, np.eye(2), turn / 2], -2
    quadratic[0, [0, 1, 2, 2], [0, 1, 0, 1], [2, 2, 0, 1]] = [-1, -1, 2, 2]
    names = ["growth", "pace"]
    dynamics = NeuralDynamics(
        galerkin=QuadraticModel(
            np.zeros((3, 3)), linear, quadratic, dict.fromkeys(names, 1), signed=names
        ),
        centre=np.zeros(3),
        scale=np.ones(3),
        parameter_range=RANGES,
        safeguard=Safeguard(2.0, 3.0, 1.0),
        frequency=1.0,
        step=0.1,
        spacing=0.2,
    )
    rng, weights = np.random.default_rng(0), np.zeros((50, 2))
    weights[[0, 3, 1], [0, 0, 1]] = 1
    runs = [simulated(dynamics, each, rng) for each in rng.uniform(*RANGES, (24, 2))]
    return ModelFile(
        dynamics,
        Outputs(["drag", "lift"], Readout(weights)),
        statistics=measure_statistics(dynamics, None, runs, []),
        settings={"case": {"flow": {"reference_length": 3, "reference_speed": 2}}},
    )


def test_the_settled_state_on_both_sides_of_the_onset(stored):
    growth, pace = np.array([-0.3, -0.02, 0.02, 0.3, 0.6]), np.array([0, 1, -1, 0.4, -0.7])
    found = cdrom.sweep(cdrom.Model(stored), {"pace": pace, "growth": growth})
    assert " ".join(found).startswith("growth pace strouhal mean_drag mean_lift lift_deviation")
    square, frequency = np.maximum(growth, 0), (1 + pace / 2) / (2 * np.pi)
    assert found["strouhal"] == pytest.approx(1.5 * frequency * (growth > 0), rel=1e-3)
    assert found["mean_drag"] == pytest.approx(1 + square, rel=1e-3)
    assert found["lift_deviation"] == pytest.approx(np.sqrt(square / 2), abs=3e-3)
    assert np.abs(found["mean_lift"]).max() < 5e-3 and found["settled"].all()


@pytest.mark.parametrize(
    ("growth", "words"), [(0, "has not settled"), (0.7, "outside the trained"), (9, "trusted")]
)
def test_a_doubtful_point_is_marked(stored, growth, words):
    with pytest.warns(UserWarning) as caught:
        found = cdrom.sweep(cdrom.Model(stored), {"growth": [0.3, growth], "pace": 0})
    assert any(words in str(each.message) for each in caught)
    assert found["settled"].tolist() == [True, growth == 0.7]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"growth": 0.1}, "needs a value for its parameter 'pace'"),
        ({"growth": [0.1, np.nan], "pace": 0}, "should be finite"),
        ({"growth": [0.1, 0.2], "pace": [0, 1, 1]}, "as long as the others"),
        ([0.1, 0], "should be a dictionary"),
    ],
)
def test_bad_values_are_refused(stored, given, words):
    with pytest.raises(cdrom.CdromError, match=words):
        cdrom.sweep(cdrom.Model(stored), given)


def test_a_poor_model_says_so(stored):
    poor = cdrom.Model(replace(stored, record={"error_at_new_points": 0.6}))
    with pytest.warns(UserWarning, match="the model is poor.*60 %"):
        cdrom.sweep(poor, {"growth": 0.3, "pace": 0})


def test_the_command_writes_every_combination_and_replaces_only_its_own_files(stored, tmp_path):
    stored.write(tmp_path / "m.h5")
    sweep = ["sweep", "m.h5", "--parameter", "pace=-1,1", "--parameter"]
    command(*sweep, "growth=0.1", folder=tmp_path)
    command(*sweep, "growth=0.2:0.4:3", folder=tmp_path)
    table = np.genfromtxt(tmp_path / "sweep.csv", delimiter=",", names=True)
    assert table["pace"].tolist() == [-1] * 3 + [1] * 3
    assert table["mean_drag"] == pytest.approx([1.2, 1.3, 1.4] * 2, rel=1e-3)
    (tmp_path / "sweep.png").write_text("mine")
    for last, words in (("growth=0.1", "would overwrite"), ("growth=0:1", "FIRST:LAST:COUNT")):
        assert_clear_failure(command(*sweep, last, folder=tmp_path, check=False), words)


@pytest.mark.parametrize("given", [{}, {"growth": 0.4}])
def test_the_filter_estimates_what_is_not_given(stored, given):
    rng, model = np.random.default_rng(1), cdrom.Model(stored)
    run = simulated(stored.dynamics, np.array([0.4, -0.55]), rng)
    noisy = run.states + 0.03 * rng.normal(size=run.states.shape)
    followed = model.assimilate(run.times[:70], noisy[:70], parameters=given)
    followed.update(run.times[70:140], noisy[70:140])
    assert followed.parameters == pytest.approx({"growth": 0.4, "pace": -0.55}, abs=0.03)
    forecast = followed.predict(at=run.times[139:])
    assert np.abs(forecast.coordinates - run.states[139:]).max() < 0.1 and not forecast.warnings


def test_a_parameter_that_does_not_show_gets_a_warning(stored):
    at_rest = np.random.default_rng(0).normal(0, 0.01, (80, 3))
    followed = cdrom.Model(stored).assimilate(
        0.2 * np.arange(80), at_rest, parameters={"growth": -0.3}
    )
    assert any("little about the parameter 'pace'" in each for each in followed.predict(1).warnings)


def test_new_points_go_where_validation_is_worst(stored):
    rng = np.random.default_rng(0)
    candidates, validated = (rng.uniform([0.1, -1], RANGES[1], (n, 2)) for n in (200, 30))
    runs = [Trajectory(np.empty(0), np.empty((0, 3)), each) for each in validated]
    errors = np.where(validated[:, 1] > 0, 0.2, 0.02)
    chosen = next_points(stored.dynamics, stored.statistics, candidates, runs, errors)
    assert len(set(chosen)) == 24 and np.mean(candidates[chosen, 1] > -0.1) > 0.9
