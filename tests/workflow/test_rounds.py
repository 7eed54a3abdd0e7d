"""Tiny cases with an accuracy, through the real Snakefile."""

import json
import shutil
import signal

import numpy as np
import pytest
from dry_runs import dry_run
from support import build, cdrom, kill_after_a_checkpoint, snakemake, write_case

from cdrom import load
from cdrom.closure.model.model_file import ModelFile
from cdrom.core import artefacts
from cdrom.workflow.loading import merge

pytestmark = pytest.mark.slow

QUICK = {
    "accuracy": {"field_error": 0.001},
    "rom": {"run_modes": 2},
    "runs": {"validation": 3},
    "training": {"iterations": 12},
    "decoder": {"modes": 10, "iterations": 20},
    "resources": {"rom_ranks": 1, "checkpoint_seconds": 0.05},
}


def accuracy(folder):
    return json.loads((folder / "results/tiny/metrics.json").read_text())["accuracy"]


def test_rounds_go_on_when_the_target_is_lowered_and_survive_kills(tiny, tmp_path):
    folder = shutil.copytree(tiny, tmp_path / "whole")
    write_case(folder, merge(QUICK, {"accuracy": {"minutes": 0.01}}))
    output = cdrom("run", "case.yaml", "--cores", "1", folder=folder).stdout
    assert "In round 1" in output and "Raise accuracy.minutes" in " ".join(output.split())
    (first,) = accuracy(folder)["rounds"]
    assert np.linalg.norm(list(first["parts"].values())) == pytest.approx(first["error"], rel=0.1)
    killed = shutil.copytree(folder, tmp_path / "killed")

    made = (folder / "results/tiny/rounds/1/model.h5").stat().st_mtime
    lower = merge(QUICK, {"accuracy": {"field_error": 0.8 * first["error"]}})
    build(folder, "--cores", "1", changes=lower)
    assert (folder / "results/tiny/rounds/1/model.h5").stat().st_mtime == made
    found = accuracy(folder)
    errors, kept = [each["error"] for each in found["rounds"]], found["kept_round"]
    assert kept > 1 and errors[kept - 1] == min(errors) < first["error"]
    final, best = (folder / "results/tiny" / each / "model.h5" for each in ("", f"rounds/{kept}"))
    np.testing.assert_equal(*(artefacts.read(each, "model")["model"] for each in (final, best)))
    assert ModelFile.read(final).error_bars and load(final).rank >= 5
    assert "The error in each round" in (folder / "results/tiny/report.html").read_text()
    assert "Nothing to be done" in dry_run(folder)

    write_case(killed, lower)
    for sign in (signal.SIGKILL, signal.SIGTERM):
        kill_after_a_checkpoint(killed, "*", 0.1, sign)
    snakemake(killed, "--cores", "2")
    assert [each["error"] for each in accuracy(killed)["rounds"]] == errors

    write_case(folder, merge(lower, {"runs": {"test_seed": 1}}))
    assert "rule round_" not in dry_run(folder)  # held-out data has no part in the rounds


def test_a_valid_time_as_the_target(tiny, tmp_path):
    changes = {
        "accuracy": {"valid_time": 1},
        "snapshots": {"settle": 50, "duration": 100},
        "runs": {"settle": 4, "duration": 60, "transient": 0, "long": 0},
        "kicks": {"training": 0, "test": 0},
        "evaluation": {"free_run": 50, "starts": 4},
        "mesh": {"check": False},
    }
    build(tmp_path, "--cores", "2", changes=changes)
    found = accuracy(tmp_path)
    assert found["reached"] and found["rounds"][0]["valid_time"] > 1
    assert "The target is met" in (tmp_path / "results/tiny/summary.txt").read_text()
