"""Files in format 2 open completely, and the workflow can continue from them."""

import json
import re
import runpy
import shutil
import warnings

import format_2
import numpy as np
import pytest
import yaml
from stored_support import assert_opens_whole, contents, leaves
from support import SHARED, snakemake

from cdrom.cli.describe import describe
from cdrom.core import artefacts

RELEASED = SHARED.parent / "released/2"
needs_released = pytest.mark.skipif(not RELEASED.is_dir(), reason="the released files are absent")

KINDS = {"mesh", "base_flow", "snapshots", "runs", "law", "basis", "imported", "remainder", "rom"}
KINDS |= {"model", "evaluation"}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    return format_2.write_files(tmp_path_factory.mktemp("format 2"))


def kinds_that_open(folder, copy):
    for path in folder.rglob("*.h5"):
        assert_opens_whole(path, copy)
        yield contents(path)["kind"]


def rerun(folder, rules, *targets):
    """Make the targets again with these rules alone, from the stored files of all other rules."""
    for target in targets:
        (folder / "results" / target).unlink(missing_ok=True)
    paths = [f"results/{target}" for target in targets]
    snakemake(folder, *paths, "--cores", "1", "--allowed-rules", *rules.split())


def copy_of_released(folder):
    copy = shutil.copytree(RELEASED, folder / "copy", copy_function=shutil.copyfile)
    for path in [copy, *copy.rglob("*/")]:
        path.chmod(0o755)
    return copy


@needs_released
def test_the_released_program_prints_what_it_did(capsys):
    with warnings.catch_warnings():  # The program changes the filters.
        runpy.run_path(RELEASED / "program.py")
    found = json.loads(capsys.readouterr().out)
    expected = json.loads((RELEASED / "expected.json").read_text())
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, abs=1e-4), name


@needs_released
def test_every_released_file_opens(tmp_path):
    assert set(kinds_that_open(RELEASED, tmp_path / "copy.h5")) == KINDS
    for path in RELEASED.glob("results/*/*.json"):
        assert yaml.safe_load(describe(path)) == json.loads(path.read_text())
    cases = yaml.safe_load(describe(RELEASED / "case.yaml"))["cases"]
    assert cases["spin"]["goal"] == "control" and cases["imported"]["snapshots"]["field"] == "u"


def test_every_file_that_we_make_opens(made, tmp_path):
    assert set(kinds_that_open(made, tmp_path / "copy.h5")) == KINDS | {"fields"}


@needs_released
def test_the_files_that_we_make_are_laid_out_as_the_released_ones(made):
    # These parts depend on the case: its settings, its symmetry, its fields and its test runs.
    varying = r"^record/\w+/|^mirror/|/network/|^decoders/(U|p)/"
    varying += r"|^(fields|values)/1|^control/|/(transient|forecasts)/"

    def layout(path):
        return {
            (re.sub(r"\d+", "N", name), np.ndim(value), isinstance(value, str))
            for name, value in contents(path).items()
            if not re.search(varying, name)
        }

    for path in made.rglob("*.h5"):
        if path.name not in ("ks_model.h5", "forecast.xdmf.h5"):  # These have no released copy.
            assert layout(path) == layout(RELEASED / path.relative_to(made)), path


@pytest.mark.slow
@needs_released
@pytest.mark.parametrize(
    ("rules", "targets"),
    [
        (
            "base_flow_summary mesh_check evaluate",
            "spin/base_flow.json spin/metrics.json imported/metrics.json",
        ),
        ("pod", "spin/basis.h5 imported/basis.h5"),
        ("galerkin control_runs", "spin/rom.h5 spin/rom_wide.h5 spin/control/runs_1.h5"),
    ],
)
def test_rules_reproduce_the_released_results_from_the_released_inputs(tmp_path, rules, targets):
    def values(path):
        if path.suffix == ".json":
            return leaves(json.loads(path.read_text()))
        return leaves(artefacts.read(path, contents(path)["kind"]))

    folder = copy_of_released(tmp_path)
    rerun(folder, rules, *targets.split())
    for target in targets.split():
        old, new = (values(each / "results" / target) for each in (RELEASED, folder))
        for name, value in old.items():
            is_timing = name.endswith(("seconds", "ms_per_time_unit"))
            if np.issubdtype(np.asarray(value).dtype, np.number) and not is_timing:
                # The released spline swung at the ends of a run, so its errors were a little off.
                tolerance = {"abs": 1e-4, "rel": 0.02 * name.endswith("_error")}
                assert np.array(new[name]) == pytest.approx(np.array(value), **tolerance), name
            else:
                assert name in new


@pytest.mark.slow
@needs_released
def test_reports_and_fields_are_made_from_the_released_results(tmp_path):
    folder = copy_of_released(tmp_path)
    cases = ("spin", "imported")
    targets = [f"{case}/{name}" for case in cases for name in ("report.html", "fields/modes.xdmf")]
    rerun(folder, "mesh_check report fields", *targets)
    for case in cases:
        assert '<img alt="Spectrum"' in (folder / "results" / case / "report.html").read_text()
    assert "1.831" in (folder / "results/spin/summary.txt").read_text()  # The controlled drag.
    frames = contents(folder / "results/imported/fields/forecast.xdmf.h5")
    waves = np.load(RELEASED / "waves.npz")
    times = contents(RELEASED / "results/imported/evaluation.h5")["cdrom/test/times"]
    assert frames[f"u/{len(times) - 1}"].ravel() == pytest.approx(waves["u"][-1].ravel(), abs=1e-5)


@pytest.mark.slow
def test_rules_continue_from_the_files_that_we_make(made, tmp_path):
    folder = shutil.copytree(made, tmp_path / "copy")
    (folder / "source.npz").touch()  # It must exist, but only the stored snapshots are read.
    cases = {
        "spin": {"extends": "cylinder", "flow": {"reynolds": 80}, "rom": {"shift_mode": False}},
        "imported": {"snapshots": {"source": "source.npz"}, "rom": {"modes": 2}},
    }
    (folder / "case.yaml").write_text(yaml.safe_dump({"cases": cases}))
    targets = ["spin/base_flow.json", "spin/basis.h5", "imported/basis.h5"]
    rerun(folder, "base_flow_summary pod fields", *targets, "spin/fields/forecast.xdmf")
    results = folder / "results"

    base_flow = json.loads((results / "spin/base_flow.json").read_text())
    assert base_flow["eigenvalues"] == [[0.1, 1]] and base_flow["drag_direction"] == [1, 0]
    assert base_flow["complete"] == {"growth_above": 0.05, "frequency_up_to": 20}

    flow, imported = (contents(results / case / "basis.h5") for case in cases)
    for basis, values in ((flow, flow["records/0/values"][:, 0]), (imported, imported["values"])):
        assert basis["mean"] + values @ basis["modes"] == pytest.approx(format_2.VELOCITY, abs=1e-9)
    assert np.array_equal(flow["actuation/limits"], format_2.LIMITS)
    gram = imported["modes"] * np.repeat(format_2.WEIGHTS, 2) @ imported["modes"].T
    assert gram == pytest.approx(np.eye(2), abs=1e-9)
    residual = imported["fields/1/coefficients"] @ imported["fields/1/modes"]
    assert imported["fields/1/mean"] + residual == pytest.approx(format_2.PRESSURE, abs=1e-9)

    model, z = format_2.NEURAL_MODEL, np.tile(format_2.CYCLE[7], 3)
    state = model["model"], z, [80], format_2.REST, [0, 0]
    written = contents(results / "spin/fields/forecast.xdmf.h5")
    pressure = format_2.decode(model["decoders"]["pressure"], *state)
    assert written["pressure/7"] == pytest.approx(pressure, abs=1e-4)
    stored = contents(made / "results/spin/fields/forecast.xdmf.h5")
    assert all(np.array_equal(written[name], stored[name]) for name in ("points", "cells"))
    assert written["velocity/0"].shape == stored["velocity/0"].shape
