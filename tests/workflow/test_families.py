"""Cases with `parameters`: their settings, their points, their jobs and their models."""

import json
import re

import h5py
import numpy as np
import pytest
import yaml
from dry_runs import dry_run
from support import ROOT, TINY, WALL, build, cdrom, snakemake, write_case

from cdrom import CdromError, load, sweep
from cdrom.core import artefacts
from cdrom.workflow.loading import merge, resolve
from cdrom.workflow.parameters import filled_in
from cdrom.workflow.points import labels, point_of

BOUNDARIES = TINY["flow"]["boundaries"]
SPINNING = BOUNDARIES | {WALL: {"type": "wall", "angular_velocity": "2 * spin"}}
FAMILY = {
    "mesh": {"geometry": {"bodies": {WALL: {"centre": [0, "height"]}}}},
    "flow": {"boundaries": SPINNING, "reynolds": []},
    "parameters": {
        "spin": {"range": [-0.4, 0.4]},
        "height": {"range": [0, 0.6]},
        "reynolds": {"range": [25, 100]},
    },
    "sampling": {"training": 5, "validation": 1, "test": 2},
    "rom": {"modes": 8, "run_modes": 2},
    "runs": {"transient": 0, "long": 0},
    "kicks": {"training": 0, "test": 0},
}


def family(changes=None):
    return resolve("x", merge(merge(TINY, FAMILY), changes or {}))


def test_a_point_has_its_values_in_every_formula():
    inflow = {"type": "inflow", "velocity": ["cos(spin) * (1 - k * y^2)", "-spin**2"]}
    case = family(
        {"flow": {"boundaries": SPINNING | {"inlet": inflow}}, "parameters": {"k": -1e-2}}
    )
    assert list(case.parameters) == ["spin", "height", "reynolds"] and case.flow.reynolds == [50]
    values = {"spin": -0.25, "height": 0.5, "reynolds": 30}
    found = filled_in(case.model_dump(mode="json"), case.formulas, values)
    assert found["mesh"]["geometry"]["bodies"][WALL]["centre"] == [0, 0.5]
    assert found["flow"]["boundaries"][WALL]["angular_velocity"] == -0.5
    velocity = found["flow"]["boundaries"]["inlet"]["velocity"]
    assert velocity == ["cos((-0.25)) * (1 - (-0.01) * y^2)", -0.0625]


def test_the_points_fill_the_range_and_held_out_ones_are_new():
    case = resolve("ellipse_family", {})
    rows = {
        group: np.array([point_of(case, label).row for label in labels(case, group)])
        for group in ("training", "validation", "test")
    }
    assert len(np.unique(np.vstack(list(rows.values())), axis=0)) == 96 + 12 + 12
    assert rows["training"].min(axis=0).tolist() == [0.6, 0, 90]
    assert rows["training"].max(axis=0).tolist() == [1, 40, 140]
    again = resolve("ellipse_family", {"runs": {"test_seed": 2}, "sampling": {"training": 50}})
    assert point_of(again, "p20") == point_of(case, "p20")
    assert point_of(again, "v2") == point_of(case, "v2")
    assert point_of(again, "t2") != point_of(case, "t2")


def test_a_list_of_reynolds_numbers_gets_new_points_only_with_an_accuracy():
    listed = ["60", "75", "95", "115", "140"]
    assert labels(resolve("cylinder_sweep", {}), "validation") == listed
    case = resolve("cylinder_sweep", {"accuracy": {"field_error": 0.04}})
    assert labels(case) == listed and labels(case, "test") == ["68", "105", "128"]
    assert all(60 < point_of(case, each).reynolds < 140 for each in labels(case, "validation"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters": {"gap": {"range": [1, 2]}}}, "parameters.gap is not used"),
        ({"parameters": {"spin": {"range": [1, 1]}}}, "parameters.spin: range should be"),
        ({"parameters": {"spin": [0, 1]}}, "parameters.spin should be one number, or a range"),
        ({"parameters": {"y": 1}}, "'y' has a meaning in formulas"),
        ({"parameters": {"a b": 1}}, "only letters, digits"),
        ({"parameters": {"reynolds": {"range": [0, 9]}}}, "reynolds should be greater than 0"),
        ({"flow": {"body_force": ["sqrt(spin)", 0]}}, "body_force: at spin = -0.4.*no finite"),
        ({"flow": {"body_force": ["spin * spim", 0]}}, "unknown name 'spim'.*'spin'"),
        ({"flow": {"reynolds": [30, 50]}}, "cannot be combined with other parameters"),
        ({"goal": "simulation"}, "goal: simulation is for one flow"),
        ({"sampling": {"training": 3}}, "sampling.training should be at least 4"),
        ({"accuracy": {"valid_time": 9}}, "valid_time is for one chaotic flow"),
        ({"flow": {"reynolds": 80}}, "flow.reynolds or parameters.reynolds, and not both"),
        ({"parameters": {"Re": 1}}, "did you mean 'reynolds'"),
        ({"formulas": []}, "unknown key 'formulas'"),
    ],
)
def test_bad_parameters_are_refused(changes, words):
    with pytest.raises(CdromError, match=words):
        family(changes)


def test_each_point_has_its_own_jobs(tmp_path):
    write_case(tmp_path, FAMILY)
    counts = dict(re.findall(r"(?m)^(\w+) +(\d+)$", dry_run(tmp_path)))
    assert (counts["mesh"], counts["record"], counts["runs"]) == ("1", "7", "8")
    assert "base_flow" not in counts


@pytest.mark.slow
def test_a_family_across_the_onset_of_shedding_gets_more_points(tmp_path):
    build(
        tmp_path, "--cores", "2", changes=FAMILY | {"accuracy": {"field_error": 1e-3, "minutes": 1}}
    )
    folder = tmp_path / "results/tiny"
    model, metrics = load(folder / "model.h5"), json.loads((folder / "metrics.json").read_text())
    assert model.parameters == {"spin": (-0.4, 0.4), "height": (0, 0.6), "reynolds": (25, 100)}
    assert metrics["cdrom"]["field_error"] < metrics["galerkin"]["field_error"]
    assert "The error over the range" in (folder / "report.html").read_text()
    with artefacts.opened(folder / "rounds/1/model.h5", "model") as file:
        chosen = artefacts.get(file["record/round"])["next_points"]
    assert len(set(chosen)) == 5 and not set(chosen) & {f"p{n}" for n in range(1, 6)}

    # The rounds simulate the points that a review names.
    path = folder / "rounds/1/review.json"
    plan = {"added": {"training": 2}, "points": chosen[:2], "has_new_coordinates": False}
    path.write_text(json.dumps(json.loads(path.read_text()) | {"next": plan, "ending": None}))
    snakemake(tmp_path, "--cores", "2", "results/tiny/rounds/2/review.json")
    runs = [
        each["runs"] for each in json.loads((folder / "rounds/2/review.json").read_text())["rounds"]
    ]
    assert runs == [10, 14] and (folder / f"rounds/2/training_{chosen[0]}.h5").exists()

    # Fields are those of the real shape.
    values = {"spin": -0.3, "height": 0.55, "reynolds": 80}
    points = model.points_at({"height": 0.55})
    on_wall = np.isclose(np.hypot(*(points - [0, 0.55]).T), 0.5, atol=1e-4)
    assert on_wall.sum() == np.isclose(np.hypot(*(model.points - [0, 0.3]).T), 0.5).sum() > 20
    forecast = model.predict([0], [np.zeros(model.rank)], 1, parameters=values)
    inside = np.flatnonzero(np.abs(points - [1, 0.5]).max(axis=1) < 0.45)
    at_points = forecast.field("velocity", -1, points[inside])
    assert at_points == pytest.approx(forecast.field("velocity", -1)[inside], abs=1e-6)
    with pytest.raises(CdromError, match="in a body"):
        forecast.field("velocity", points=[[0, 1]])
    names = ",".join(["t", *model.names])
    (tmp_path / "past.csv").write_text(f"{names}\n0{',0' * model.rank}\n")
    options = [f"--parameter={name}={value}" for name, value in values.items()]
    past = ["--history", "past.csv", "--duration", 1, "--fields", "f.xdmf"]
    cdrom("predict", folder / "model.h5", *past, *options, folder=tmp_path)
    with h5py.File(tmp_path / "f.xdmf.h5") as file:
        assert file["points"][...] == pytest.approx(points)


@pytest.mark.slow
def test_a_three_dimensional_family_on_two_ranks(tmp_path):
    script = (
        (ROOT / "examples/cone.geo").read_text().replace("0.55, 0.45", "0.5 + taper, 0.5 - taper")
    )
    script = script.replace("0.6, -0.6", "0.8, -0.8").replace("0.6, 0.6", "0.8, 0.8")
    (tmp_path / "cone.geo").write_text(f"taper = 0.1;\n{script}")
    case = yaml.safe_load((ROOT / "examples/cone.yaml").read_text())["cases"]["cone"]
    changes = {
        "mesh": {"resolution": 0.6},
        "parameters": {"taper": {"range": [0.02, 0.2]}},
        "sampling": {"training": 3, "validation": 1, "test": 1},
        "snapshots": {"settle": 36, "duration": 14, "spacing": 0.2},
        "rom": {"modes": 6, "run_modes": 0},
        "runs": {"transient": 0, "duration": 18, "history": 4, "training": 2},
        "decoder": {"modes": 40, "iterations": 200},
        "evaluation": {"far_starts": 0},
        "resources": {"flow_ranks": 2},
    }
    (tmp_path / "case.yaml").write_text(yaml.safe_dump({"cases": {"cone": merge(case, changes)}}))
    snakemake(tmp_path, "--cores", "2")
    folder = tmp_path / "results/cone"
    model, metrics = load(folder / "model.h5"), json.loads((folder / "metrics.json").read_text())
    assert metrics["cdrom"]["field_error"] < min(0.8 * metrics["galerkin"]["field_error"], 0.3)
    x, y, z = model.points_at({"taper": 0.19}).T
    assert (np.hypot(x, y) - (0.69 - 0.38 * z)).min() == pytest.approx(0, abs=1e-3)

    record = artefacts.read(folder / "flow/record_p3.h5", "snapshots", ("values",))
    assert record["parameters"].tolist() == [[0.2]]
    drag = record["signals"][:, 0, record["names"].index("drag")].mean()
    assert sweep(model, {"taper": 0.2})["mean_drag"] == pytest.approx(drag, rel=0.03)
