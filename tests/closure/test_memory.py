import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import order, random_module

from cdrom.closure.model.memory import history_length, memory_along, memory_now
from cdrom.closure.training.windows import Windows
from cdrom.closure.trajectory import Trajectory

RATES = np.array([0.05, 1, 30])


@given(st.lists(st.floats(1e-3, 2), min_size=1, max_size=20))
def test_a_ramp_is_exact_at_any_spacing(gaps):
    times = np.cumsum([0, *gaps])
    encoded = np.tile(2 + 3 * times[:, None], 3)
    exact = encoded + 3 * np.expm1(-times[:, None] * RATES) / RATES
    assert memory_along(encoded, times, RATES) == pytest.approx(exact, rel=1e-10)
    assert memory_now(encoded[::-1], times[-1] - times[::-1], RATES) == pytest.approx(
        exact[-1], rel=1e-10
    )


def test_a_wave_converges_to_its_closed_form():
    spacings, errors = [0.02, 0.01, 0.005], []
    for spacing in spacings:
        ages = np.arange(0, 600, spacing)
        found = memory_now(np.cos(ages)[:, None], ages, RATES)
        errors.append(np.abs(found - RATES**2 / (1 + RATES**2)).max())
    assert order(spacings, errors) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("tolerance", [1e-1, 1e-3, 1e-6])
def test_the_history_is_as_long_as_the_tolerance_needs(tolerance):
    base, times = random_module(parametric=False).base, 0.05 * np.arange(2000)
    windows = Windows(
        base, [Trajectory(times, base.centre + base.scale * np.c_[times, times, times])]
    )
    samples, ages = windows.history(np.array([1999]), history_length(0.5, tolerance))
    missed = memory_now(windows.states[samples[0]], ages[0], np.full(3, 0.5)) - (times[-1] - 2)
    assert missed == pytest.approx(2 * tolerance, rel=0.03)


def test_training_and_forecasts_start_from_the_same_memory():
    model, rng = random_module(parametric=False).export(), np.random.default_rng(0)
    run = Trajectory(np.cumsum(rng.uniform(0.01, 0.2, 30)), rng.normal(size=(30, 3)))
    starts = np.array([0, 4, 29])
    windows = Windows(model, [run, run])
    samples, ages = windows.history(starts + 30, 50)
    for start, history, age in zip(starts, windows.states[samples], ages):
        trained = memory_now(model.encoded(history, run.parameters), age, model.rates)
        past = run.until(start + 1)
        assert trained == pytest.approx(
            model.initial_state(past.times, past.states, run.parameters)[3:]
        )
