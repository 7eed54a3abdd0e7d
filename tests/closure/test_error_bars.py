"""On a rotation whose true rate differs from run to run, so that every error is known."""

from dataclasses import replace

import numpy as np
import pytest
import wake_support as wake

import cdrom
from cdrom.closure.model.model_file import ModelFile
from cdrom.closure.model.neural import NeuralDynamics
from cdrom.closure.training.calibration import calibrate
from cdrom.closure.training.error_statistics import measure_statistics
from cdrom.closure.trajectory import Trajectory
from cdrom.kernels.safeguard import Safeguard
from cdrom.rom.quadratic import QuadraticModel

TIMES, FIRST = 0.1 * np.arange(400), 80
TURNING = QuadraticModel(np.zeros((1, 2)), np.array([[[0, -1.0], [1, 0]]]), np.zeros((1, 2, 2, 2)))
DYNAMICS = NeuralDynamics(
    galerkin=TURNING,
    centre=np.zeros(2),
    scale=np.ones(2),
    safeguard=Safeguard(5, 8, 1),
    frequency=1,
    step=0.1,
    spacing=0.1,
)


def circle(rate, later=None):
    """After the history, the rate may change to a `later` one."""
    phase = rate * TIMES + ((later or rate) - rate) * np.maximum(TIMES - TIMES[FIRST], 0)
    return np.column_stack([np.cos(phase), np.sin(phase)])


def circles(count, seed):
    rng = np.random.default_rng(seed)
    slips = np.exp(rng.uniform(np.log(1e-4), np.log(1e-2), count))
    rates = zip(1 + slips, 1 + slips * rng.lognormal(0, 0.5, count))
    return [Trajectory(TIMES, circle(*each), first=FIRST) for each in rates]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path, runs = tmp_path_factory.mktemp("circles") / "model.h5", circles(256, 0)
    stored = ModelFile(DYNAMICS, statistics=measure_statistics(DYNAMICS, None, runs, runs))
    replace(stored, error_bars=calibrate(stored, runs)).write(path)
    return cdrom.load(path)


def forecast(model, states, samples=FIRST):
    past = slice(FIRST + 1 - samples, FIRST + 1)
    return model.predict(TIMES[past], states[past], at=TIMES[FIRST + 1 :])


@pytest.mark.parametrize("samples", [FIRST, 1])
def test_about_nine_new_forecasts_in_ten_stay_under_it(model, samples):
    covered = []
    for run in circles(200, 1):
        found = forecast(model, run.states, samples)
        apart = np.linalg.norm(found.coordinates - run.states[FIRST + 1 :], axis=1)
        covered.append(apart <= found.expected_error)
        assert not [each for each in found.warnings if "cannot follow" in each]
    assert 0.82 < np.mean(covered) < 0.98


@pytest.mark.parametrize("slip", [3e-4, 2e-3, 1e-2])
def test_it_follows_how_well_the_history_is_followed(model, slip):
    found = forecast(model, circle(1 + slip))
    true = slip * (found.times - TIMES[FIRST])
    assert (true <= found.expected_error).all() and (found.expected_error < 3 * true).all()


def test_past_the_validation_runs_it_grows_until_states_are_unrelated(model):
    found = model.predict(TIMES, circle(1.002), 5000)
    true = 2 * np.abs(np.sin(0.001 * (found.times - TIMES[-1])))
    assert np.mean(true <= found.expected_error) > 0.9
    assert found.expected_error[-1] == pytest.approx(2, rel=0.01)
    since = found.times[found.expected_error >= found.expected_error[-1] / 2][0]
    assert found.warnings[0].startswith(f"from t = {since:.15g} the expected error is as large")


@pytest.mark.parametrize(
    "history",
    [circle(1.3), circle(1)[:, ::-1], circle(1) + 0.5, circle(0)],
    ids=["another time unit", "swapped columns", "another mean", "at rest"],
)
def test_a_history_that_cannot_be_followed(model, history):
    found = forecast(model, history)
    assert "cannot follow its history" in found.warnings[0]
    assert found.expected_error[-1] > 1


def test_a_steady_state_is_followed(model):
    assert not forecast(model, np.zeros((400, 2))).warnings


def test_without_validation_data_only_a_gross_misfit_is_noticed():
    bare = cdrom.Model(ModelFile(DYNAMICS, error_bars=calibrate(ModelFile(DYNAMICS), [])))
    assert np.isnan(forecast(bare, circle(1)).expected_error).all()
    assert not forecast(bare, circle(1.1)).warnings and forecast(bare, circle(-1)).warnings


@pytest.mark.parametrize(
    ("rows", "words"), [(slice(-20, None), "too short"), (slice(None, None, 70), "too coarse")]
)
def test_a_history_that_cannot_be_checked_gets_a_warning(model, rows, words):
    (warning,) = model.predict(TIMES[rows], circle(1)[rows], 1).warnings
    assert words in warning


@pytest.fixture(scope="module")
def of_wake():
    return cdrom.Model(wake.wake_file())


def test_the_bar_widens_where_the_flow_is_sensitive(of_wake):
    """Near the unstable steady state, a small error grows as exp(0.2 t)."""

    def growth(radius):
        history = wake.wake_run(np.random.default_rng(0), radius=radius).states[: wake.FIRST + 1]
        bar = of_wake.predict(wake.PAST, history, at=wake.PAST[-1] + np.r_[2, 20]).expected_error
        return bar[1] / bar[0]

    assert growth(1e-4) > 3 * growth(1)


def test_intervals_hold_the_forces_nine_times_in_ten(of_wake):
    inside, widths = [], []
    for run in wake.wake_runs(40, 1):
        found = of_wake.predict(wake.PAST, run.states[: wake.FIRST + 1], at=wake.FUTURE)
        low, high = np.stack([found.intervals[name] for name in run.signals], axis=1)
        true = np.array(list(run.signals.values()))[:, wake.FIRST :]
        inside.append((low <= true) & (true <= high))
        widths.append((high - low)[1] / np.abs(2 * true - low - high)[1])
    assert (np.mean(inside, axis=(0, 2)) > 0.8).all() and np.median(widths) < 4
    assert found.to_frame()["lift_high"].tolist() == high[1].tolist()
