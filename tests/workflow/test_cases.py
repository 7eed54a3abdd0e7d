"""Tiny cases of each kind through the real Snakefile."""

import base64
import io
import json
import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
import torch
import yaml
from PIL import Image
from support import ROOT, WALL, assert_clear_failure, build, cdrom, snakemake, write_case

from cdrom import load
from cdrom.core import artefacts
from cdrom.readers.tables import read_tables
from cdrom.rom.quadratic import QuadraticModel


def results(folder, name, case="tiny"):
    return json.loads((folder / "results" / case / name).read_text())


def contents(path):
    return artefacts.read(path, "model")


def test_the_tiny_case(tiny):
    metrics, base = results(tiny, "metrics.json"), results(tiny, "base_flow.json")
    assert metrics["flow"]["steady_drag"] == base["forces"][WALL]["drag"]
    assert metrics["flow"]["eigenvalue"] == base["eigenvalues"][0] and not base["stable"]
    assert 0.17 < metrics["flow"]["strouhal"] < 0.22
    assert metrics["cdrom"]["unseen_error"] < metrics["galerkin"]["unseen_error"]
    assert metrics["cdrom"]["far_starts_bounded"] == 1
    logs, timings = (
        {p.stem for p in (tiny / "results/tiny" / f).glob("[!.]*")} for f in ("logs", "timings")
    )
    groups = ("transient", "training", "training_kicks", "validation", "test", "test_kicks", "long")
    jobs = {"mesh", "base_flow_80", "base_flow_summary", "record_80", "pod", "remainder"}
    jobs |= {"galerkin", "train", "evaluate", "fields", "report"}
    assert logs == timings and logs >= jobs | {f"{group}_runs_80" for group in groups}
    assert "validation_kicks_runs_80" not in logs  # The case asks for none.


def test_the_transient_grows_at_the_eigenvalue(tiny):
    run = artefacts.read(tiny / "results/tiny/flow/transient_80.h5", "runs")
    steady = artefacts.read(tiny / "results/tiny/basis.h5", "basis")["steady"]
    late = (run["values"][:, 0] - steady)[75:125, :2]
    step = np.linalg.lstsq(late[:-1], late[1:])[0]
    found = max(np.log(np.linalg.eigvals(step)) / 0.2, key=np.imag)
    assert [found.real, found.imag] == pytest.approx(
        results(tiny, "base_flow.json")["eigenvalues"][0], abs=0.01
    )


def test_names_stay_text_and_the_report_stands_alone(tiny):
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = texts.append
    parser.feed((tiny / "results/tiny/report.html").read_text())
    assert WALL in "".join(texts) and not {"b", "script", "link"} & {tag for tag, _ in tags}
    assert all(each["src"].startswith("data:image/") for tag, each in tags if tag == "img")
    assert not list(tiny.rglob("pwned"))


def test_the_report_shows_an_animation_and_its_figures(tiny):
    page = (tiny / "results/tiny/report.html").read_text()
    found = re.findall(r'<img alt="([^"]*)" src="data:image/\w+;base64,([^"]*)"', page)
    images = {title: Image.open(io.BytesIO(base64.b64decode(data))) for title, data in found}
    assert images.keys() >= {"Forces", "Mesh", "Modes", "Spectrum", "Training"}
    assert any(getattr(image, "n_frames", 1) > 10 for image in images.values())
    for title, image in images.items():
        assert np.asarray(image.convert("L")).std() > 5, f"the figure '{title}' is blank"


def test_paraview_gets_the_base_flow_and_the_simulation_beside_the_forecast(tiny):
    folder = tiny / "results/tiny"
    steady = artefacts.read(folder / "fields/base_flow.xdmf.h5", "fields")["velocity"]["0"]
    field = artefacts.read(folder / "flow/base_80.h5", "base_flow")["field"]
    assert steady[:, :2].ravel() == pytest.approx(field, abs=1e-6)
    shown = artefacts.read(folder / "fields/forecast.xdmf.h5", "fields")
    runs = artefacts.read(folder / "flow/test_80.h5", "runs")["velocity"][-1]
    last = str(len(shown["velocity"]) - 1)
    simulated = shown["simulated_velocity"][last]
    assert np.abs(runs - simulated[:, :2].ravel()).max(axis=1).min() == 0
    assert shown["velocity_error"][last] == pytest.approx(
        shown["velocity"][last] - simulated, abs=1e-6
    )


def test_a_copied_model_gives_forces_and_fields(tiny, tmp_path):
    shutil.copy(tiny / "results/tiny/model.h5", tmp_path)
    run = artefacts.read(tiny / "results/tiny/flow/training_80.h5", "runs")
    np.savetxt(tmp_path / "past.txt", np.c_[run["times"], run["values"][:, 0]][:40])
    cdrom(
        "predict",
        "model.h5",
        "--history",
        "past.txt",
        "--duration",
        2,
        "--fields",
        "u.xdmf",
        folder=tmp_path,
    )
    (table,) = read_tables(tmp_path / "forecast.csv")
    assert table.names == ["t", "a1", "a2", "a3", "drag", "lift", f"{WALL}.drag", f"{WALL}.lift"]
    assert table.values[:, 4:6] == pytest.approx(run["signals"][39:50, 0, :2], abs=0.05)
    assert all(f"{n}/10" in (tmp_path / "u.xdmf").read_text() for n in ("velocity", "pressure"))


@pytest.mark.slow
def test_a_parametric_flow(tiny, tmp_path):
    folder = shutil.copytree(tiny, tmp_path / "copy")
    runs = {"transient": 0, "training": 0, "validation": 0, "test": 0}
    changes = {"flow": {"reynolds": [80, 100], "test_reynolds": [90]}, "runs": runs}
    changes["kicks"] = {"training": 0, "test": 0}
    build(folder, "--cores", "2", "results/tiny/metrics.json", changes=changes)
    model = load(folder / "results/tiny/model.h5")
    assert model.parameters == {"reynolds": (80, 100)}
    assert results(folder, "metrics.json")["cdrom"]["strouhal_error"] < 0.05
    assert (
        "outside the trained"
        in model.predict([0], [[1, 0, 0]], 1, parameters={"reynolds": 120}).warnings[0]
    )


@pytest.mark.slow
def test_formulas_a_body_force_curved_slip_and_periodic_sides_on_two_ranks(tmp_path):
    bodies = {"body": {"centre": [0, 0]}, "bubble": {"centre": [4, 1.8]}}
    inflow = {"type": "inflow", "velocity": ["1 + 0.1 * cos(pi * y / 3)", 0]}
    sides = {"inlet": inflow, "outlet": "outflow", "sides": "periodic", "bubble": "slip"}
    flow = {"boundaries": sides | {"body": "wall"}, "body_force": [0, "0.02 * sin(x)"]}
    changes = {"mesh": {"geometry": {"bodies": bodies}}, "flow": flow}
    changes |= {"snapshots": {"settle": 20}, "resources": {"flow_ranks": 2}}
    build(tmp_path, "--cores", "2", "results/tiny/rom.h5", changes=changes)
    model = QuadraticModel.from_tree(artefacts.read(tmp_path / "results/tiny/rom.h5", "rom"))
    basis = artefacts.read(tmp_path / "results/tiny/basis.h5", "basis")
    assert model.rhs(basis["steady"][0], np.empty(0)) == pytest.approx(0, abs=1e-9)
    states = basis["records"]["0"]["values"][:, 0]
    true = np.gradient(states, 0.2, axis=0, edge_order=2)
    assert np.linalg.norm(model.rhs(states, np.empty(0)) - true) < 0.2 * np.linalg.norm(true)


def test_a_run_ends_by_repeating_its_warnings(tmp_path):
    case = ROOT / "tests/flows/solid_as_fluid/case.yaml"
    words = ["--show-snakemake", "--cores", "1", "results/c/mesh.h5"]
    output = cdrom("run", case, *words, folder=tmp_path).stdout
    assert "\ncdrom: warning: all of the surfaces" in output.split("steps (100%) done")[-1]


@pytest.mark.slow
def test_a_held_out_record_touches_neither_basis_nor_weights(tiny, tmp_path):
    import h5py

    folder = shutil.copytree(tiny, tmp_path / "copy")
    changes = {
        "snapshots": {
            "duration": 120,
            "test_share": 0.4,
            "validation_share": 0.2,
            "whole_periods": False,
        },
        "rom": {"shift_mode": False, "comparison_modes": [4]},
        "runs": dict.fromkeys(["transient", "training", "validation", "test", "long"], 0),
        "kicks": {"training": 0, "test": 0},
        "evaluation": {"starts": 4, "free_run": 50},
    }
    build(folder, "--cores", "1", changes=changes)
    metrics = results(folder, "metrics.json")
    assert metrics["cdrom"]["bounded_fraction"] == 1 and set(metrics["galerkin"]["by_rank"]) == {
        "2",
        "4",
    }
    assert metrics["cdrom"]["energy_ratio"] == pytest.approx(1, abs=0.1)
    before = contents(folder / "results/tiny/model.h5")
    with h5py.File(folder / "results/tiny/flow/record_80.h5", "r+") as file:
        file["values"][361:] *= 2
        file["pressure"][np.searchsorted(file["frames"], 361) :] *= 2
    assert "rule train" in snakemake(folder, "--cores", "1", "results/tiny/model.h5").stdout
    np.testing.assert_equal(contents(folder / "results/tiny/model.h5"), before)


@pytest.mark.slow
def test_settled_runs_with_modes_of_their_own_and_the_baselines(tiny, tmp_path):
    folder = shutil.copytree(tiny, tmp_path / "copy")
    changes = {
        "rom": {"comparison_modes": [4], "run_modes": 2},
        "runs": {"settle": 30, "duration": 40, "transient": 0, "long": 0},
        "kicks": {"training": 0, "test": 0},
        "evaluation": {"starts": 4, "free_run": 50},
    }
    output = build(folder, "--cores", "1", "all", "compare", changes=changes).stdout
    metrics = results(folder, "metrics.json")
    assert load(folder / "results/tiny/model.h5").rank == 5
    assert set(metrics["galerkin"]["by_rank"]) == {"3", "4"}
    # Every model stays valid for the whole of these short forecasts, so compare their errors.
    curves = artefacts.read(folder / "results/tiny/evaluation.h5", "evaluation")
    errors = {name: curves[name]["chaos"]["growth"].max() for name in ("cdrom", "galerkin")}
    assert errors["cdrom"] < min(0.05, errors["galerkin"] / 2)
    assert all("lyapunov_of_runs" in metrics[name] for name in ("flow", "cdrom"))
    assert metrics["cdrom"]["field_error"] < metrics["galerkin"]["field_error"] / 2
    table = results(folder, "compare.json", "")["tiny"]
    assert table["bounded_operator_inference"]["bounded_fraction"] == 1
    for name in ("cdrom", "no_memory", "operator_inference", "bounded_operator_inference"):
        assert table[name]["wasserstein"] < table["galerkin"]["wasserstein"] / 2, name
    ending = " ".join(output.split("steps (100%) done")[-1].split())
    assert " ".join((folder / "results/tiny/summary.txt").read_text().split()) in ending
    assert f"The report: {folder / 'results/tiny/report.html'}" in ending


@pytest.mark.slow
def test_kuramoto_sivashinsky_and_its_baselines(tmp_path):
    case = {
        "extends": "ks",
        "ks": {"modes": 33, "nu": [1, 1.5], "training": 4, "validation": 2, "test": 3},
        "snapshots": {"duration": 20, "spacing": 0.1},
        "rom": {"modes": 5},
        "closure": {"memory": 8, "corrector": [15]},
        "training": {"prefit_iterations": 300, "iterations": 30, "horizons": [5, 20], "batch": 8},
        "evaluation": {"times": [20], "far_starts": 5},
    }
    (tmp_path / "case.yaml").write_text(yaml.safe_dump({"cases": {"tiny": case}}))
    snakemake(tmp_path, "--cores", "1", "all", "compare")
    ours, table = (
        results(tmp_path, "metrics.json")["cdrom"],
        results(tmp_path, "compare.json", "")["tiny"],
    )
    assert ours["wins_to_20"] == 3
    assert set(table) == {"cdrom", "galerkin", "eddy_viscosity", "operator_inference", "no_memory"}
    assert table["cdrom"]["median_distance_at_20"] == ours["median_distance_at_20"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"flow": {"reynolds": 15}}, ["settles to a steady state", "base_flow.json"]),
        ({"flow": {"time_step": 2}, "snapshots": {"spacing": 1}}, ["blew up", "flow.time_step"]),
    ],
)
def test_flows_that_give_no_model_say_why(tiny, tmp_path, changes, words):
    folder = shutil.copytree(tiny, tmp_path / "copy")
    result = build(folder, "--cores", "1", changes=changes, check=False)
    assert_clear_failure(result, *words)
    assert results(folder, "base_flow.json")["stable"] == ("steady" in words[0])


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_cuda_without_a_gpu_fails_before_any_job(tmp_path):
    write_case(tmp_path, {"training": {"device": "cuda"}})
    assert_clear_failure(snakemake(tmp_path, "--cores", "1", check=False), "training.device")
    assert not list(tmp_path.rglob("*.h5"))
