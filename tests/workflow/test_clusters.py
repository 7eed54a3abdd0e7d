import json
import os
import re
import shutil
import tempfile
from pathlib import Path

import pytest
from dry_runs import dry_run
from support import ROOT, assert_clear_failure, build, run, write_case

from cdrom.workflow.loading import resolve
from cdrom.workflow.project import Project

HAS_SLURM = all(
    shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    for name in ("slurmctld", "slurmd", "munged", "sbatch")
)


@pytest.mark.slow
@pytest.mark.skipif(
    not HAS_SLURM or os.geteuid(), reason="SLURM and munge are absent, or this is not root"
)
def test_the_tiny_case_under_real_slurm(tiny, tmp_path):
    with tempfile.TemporaryDirectory() as state:  # short, since a socket's path has a limit
        run([ROOT / "envs/slurm", "start", state])
        try:
            waits = [
                "--slurm-init-seconds-before-status-checks",
                "1",
                "--seconds-between-status-checks",
                "1",
            ]
            options = ["--workflow-profile", "slurm", "--slurm-status-command", "squeue", *waits]
            build(
                tmp_path,
                "results/tiny/metrics.json",
                *options,
                PATH=f"{state}/bin:{os.environ['PATH']}",
            )
            jobs = Path(state, "jobs.txt").read_text()
        finally:
            run([ROOT / "envs/slurm", "stop", state])
    assert "ProcCnt=2" in jobs and "ProcCnt=4" not in jobs and "FAILED" not in jobs
    assert "2 MPI ranks" in (tmp_path / "results/tiny/logs/pod.log").read_text()
    there, here = (
        json.loads((f / "results/tiny/metrics.json").read_text()) for f in (tmp_path, tiny)
    )
    for section, tolerance in (("flow", 1e-8), ("galerkin", 1e-6), ("cdrom", 1e-3)):
        here[section].pop("ms_per_time_unit", None)
        for key, value in here[section].items():
            assert there[section][key] == pytest.approx(value, rel=tolerance, abs=tolerance), key


@pytest.mark.slow
def test_the_pbs_profile_with_a_stand_in_for_qsub(tmp_path):
    (tmp_path / "qsub").write_text(
        '#!/bin/bash\necho "$@" >> submitted\nbash "${@: -1}" >&2\necho 1\n'
    )
    (tmp_path / "qsub").chmod(0o755)
    options = [
        "--workflow-profile",
        "pbs",
        "--seconds-between-status-checks",
        "1",
        "results/tiny/flow/base_80.h5",
    ]
    build(
        tmp_path,
        *options,
        changes={"resources": {"flow_ranks": 2}},
        PATH=f"{tmp_path}:{os.environ['PATH']}",
    )
    assert re.search(
        r"ncpus=2:mpiprocs=2:mem=\d+mb -l walltime=\d+ ", (tmp_path / "submitted").read_text()
    )
    assert "2 MPI ranks" in (tmp_path / "results/tiny/logs/base_flow_80.log").read_text()


def test_only_the_gpu_profile_asks_for_a_gpu(tmp_path):
    write_case(tmp_path)
    text = dry_run(tmp_path, "--workflow-profile", "slurm-gpu")
    (line,) = (line for line in text.splitlines() if "gpu=1" in line)
    assert "tasks=" not in line
    options = ["--workflow-profile", "pbs"]
    result = build(tmp_path, *options, changes={"training": {"device": "cuda"}}, check=False)
    assert_clear_failure(result, "no GPU", "slurm-gpu")


def test_local_ranks_never_exceed_the_cores(tmp_path):
    write_case(tmp_path, {"resources": {"flow_ranks": 8, "rom_ranks": 8}})
    for cores in (1, 3):
        text = dry_run(tmp_path, "--printshellcmds", "--cores", cores)
        assert set(re.findall(r'"mpi": true, "cores": (\d+)', text)) == {str(cores)}


def test_memory_and_time_follow_the_size_and_grow_on_a_retry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    project = Project(None, {"big": resolve("big", {"extends": "cylinder"})})
    for name, size in (("big", 50_000_000), ("cylinder", 300_000)):
        (tmp_path / "results" / name).mkdir(parents=True)
        with (tmp_path / "results" / name / "mesh.h5").open("wb") as file:
            file.truncate(size)
    for stage in ("record", "pod"):
        for need in (project.resources(stage)[key] for key in ("mem_mb", "runtime")):
            small, large, retried = (
                need({"case": "cylinder"}, 1),
                need({"case": "big"}, 1),
                need({"case": "big"}, 2),
            )
            assert 1.5 * small < large < retried / 1.9
