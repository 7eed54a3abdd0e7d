"""Models with inputs and sensors, as users call them."""

from dataclasses import replace

import numpy as np
import pandas
import pytest
from control_support import SENSORS, forced_oscillator, random_file
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import apart_from_shortness

import cdrom

MU = {"mu": 1.2}
TIMES = np.array([4.0, 5.03, 5.3, 5.62, 6.5])
INPUTS = (TIMES, np.column_stack([np.sin(3 * TIMES), 1 + np.cos(TIMES) / 3]))
INTEGRATORS = ["rk4", "rk45", "semi_implicit"]


@pytest.fixture(scope="module")
def model():
    return cdrom.Model(random_file(inputs=2, step=0.01))


@pytest.mark.parametrize("integrator", INTEGRATORS)
def test_a_forecast_equals_an_outside_solver_on_rhs(model, integrator):
    past, at = ([4.2, 4.6, 5], np.eye(3)), np.array([5, 5.013, 5.4, 6.234])
    forecast = model.predict(*past, at=at, parameters=MU, integrator=integrator, inputs=INPUTS)
    start = model.initial_state(*past, MU, INPUTS)
    exact = solve_ivp(
        model.rhs, at[[0, -1]], start, t_eval=at, args=(MU, INPUTS), rtol=1e-9, atol=1e-10
    )
    tolerance = 1e-4 if "semi" in integrator else 1e-5
    assert forecast.coordinates == pytest.approx(exact.y[:3].T, abs=tolerance)
    held = model.predict(*past, at=at, parameters=MU, inputs=[0, 1])
    assert np.abs(held.coordinates - forecast.coordinates).max() > 1e-2
    assert not apart_from_shortness(forecast.warnings)


@pytest.mark.parametrize("radius", [1, 8.5, 30], ids=["trusted", "between", "beyond"])
def test_both_jacobians_equal_finite_differences(model, radius):
    inner, inputs = model._dynamics, np.array([0.3, 1.1])
    state = np.append(inner.centre + inner.scale * radius / 3**0.5, np.linspace(-1, 1, 7))

    def rhs(change):
        return model.rhs(0, state + change[:10], MU, inputs + change[10:])

    central = np.transpose([(rhs(d) - rhs(-d)) / 2e-6 for d in 1e-6 * np.eye(12)])
    assert model.jacobian(0, state, MU, inputs) == pytest.approx(central[:, :10], abs=1e-6)
    assert model.input_jacobian(0, state, MU, inputs) == pytest.approx(central[:, 10:], abs=1e-6)


@given(st.integers(0, 99), st.floats(1, 1e4), st.sampled_from(INTEGRATORS))
def test_no_bounded_input_drives_a_model_past_the_certified_radius(seed, size, integrator):
    stored, rng = random_file(seed, inputs=2, step=0.2), np.random.default_rng(seed)
    inner, inputs = stored.dynamics, (np.arange(5), size * rng.normal(size=(5, 2)) / 100)
    forecast = cdrom.Model(stored).predict(
        [0], [inner.centre], 4, parameters=MU, integrator=integrator, inputs=inputs
    )
    radii = np.linalg.norm(inner.scaled(forecast.coordinates), axis=1)
    assert radii.max() <= inner.safeguard.certified * (1 + 1e-4)


def test_every_way_to_give_inputs_means_the_same(model):
    times, (spin, blow) = TIMES, INPUTS[1].T
    named = {"blow": blow, "other": times, "spin": spin}

    def ends(*ways):
        forecasts = (model.predict([5], [[1, 2, 3]], 1, parameters=MU, inputs=way) for way in ways)
        return {each.coordinates.tobytes() + each.outputs["lift"].tobytes() for each in forecasts}

    assert len(ends(INPUTS, (times, named), [times[:, None], pandas.DataFrame(named)])) == 1
    assert len(ends([0.5, 1], {"blow": 1, "spin": 0.5}, ([0, 9], [[0.5, 1]] * 2))) == 1


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (None, "needs its inputs 'spin', 'blow'"),
        ((TIMES, {"spin": TIMES}), "needs its input 'blow'"),
        ((TIMES, TIMES), r"spin, blow in that order.*\(5, 2\)"),
        ((TIMES[:4], INPUTS[1][:4]), "to 5.62, but are needed from 5 to 6"),
        ((TIMES[1:], INPUTS[1][1:]), "from t = 5.03"),
        ((TIMES[::-1], INPUTS[1]), "time does not increase"),
        ([0, np.nan], "'blow' is not finite"),
        ([0, 1e20], "check their units"),
        ("spin", "should hold numbers"),
    ],
)
def test_bad_inputs(model, inputs, message):
    with pytest.raises(cdrom.CdromError, match=message):
        model.predict([5], [[1, 2, 3]], 1, parameters=MU, inputs=inputs)


def test_what_a_model_lacks_is_refused():
    model = cdrom.Model(replace(random_file(parametric=False), estimator=None))
    for call, message in (
        (lambda: model.predict([0], [[1, 2, 3]], 1, inputs=[1]), "has no inputs"),
        (lambda: model.estimate([0], [[1]]), "has no sensors"),
        (model.controller, "has no feedback controller"),
        (lambda: model.predict([0], None, 1), "either a history"),
    ):
        with pytest.raises(cdrom.CdromError, match=message):
            call()


def test_an_input_outside_its_range_draws_a_warning_even_between_two_samples(model):
    pulse = ([0, 0.501, 0.502, 0.503, 1, 2], {"spin": [0, 0, 2.1, 0, 0, 0], "blow": [1] * 5 + [9]})
    forecast = model.predict([0], [[1, 2, 3]], 1, parameters=MU, inputs=pulse)
    assert apart_from_shortness(forecast.warnings) == [
        "the input spin is outside the trained range, -1 to 2: it reaches 2.1"
    ]
    with pytest.warns(UserWarning, match="input blow is outside"):
        model.rhs(1.5, np.ones(10), MU, pulse)


def test_a_saved_model_keeps_its_inputs_sensors_and_law(model, tmp_path):
    model.save(tmp_path / "m.h5")
    again, readings = cdrom.load(tmp_path / "m.h5"), INPUTS[1][::-1]
    assert (again.inputs, again.sensors) == ({"spin": (-1, 2), "blow": (0.5, 1.5)}, SENSORS)
    one, other = (
        m.predict(TIMES, None, 1, parameters=MU, inputs=[0, 1], sensors=readings)
        for m in (model, again)
    )
    assert np.array_equal(one.coordinates, other.coordinates)
    assert np.array_equal(*([*map(m.controller(), readings)] for m in (model, again)))


def table_of(run):
    x, y = run.states.T
    return pandas.DataFrame(
        {"t": run.times, "x": x, "push": run.inputs.values[:, 0], "c": 2, "y": y}
    )


def test_fit_learns_what_an_input_does():
    settings = {"iterations": 40, "prefit_iterations": 400, "horizons": [3, 6]}
    tables = [table_of(forced_oscillator(seed)) for seed in range(4)]
    model = cdrom.fit(tables, inputs=["push"], closure={"memory": 30}, training=settings, threads=1)
    assert model.names == ["x", "c", "y"] and list(model.inputs) == ["push"]
    new = table_of(forced_oscillator(9))
    forecast = model.predict(new.t[:100], new[:100], at=new.t[100:], inputs=(new.t, new))
    true = new[model.names][100:].to_numpy()
    assert np.linalg.norm(forecast.coordinates - true) < 0.03 * np.linalg.norm(true[:, ::2])


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (["c"], "c never changes"),
        (["posh"], "did you mean 'push'"),
        ([1, "push"], "each input once"),
    ],
)
def test_fit_refuses_bad_inputs(inputs, message):
    with pytest.raises(cdrom.CdromError, match=message):
        cdrom.fit(table_of(forced_oscillator(0, 5)), inputs=inputs)
