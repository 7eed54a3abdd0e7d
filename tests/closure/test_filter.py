"""Forecasts from noisy and partial measurements of a wake whose true states are known."""

from dataclasses import replace

import numpy as np
import pandas
import pytest
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from wake_support import FIRST, FUTURE, PAST, TIMES, errors_of, velocity, wake_file, wake_runs

import cdrom
from cdrom import CdromError

RUNS = wake_runs(12, 1)
HISTORY = RUNS[0].states[: FIRST + 1]
POINTS = np.random.default_rng(0).uniform([1, -1], [4, 1], (20, 2))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("wake") / "model.h5"
    wake_file().write(path)
    return cdrom.load(path)


@pytest.fixture(scope="module")
def driven():
    return cdrom.Model(wake_file(driven=True))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def noisy(values, rng, noise=0.1):
    return values + noise * rng.normal(size=np.shape(values))


def with_gaps(values, rng):
    return np.where(rng.random(values.shape) < 0.2, np.nan, values)


def one_coordinate(model, history, rng):
    return model.assimilate(PAST, noisy(history, rng) * [1, np.nan, np.nan]).predict(at=FUTURE)


def uneven_times(model, history, rng):
    kept = np.append(rng.random(FIRST) < 0.4, True)
    return model.assimilate(PAST[kept], noisy(history[kept], rng)).predict(at=FUTURE)


def probes(model, history, rng):
    values = with_gaps(noisy(velocity(history[::5], POINTS), rng), rng)
    values[rng.random(values.shape) < 0.02] = 9
    return model.assimilate(PAST[::5], values, POINTS).predict(at=FUTURE)


def a_noisy_history(model, history, rng):
    return model.predict(PAST, noisy(history, rng), at=FUTURE)


@pytest.mark.parametrize("start", [one_coordinate, uneven_times, probes, a_noisy_history])
def test_the_state_is_far_better_than_a_measurement_and_the_bars_hold(model, rng, start):
    forecasts = [start(model, run.states[: FIRST + 1], rng) for run in RUNS]
    errors = np.array([errors_of(*pair) for pair in zip(forecasts, RUNS)])
    bars = np.array([each.expected_error for each in forecasts])
    assert np.median(errors[:, 0]) < 0.25 * 0.1 * 3**0.5
    assert np.mean(errors <= bars) > 0.8 and np.median(bars / errors) < 4.5
    assert not [each.warnings for each in forecasts if each.warnings]


def test_the_error_is_near_that_of_the_best_estimate(model, rng):
    """On the limit cycle, n samples with a noise of s fix the phase to within s / sqrt(n)."""
    radius, errors = np.ones(len(PAST)), []
    for phase in rng.uniform(0, 7, 24):
        history = np.c_[np.cos(PAST + phase), np.sin(PAST + phase), radius]
        found = model.assimilate(PAST, noisy(history, rng), noise=0.1).predict(at=PAST[-1])
        errors.append(np.linalg.norm(found.coordinates[0] - history[-1]))
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) / (0.1 / np.sqrt(len(PAST))) < 1.6


@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_updates_give_the_same_as_all_samples_at_once(model, rng, origin):
    values, times = with_gaps(noisy(HISTORY, rng), rng), origin + PAST
    whole = model.assimilate(PAST, values, noise=0.1).predict(5)
    stepwise = model.assimilate(times[0], values[0], noise=0.1)
    for rows in np.split(np.arange(1, len(PAST)), [1, 2, 30, 31, 90]):
        stepwise.predict(1)  # a forecast must leave the filter as it is
        stepwise.update(times[rows], values[rows])
    found, tolerance = stepwise.predict(5), 1e-2 if origin else 1e-12
    assert found.times == pytest.approx(origin + whole.times, rel=1e-15)
    assert found.coordinates == pytest.approx(whole.coordinates, abs=tolerance)


def test_the_noise_is_estimated_as_samples_arrive(model, rng):
    values = noisy(RUNS[0].states, rng, np.array([0.02, 0.05, 0.1]))
    followed = model.assimilate(TIMES[0], values[0])
    assert any("give the noise" in each for each in followed.predict(1).warnings)
    for time, row in zip(TIMES[1:], values[1:]):
        followed.update(time, row)
    assert followed.noise == pytest.approx([0.02, 0.05, 0.1], rel=0.25)
    assert not followed.predict(1).warnings and "401" in repr(followed)


def test_the_bar_widens_over_a_gap_and_narrows_after_it(model, rng):
    values = noisy(RUNS[0].states, rng)
    followed = model.assimilate(PAST, values[: FIRST + 1], noise=0.1)
    before = followed.predict(1).expected_error[0]
    followed.update(TIMES[300], np.ma.masked_all(3))
    during = followed.predict(at=TIMES[300:])
    assert errors_of(during, RUNS[0])[0] < during.expected_error[0] > before
    followed.update(TIMES[301:], values[301:])
    assert followed.predict(1).expected_error[0] < during.expected_error[0]


def test_the_filter_follows_a_flow_that_jumps(model, rng):
    states = np.vstack([HISTORY, -RUNS[0].states[FIRST + 1 :] * [1, 1, -1]])
    found = model.assimilate(TIMES, noisy(states, rng, 0.02)).predict(1)
    assert found.coordinates[0] == pytest.approx(states[-1], abs=0.02)


def test_inputs_and_parameters(driven, rng):
    for run in wake_runs(3, 2, driven=True):
        rate, push = {"rate": run.parameters[0]}, run.inputs.values
        values = noisy(run.states[: FIRST + 1], rng, 0.05)
        known = {"noise": 0.05, "parameters": rate}
        whole = driven.assimilate(PAST, values, **known, inputs=(TIMES, push)).predict(at=FUTURE)
        assert errors_of(whole, run).max() < 0.15 and not whole.warnings
        stepwise = driven.assimilate(PAST[:9], values[:9], **known, inputs=(PAST[:9], push[:9]))
        for index in range(9, FIRST + 1):
            stepwise.update(PAST[index], values[index], ([PAST[index]], push[index]))
        found = stepwise.predict(at=FUTURE, inputs=(FUTURE, push[FIRST:]))
        assert found.coordinates == pytest.approx(whole.coordinates, abs=1e-4)
        assert errors_of(stepwise.predict(at=FUTURE, inputs=[0]), run).max() > 0.15
    with pytest.raises(CdromError, match="needs its inputs until t = 14"):
        stepwise.predict(1)
    with pytest.raises(CdromError, match="no parameter 'rat'"):
        driven.assimilate(PAST, values, parameters={"rat": 1}, inputs=[0])


def test_a_model_of_an_older_format_is_filtered_too(model, rng):
    older = cdrom.Model(replace(model._stored, statistics=None, error_bars=None))
    for start in (probes, a_noisy_history):
        found = start(older, HISTORY, rng)
        assert errors_of(found, RUNS[0])[0] < 0.06 and np.isnan(found.expected_error).all()


def test_an_exact_history_is_not_filtered(model):
    for stride in (1, 5):
        found = model.predict(PAST[::stride], HISTORY[::stride], 1)
        assert found.coordinates[0] == pytest.approx(HISTORY[-1], abs=1e-6) and not found.warnings


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("rows", [[FIRST], [FIRST - 1], [60, 61, FIRST]])
def test_outliers_are_named_and_left_out(model, rng, noise, rows):
    history = noisy(HISTORY, rng, noise)
    history[rows, 1] += 1
    found = model.predict(PAST, history, at=FUTURE)
    listed = ", ".join(f"{time:g}" for time in PAST[rows])
    assert len(found.warnings) == 1 and f"outliers at t = {listed}," in found.warnings[0]
    assert errors_of(found, RUNS[0])[0] < 0.02
    with pytest.warns(UserWarning, match="outliers"):
        assert model.initial_state(PAST, history) == pytest.approx(found.coordinates[0], abs=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda times, values, points: (2 * times, values, points),
        lambda times, values, points: (times / 1.5, values, points),
        lambda times, values, points: (times, values / 2, points),
        lambda times, values, points: (times, values * 1e3, points),
        lambda times, values, points: (times, values[..., ::-1], points),
        lambda times, values, points: (times, values, points[::-1]),
    ],
    ids=["slower", "faster", "halved", "millimetres", "swapped components", "other order"],
)
def test_wrong_measurements_get_a_warning_and_a_wide_bar(model, rng, change):
    values = noisy(velocity(HISTORY, POINTS), rng, 0.03)
    found = model.assimilate(*change(PAST, values, POINTS)).predict(10)
    assert "cannot follow its history" in found.warnings[0] and found.expected_error[-1] > 1


def test_points_outside_the_domain_are_left_out(model, rng):
    points = np.vstack([POINTS, [9, 0]])
    values = noisy(velocity(HISTORY, points), rng)
    found = model.assimilate(PAST, values, points, noise=0.1).predict(1)
    inside = model.assimilate(PAST, values[:, :-1], POINTS, noise=0.1).predict(1)
    assert np.array_equal(found.coordinates, inside.coordinates)
    assert found.warnings[0].startswith("1 of the 21 points") and not inside.warnings


def test_a_data_frame_is_matched_by_name(model, rng):
    frame = pandas.DataFrame(values := noisy(HISTORY, rng), columns=["a1", "a2", "a3"])
    found = model.assimilate(PAST, frame[["a3", "a1", "a2"]]).predict(1)
    assert np.array_equal(found.coordinates, model.assimilate(PAST, values).predict(1).coordinates)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"values": np.nan * HISTORY}, "all the values are missing"),
        ({"values": HISTORY + np.inf}, "not finite"),
        ({"values": HISTORY * 1e30}, "check their units"),
        ({"values": HISTORY[:, :2]}, "has 2 coordinates"),
        ({"values": velocity(HISTORY, POINTS)}, "give their positions"),
        ({"points": POINTS}, r"\(131, 20, 2\)"),
        ({"points": POINTS + 50}, "all the points are"),
        ({"times": PAST[::-1]}, "does not increase"),
        ({"noise": -1}, "standard deviation"),
        ({"noise": [1, 2]}, "broadcasts to"),
        ({"inputs": [1]}, "no inputs"),
    ],
)
def test_mistakes_are_named(model, arguments, words):
    with pytest.raises(CdromError, match=words):
        model.assimilate(**{"times": PAST, "values": HISTORY} | arguments)


def test_a_refused_update_changes_nothing(model):
    followed = model.assimilate(PAST, HISTORY)
    before = followed.predict(1)
    with pytest.raises(CdromError, match="already at t = 13"):
        followed.update(PAST[-2:], HISTORY[-2:])
    assert np.array_equal(followed.predict(1).coordinates, before.coordinates)


def test_a_fitted_model_finds_no_outliers_in_data_like_its_own(rng):
    times = 0.1 * np.arange(1500)
    exact = np.c_[np.sin(times) + 0.5 * np.sin(2.3 * times), np.cos(times)]
    values, quick = noisy(exact, rng, 0.01), {"iterations": 0, "prefit_iterations": 0}
    with pytest.warns(UserWarning, match="linear"):
        fitted = cdrom.fit((times[:600], values[:600]), training=quick)
    for end in range(750, 1400, 50):
        past, later = slice(end - 150, end), slice(end, end + 100)
        assert not fitted.predict(times[past], values[past], 1).warnings
        found = fitted.assimilate(times[past], noisy(exact[past], rng)).predict(at=times[later])
        assert found.coordinates == pytest.approx(exact[later], abs=0.08) and not found.warnings


def test_measurements_that_fit_two_flows_get_a_warning_and_a_wide_bar(model, rng):
    """On the axis, u depends only on the third coordinate, and so says nothing of the phase."""
    axis = np.c_[np.linspace(1, 5, 10), np.zeros(10)]
    values = noisy(velocity(HISTORY, axis), rng, 0.02) * [1, np.nan]
    found = model.assimilate(PAST, values, axis).predict(at=FUTURE)
    assert "would give the same measurements" in found.warnings[0]
    assert np.mean(errors_of(found, RUNS[0]) < found.expected_error) > 0.9


@pytest.mark.parametrize("smoothing", [0, 5], ids=["no noise", "smoothed noise"])
def test_fast_and_smooth_probe_signals(model, rng, smoothing):
    times = np.linspace(0, PAST[-1], 1301)
    values = CubicSpline(PAST, velocity(HISTORY, POINTS[:2]))(times)
    if smoothing:
        noise = gaussian_filter1d(rng.normal(size=values.shape), smoothing, axis=0)
        values += 0.05 * noise / noise.std()
    found = model.assimilate(times, values, POINTS[:2]).predict(at=FUTURE)
    assert errors_of(found, RUNS[0])[0] < 0.06 and not found.warnings


def test_a_few_spurious_vectors_and_a_blank_frame_change_little(model, rng):
    points = rng.uniform([1, -1], [4, 1], (200, 2))
    values = noisy(velocity(HISTORY[::5], points), rng, 0.05)
    values[rng.random(values.shape[:2]) < 0.05] += 0.6
    assert not model.assimilate(PAST[::5], values, points).predict(1).warnings
    values[-1] = 0
    found = model.assimilate(PAST[::5], values, points).predict(at=FUTURE)
    assert errors_of(found, RUNS[0])[0] < 0.01 and "outliers at t = 13," in found.warnings[0]


def test_a_repeated_last_frame_gets_a_warning(model, rng):
    values = noisy(velocity(HISTORY[::5], POINTS), rng, 0.05)
    values[-1] = values[-2]
    assert (
        "outliers at t = 13," in model.assimilate(PAST[::5], values, POINTS).predict(1).warnings[0]
    )
    found = model.assimilate(PAST[::5], values, POINTS, noise=0.1).predict(1)
    assert "the last sample misses" in found.warnings[0]


def test_a_time_that_misses_the_last_sample_by_rounding_is_accepted(model):
    found = model.predict(PAST, HISTORY, at=[np.nextafter(PAST[-1], 0), 14])
    assert found.times.tolist() == [PAST[-1], 14]
