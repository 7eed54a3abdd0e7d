from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import OSCILLATOR, apart_from_shortness, oscillator_runs, random_module

import cdrom
from cdrom.closure.fitting import operators
from cdrom.closure.fitting.inference import inferred
from cdrom.closure.model.model_file import ModelFile
from cdrom.closure.settings import ClosureSettings, TrainingSettings
from cdrom.closure.training.scales import scale_to_data
from cdrom.closure.training.windows import Windows
from cdrom.closure.trajectory import Trajectory
from cdrom.rom.quadratic import QuadraticModel

MU = {"mu": 1.2}
INTEGRATORS = ["rk4", "rk45", "semi_implicit"]


def wrap(model):
    return cdrom.Model(ModelFile(model))


@pytest.fixture(scope="module")
def inner():
    return random_module(step=0.01).export()


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_a_forecast_equals_an_outside_solver_on_rhs(inner, integrator):
    model, times, history = wrap(inner), [1e6, 1e6 + 0.1, 1e6 + 0.5], np.eye(3)
    at = times[-1] + np.array([0, 0.013, 0.4, 1.234])
    forecast = model.predict(times, history, at=at, parameters=MU, integrator=integrator)
    start = model.initial_state(times, history, MU)
    exact = solve_ivp(
        model.rhs,
        at[[0, -1]],
        start,
        "Radau",
        at,
        jac=model.jacobian,
        args=(MU,),
        rtol=1e-8,
        atol=1e-10,
    )
    assert forecast.coordinates == pytest.approx(
        exact.y[:3].T, abs=1e-4 if "semi" in integrator else 1e-6
    )
    assert apart_from_shortness(forecast.warnings) == [] and forecast.left_trusted_region_at is None


@pytest.mark.parametrize("radius", [1, 8.5, 30], ids=["trusted", "between", "beyond"])
def test_the_jacobian(inner, radius):
    model = wrap(inner)
    state = np.append(inner.centre + inner.scale * radius / 3**0.5, np.linspace(-1, 1, 7))
    central = [
        (model.rhs(0, state + d, MU) - model.rhs(0, state - d, MU)) / 2e-6
        for d in 1e-6 * np.eye(10)
    ]
    assert model.jacobian(0, state, MU) == pytest.approx(np.transpose(central), abs=1e-6)


@given(st.integers(0, 99), st.floats(0.5, 1e4), st.sampled_from(INTEGRATORS), st.floats(0.01, 100))
def test_no_model_escapes_the_certified_radius(seed, size, integrator, mu):
    inner, rng = random_module(seed, step=0.2).export(), np.random.default_rng(seed)
    wild = replace(inner, galerkin=replace(inner.galerkin, quadratic=5 * inner.galerkin.quadratic))
    start = size * rng.normal(size=(1, 3))
    forecast = wrap(wild).predict([0], start, 20, parameters={"mu": mu}, integrator=integrator)
    radii, guard = np.linalg.norm(inner.scaled(forecast.coordinates), axis=1), inner.safeguard
    bound = np.maximum(radii[0] * np.exp(-guard.decay * forecast.times), guard.certified)
    assert (radii <= bound * (1 + 1e-4)).all()


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_the_safeguard_is_idle_near_the_data_and_needed_far_from_it(inner, integrator):
    def both(start, duration):
        options = {"parameters": {"mu": 3}, "integrator": integrator}
        return [
            wrap(inner).predict([0], [start], duration, safeguard=on, **options)
            for on in (True, False)
        ]

    on, off = both(inner.centre, 0.5)
    assert np.array_equal(on.coordinates, off.coordinates)
    assert apart_from_shortness(on.warnings) == ["mu = 3 is outside the trained range, 0.5 to 2"]
    on, off = both([300, 300, 300], 10)
    assert np.isfinite(on.coordinates).all() and on.left_trusted_region_at == 0
    assert "diverged at t = " in off.warnings[-1]


def test_only_the_semi_implicit_scheme_takes_a_stiff_model(inner):
    stiff = QuadraticModel(np.zeros((1, 1)), np.full((1, 1, 1), -500.0), np.zeros((1, 1, 1, 1)))
    model = wrap(replace(inner.without_closure(stiff), parameter_range=np.empty((2, 0))))
    ends = [
        abs(model.predict([0], [1], 0.2, integrator=name).coordinates[-1, 0])
        for name in ("semi_implicit", "rk4")
    ]
    assert ends[0] < 1e-6 and ends[1] > 1e6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters": None}, "needs a value for its parameter 'mu'"),
        ({"parameters": {"nu": 1}}, "no parameter 'nu'"),
        ({"parameters": {"mu": -1}}, "should be positive"),
        ({"history": np.ones((2, 2))}, "has 2 coordinates, and the model has 3"),
        ({"history": np.ones((3, 2))}, "a row of coordinates for each time"),
        ({"history": np.full((2, 3), np.nan)}, "not finite in row 0"),
        ({"times": [1, 0]}, "time does not increase"),
        ({"duration": -1}, "should be a positive number"),
        ({"duration": 1e15}, "too large"),
        ({"duration": None, "at": [0.5]}, "from 1 or later"),
        ({"integrator": "rk5"}, "did you mean 'rk45'"),
    ],
)
def test_bad_requests(inner, changes, message):
    request = {"times": [0, 1], "history": np.ones((2, 3)), "duration": 1, "parameters": MU}
    with pytest.raises(cdrom.CdromError, match=message):
        wrap(inner).predict(**request | changes)


def test_a_saved_model_forecasts_the_same(inner, tmp_path):
    wrap(inner).save(tmp_path / "m.h5")
    first, second = (
        m.predict([0], [[1, 2, 3]], 1, parameters=MU)
        for m in (wrap(inner), cdrom.load(tmp_path / "m.h5"))
    )
    assert np.array_equal(first.coordinates, second.coordinates)


def lorenz():
    quadratic = np.zeros((1, 3, 3, 3))
    quadratic[0, 1, 0, 2], quadratic[0, 2, 0, 1] = -1, 1
    model = QuadraticModel(
        np.zeros((1, 3)), np.array([[[-10, 10, 0], [28, -1, 0], [0, 0, -8 / 3]]]), quadratic
    )
    times = np.arange(0, 10, 0.01)
    states = solve_ivp(
        lambda _, a: model.rhs(a, np.empty(0)), (0, 10), [-8, 7, 27], t_eval=times, rtol=1e-7
    ).y.T
    return model, Trajectory(times, states)


def test_inferred_operators_and_operators_that_do_not_fit():
    model, run = lorenz()
    base = scale_to_data(model, [run], ClosureSettings(), TrainingSettings())[0]
    found = next(v for k, v in inferred(base, [run]).items() if k[:2] == (1e-14, 1e-14))
    assert found.coefficients() == pytest.approx(model.coefficients(), abs=0.1)
    assert operators.mismatch(model, [run]) is None
    assert "L transposed" in operators.mismatch(
        replace(model, linear=model.linear.swapaxes(1, 2)), [run]
    )
    assert "last index of Q first" in operators.mismatch(
        replace(model, quadratic=model.quadratic.swapaxes(1, 3)), [run]
    )
    assert "order [2, 1, 3]" in operators.mismatch(
        model, [replace(run, states=run.states[:, [1, 0, 2]])]
    )
    assert "unit of time" in operators.mismatch(model, [replace(run, times=run.times * 5)])


@pytest.mark.parametrize(("clock", "size"), [(1, 1), (1e-4, 1e5)])
def test_fit_scales_its_defaults_from_the_data(clock, size):
    runs, (held_out,) = oscillator_runs(), oscillator_runs(1, seed=1)
    pairs = [(clock * run.times, size * run.states) for run in runs]
    training = {"iterations": 20, "prefit_iterations": 300}
    model = cdrom.fit(pairs, closure={"memory": 30}, training=training, threads=1)
    times, states = clock * held_out.times, size * held_out.states
    forecast = model.predict(times[:80], states[:80], at=times[80:]).coordinates
    assert np.linalg.norm(forecast - states[80:]) < 0.05 * np.linalg.norm(states[80:])


@pytest.mark.parametrize(
    ("states", "given", "message"),
    [
        (np.ones((50, 2)), None, "never changes"),
        (np.ones((5, 2)), None, "at least 20"),
        (np.ones((50, 201)), None, "limit of 200"),
        (
            np.eye(50, 3),
            {"L": OSCILLATOR.linear[0], "Q": OSCILLATOR.quadratic[0]},
            r"L has shape \(2, 2\)",
        ),
        (np.eye(50, 2), {"Q": OSCILLATOR.quadratic[0]}, "no 'L'"),
    ],
)
def test_fit_refuses_at_once(states, given, message):
    with pytest.raises(cdrom.CdromError, match=message):
        cdrom.fit([(np.arange(len(states)), states)], given)


def test_fine_and_noisy_samples_do_not_shorten_the_step():
    times = 0.001 * np.arange(60_000)
    noise = np.random.default_rng(0).normal(0, 0.01, (len(times), 2))
    run = Trajectory(times, np.c_[np.cos(times), np.sin(times)] + noise)
    base, _, _ = scale_to_data(OSCILLATOR, [run], ClosureSettings(), TrainingSettings())
    assert base.step == pytest.approx(1.3 * 0.25, rel=0.02)  # the data is ample
    assert Windows(base, [run]).history(np.array([59_000]), 30)[1].size < 500
