"""The exported C, compiled strictly and called beside the Python model."""

import ctypes
import os
from dataclasses import replace

import numpy as np
import pytest
import support
from control_support import SENSORS, random_file
from export_support import STRICT, Library

import cdrom
from cdrom.closure.model.model_file import ModelFile

FORMS = {
    "all": {"inputs": 2},
    "semi-implicit": {"inputs": 1, "integrator": "semi_implicit", "activation": "relu"},
    "adaptive": {"parametric": False, "integrator": "rk45", "identity": False, "sees_state": False},
    "signed": {"signed": ["mu"]},
    "no memory": {"parametric": False, "memory": 0, "rank": 21},
}


@pytest.mark.parametrize("name", FORMS)
def test_the_c_code_equals_the_python_model(name, tmp_path):
    stored, rng = random_file(**FORMS[name]), np.random.default_rng(0)
    c, model, inner = Library(stored, tmp_path), cdrom.Model(stored), stored.dynamics
    mu = dict.fromkeys(model.parameters, 1.3)
    times = np.append(-np.cumsum(rng.uniform(0.02, 0.2, 9))[::-1], inner.step * np.arange(41))
    values = rng.uniform(0.5, 1.5, (50, len(model.inputs)))
    inputs = (times, values) if model.inputs else None
    conditions = np.column_stack([np.full((50, len(mu)), 1.3), values])
    history, readings = (
        inner.centre + rng.normal(0, 0.3, (10, inner.rank)),
        rng.normal(size=(10, 2)),
    )

    state, estimate, found = np.zeros((3, int(c.constant("STATE"))))
    estimator = np.zeros(200)
    c("start", state, history[0], conditions[0])
    for n, dt in enumerate(np.diff(times[:10], prepend=times[0])):
        c("observe", state, history[n], conditions[max(n - 1, 0)], conditions[n], dt)
        c("estimate", estimator, readings[n], conditions[n], dt, estimate)
    assert state == pytest.approx(model.initial_state(times[:10], history, mu, inputs), abs=1e-5)
    with pytest.warns(UserWarning):
        expected = model.estimate(times[:10], readings, inputs, parameters=mu)
    assert estimate == pytest.approx(expected, abs=1e-5)
    c("rhs", state, conditions[9], found)
    assert found == pytest.approx(model.rhs(0, state, mu, inputs), abs=1e-5)

    for start in (history, history + 300):  # the second is held by the safeguard
        forecast = model.predict(times[:10], start, at=times[10:], parameters=mu, inputs=inputs)
        state = model.initial_state(times[:10], start, mu, inputs)
        for n, expected in enumerate(forecast.coordinates, start=9):
            has_left = c("step", state, conditions[n], conditions[n + 1])
            assert state[: inner.rank] == pytest.approx(expected, rel=2e-5, abs=2e-5)
        assert has_left == (start is not history)
        outputs = np.zeros(4)
        c("outputs", state, conditions[-1], (values[-1] - values[-2]) / inner.step, outputs)
        expected = [each[-1] for each in forecast.outputs.values()]
        assert outputs == pytest.approx(expected, rel=1e-3, abs=1e-4)

    names = (ctypes.c_char_p * 3).in_dll(c.code, "my_flow_sensor_names")
    assert list(names) == [*(each.encode() for each in SENSORS), None]
    if stored.controller:
        controller, law, command = model.controller(), np.zeros(200), np.zeros(len(model.inputs))
        for reading in readings:
            c("control", law, reading, command)
            assert command == pytest.approx(controller(reading), abs=1e-5)


@pytest.mark.parametrize("flags", [[], ["-ffinite-math-only"]])
def test_a_failed_sensor_gives_a_status_and_is_recovered_from(flags, tmp_path):
    stored = random_file(inputs=2, parametric=False)
    c, (low, high), rest = (
        Library(stored, tmp_path, *flags),
        stored.controller.limits,
        np.array([0, 1.0]),
    )
    good = np.sin(np.outer(0.1 * np.arange(700), [1, 2.3]))

    def run(readings, conditions):
        law, estimator, state, observed = np.zeros((4, 200))
        commands, statuses = np.zeros((len(readings), 2)), []
        for reading, condition, command in zip(readings, conditions, commands):
            coordinates = np.append(reading, 0)
            statuses.append(
                (
                    c("control", law, reading, command),
                    c("estimate", estimator, reading, condition, 0.1, state),
                    c("observe", observed, coordinates, rest, condition, 0.1),
                )
            )
            assert np.isfinite(state).all() and np.isfinite(observed).all()
        assert ((low <= commands) & (commands <= high)).all()
        return np.array(statuses), np.r_[commands[-1], state, observed]

    statuses, expected = run(good, steady := np.tile(rest, (700, 1)))
    assert not statuses.any()
    for value in (np.nan, np.inf, -1e308, 9999):
        readings, conditions, faults = good.copy(), steady.copy(), np.zeros((700, 3), int)
        readings[0], readings[20:60, 1], conditions[70, 0] = value, value, value
        faults[0], faults[20:60], faults[70, 1:] = 2, 1, 1
        statuses, found = run(readings, conditions)
        assert np.array_equal(statuses, faults) and found == pytest.approx(expected, abs=1e-5)

    state = np.ones(int(c.constant("STATE")))
    assert c("step", state, rest, np.array([np.nan, 1])) == 2 and (state == 1).all()
    controller, law, command = cdrom.Model(stored).controller(), np.zeros(200), np.zeros(2)
    with pytest.warns(UserWarning, match="standard deviations from its mean"):
        for reading in np.array([[1, 0], [1e6, 1.0]]):
            c("control", law, reading, command)
            assert command == pytest.approx(controller(reading), abs=1e-5)


def test_a_program_for_the_released_functions_still_compiles(tmp_path):
    Library(random_file(inputs=2, parametric=False), tmp_path)
    (tmp_path / "main.c").write_text(
        """#include "my-flow.h"
        int main(void) {
            my_flow_law law = {0};
            my_flow_estimator estimator = {0};
            double state[MY_FLOW_STATE], a[MY_FLOW_RANK] = {0}, sensors[2] = {0}, inputs[2] = {0};
            my_flow_start(state, a, inputs);
            my_flow_observe(state, a, inputs, inputs, 0.1);
            my_flow_estimate(&estimator, sensors, inputs, 0.1, state);
            my_flow_control(&law, sensors, inputs);
            return my_flow_step(state, inputs, inputs);
        }\n"""
    )
    support.run([os.environ.get("CC", "cc"), *STRICT, "main.c", "my-flow.c", "-lm"], tmp_path)
    assert support.run(["./a.out"], tmp_path).returncode == 0


def test_a_model_with_no_closure_and_a_linear_one(tmp_path):
    times = 0.2 * np.arange(300)
    waves = np.column_stack([np.sin(times) + np.sin(2.3 * times), 3 + np.cos(times)])
    with pytest.warns(UserWarning, match="no better"):
        model = cdrom.fit((times, waves))
    assert model.skill["kind"] == "linear"
    c, state = Library(model._stored, tmp_path), np.zeros(len(model.initial_state(times, waves)))
    stride, count = round(c.constant("HISTORY_SPACING") / 0.2), int(c.constant("HISTORY"))
    c("from_history", state, waves[::-stride][:count][::-1].copy())
    spoilt, other = waves[::-stride][:count][::-1].copy(), state.copy()
    spoilt[3, 0] = np.nan
    assert c("from_history", other, spoilt) == 1 and np.isfinite(other).all()
    for _ in range(50):
        assert not c("step", state, state, state)
    end = times[-1] + 50 * c.constant("STEP")
    assert state[:2] == pytest.approx([np.sin(end) + np.sin(2.3 * end), 3 + np.cos(end)], abs=1e-5)

    inner = random_file(parametric=False).dynamics
    bare = ModelFile(replace(inner.without_closure(), safeguard=inner.safeguard))
    (tmp_path / "bare").mkdir()
    c, state = Library(bare, tmp_path / "bare"), np.ones(3)
    c("step", state, state, state)
    expected = cdrom.Model(bare).predict([0], np.ones(3), inner.step).coordinates[-1]
    assert state == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("out", "words"), [("m.txt", "end in .c"), ("2 d.c", "prefix of C names")])
def test_names_that_will_not_do(out, words, tmp_path):
    random_file().write(tmp_path / "m.h5")
    result = support.cdrom("export", "m.h5", "--out", out, folder=tmp_path, check=False)
    support.assert_clear_failure(result, words)
