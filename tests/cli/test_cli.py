import numpy as np
import pytest
import yaml
from scipy.io import savemat
from support import OSCILLATOR, ROOT, assert_clear_failure, cdrom, oscillator_runs

from cdrom.cli.arguments import operators_at
from cdrom.cli.describe import describe
from cdrom.core import artefacts
from cdrom.readers.tables import read_tables


def test_fit_warns_of_transposed_operators_and_predict_goes_on_from_the_last_row(tmp_path):
    (run,) = oscillator_runs(1)
    np.savetxt(tmp_path / "run.tsv", np.c_[run.times, 0 * run.times, run.states], delimiter="\t")
    savemat(tmp_path / "ops.mat", {"L": OSCILLATOR.linear[0].T, "Q": OSCILLATOR.quadratic[0]})
    (tmp_path / "quick.yaml").write_text("training: {iterations: 2, prefit_iterations: 2}")
    options = ["--operators", "ops.mat", "--columns", "2,3", "--settings", "quick.yaml"]
    assert "L transposed" in cdrom("fit", "run.tsv", *options, folder=tmp_path).stdout
    predict = ["predict", "model.h5", "--history", "run.tsv", "--duration", "0.25"]
    cdrom(*predict, "--columns", "2,3", folder=tmp_path)
    (table,) = read_tables(tmp_path / "forecast.csv")
    assert table.names == ["t", "a1", "a2"]
    assert table.values[:, 0] == pytest.approx([29.9, 30, 30.1, 30.15])
    assert table.values[0, 1:] == pytest.approx(run.states[-1])
    for arguments, words in [
        (predict, ["has 3 coordinates", "--columns"]),
        ([*predict, "--out", "run.tsv"], ["also an input"]),
        (["fit", "run.tsv", "--out", "run.tsv/model.h5"], ["cannot be written"]),
        (["predict", "ops.mat", *predict[2:]], ["not an HDF5 file"]),
    ]:
        assert_clear_failure(cdrom(*arguments, folder=tmp_path, check=False), *words)


def test_our_rom_serves_as_operators(tiny):
    path = tiny / "results/tiny/rom.h5"
    assert np.array_equal(operators_at(path, {})["C"], artefacts.read(path, "rom")["C"][0])


def test_info_lists_the_groups_of_a_mesh(tmp_path):
    (path := tmp_path / "plate.su2").write_text(
        "NDIME= 2\nNELEM= 2\n5 0 1 2 0\n5 0 2 3 1\nNPOIN= 4\n0 0 0\n2 0 1\n2 1 2\n0 1 3\nNMARK= 2\n"
        "MARKER_TAG= lid\nMARKER_ELEMS= 1\n3 2 3\n"
        "MARKER_TAG= walls\nMARKER_ELEMS= 3\n3 3 0\n3 0 1\n3 1 2\n"
    )
    facts = yaml.safe_load(describe(path))
    assert (facts["cells"], facts["x"], facts["y"]) == (2, [0, 2], [0, 1])
    assert facts["edges of each boundary"] == {"lid": 1, "walls": 3}


def test_info_shows_inputs_and_sensors_as_a_case_gives_them():
    flow = yaml.safe_load(describe(ROOT / "examples/blunt.yaml"))["cases"]["blunt"]["flow"]
    assert flow["inputs"]["blowing"]["range"] == [-0.15, 0.15]
    assert list(flow["sensors"]) == ["near", "middle", "far", "above", "below"]


def test_info_describes_every_file_of_a_case(tiny):
    files = [
        p for p in (tiny / "results").rglob("*.*") if p.suffix in (".h5", ".json", ".html", ".xdmf")
    ]
    kinds = {line for p in files for line in describe(p).splitlines() if line.startswith("kind:")}
    assert {kind[6:] for kind in kinds} == {
        "mesh",
        "base_flow",
        "snapshots",
        "runs",
        "basis",
        "remainder",
        "rom",
        "model",
        "evaluation",
        "fields",
    }


def test_init_writes_a_case_that_runs_and_overwrites_nothing(tmp_path):
    cdrom("init", folder=tmp_path)
    assert_clear_failure(cdrom("init", folder=tmp_path, check=False), "exists already")
    (tmp_path / "case.yaml").write_text((tmp_path / "case.yaml").read_text(), "utf-16")
    options = [
        "--dry-run",
        "--workflow-profile=slurm",
        "--config=cases={my_wake: {flow: {reynolds: 77}}}",
        "results/my_wake/flow/base_77.h5",
    ]
    plan = cdrom("run", "case.yaml", *options, folder=tmp_path).stdout
    assert "rule base_flow" in plan and "rule train" not in plan


def test_doctor_finds_what_is_there_and_what_is_not(tmp_path):
    result = cdrom("doctor", check=False, CC="no-such-compiler")
    verdicts = {line.split()[1]: line.split()[0] for line in result.stdout.splitlines()}
    assert (
        verdicts == {"MPI": "ok", "compiler": "FAIL", "gmsh": "ok", "GPU": "ok"}
        and result.returncode == 1
    )
