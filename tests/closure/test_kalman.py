"""The parts of the filter, against the textbook Kalman update and against known noise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdrom.closure.model.kalman import ErrorScale, analyse, draw_members
from cdrom.closure.model.noise import noise_level, noise_off_patterns


@given(st.integers(0, 10**6))
def test_the_analysis_is_the_kalman_update(seed):
    rng = np.random.default_rng(seed)
    ensemble, variance = rng.normal(size=(5, 2, 4)), rng.uniform(0.5, 2, 4)
    innovation = 0.3 * rng.normal(size=(2, 4))
    innovation[1, 2] = np.nan
    found = analyse(innovation, ensemble, np.empty((0, 2, 4)), variance, ErrorScale())
    known = np.isfinite(innovation)
    H, R = ensemble[:, known].T, np.diag(np.tile(variance, (2, 1))[known])
    gain = H.T @ np.linalg.inv(H @ H.T + R)
    assert found.mean == pytest.approx(gain @ innovation[known])
    assert found.factor.T @ found.factor == pytest.approx(np.eye(5) - gain @ H)


def test_an_outlier_counts_as_missing():
    rng = np.random.default_rng(0)
    arguments = rng.normal(size=(3, 1, 20)), np.empty((0, 1, 20)), np.ones(20), ErrorScale()
    spoiled = rng.normal(size=(1, 20))
    missing = spoiled.copy()
    spoiled[0, 4], missing[0, 4] = 1e3, np.nan
    found = analyse(spoiled, *arguments)
    assert np.flatnonzero(found.outliers).tolist() == [4]
    assert found.mean == pytest.approx(analyse(missing, *arguments).mean)


@pytest.mark.parametrize("true", [0.2, 3])
def test_the_scale_of_the_errors_is_recovered(true):
    rng, scale = np.random.default_rng(0), ErrorScale()
    errors = rng.normal(size=(100, 1, 400))
    for _ in range(4):
        innovation = np.tensordot(true * rng.normal(size=100), errors, 1) + rng.normal(size=400)
        scale = analyse(innovation, np.zeros((2, 1, 400)), errors, np.ones(400), scale).scale
    assert scale.value == pytest.approx(true, rel=0.2)


@given(st.integers(0, 10**6), st.integers(1, 9))
def test_new_members_have_exactly_the_given_covariance(seed, size):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(20, size))
    members = draw_members(factor, rng.uniform(0.1, 3, size), 10)
    assert members.mean(axis=0) == pytest.approx(0, abs=1e-12)
    assert np.cov(members.T) == pytest.approx(np.squeeze(factor.T @ factor))


def test_noise_is_estimated_despite_uneven_times_gaps_and_outliers():
    rng, true = np.random.default_rng(0), np.array([1e-3, 0.02, 0.3])
    times = np.cumsum(rng.uniform(0.02, 0.2, 1000))
    values = np.sin(times[:, None] + [0, 1, 2]) + true * rng.normal(size=(1000, 3))
    values[rng.random(values.shape) < 0.1] = np.nan
    values[[100, 500], :] = 50
    assert noise_level(times, values) == pytest.approx(true, rel=0.12)


def test_noise_is_estimated_from_one_sample_of_many_values():
    rng = np.random.default_rng(0)
    patterns = rng.normal(size=(30, 900))
    sample = rng.normal(size=(1, 30)) @ patterns + 0.05 * rng.normal(size=900)
    assert noise_off_patterns(sample, patterns) == pytest.approx(0.05, rel=0.08)
