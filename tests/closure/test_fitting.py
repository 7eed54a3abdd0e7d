"""`fit`: what it takes, which model it keeps, and what it says of it."""

import datetime
from dataclasses import replace

import numpy as np
import opinf
import pandas
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from support import SHARED, needs_shared, oscillator_runs, random_module

import cdrom
from cdrom.closure.fitting.constants import Constants
from cdrom.closure.fitting.operators import given_operators
from cdrom.closure.fitting.scoring import Scorer
from cdrom.closure.model.dynamics import empty_model
from cdrom.closure.model.integration import continue_from
from cdrom.closure.settings import ClosureSettings, TrainingSettings
from cdrom.closure.training.scales import scale_to_data
from cdrom.closure.trajectory import Trajectory
from cdrom.readers.trajectories import read_trajectories
from cdrom.rom.quadratic import QuadraticModel

pytestmark = pytest.mark.filterwarnings("ignore:a closure is no better")
QUICK = {"training": {"iterations": 3, "prefit_iterations": 20, "horizons": [2]}, "threads": 1}
T = 0.2 * np.arange(64)


def harmonics(t):
    """Two periods of them hide four of their six dimensions, which only a memory can tell."""
    return np.c_[1 + np.sin(t) + 0.3 * np.cos(3 * t), np.cos(t) + 0.2 * np.sin(2 * t)]


@pytest.fixture(scope="module")
def periodic():
    with pytest.warns(UserWarning, match="no better than the best linear model"):
        return cdrom.fit((T[:, None], harmonics(T)), **QUICK)


def test_two_periods_give_ten_more(periodic, tmp_path):
    periodic.save(tmp_path / "m.h5")
    model, uneven = (
        cdrom.load(tmp_path / "m.h5"),
        100 + np.sort(np.random.default_rng(0).uniform(0, 9, 60)),
    )
    forecast = model.predict(uneven, harmonics(uneven), 63)
    assert forecast.coordinates == pytest.approx(harmonics(forecast.times), abs=1e-6)
    assert forecast.warnings == [] and model.names == ["a1", "a2"]
    assert "give a longer one" in model.predict([0], harmonics(T[:1]), 1).warnings[0]
    errors = model.skill["error"]
    assert errors["model"] < 1e-6 < 0.01 < errors["quadratic"] and 0.5 < errors["mean"] < 1.5
    assert "The model is linear" in model.skill["verdict"]


def test_a_linear_model_solves_its_own_equations(periodic):
    history = harmonics(T) + np.random.default_rng(0).normal(0, 1e-3, (64, 2))
    start, forecast = periodic.initial_state(T, history), periodic.predict(T, history, 3)
    solved = solve_ivp(
        periodic.rhs, (0, 3), start, "Radau", jac=periodic.jacobian, rtol=1e-9, atol=1e-9
    )
    assert forecast.coordinates[[0, -1]] == pytest.approx(solved.y[:2, [0, -1]].T, abs=1e-6)
    change = [periodic.rhs(0, start + d) - periodic.rhs(0, start) for d in np.eye(len(start))]
    assert periodic.jacobian(0, start) == pytest.approx(np.transpose(change), abs=1e-6)
    assert np.linalg.eigvals(periodic.jacobian(0, start)).real.max() < 1e-9


def test_a_saved_linear_model_warns_outside_the_trusted_region(periodic, tmp_path):
    periodic.save(tmp_path / "model.h5")
    model = cdrom.load(tmp_path / "model.h5")
    assert model.predict(T, harmonics(T), 3).left_trusted_region_at is None
    far = model.predict(T, 10 * harmonics(T), 3)
    assert far.left_trusted_region_at == T[-1]
    assert any("left the trusted region" in message for message in far.warnings)


def test_a_decaying_system_from_another_start():
    matrix = np.array([[-0.1, 2, 0], [-1, -0.2, 0.5], [0, 0, -0.3]])
    first, other = (
        np.array([5 + expm(matrix * t) @ a for t in T]) for a in ([1, 0, 1], [0, -1, 2])
    )
    model = cdrom.fit((T, first), **QUICK)
    assert model.predict(T[:20], other[:20], at=T[20:]).coordinates == pytest.approx(
        other[20:], abs=1e-6
    )


@pytest.mark.parametrize(
    ("later_size", "trained", "simpler", "wins"),
    [
        (1, 0.6, 1.3, True),  # a close win, and about as good on the validation data
        (1, 0.2, 1.0, False),  # a close win, from the training data alone
        (0.001, 0.0, 1.0, True),  # a clear win, on motion that the validation data lacks
        (1, 2.0, 1.0, False),
    ],
)
def test_a_close_win_must_hold_on_validation_data(later_size, trained, simpler, wins):
    """Each number is a change of frequency, in thousandths. That of the validation data is 1."""

    def circle(change, size):
        angle = (1 + change / 1000) * T
        return [Trajectory(T, size * np.c_[np.sin(angle), np.cos(angle)])]

    def rotation(change):
        operators = empty_model(2)
        operators.linear[0] = (1 + change / 1000) * np.array([[0, 1], [-1, 0]])
        model = scale_to_data(operators, circle(0, 1), ClosureSettings(), TrainingSettings())[0]
        return replace(model, step=0.05)

    scorer = Scorer(rotation(0), circle(0, 1), [circle(1, later_size)[0].split(1)[1]])
    assert (scorer.score(rotation(trained)) < scorer.score(rotation(simpler))) == (trained < 2)
    assert scorer.prefers(rotation(trained), rotation(simpler)) == wins


@pytest.mark.slow
def test_a_pendulum_from_another_angle():
    """A closure follows the one run that it has seen as well as waves do, but no other run."""
    times = 0.1 * np.arange(800)

    def swing(_, a):
        return [a[1], -0.1 * a[1] - np.sin(a[0])]

    first, other = (
        solve_ivp(swing, (0, 80), [angle, 0], "DOP853", times, rtol=1e-10, atol=1e-12).y.T
        for angle in (2.3, 1.4)
    )
    model = cdrom.fit((times, first), threads=1)
    forecast = model.predict(times[:200], other[:200], at=times[200:500]).coordinates
    assert np.linalg.norm(forecast - other[200:500]) < 1e-3 * np.linalg.norm(other[200:500])


def test_noise_gets_a_warning():
    with pytest.warns(UserWarning, match="hardly better than holding the mean"):
        model = cdrom.fit((np.arange(200), np.random.default_rng(0).normal(size=(200, 2))), **QUICK)
    assert model.skill["warnings"]


@pytest.mark.filterwarnings("ignore:training diverged")
@pytest.mark.parametrize("closure", [None, {"memory": 5}])
def test_a_training_that_goes_wrong_returns_its_start(closure):
    exact = {"L": [[0, 1], [-1, 0]]}
    ruin = {"iterations": 0, "prefit_iterations": 5, "learning_rate": 1e3}
    circle = np.c_[np.sin(T), np.cos(T)]
    model = cdrom.fit(
        (T, circle + 1e-3 * np.cos(9 * T)[:, None]), exact, closure=closure, training=ruin
    )
    assert model.predict([0], circle[:1], at=T).coordinates == pytest.approx(circle, abs=1e-3)
    assert not closure or len(model.initial_state([0], circle[:1])) == 7


@pytest.mark.parametrize("form", [{}, {"identity": False}, {"sees_state": False}, {"memory": 0}])
def test_a_constant_changes_nothing_in_a_closure(form):
    inner, (run,) = random_module(rank=2, parametric=False, **form).export(), oscillator_runs(1)
    wide = Trajectory(run.times, np.insert(run.states, [0, 1], [293.15, 0], axis=1))
    whole = Constants.of([wide]).put_back(inner)
    narrow, found = (
        m.coordinates(continue_from(m, [(r, 50)], T[:9]))[0]
        for m, r in ((inner, run), (whole, wide))
    )
    assert found == pytest.approx(np.insert(narrow, [0, 1], [293.15, 0], axis=1), abs=1e-12)


@needs_shared
def test_the_shared_constant_column():
    (run,) = read_trajectories([SHARED.parent / "cases/tables/constant_column.csv"])
    whole, part = (cdrom.fit((run.times, run.values[:, :n]), **QUICK) for n in (3, 2))
    assert whole.skill["error"] == part.skill["error"] and whole.skill["error"]["model"] < 1e-6
    forecast = whole.predict(run.times, run.values, 50)
    assert (forecast.coordinates[:, 2] == 293.15).all() and not forecast.warnings


def test_data_frames_and_dates():
    dates = pandas.Timestamp("2026-01-01") + pandas.to_timedelta(T.round(3), "h")
    frame = pandas.DataFrame(harmonics(T), dates, ["lift", "drag"])
    model = cdrom.fit([frame, frame.reset_index(names="time")[["drag", "time", "lift"]]], **QUICK)
    assert model.names == ["lift", "drag"]
    forecast = model.predict(dates, frame[["drag", "lift"]], datetime.timedelta(hours=2))
    assert forecast.times[-1] == dates[-1].timestamp() + 7200
    assert forecast.coordinates[-1:] == pytest.approx(harmonics(T[-1:] + 2), abs=1e-5)
    assert model.initial_state([0], frame.iloc[0][["drag", "lift"]])[:2] == pytest.approx([1.3, 1])
    with pytest.warns(UserWarning, match="taken in that order"):
        model.predict(dates, frame.set_axis(["u", "v"], axis=1), 1)


def test_every_form_of_operators(tmp_path):
    rng = np.random.default_rng(0)
    true = QuadraticModel.from_coefficients(rng.normal(0, 0.1, (1, 15, 4)), {})
    times = 0.01 * np.arange(100)
    states = solve_ivp(
        lambda _, a: true.rhs(a, []), (0, 1), rng.normal(size=4), t_eval=times, rtol=1e-9
    ).y.T
    C, L, Q = true.constant[0], true.linear[0], true.quadratic[0]
    H = opinf.operators.QuadraticOperator.compress_entries(Q.reshape(4, 16))
    terms = opinf.operators
    saved = opinf.models.ContinuousModel(
        [terms.ConstantOperator(C), terms.LinearOperator(L), terms.QuadraticOperator(H)]
    )
    saved.save(str(tmp_path / "opinf.h5"))
    np.savez(tmp_path / "a.npz", c=C, A=L, H=H)
    upper = {"C": C, "L": L, "Q": Q[:, *np.triu_indices(4)]}
    for given in (
        upper,
        saved,
        tmp_path / "opinf.h5",
        str(tmp_path / "a.npz"),
        np.load(tmp_path / "a.npz"),
    ):
        found = given_operators(given, [Trajectory(times, states)])
        assert found.coefficients() == pytest.approx(true.coefficients())
    fewer = given_operators({"L": L}, [Trajectory(times, states[:, :2])])
    assert np.array_equal(fewer.linear[0], L[:2, :2]) and not fewer.quadratic.any()


MASKED = np.ma.masked_greater(harmonics(T), 2)


@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda _, given=given: cdrom.fit(given)
            for given in (None, 3, "run.csv", [], {"t": T}, harmonics(T), [T, T, T])
        ),
        lambda _: cdrom.fit(T, harmonics(T)),
        lambda _: cdrom.fit((T, MASKED)),
        lambda _: cdrom.fit((T, list(MASKED))),
        lambda _: cdrom.fit((T, [[1, 2], [3]])),
        lambda _: cdrom.fit((T, ["a"] * 64)),
        lambda _: cdrom.fit((T, harmonics(T)), "missing.npz"),
        lambda _: cdrom.fit((T, harmonics(T)), {"L": "x"}),
        lambda _: cdrom.fit((T, harmonics(T)), closure=3),
        lambda _: cdrom.fit((T, harmonics(T)), threads=None),
        lambda _: cdrom.load(None),
        lambda _: cdrom.pod(MASKED, 1),
        lambda _: cdrom.pod(harmonics(T), "many"),
        lambda model: model.predict(T, MASKED, 1),
        lambda model: model.predict(T, harmonics(T), "long"),
        lambda model: model.predict(T, harmonics(T), at=["noon"]),
        lambda model: model.predict(T, harmonics(T), 1, parameters=3),
        lambda model: model.predict(T, harmonics(T), 1, integrator=4),
        lambda model: model.rhs(0, "state"),
        lambda model: model.save("."),
    ],
)
def test_bad_input_raises_our_error(periodic, call):
    with pytest.raises(cdrom.CdromError):
        call(periodic)
