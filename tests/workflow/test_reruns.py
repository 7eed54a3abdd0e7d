"""Exactly which rules rerun. Snakemake itself is asked, on a copy of a finished case."""

import re
import shutil

import meshio
import numpy as np
import pytest
import yaml
from dry_runs import dry_run
from support import TINY, copy_package, snakemake, square, write_case

from cdrom.core import artefacts
from cdrom.workflow.loading import merge

EVALUATION = {"evaluate", "fields", "report"}
TRAINING = {"train"} | EVALUATION
DECODING = {"remainder"} | TRAINING
RUNS = {"transient", "training", "validation", "test", "long", "training_kicks", "test_kicks"}
BASIS = {"pod", "galerkin"} | RUNS | DECODING
RECORD = {"record", "mesh_check"} | BASIS
BASE = {"base_flow", "base_flow_summary", "base_flow_fields"} | RECORD
EVERYTHING = {"mesh"} | BASE


@pytest.fixture
def folder(tiny, tmp_path):
    return shutil.copytree(tiny, tmp_path / "copy")


def rules_in(plan):
    """With each group of runs under its own name."""
    rules = set(re.findall(r"^(?:local)?rule (\w+):", plan, re.MULTILINE))
    return (rules | set(re.findall(r"group=(\w+)", plan))) - {"all", "runs"}


def planned(folder, *arguments):
    return rules_in(dry_run(folder, *arguments))


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, set()),
        ({"mesh": {"resolution": 1.1}}, EVERYTHING),
        ({"flow": {"reynolds": 90}}, BASE),
        ({"flow": {"eigenvalues": 2}}, BASE),
        ({"flow": {"time_step": 0.05}}, RECORD),
        ({"snapshots": {"settle": 51}}, RECORD),
        ({"snapshots": {"whole_periods": False}}, BASIS),
        ({"rom": {"modes": 4}}, BASIS),
        ({"runs": {"training": 3}}, {"training"} | DECODING),
        ({"runs": {"epsilon": 0.01}}, {"transient"} | DECODING),
        ({"runs": {"test": 3}}, {"test"} | EVALUATION),
        ({"runs": {"seed": 1}}, RUNS - {"transient"} | DECODING),
        ({"runs": {"test_seed": 1}}, {"test", "long", "test_kicks"} | EVALUATION),
        ({"kicks": {"test": 3}}, {"test_kicks"} | EVALUATION),
        ({"rom": {"run_modes": 2}}, {"galerkin"} | DECODING),
        ({"decoder": {"modes": 9}}, DECODING),
        ({"closure": {"memory": 12}}, TRAINING),
        ({"training": {"seed": 1}}, TRAINING),
        ({"evaluation": {"far_starts": 5}}, EVALUATION),
        ({"reference": {"flow.strouhal": 0.2}}, {"report"}),
        ({"resources": {"flow_ranks": 2, "pod_memory_mb": 9}, "training": {"seed": "0"}}, set()),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_a_changed_setting(folder, changes, expected):
    write_case(folder, changes)
    assert planned(folder, "--cores", "2") == expected  # it was built with one core


@pytest.mark.parametrize(
    ("changes", "own"),
    [
        ({"rom": {"run_modes": 2}}, set()),
        ({"kicks": {"training": 3}}, {"training_kicks"}),
        ({"rom": {"modes": 4}}, {"pod"} | RUNS),
        ({"flow": {"time_step": 0.05}}, {"record", "mesh_check", "pod"} | RUNS),
        ({"flow": {"reference_speed": 2}}, {"base_flow", "record", "mesh_check", "pod"} | RUNS),
        (
            {"mesh": {"resolution": 1.1}},
            {"mesh", "base_flow", "record", "mesh_check", "pod"} | RUNS,
        ),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_a_case_reuses_the_simulations_that_it_would_run_alike(folder, changes, own):
    cases = {"tiny": TINY, "rich": merge(TINY, changes | {"reuse": "tiny"})}
    (folder / "case.yaml").write_text(yaml.safe_dump({"cases": cases}))
    assert planned(folder) == own | {"base_flow_summary", "base_flow_fields", "galerkin"} | DECODING


@pytest.mark.slow
def test_a_large_group_is_simulated_in_parts_that_are_kept_when_it_grows(folder):
    def simulate(runs, *arguments):
        write_case(folder, {"runs": {"training": runs, "duration": 6}})
        snakemake(folder, "results/tiny/remainder.h5", *arguments)
        files = sorted(folder.glob("results/tiny/flow/training_80*.h5"))
        return [artefacts.read(file, "runs")["values"] for file in files]

    first, second = simulate(35, "--cores", "2")
    assert (first.shape[1], second.shape[1]) == (32, 3)
    assert len(np.unique(np.vstack([first[0], second[0]]), axis=0)) == 35
    again = simulate(35, "--cores", "1", "--forcerun", "runs")
    assert np.array_equal(again[0], first) and np.array_equal(again[1], second)
    write_case(folder, {"runs": {"training": 70, "duration": 6}})
    plan = dry_run(folder, "results/tiny/remainder.h5")
    assert set(re.findall(r"output: \S*/(training_\w+)", plan)) == {
        "training_80_part2",
        "training_80_part3",
    }


def test_a_case_with_more_runs_reuses_the_full_parts(tmp_path):
    cases = {name: merge(TINY, {"runs": {"training": n}}) for name, n in (("a", 40), ("b", 70))}
    cases["b"]["reuse"] = "a"
    (tmp_path / "case.yaml").write_text(yaml.safe_dump({"cases": cases}))
    plan = dry_run(tmp_path, "results/b/remainder.h5")
    made = set(re.findall(r"output: results/(\w)/flow/training_80(\w*)", plan))
    assert made == {("a", ""), ("b", "_part2"), ("b", "_part3")}


def test_forcerun_and_until(folder):
    assert planned(folder, "--forcerun", "galerkin") == {"galerkin"} | TRAINING
    assert planned(folder, "--forceall", "--until", "record") == {"mesh", "base_flow", "record"}


@pytest.mark.parametrize(
    ("file", "addition", "expected"),
    [
        ("closure/training/losses.py", "# a comment\n", set()),
        ("closure/training/losses.py", "CHANGE = 1\n", TRAINING),
        ("solvers/time_stepping.py", "CHANGE = 1\n", RECORD),
    ],
)
def test_changed_code(folder, tmp_path, file, addition, expected):
    package = copy_package(tmp_path)
    (package / file).write_text((package / file).read_text() + addition)
    plan = snakemake(folder, "--dry-run", root=package, PYTHONPATH=str(package.parent)).stdout
    assert rules_in(plan) == expected


@pytest.mark.slow
def test_a_changed_mesh_file_reruns_everything(tmp_path):
    script = tmp_path / "the box's.geo"
    script.write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.3;\n'
        "Physical Curve(1) = {3}; Physical Curve(2) = {1, 2, 4};\n"
    )
    flow = TINY["flow"] | {"boundaries": {1: {"type": "wall", "velocity": [1, 0]}, 2: "wall"}}
    write_case(tmp_path, {"mesh": {"file": script.name}, "flow": flow})
    snakemake(tmp_path, "--cores", "1", "results/tiny/base_flow.json")
    assert planned(tmp_path) == RECORD | {"base_flow_fields"}
    script.write_text(script.read_text().replace("0.3", "0.2"))
    assert planned(tmp_path) == EVERYTHING


@pytest.mark.slow
def test_changed_data_of_an_xdmf_file_of_tags_reruns_the_mesh(tmp_path):
    mesh = square(2)
    meshio.write_points_cells(tmp_path / "m.xdmf", mesh.points, [("triangle", mesh.cells[:, :3])])
    lines = [("line", np.vstack(list(mesh.boundaries.values()))[:, :2])]

    def tag(numbers):
        data = {"f": [np.repeat(numbers, 2)]}
        meshio.write_points_cells(tmp_path / "f.xdmf", mesh.points, lines, cell_data=data)

    tag([2, 2, 2, 1])
    flow = {"boundaries": {1: {"type": "wall", "velocity": [1, 0]}, 2: "wall"}}
    write_case(tmp_path, {"mesh": {"file": "m.xdmf", "tags": "f.xdmf"}, "flow": flow})
    snakemake(tmp_path, "--cores", "1", "results/tiny/mesh.h5")
    tag([2, 2, 1, 2])
    assert "mesh" in planned(tmp_path, "--rerun-triggers", "params")


@pytest.mark.slow
def test_lint_and_report(folder):
    assert "Congratulations" in snakemake(folder, "--lint", "text").stdout
    snakemake(folder, "--report", "summary.html")
    assert "report.html" in (folder / "summary.html").read_text()
