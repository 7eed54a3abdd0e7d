"""Run the commands in the tutorials, with the package installed as users install it."""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from installs import install
from support import ROOT, SHARED, assert_clear_failure, cdrom, needs_shared, run

pytestmark = pytest.mark.slow

OUR_PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}"


def follow(page, folder, environment):
    """Run the bash and Python blocks of a page in order, and return what they print."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    blocks = re.findall(
        r"^```(bash|python)\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S
    )
    assert blocks
    commands = {"bash": ["bash", "-ec"], "python": ["env", "python", "-c"]}
    options = {"timeout": 3600} | environment
    return "".join(run([*commands[kind], text], folder, **options).stdout for kind, text in blocks)


def test_your_own_flow_from_a_wheel(wheel, tmp_path):
    folder = tmp_path / "my flow"
    follow("own-flow.md", folder, install(tmp_path / "venv", f"{wheel}[fenics]"))
    metrics = json.loads((folder / "results/ellipse/metrics.json").read_text())
    assert metrics["cdrom"]["unseen_error"] < metrics["galerkin"]["unseen_error"] / 2
    assert (folder / "wake.xdmf").exists()


def test_a_three_dimensional_flow(tmp_path):
    output = follow("three-dimensions.md", tmp_path, {"PATH": OUR_PATH})
    metrics = json.loads((tmp_path / "results/cone/metrics.json").read_text())
    assert metrics["cdrom"]["field_error"] < metrics["galerkin"]["field_error"] / 2
    assert metrics["flow"]["strouhal"] == pytest.approx(0.19, abs=0.02) and "'side'" in output
    assert "Q criterion" in (tmp_path / "results/cone/report.html").read_text()


def test_a_family_of_shapes(tmp_path):
    output = follow("families.md", tmp_path, {"PATH": OUR_PATH})
    metrics = json.loads((tmp_path / "results/plate/metrics.json").read_text())["cdrom"]
    assert metrics["field_error"] < 0.2 and metrics["sweep_strouhal_error"] < 0.02
    table = np.genfromtxt(tmp_path / "sweep.csv", delimiter=",", names=True)
    assert len(table) == 63 and table["settled"].all() and (tmp_path / "sweep.png").exists()
    forces = np.array(re.findall(r"model (\S+), solver (\S+)", output), float)
    assert forces[1, 0] == pytest.approx(0.55, abs=2e-3)
    assert forces[:, 0] == pytest.approx(forces[:, 1], rel=0.05)


def test_a_controller_for_your_own_mesh(tmp_path):
    output = follow("control.md", tmp_path, {"PATH": OUR_PATH})
    control = json.loads((tmp_path / "results/blunt/metrics.json").read_text())["control"]
    assert control["excess_drag_removed"] > 0.5
    assert control["lift_deviation"] < control["uncontrolled_lift_deviation"] / 2
    assert float(re.search(r"lift error ([\d.]+)", output)[1]) < 0.3
    opened, closed = map(float, re.findall(r"loop: (\S+) from the steady state", output))
    assert closed < opened / 10 and (tmp_path / "blunt.o").exists()


def test_a_forecast_from_a_piv_window(tiny, tmp_path):
    """The tiny case takes the place of the cylinder."""
    (tmp_path / "results").mkdir()
    (tmp_path / "results/cylinder").symlink_to(tiny / "results/tiny")
    output = follow("piv.md", tmp_path, {"PATH": OUR_PATH})
    assert float(re.search(r"noise: +([\d.]+)", output)[1]) == pytest.approx(0.05, rel=0.3)
    assert all((tmp_path / name).exists() for name in ("wake.xdmf", "piv-forecast.png"))


def test_a_case_from_a_git_url(source, tmp_path):
    environment = install(tmp_path / "venv", f"cdrom[fenics] @ git+{source.as_uri()}")
    (folder := tmp_path / "an empty folder").mkdir()
    (tmp_path / "case.yaml").write_text("cases: {steady: {extends: dfg_2d1}}")
    run([tmp_path / "venv/bin/cdrom", "run", "../case.yaml", "--cores", "2"], folder, **environment)
    forces = json.loads((folder / "results/steady/base_flow.json").read_text())["forces"]
    assert forces["cylinder"]["drag"] == pytest.approx(5.579535, rel=0.005)


def test_your_own_data_without_fenics(wheel, tmp_path):
    environment = install(tmp_path / "venv", wheel)
    output = follow("tables.md", tmp_path / "my data", environment)
    assert float(re.search(r"relative error ([\d.]+)", output)[1]) < 0.02
    run([tmp_path / "venv/bin/cdrom", "init"], tmp_path, **environment)
    result = run(
        [tmp_path / "venv/bin/cdrom", "run", "case.yaml", "-c1"], tmp_path, False, **environment
    )
    assert_clear_failure(result, "[fenics]")


@pytest.mark.skipif(not shutil.which("icoFoam"), reason="OpenFOAM is not installed")
def test_a_wake_from_openfoam(tmp_path):
    output = follow("snapshots.md", tmp_path, {"PATH": OUR_PATH})
    assert float(re.search(r"field error ([\d.]+)", output)[1]) < 0.05
    assert (tmp_path / "forecast.xdmf").exists()


@needs_shared
def test_a_transient_from_another_solver(tmp_path):
    data, columns = np.loadtxt(SHARED / "vonKarman_a.dat"), ["--columns", "1,2,9"]
    np.savetxt(tmp_path / "history.dat", data[:401])
    fitted = cdrom(
        "fit",
        SHARED / "vonKarman_a.dat",
        "--operators",
        SHARED / "galerkin3.mat",
        *columns,
        folder=tmp_path,
    )
    assert "warning" not in fitted.stdout
    cdrom(
        "predict",
        "model.h5",
        "--history",
        "history.dat",
        *columns,
        "--duration",
        100,
        folder=tmp_path,
    )
    forecast, truth = (
        np.loadtxt(tmp_path / "forecast.csv", delimiter=",", skiprows=1),
        data[400:1401],
    )
    assert np.linalg.norm(forecast[:, 1:] - truth[:, [1, 2, 9]]) < 0.05 * np.linalg.norm(
        truth[:, [1, 2, 9]]
    )
