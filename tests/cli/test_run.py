"""What `cdrom run` prints, and what it makes of a simulation that is not reduced."""

import json
import time

import numpy as np
import pytest
from support import TINY, WALL, assert_clear_failure, cdrom, write_case

from cdrom.cli.display import Display
from cdrom.workflow.estimate import estimate, flow_size
from cdrom.workflow.job_logs import cpu_seconds
from cdrom.workflow.loading import resolve


def test_a_faulty_mesh_is_found_before_any_job(tmp_path):
    write_case(tmp_path, {"flow": {"boundaries": {"inlet": "wall", "outlett": "outflow"}}})
    result = cdrom("run", "case.yaml", folder=tmp_path, check=False)
    assert_clear_failure(result, "outlett")
    assert result.stdout.splitlines()[-1].startswith("cdrom: error:")
    assert not list(tmp_path.glob("results/*/logs/*"))


def test_an_estimate_runs_nothing_and_grows_with_the_case(tmp_path):
    write_case(tmp_path)
    output = cdrom("run", "case.yaml", "--estimate", "--cores", "2", folder=tmp_path).stdout
    assert all(word in output for word in ("CPU time", "memory", "disk"))
    assert [path.name for path in tmp_path.iterdir()] == ["case.yaml"]
    cases = [resolve("c", {"extends": "cylinder", "mesh": {"resolution": r}}) for r in (1, 2)]
    coarse, fine = (estimate(case, flow_size(case))["training_runs_100"] for case in cases)
    assert 6 < fine.seconds / coarse.seconds < 14 and 3 < fine.disk_mb / coarse.disk_mb < 5


def test_the_estimate_names_the_jobs_that_run_and_knows_their_disk(tiny):
    case, folder = resolve("tiny", TINY), tiny / "results/tiny"
    costs = estimate(case, flow_size(case))
    assert costs.keys() <= cpu_seconds(folder).keys()
    used = sum(path.stat().st_size for path in folder.glob("flow/*.h5")) / 1e6
    assert 0.5 < sum(each.disk_mb for each in costs.values()) / used < 2


def test_progress_is_weighted_by_cost_and_a_warning_shows_once(tmp_path, capsys):
    (logs := tmp_path / "results/c/logs").mkdir(parents=True)
    seconds = {"results/c/logs/mesh.log": 1, "results/c/logs/train.log": 9}
    display = Display(tmp_path, seconds, time.time() - 5)
    (logs / "mesh.log").write_text("cdrom: warning: odd\nfinished in 2.0 s of CPU time\n")
    (logs / "train.log").write_text("training: 50%, 0:01:00 left\n")
    display.update()
    display.update()
    warning, progress = capsys.readouterr().err.splitlines()
    assert warning == "[c] cdrom: warning: odd"
    assert " 55 %" in progress and progress.endswith("train (training 50%)")


def test_a_failed_job_ends_the_output_with_its_error(tmp_path):
    changes = {"goal": "simulation", "flow": {"pressure_probes": [[99, 0]]}}
    write_case(tmp_path, changes | {"snapshots": {"start": "stokes"}})
    result = cdrom("run", "case.yaml", "--cores", "1", folder=tmp_path, check=False)
    lines = result.stdout.splitlines()
    assert result.returncode and len(lines) < 10
    assert lines[-1].startswith("cdrom: error:") and "record_80.log" in lines[-2]
    assert "Error in rule record" in (tmp_path / "results/snakemake.log").read_text()


@pytest.mark.slow
def test_a_simulation_gets_a_summary_a_report_and_a_mesh_check(tiny, tmp_path):
    changes = {"goal": "simulation", "mesh": {"check": True}}
    write_case(tmp_path, changes | {"snapshots": {"settle": 100, "duration": 40}})
    output = cdrom("run", "case.yaml", "--cores", "1", folder=tmp_path).stdout
    assert "Strouhal number of" in output and "rule " not in output
    ours, modelled = (
        json.loads((folder / "results/tiny/metrics.json").read_text())["flow"]
        for folder in (tmp_path, tiny)
    )
    assert ours["strouhal"] == pytest.approx(modelled["strouhal"], rel=0.01)
    assert ours["forces"][WALL]["mean_drag"] == pytest.approx(ours["mean_drag"])
    # One check repeats the whole simulation, and the other continues from interpolated fields.
    errors = [np.array(list(each["mesh_error"].values())) for each in (ours, modelled)]
    assert errors[0] == pytest.approx(errors[1], rel=0.2, abs=0.003)
    page = (tmp_path / "results/tiny/report.html").read_text()
    assert all(title in page for title in ("The set-up", "The forces on each wall", "The flow"))
