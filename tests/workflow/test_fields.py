"""The tiny case's fields, through the public interface and against what its simulations stored."""

import json
import os
import shutil
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from support import TINY, WALL
from typer.testing import CliRunner

from cdrom import CdromError, load
from cdrom.cli.main import app
from cdrom.core import artefacts
from cdrom.datasets.projection import Projection, _spline
from cdrom.meshes.mesh import Mesh
from cdrom.meshes.quadrature import mass_matrix
from cdrom.workflow.loading import merge, resolve
from cdrom.workflow.points import Point
from cdrom.workflow.stages.bases import simulated_basis
from cdrom.workflow.stages.data import case_data
from cdrom.workflow.stages.evaluate import evaluation_data
from cdrom.workflow.stages.job import Job
from cdrom.workflow.stages.runs import _starts_and_times

HISTORY = 21


@pytest.fixture(scope="module")
def case(tiny):
    return tiny / "results/tiny"


@pytest.fixture(scope="module")
def model(case):
    return load(case / "model.h5")


@pytest.fixture(scope="module")
def mesh(case):
    return Mesh.from_tree(artefacts.read(case / "mesh.h5", "mesh"))


def forecasts(model, runs):
    times = runs["times"]
    return [
        model.predict(times[:HISTORY], states[:HISTORY], at=times[HISTORY - 1 :])
        for states in runs["values"].swapaxes(0, 1)
    ]


@pytest.mark.parametrize(
    ("group", "name", "key"),
    [
        ("test", "velocity", "field_error"),
        ("test", "pressure", "pressure_error"),
        ("test_kicks", "velocity", "kick_error"),
    ],
)
def test_errors_equal_those_of_whole_fields(case, model, mesh, group, name, key):
    runs = artefacts.read(case / f"flow/{group}_80.h5", "runs")
    later = runs["frames"] >= HISTORY - 1
    mass, truths = mass_matrix(mesh), runs[name][later].astype(float)
    mean = artefacts.read(case / "basis.h5", "basis")["mean"]
    if name == "pressure":
        settled = artefacts.read(case / "flow/record_80.h5", "snapshots")["pressure"][1:, 0]
        mass, truths, mean = mass[::2, ::2], mesh.at_nodes(truths), mesh.at_nodes(settled.mean(0))

    def norm(fields):
        return np.sqrt(np.sum(fields.T * (mass @ fields.T)))

    errors = []
    for forecast, truth in zip(forecasts(model, runs), truths.swapaxes(0, 1)):
        found = forecast.field(name, runs["frames"][later] - HISTORY + 1).reshape(truth.shape)
        errors.append(norm(found - truth) / norm(truth - mean))
    metrics = json.loads((case / "metrics.json").read_text())
    assert metrics["cdrom"][key] == pytest.approx(np.median(errors), rel=1e-4)


def test_coverage_is_that_of_the_forecasts(case, model):
    covered = []
    for group in ("test", "test_kicks"):
        runs = artefacts.read(case / f"flow/{group}_80.h5", "runs")
        for forecast, truth in zip(forecasts(model, runs), runs["values"].swapaxes(0, 1)):
            apart = np.linalg.norm(forecast.coordinates - truth[HISTORY - 1 :], axis=1)
            covered += list(apart <= forecast.expected_error)[1:]
    metrics = json.loads((case / "metrics.json").read_text())
    assert metrics["cdrom"]["coverage"] == pytest.approx(np.mean(covered), abs=0.011)


def test_the_decoder_gives_back_much_of_what_the_modes_miss(case, model):
    runs = artefacts.read(case / "flow/training_80.h5", "runs")
    basis = artefacts.read(case / "basis.h5", "basis")
    end, states = runs["frames"][-3], runs["values"][:, 0]
    truth = runs["velocity"][-3, 0]
    decoded = model.predict(runs["times"][: end + 1], states[: end + 1], 1).field("velocity", 0)
    missed = np.linalg.norm(basis["mean"] + states[end] @ basis["modes"] - truth)
    assert np.linalg.norm(decoded.ravel() - truth) < 0.7 * missed


def test_from_fields_to_coordinates_and_back(case, model):
    runs = artefacts.read(case / "flow/test_80.h5", "runs")
    velocity = runs["velocity"][:, 0].reshape(-1, *model.points.shape)
    assert model.project(velocity) == pytest.approx(runs["values"][runs["frames"], 0], abs=1e-5)
    forecast = forecasts(model, runs)[0]
    assert model.project(forecast.field("velocity")) == pytest.approx(
        forecast.coordinates, abs=1e-5
    )
    assert model.project(velocity[3]) == pytest.approx(model.project(velocity)[3])


def test_coordinates_on_run_modes_are_right_between_the_frames(case):
    """A mode that the runs recorded at every sample, taken as if it had come from them."""
    data = data_of(job_on(case))
    projection = Projection(data.basis, replace(data.residuals, run_modes=data.basis.modes))
    found = projection.run_coordinates(case / "flow/test_80.h5")
    exact = artefacts.read(case / "flow/test_80.h5", "runs")["values"]
    assert np.abs(found - exact)[HISTORY // 2 :].max() < 1e-3 * np.abs(exact).max()


def job_on(case, changes=None, group=""):
    files = {path.stem.removesuffix("_80"): [path] for path in case.rglob("*.h5")}
    wildcards = {"group": group, "point": "80"}
    return Job(resolve("tiny", merge(TINY, changes or {})), {}, wildcards, files, {}).at(Point(80))


def data_of(job, **options):
    return case_data(job, simulated_basis(job), **options)


def test_only_a_new_test_seed_changes_the_test_starts(case):
    basis = simulated_basis(job_on(case))

    def starts(group, seed):
        return _starts_and_times(job_on(case, {"runs": {"test_seed": seed}}, group), basis, None)[0]

    usual, other = starts("test", 0), starts("test", 1)
    assert np.array_equal(starts("training", 0), starts("training", 1))
    weights = basis.project(usual)
    draws = np.random.default_rng([0, 2, 80_000]).standard_normal(weights.shape)
    assert np.ptp(weights / draws, axis=0) == pytest.approx(0, abs=1e-9)
    assert np.abs(usual - other).max() > 0.1


def test_fields_are_judged_on_the_start_of_a_long_run(case):
    job = job_on(case)
    job.inputs.pop("test")
    trial = replace(evaluation_data(job, data_of(job)), field_forecast=6)
    assert [run.duration for run in trial.forecasts()] == pytest.approx([6])


def test_mirror_images_join_the_training_data(case):
    groups = data_of(job_on(case), with_images=True).groups
    runs = groups["training"] + groups["training_kicks"]
    assert len(groups["images"]) == len(runs) == 4
    for run, image in zip(runs, groups["images"]):  # shedding is odd, and the shift mode even
        assert image.states[run.first :] == pytest.approx(
            run.states[run.first :] * [-1, -1, 1], abs=0.1
        )
        assert np.array_equal(image.signals[f"{WALL}.lift"], -run.signals[f"{WALL}.lift"])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda model, _: model.project(np.zeros((4, 2, len(model.points)))), "shape"),
        (lambda model, _: model.project(np.zeros((4, model.points.size))), "shape"),
        (lambda model, _: model.project(model.points * np.nan), "not finite"),
        (lambda model, _: model.project(model.points * 1j), "real numbers"),
        (lambda model, _: model.project(np.ma.masked_less(model.points, 0)), "masked"),
        (lambda _, forecast: forecast.field("presure"), "did you mean 'pressure'"),
        (lambda _, forecast: forecast.field("velocity", 99), "should index"),
        (lambda _, forecast: forecast.field("velocity", 0.5), "should index"),
        (lambda _, forecast: forecast.field("velocity", np.zeros(10**6, int)), "a part at a time"),
    ],
)
def test_mistakes_are_named(model, call, words):
    with pytest.raises(CdromError, match=words):
        call(model, model.predict([0], [[1, 0, 0]], 1))


@pytest.mark.slow
def test_a_long_forecast_is_written_in_bounded_memory(case, model, tmp_path):
    runs = artefacts.read(case / "flow/long_80.h5", "runs")
    times, states = runs["times"][-HISTORY:], runs["values"][-HISTORY:, 0]
    np.savetxt(tmp_path / "past.csv", np.column_stack([times, states]), delimiter=",")
    paths = ["--history", tmp_path / "past.csv", "--out", tmp_path / "a.csv"]
    paths += ["--fields", tmp_path / "u.NPZ"]
    forecast = model.predict(times, states, 6000)
    tracemalloc.start()
    result = CliRunner().invoke(
        app, list(map(str, ["predict", case / "model.h5", *paths, "--duration", 6000]))
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.exit_code == 0
    assert ("the expected error at the end" in result.stdout) == (not forecast.warnings)
    assert peak < (tmp_path / "u.NPZ").stat().st_size / 2
    with np.load(tmp_path / "u.NPZ") as file:
        assert np.array_equal(file["t"], forecast.times)
        assert np.array_equal(file["points"], model.points)
        assert file["velocity"][::999] == pytest.approx(
            forecast.field("velocity", np.s_[::999]), abs=1e-4
        )
        assert file["pressure"][-1, :, 0] == pytest.approx(forecast.field("pressure", -1), abs=1e-4)


@pytest.mark.skipif(not shutil.which("chromedriver"), reason="Chromium and its driver are absent")
def test_the_report_in_a_browser(case):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    flags = "headless disable-gpu disable-background-networking disable-component-update"
    for flag in flags.split() + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(
        options, webdriver.ChromeService(shutil.which("chromedriver"))
    ) as browser:
        browser.get((case / "report.html").as_uri())
        text = browser.find_element("tag name", "body").text
        assert text.startswith(f"tiny\n{(case / 'summary.txt').read_text()}Simulation and forecast")
        assert "Velocity error, whole field field_error" in text and WALL in text
        assert browser.execute_script("return [...document.images].every(i => i.naturalWidth)")
        animation = browser.find_element("tag name", "img")
        first, deadline = animation.screenshot_as_png, time.monotonic() + 20
        while animation.screenshot_as_png == first:
            assert time.monotonic() < deadline, "the animation stands still"
        for width in (1280, 500):
            browser.set_window_size(width, 800)
            assert browser.execute_script(
                "return document.documentElement.scrollWidth <= innerWidth"
            )


def test_a_fast_mode_is_interpolated_without_swings_at_the_ends():
    times, rng = 0.1 * np.arange(301), np.random.default_rng(0)
    exact = np.sin(times[:, None, None] * [1, 4.5] + rng.uniform(0, 7, (20, 2)))
    slow, fast = np.abs(_spline(times[::5], exact[::5], times) - exact).max(axis=(0, 1))
    assert slow < 1e-4 and fast < 0.6  # with no condition at the ends, it would be over 2
