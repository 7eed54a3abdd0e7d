"""Latent models: their equations, their encoder, their file and their C code."""

from dataclasses import replace

import numpy as np
import pytest
from export_support import Library
from scipy.integrate import solve_ivp

import cdrom
from cdrom.cli.describe import _artefact
from cdrom.closure.fitting.constants import Constants
from cdrom.closure.fitting.polynomial import powers_of
from cdrom.closure.model.delays import DelayEncoder, interpolate
from cdrom.closure.model.latent import LatentDynamics
from cdrom.closure.model.model_file import ModelFile
from cdrom.closure.trajectory import Inputs, Trajectory
from cdrom.kernels.polynomial import polynomial, roll_out, sensitivities
from cdrom.kernels.safeguard import OFF, Safeguard

pytestmark = pytest.mark.filterwarnings("ignore:the input")
GUARD, TIMES = Safeguard(1.5, 2.5, 1.0), 0.1 * np.arange(-20, 31)


def random_latent(seed=0, inputs=0, degree=3, feedthrough=0.0, guard=GUARD):
    """Return a damped model of three coordinates and two latent variables."""
    rng = np.random.default_rng(seed)
    powers, readout_powers = powers_of(2, inputs, degree), powers_of(2, 0, degree)
    coefficients = rng.normal(0, 0.1, (2, len(powers)))
    coefficients[:, 1:3] += [[-0.3, 1], [-1, -0.3]]
    gains = rng.normal(0, 0.1, (2, 4, 3 + inputs, 2))
    return LatentDynamics(
        centre=rng.normal(size=3),
        scale=rng.uniform(0.5, 2, 3),
        step=0.05,
        spacing=0.1,
        frequency=1.0,
        rates=np.full(2, 0.3),
        input_range=np.array([[-1.0], [3.0]]).repeat(inputs, 1),
        input_rest=np.zeros(inputs),
        inputs=[f"u{n}" for n in range(inputs)],
        encoder=DelayEncoder(0.2, np.array([1, 4]), gains, rng.normal(0, 0.1, (2, 2))),
        powers=powers,
        coefficients=coefficients,
        readout_powers=readout_powers,
        readout=rng.normal(0, 0.5, (3, len(readout_powers))),
        feedthrough=feedthrough * rng.normal(size=(3, inputs)),
        safeguard=guard,
        trusted_radius=50.0,
    )


FORMS = {
    "free": random_latent(),
    "driven": random_latent(1, inputs=2),
    "state space": random_latent(2, inputs=1, degree=1, feedthrough=1.0, guard=OFF),
}


def signals(inner, times=TIMES):
    """Return a smooth history of the coordinates, and inputs as `predict` takes them."""
    history = inner.centre + np.sin(np.outer(times, [1, 0.7, 1.3]) + 1)
    values = 1 + np.cos(np.outer(TIMES, 1 + np.arange(len(inner.inputs))))
    return history, (TIMES, values) if inner.inputs else None


@pytest.mark.parametrize("name", FORMS)
def test_a_saved_model_solves_its_own_equations(name, tmp_path):
    ModelFile(FORMS[name]).write(tmp_path / "m.h5")
    model, (history, inputs) = cdrom.load(tmp_path / "m.h5"), signals(FORMS[name])
    start = model.initial_state(TIMES[:21], history[:21], inputs=inputs)
    options = {"args": (None, inputs), "jac": model.jacobian, "rtol": 1e-7, "atol": 1e-8}
    solved = solve_ivp(model.rhs, (0, 0.5), start, "LSODA", TIMES[20:26], **options).y[:3].T
    for integrator in (None, "rk45"):
        forecast = model.predict(
            TIMES[:21], history[:21], 0.5, inputs=inputs, integrator=integrator
        )
        assert forecast.coordinates == pytest.approx(solved, abs=1e-4)
    assert model.rank == 3 and "in latent variables" in repr(model)
    assert _artefact(tmp_path / "m.h5")["degree of the readout"] == FORMS[name].degrees[1]


@pytest.mark.parametrize("radius", [0.5, 2, 4])
@pytest.mark.parametrize("name", FORMS)
def test_the_jacobians_equal_differences(name, radius):
    model, count = cdrom.Model(ModelFile(FORMS[name])), len(FORMS[name].inputs)
    point = np.array([0.3, -1, 2, 0.6 * radius, -0.8 * radius, *[0.5] * count])

    def rhs(at):
        return model.rhs(0, at[:5], inputs=at[5:] if count else None)

    expected = np.transpose([rhs(point + d) - rhs(point - d) for d in 1e-5 * np.eye(5 + count)])
    arguments = (0, point[:5], None, point[5:] if count else None)
    found = np.hstack([model.jacobian(*arguments), model.input_jacobian(*arguments)])
    assert found == pytest.approx(expected / 2e-5, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("name", FORMS)
def test_a_batch_continues_from_the_states_that_it_returned(name):
    inner, starts = FORMS[name], np.random.default_rng(0).normal(0, 0.5, (50, 5))
    inputs = Inputs(*signals(inner)[1]) if inner.inputs else Inputs()
    none, times = np.empty((50, 0)), 0.05 * np.arange(21)
    whole = inner.integrate(starts, none, times, inputs=[inputs] * 50)
    rest = inner.integrate(whole[:, 1], none, times[:-1], inputs=[inputs.since(0.05)] * 50)
    assert rest == pytest.approx(whole[:, 1:], abs=1e-10)
    assert inner.integrate(starts[7:8], none[:1], times, inputs=[inputs]) == pytest.approx(
        whole[7:8]
    )


def test_the_safeguard_bounds_a_polynomial_that_would_blow_up():
    inner = replace(FORMS["free"], coefficients=np.abs(FORMS["free"].coefficients))
    guarded, free = (
        each.integrate(np.full((1, 5), 1.0), np.empty((1, 0)), np.arange(50.0))[0, :, 3:]
        for each in (inner, inner.unguarded())
    )
    assert np.linalg.norm(guarded, axis=1).max() <= GUARD.certified
    assert not np.isfinite(free[-1]).any()


def test_the_encoder_takes_any_history():
    inner = FORMS["free"]
    model, (history, _) = cdrom.Model(ModelFile(inner)), signals(inner)
    gains, biases, x = inner.encoder.gains, inner.encoder.biases, inner.scaled(history)
    long = biases[1] + sum(x[-1 - 2 * n] @ gains[1, n] for n in range(4))
    assert model.initial_state(TIMES, history)[3:] == pytest.approx(long)
    short = biases[0] + x[-1] @ gains[0, 0]
    assert model.initial_state(TIMES[-3:], history[-3:])[3:] == pytest.approx(short)
    assert "give a longer one" in model.predict(TIMES[-1:], history[-1:], 1).warnings[0]
    uneven = np.append(np.sort(np.random.default_rng(0).uniform(0, 3, 40)), TIMES[-1])
    found = model.initial_state(uneven, signals(inner, uneven)[0])
    assert found[3:] == pytest.approx(long, abs=1e-4)
    along = inner.states_along(TIMES, history, np.empty(0))
    each = [inner.initial_state(TIMES[:n], history[:n], np.empty(0)) for n in range(1, 52)]
    assert along == pytest.approx(np.array(each))


@pytest.mark.parametrize("seed", range(5))
def test_interpolation_is_exact_for_cubics(seed):
    rng = np.random.default_rng(seed)
    times, cubic = np.cumsum(rng.uniform(0.01, 1, 30)), np.polynomial.Polynomial(rng.normal(size=4))
    at = rng.uniform(times[0], times[-1], 200)
    assert interpolate(times, cubic(times)[:, None], at)[:, 0] == pytest.approx(cubic(at))


def test_a_constant_column_changes_nothing():
    inner = FORMS["driven"]
    history, inputs = signals(inner)
    wide = np.insert(history, [0, 3], [293.15, 0], axis=1)
    whole = Constants.of([Trajectory(TIMES, wide)]).put_back(inner)
    narrow, found = (
        cdrom.Model(ModelFile(each)).predict(TIMES[:21], past[:21], 2, inputs=inputs).coordinates
        for each, past in ((inner, history), (whole, wide))
    )
    assert found == pytest.approx(np.insert(narrow, [0, 3], [293.15, 0], axis=1), abs=1e-12)


def test_the_sensitivities_equal_differences():
    inner, rng = FORMS["driven"], np.random.default_rng(0)
    inputs, seen = rng.normal(size=(1, 25, 2)), rng.normal(size=(3, 2))

    def solved(unknowns):
        field = polynomial(inner.powers, unknowns[2:].reshape(2, -1))
        return roll_out(field, OFF, 0.1, unknowns[None, :2], inputs)

    point = np.append([0.5, -0.3], inner.coefficients)
    changes = [solved(point + d) - solved(point - d) for d in 1e-6 * np.eye(len(point))]
    expected = np.einsum("kl,utl->tku", seen, np.array(changes)[:, ::3, 0]) / 2e-6
    found = sensitivities(inner.f, 0.1, solved(point), inputs, 3, seen)
    assert found[0] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("name", FORMS)
def test_the_c_code_equals_the_python_model(name, tmp_path):
    inner = FORMS[name]
    c, model = Library(ModelFile(inner), tmp_path), cdrom.Model(ModelFile(inner))
    history, inputs = signals(inner)
    driven = Inputs(*inputs) if inputs else Inputs()
    assert (c.constant("HISTORY"), c.constant("HISTORY_SPACING")) == (4, 0.2)
    samples, (state, slope) = (
        np.hstack([history, driven.at(TIMES)])[14:21:2].copy(),
        np.zeros((2, 5)),
    )
    assert c("from_history", state, samples) == 0
    assert state == pytest.approx(model.initial_state(TIMES[:21], history[:21], inputs=inputs))
    samples[1, -1] = np.nan
    assert c("from_history", slope, samples) == 1 and np.isfinite(slope).all()
    conditions = driven.at(inner.step * np.arange(21))
    for size in (1, 7, 12):  # the last two reach the safeguard
        now = np.append(state[:3], size * 0.3 * state[3:] / np.linalg.norm(state[3:]))
        c("rhs", now, conditions[0], slope)
        assert slope == pytest.approx(model.rhs(0, now, inputs=inputs))
        z = np.append(inner.scaled(now[:3]), now[3:])[None]
        z = inner.integrate(z, np.empty((1, 0)), np.array([0, 1.0]), inputs=[driven])[0, -1]
        for n in range(20):
            assert c("step", now, conditions[n], conditions[n + 1]) < 2
        assert now == pytest.approx(np.append(inner.coordinates(z), z[3:]))
