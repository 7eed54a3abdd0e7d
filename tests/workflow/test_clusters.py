import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from dry_runs import dry_run
from stored_support import leaves
from support import ROOT, assert_clear_failure, build, run, snakemake, write_case

from cdrom.core import artefacts, locks
from cdrom.core.errors import CdromError
from cdrom.workflow.launcher import slurm_nodes
from cdrom.workflow.loading import resolve
from cdrom.workflow.project import Project
from cdrom.workflow.stage_table import STAGES, Size

HAS_SLURM = all(
    shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    for name in ("slurmctld", "slurmd", "munged", "sbatch")
)


@pytest.fixture
def slurm():
    """The folder of a running SLURM."""
    if not HAS_SLURM or os.geteuid():
        pytest.skip("SLURM and munge are absent, or this is not root")
    with tempfile.TemporaryDirectory() as state:  # short, since a socket's path has a limit
        run([ROOT / "envs/slurm", "start", state])
        yield Path(state)
        run([ROOT / "envs/slurm", "stop", state])


def submit(slurm, folder, target):
    """Build the target, and return the record of the jobs."""
    options = ["--workflow-profile=slurm", "--slurm-status-command=squeue"]
    options += ["--slurm-init-seconds-before-status-checks=1", "--seconds-between-status-checks=1"]
    snakemake(folder, target, *options, PATH=f"{slurm}/bin:{os.environ['PATH']}")
    return (slurm / "jobs.txt").read_text()


@pytest.mark.slow
def test_ranks_start_on_both_nodes_that_slurm_gave(slurm, tiny, tmp_path):
    spy = tmp_path / "launcher"
    spy.write_text(
        f'#!/bin/bash\nexec {shutil.which("mpiexec", path=Path(sys.executable).parent)} "$1" "$2" '
        """bash -c 'echo $SLURMD_NODENAME >>nodes; exec "$@"' - "${@:3}"\n"""
    )
    spy.chmod(0o755)
    # No search for eigenvalues: its many short messages crawl with more ranks than cores.
    changes = {"goal": "base_flow", "flow": {"eigenvalues": 0}}
    changes["resources"] = {"flow_ranks": 3, "launcher": str(spy)}
    target = "results/tiny/flow/base_80.h5"
    write_case(tmp_path, changes)
    submit(slurm, tmp_path, target)
    assert sorted((tmp_path / "nodes").read_text().split()) == ["n1", "n1", "n2"]
    there, here = (artefacts.read(each / target, "base_flow") for each in (tmp_path, tiny))
    assert there["field"] == pytest.approx(here["field"], abs=1e-9)


@pytest.mark.slow
def test_a_three_dimensional_flow_on_two_nodes(slurm, tmp_path):
    """Three ranks need both nodes. They write the record together."""
    case = yaml.safe_load((ROOT / "examples/cone.yaml").read_text())["cases"]["cone"]
    case |= {"goal": "simulation", "snapshots": {"duration": 0.3, "spacing": 0.1}}
    case["mesh"] |= {"file": str(ROOT / "examples/cone.geo"), "resolution": 0.5}
    case["flow"] |= {"solver": "iterative", "petsc_options": {"velocity_ksp_rtol": "1e-4"}}
    target, records = "results/cone/flow/record_100.h5", []
    for ranks in (1, 3):
        (folder := tmp_path / str(ranks)).mkdir()
        case["resources"] = {"flow_ranks": ranks}
        (folder / "case.yaml").write_text(yaml.safe_dump({"cases": {"cone": case}}))
        if ranks == 1:
            snakemake(folder, target, "--cores", "1")
        else:
            assert "NodeCnt=2" in submit(slurm, folder, target)
        records.append(artefacts.read(folder / target, "snapshots"))
    for name in ("velocity", "signals"):
        assert records[1][name] == pytest.approx(records[0][name], abs=5e-3)


@pytest.mark.slow
def test_the_tiny_case_under_real_slurm(slurm, tiny, tmp_path):
    write_case(tmp_path)
    jobs = submit(slurm, tmp_path, "results/tiny/metrics.json")
    assert "ProcCnt=2" in jobs and "ProcCnt=4" not in jobs and "FAILED" not in jobs
    assert "2 MPI ranks" in (tmp_path / "results/tiny/logs/pod.log").read_text()
    there, here = (
        json.loads((f / "results/tiny/metrics.json").read_text()) for f in (tmp_path, tiny)
    )
    # Two ranks round differently from one, and training in single precision magnifies that.
    for section, tolerance in (("flow", 1e-8), ("galerkin", 1e-6), ("cdrom", 2e-2)):
        here[section].pop("ms_per_time_unit", None)
        for key, value in leaves(here[section]).items():
            assert leaves(there[section])[key] == pytest.approx(
                value, rel=tolerance, abs=tolerance
            ), key


@pytest.mark.slow
def test_rounds_under_real_slurm(slurm, tiny, tmp_path):
    folder = shutil.copytree(tiny, tmp_path / "copy")
    changes = {"accuracy": {"field_error": 0.001}, "rom": {"run_modes": 2}}
    write_case(folder, changes | {"training": {"iterations": 3}})
    snakemake(folder, "--cores", "2", "results/tiny/rounds/1/model.h5")
    jobs = submit(slurm, folder, "results/tiny/rounds/2/review.json")
    review = json.loads((folder / "results/tiny/rounds/2/review.json").read_text())
    assert "COMPLETED" in jobs and "FAILED" not in jobs and len(review["rounds"]) == 2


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


def resources_in(plan):
    return dict(re.findall(r"rule (\w+):.*?resources: ([^\n]*)", plan, re.DOTALL))


def test_only_the_gpu_profile_asks_for_a_gpu(tmp_path):
    write_case(tmp_path)
    text = dry_run(tmp_path, "--workflow-profile", "slurm-gpu")
    asking = {rule: line for rule, line in resources_in(text).items() if "gpu=1" in line}
    assert set(asking) == {"train", "evaluate"} and "tasks=" not in str(asking)
    options = ["--workflow-profile", "pbs"]
    result = build(tmp_path, *options, changes={"training": {"device": "cuda"}}, check=False)
    assert_clear_failure(result, "no GPU", "slurm-gpu")


def test_more_ranks_ask_for_less_memory_each_and_for_less_time():
    def asked(stage, ranks):
        case = resolve("sphere", {"resources": {"flow_ranks": ranks, "rom_ranks": ranks}})
        size = Size.of(case, 5e6, 3)
        return STAGES[stage].memory_mb(case, size) / ranks, STAGES[stage].minutes(case, size)

    for stage in ("base_flow", "record", "runs", "pod", "remainder", "galerkin"):
        assert asked(stage, 8)[0] < asked(stage, 2)[0] / 3
    assert asked("record", 8)[1] < asked("record", 2)[1] / 2


def test_ranks_ask_for_memory_by_the_core_unless_the_user_gives_it(tmp_path):
    write_case(tmp_path, {"resources": {"rom_ranks": 4}})
    options = ["--workflow-profile=slurm", "--set-resources", "pod:mem_mb=777"]
    asked = resources_in(dry_run(tmp_path, *options, "--dry-run"))
    whole, share = (
        int(re.search(rf"{key}=(\d+)", asked["galerkin"])[1]) for key in ("mem_mb", "per_cpu")
    )
    assert whole <= 4 * share < whole + 4
    assert "mem_mb=777" in asked["pod"] and "per_cpu" not in asked["pod"] + asked["record"]


def test_a_job_that_cannot_hold_its_ranks_says_so(tmp_path, monkeypatch):
    (tmp_path / "srun").write_text("#!/bin/sh\necho 'More processors requested' >&2\nexit 1\n")
    (tmp_path / "srun").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.delenv("SLURM_NODELIST", raising=False)
    with pytest.raises(CdromError, match=r"More processors requested.*flow_ranks"):
        slurm_nodes(8)


def test_the_lock_of_a_run_on_another_node_is_cleared_only_once_it_is_silent(tmp_path):
    write_case(tmp_path)
    lock, claim = (tmp_path / ".snakemake" / n for n in ("locks/0.output.lock", "cdrom-runs/a-1-b"))
    for path in (lock, claim):
        path.parent.mkdir(parents=True)
        path.touch()
    dry_run(tmp_path)
    assert lock.exists()
    os.utime(claim, 2 * (claim.stat().st_mtime - locks._SILENCE,))
    dry_run(tmp_path)
    assert not lock.exists()


def test_local_ranks_never_exceed_the_cores(tmp_path):
    write_case(tmp_path, {"resources": {"flow_ranks": 8, "rom_ranks": 8}})
    for cores in (1, 3):
        text = dry_run(tmp_path, "--printshellcmds", "--cores", cores)
        assert set(re.findall(r'"mpi": true, "cores": (\d+)', text)) == {str(cores)}


def test_memory_and_time_follow_the_size_and_grow_on_a_retry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    project = Project(None, {"big": resolve("big", {"extends": "cylinder"})})
    for name, cells in (("big", 600_000), ("cylinder", 3650)):
        mesh = {"cells": np.zeros((cells, 6), np.int8), "points": np.zeros((1, 2))}
        artefacts.write(tmp_path / "results" / name / "mesh.h5", "mesh", mesh)
    for stage in ("record", "pod"):
        for need in (project.resources(stage)[key] for key in ("mem_mb", "runtime")):
            small, large, retried = (
                need({"case": "cylinder"}, 1),
                need({"case": "big"}, 1),
                need({"case": "big"}, 2),
            )
            assert 1.5 * small < large < retried / 1.9
