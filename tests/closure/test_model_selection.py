"""`fit` finds latent variables, gives up a hopeless closure, and says how good its model is."""

import numpy as np
import pytest
from scipy import signal
from scipy.integrate import solve_ivp
from support import OSCILLATOR, SHARED, apart_from_shortness, needs_shared, oscillator_runs

import cdrom
from cdrom.closure.settings import ClosureSettings, TrainingSettings
from cdrom.closure.training.trainer import Problem, train
from cdrom.readers.trajectories import read_trajectories

NO_CLOSURE = {"training": {"iterations": 0, "prefit_iterations": 0}, "threads": 1}
MODELS = SHARED.parent / "cases/models"


def solved(rhs, start, times):
    return solve_ivp(rhs, times[[0, -1]], start, "DOP853", times, rtol=1e-9, atol=1e-11).y.T


def relative(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true - true.mean(axis=0))


def rest_of(times, x, u=None, **options):
    """Fit the first 70 %. Return the model, and its error on the rest and up to its horizon."""
    cut, table = int(0.7 * len(times)), x if u is None else np.hstack([x, u])
    inputs = list(range(x.shape[1], table.shape[1]))
    model = cdrom.fit((times[:cut], table[:cut]), inputs=inputs, **options)
    given = (times, u) if inputs else None
    found = model.predict(times[:cut], x[:cut], at=times[cut:], inputs=given).coordinates
    early = times[cut:] <= times[cut - 1] + model.skill["horizon"]
    return model, relative(found, x[cut:]), relative(found[early], x[cut:][early])


def arx_error(x, u, order):
    """Return the error on the last 30 % of a least-squares ARX model of the first 70 %."""

    def row(y, n):
        return np.r_[1, y[n - order : n, 0], u[n - order : n + 1, 0]]

    cut, y = int(0.7 * len(x)), x.copy()
    weights = np.linalg.lstsq([row(x, n) for n in range(order, cut)], x[order:cut])[0]
    for n in range(cut, len(x)):
        y[n] = row(y, n) @ weights
    return relative(y[cut:], x[cut:])


def test_a_linear_system_with_an_input_through_one_noisy_sensor():
    rng, times = np.random.default_rng(0), 0.25 * np.arange(500)
    u = signal.lfilter([0.3], [1, -0.7], rng.normal(size=(500, 1)), axis=0)
    x = signal.lsim(([1], [1, 0.2, 2]), u, times)[1][:, None]
    noisy = x + 0.01 * x.std() * rng.normal(size=x.shape)
    model, error, early = rest_of(times, noisy, u, **NO_CLOSURE)
    assert model.skill["kind"] == "linear" and error < 0.013
    assert early / 2 < model.skill["error"]["model"] < 2 * early
    state = model.initial_state(times, noisy, inputs=(times, u))
    poles = np.linalg.eigvals(model.jacobian(0, state, inputs=[0])[1:, 1:])
    assert np.sort_complex(poles) == pytest.approx(np.sort_complex(np.roots([1, 0.2, 2])), abs=3e-3)


def test_many_columns_that_follow_two_variables():
    times, mixing = 0.3 * np.arange(160), np.random.default_rng(0).normal(size=(5, 8))

    def run(radius, phase):  # the exact solution of the Stuart-Landau equation
        a = np.exp(1j * (times + phase)) / np.sqrt(1 + (radius**-2 - 1) * np.exp(-0.3 * times))
        small = 0.05 * np.c_[abs(a) ** 2, (a**2).real, (a**2).imag]
        columns = np.c_[a.real, a.imag, small @ mixing[:3]]
        return 1e-4 * times, 1e5 * np.insert(columns, 4, 7.0, axis=1)

    model, (later, true) = cdrom.fit([run(0.05, 0), run(0.1, 2)], **NO_CLOSURE), run(0.07, 4)
    forecast = model.predict(later[:1], true[:1], at=later)
    assert model.rank == 11 and relative(forecast.coordinates, true) < 1e-3
    assert "polynomial in 2 latent variables" in model.skill["verdict"]
    assert not apart_from_shortness(forecast.warnings)


@pytest.mark.parametrize(("is_hopeless", "stages"), [(True, 1), (False, 4)])
def test_training_ends_if_it_is_hopeless_or_gains_nothing(is_hopeless, stages):
    """At this learning rate nothing changes. Two more stages show that, and a last one anneals."""
    runs = oscillator_runs(2)
    rates = {"learning_rate": 1e-12, "lambda_learning_rate": 1e-12}
    settings = TrainingSettings(iterations=2, prefit_iterations=0, validate_every=2, **rates)
    problem = Problem(OSCILLATOR, runs[:1], runs[1:], is_hopeless=lambda *_: is_hopeless)
    assert len(train(problem, ClosureSettings(), settings)[1]["losses"]) <= 2 * stages


@pytest.mark.slow
def test_a_noisy_nonlinear_decay_through_one_sensor():
    times = 0.3 * np.arange(700)
    x = solved(lambda _, a: [a[1], -0.03 * a[1] - a[0] - 0.3 * a[0] ** 3], [1.5, 0], times)[:, :1]
    noise = 1e-3 * np.random.default_rng(0).normal(size=x.shape)
    model, error, early = rest_of(times, x + noise, threads=1)
    assert model.skill["kind"] == "polynomial" and error < 2 * relative((x + noise)[490:], x[490:])
    assert early < 2 * model.skill["error"]["model"] and "still decaying" in model.skill["verdict"]


@needs_shared
@pytest.mark.slow
def test_the_shared_heave_is_as_good_as_arx():
    times, x, u = np.hsplit(np.loadtxt(MODELS / "heave.csv", delimiter=",", skiprows=1), 3)
    model, error, _ = rest_of(times[:, 0], x, u, threads=1)
    assert error < 1.2 * min(arx_error(x, u, order) for order in (2, 4, 8, 16))
    assert error < 2 * model.skill["error"]["model"]


@needs_shared
@pytest.mark.slow
def test_the_shared_ring_down_beats_the_mean():
    table = np.loadtxt(MODELS / "ring_down.csv", delimiter=",", skiprows=1)
    with pytest.warns(UserWarning, match="record a longer decay"):
        model, error, early = rest_of(table[:, 0], table[:, 1:], **NO_CLOSURE)
    assert error < 1 and early < 2 * model.skill["error"]["model"]


@needs_shared
@pytest.mark.slow
def test_the_published_wake_from_its_first_sample():
    *runs, (times, true) = [
        (run.times, run.values) for run in read_trajectories([SHARED / "ssmlearn_wake.mat"])
    ]
    model = cdrom.fit(runs, **NO_CLOSURE)
    found = model.predict(times[:1], true[:1], at=times).coordinates
    distance = np.linalg.norm(found - true, axis=1).mean() / np.linalg.norm(true, axis=1).max()
    assert distance < 0.02 and relative(found, true) < 2 * model.skill["error"]["model"]
