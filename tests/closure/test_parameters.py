"""Fits with conditions, against a Hopf oscillator at values that they have not seen."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from export_support import Library
from hopf_support import TIMES, VALUES, cycle, error_of, hopf

import cdrom
from cdrom.closure.fitting.splits import further_folds, hold_out
from cdrom.closure.trajectory import Trajectory

pytestmark = pytest.mark.filterwarnings("ignore:a closure is no better")
UNTRAINED = {"iterations": 0, "prefit_iterations": 0}


def fit(runs, conditions, training=UNTRAINED, **options):
    pairs = [(TIMES, run) for run in runs]
    return cdrom.fit(pairs, conditions=conditions, training=training, threads=1, **options)


def forecast_error(model, true, **parameters):
    forecast = model.predict(TIMES[:20], true[:20], at=TIMES[20:], parameters=parameters)
    return error_of(forecast.coordinates, true[20:])


@pytest.fixture(scope="module")
def model():
    return fit([hopf(mu) for mu in VALUES], {"mu": VALUES})


@pytest.mark.parametrize("mu", [-0.05, 0.0, 0.25])
def test_both_sides_of_a_bifurcation(model, mu):
    assert forecast_error(model, hopf(mu, (0.1, -0.5, 0.1)), mu=mu) < 0.01


def test_the_verdict_names_the_values_that_were_held_out(model):
    assert model.parameters == {"mu": (-0.1, 0.3)}
    assert "held-out runs at mu = 0, 0.1 and 0.2," in model.skill["verdict"]
    assert "fitted to all of them" in model.skill["verdict"]
    assert "No source has a transient" not in model.skill["verdict"]


def test_the_filter_and_the_c_code_take_the_parameter(model, tmp_path):
    true = hopf(-0.05)
    noisy = true[:60] + np.random.default_rng(0).normal(0, 0.003, (60, 3))
    followed = model.assimilate(TIMES[:60], noisy, noise=0.003, parameters={"mu": -0.05})
    assert error_of(followed.predict(at=TIMES[60:]).coordinates, true[60:]) < 0.1
    slope, step = np.empty(3), 1e-4
    Library(model._stored, tmp_path)("rhs", true[9].copy(), np.array([-0.05]), slope)
    later = hopf(-0.05, true[9], times=np.array([0, step]))[1]
    assert slope == pytest.approx((later - true[9]) / step, abs=1e-3)


def test_two_parameters_of_which_one_acts_by_its_inverse():
    frame = pd.DataFrame({"mu": [0, 0.3, 0, 0.3, 0.1], "period": [3, 3, 9, 9, 5]})
    model = fit([hopf(mu, spin=2 * np.pi / period) for mu, period in frame.to_numpy()], frame)
    assert forecast_error(model, hopf(0.2, spin=2 * np.pi / 7), mu=0.2, period=7) < 0.01
    assert "(mu, period) = (0.1, 5)" in model.skill["verdict"]


def test_limit_cycles_alone():
    values = [0.2, 0.25, 0.3, 0.35, 0.4]
    model = fit([cycle(mu, 9 * mu) for mu in values], {"mu": values})
    assert forecast_error(model, cycle(0.33), mu=0.33) < 0.01
    assert "No source has a transient" in model.skill["verdict"]


def test_the_verdict_shows_that_the_middle_is_unlike_the_ends():
    model = fit([cycle(0.2), cycle(0.5), cycle(0.2)], {"angle": [-1, 0, 1]})
    assert model.skill["error"]["model"] > 0.1


@pytest.mark.slow
def test_a_closure_is_trained_on_all_sources_in_the_end():
    """The cubic normal form has no quadratic model."""
    training = {"iterations": 200, "prefit_iterations": 400, "horizons": [4, 16], "batch": 16}
    values = [0.1, 0.2, 0.3]
    runs = [cycle(mu, radius=0.05) for mu in values]
    model = fit(runs, {"mu": values}, training)
    assert model.skill["kind"] == "closure" and "fitted to all of them" in model.skill["verdict"]
    error = forecast_error(model, cycle(0.25, radius=0.05), mu=0.25)
    assert error < min(model.skill["error"]["model"], 0.1)


def test_two_sources_give_no_reassurance():
    with pytest.warns(UserWarning) as caught:
        model = fit([hopf(0.1), hopf(0.3)], {"mu": [0.1, 0.3], "angle": [-2, 0]})
    said = " ".join(str(each.message) for each in caught)
    assert "could not be tested at new values" in said
    assert "do not vary mu and angle independently" in said
    assert "say nothing about other values" in model.skill["verdict"]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([[3], [1], [2]], [[2]]),
        ([[2], [1], [2], [4], [3.5]], [[0, 2], [4]]),
        ([[0, 0], [0, 1], [1, 0], [1, 1], [0.5, 0]], [[4]]),
    ],
)
def test_whole_interior_sources_are_held_out(model, rows, expected):
    run = Trajectory(TIMES, hopf(0.1))
    runs = [replace(run, times=TIMES + n, parameters=np.array(row)) for n, row in enumerate(rows)]
    folds = further_folds(model._stored.dynamics, runs)
    tested = [hold_out(runs)[1], *(fold.tested for fold in folds)]
    assert [[run.times[0] for run in each] for each in tested] == expected


@pytest.mark.parametrize(
    ("count", "conditions", "words"),
    [
        (1, {"mu": [1]}, "at least two trajectories"),
        (3, {"mu": [1, 2]}, "one value for each of the 3"),
        (3, pd.DataFrame({"mu": [1, 2]}), "2 rows of parameters, but needs 3"),
        (2, {"mu": [1, np.inf]}, "row 2: column 'mu' holds 'inf'"),
        (2, {"mu": [1, None]}, "row 2: column 'mu'"),
        (2, {"mu": [1, "high"]}, "row 2: column 'mu' holds 'high'"),
        (2, {"mu": [0, 0]}, "is 0 in every row"),
        (2, pd.DataFrame([[1, 2], [3, 4]], columns=["a", "a"]), "several columns of one name"),
        (2, [1, 2], "a dictionary of a column for each parameter"),
        (2, {}, "has no columns"),
    ],
)
def test_bad_conditions(count, conditions, words):
    with pytest.raises(cdrom.CdromError, match=words):
        fit([cycle(0.2)] * count, conditions)


def test_operators_and_conditions_clash():
    with pytest.raises(cdrom.CdromError, match="operators or conditions"):
        fit([cycle(0.2)] * 2, {"mu": [1, 2]}, operators={"L": np.eye(2)})
