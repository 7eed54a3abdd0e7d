import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import (
    assert_clear_failure,
    build,
    kill_after_a_checkpoint,
    snakemake,
    snakemake_command,
    write_case,
)

from cdrom.core import artefacts

TARGET = "results/tiny/flow/long_80.h5"
MODEL = "results/tiny/model.h5"


@pytest.fixture
def folder(tiny, tmp_path):
    folder = shutil.copytree(tiny, tmp_path / "copy")
    (folder / TARGET).unlink()
    return folder


def with_launcher(folder, script):
    (folder / "launcher").write_text(f"#!/bin/bash\nshift 2\n{script}\n")
    (folder / "launcher").chmod(0o755)
    changes = {"resources": {"flow_ranks": 2, "launcher": str(folder / "launcher")}}
    result = build(folder, "--cores", "2", TARGET, changes=changes, check=False, timeout=120)
    assert not (folder / TARGET).exists()
    return result


@pytest.mark.slow
def test_a_launcher_of_another_mpi(folder):
    result = with_launcher(folder, '"$@" & "$@"; status=$?; wait; exit $status')
    assert_clear_failure(result, "2 MPI ranks were asked for", "resources.launcher")


@pytest.mark.slow
def test_a_fault_on_one_rank_ends_them_all(folder):
    # The second rank starts in a folder without the inputs, as on a node that lacks a mount.
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent)
    (folder / "elsewhere").mkdir()
    result = with_launcher(
        folder, f'exec {mpiexec or "mpiexec"} -n 1 "$@" : -n 1 -wdir elsewhere "$@"'
    )
    assert_clear_failure(result, "basis.h5 does not exist")


@pytest.mark.slow
def test_a_disk_that_fills_up_during_a_simulation(folder):
    write_case(folder, {"snapshots": {"duration": 400}})
    command = ["bash", "-c", 'ulimit -f 20000; exec "$@"', "-"]
    command += snakemake_command("--cores", "1", "results/tiny/flow/record_80.h5")
    result = subprocess.run(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    assert_clear_failure(result, "disk is full")
    assert not (folder / "results/tiny/flow/record_80.h5").exists()


@pytest.mark.slow
def test_killed_ten_times_it_ends_as_if_it_never_was(tmp_path):
    changes = {
        "snapshots": {"settle": 300, "duration": 500},
        "training": {"iterations": 1200},
        "resources": {"checkpoint_seconds": 0.1},
    }
    unbroken = changes | {"resources": {"rom_ranks": 1}}
    build(tmp_path / "whole", "--cores", "2", MODEL, changes=unbroken)
    write_case(folder := tmp_path / "killed", changes)
    rng = np.random.default_rng(0)
    for index in range(10):
        pattern = "record*" if index < 5 else "model"
        kill_after_a_checkpoint(
            folder, pattern, rng.uniform(0, 0.4), [signal.SIGKILL, signal.SIGTERM][index % 2], MODEL
        )
    assert "resuming from" in snakemake(folder, "--cores", "1", MODEL).stdout
    ours, theirs = (tmp_path / name / "results/tiny" for name in ("killed", "whole"))
    snapshots = [
        artefacts.read(f / "flow/record_80.h5", "snapshots")["values"] for f in (ours, theirs)
    ]
    assert np.abs(snapshots[0] - snapshots[1]).max() < 1e-10
    np.testing.assert_equal(
        *(artefacts.read(f / "model.h5", "model")["model"] for f in (ours, theirs))
    )
    assert not list(ours.glob("**/.restart/*.checkpoint"))
