"""A command replaces only its own kind of file, and leaves whole files or none."""

import errno
import os
import resource
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pandas
import pytest
from control_support import random_file
from scipy.io import savemat
from snapshot_support import POINTS, TIMES, read, wave
from support import assert_clear_failure, cdrom
from typer.testing import CliRunner

from cdrom.cli.main import app
from cdrom.closure.model.fields import Fields
from cdrom.core import files
from cdrom.core.errors import CdromError
from cdrom.core.hdf5 import create_hdf5
from cdrom.reports import paraview
from cdrom.rom.basis import Basis

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COMMAND = Path(sys.executable).with_name("cdrom")
PREDICT = ["predict", "model.h5", "--history", "wave.npz", "--duration", "2"]


def call(*arguments):
    """Run the command in this process, which is much quicker."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A model of snapshots that have Unix times at 1 kHz."""
    folder = tmp_path_factory.mktemp("built")
    velocity = np.array([wave(POINTS, t)[0] for t in TIMES])
    np.savez(folder / "wave.npz", t=1.7e9 + 1e-3 * np.arange(50), U=velocity, points=POINTS)
    (folder / "quick.yaml").write_text("decoder: {iterations: 0}")
    options = ["--modes", 4, "--settings", folder / "quick.yaml", "--out", folder / "model.h5"]
    call("fit", folder / "wave.npz", *options)
    return folder


@pytest.fixture
def folder(built, tmp_path, monkeypatch):
    for file in built.iterdir():
        (tmp_path / file.name).write_bytes(file.read_bytes())
    table = np.c_[TIMES, np.sin(TIMES), np.cos(TIMES)]
    for name in ("run1.csv", "run2.csv"):
        np.savetxt(tmp_path / name, table, delimiter=",", header="t,x,y", comments="")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_a_users_file_is_never_overwritten(folder):
    columns = {"t": TIMES, "a1": np.sin(TIMES)}
    pandas.DataFrame(columns).to_csv("pandas.csv", index=False)
    pandas.DataFrame(columns).round(4).to_csv("rounded.csv", index=False)
    savemat("data.mat", {"t": TIMES, "lift": np.sin(TIMES)})
    np.save("data.npy", POINTS)
    np.savez("data.npz", t=TIMES, points=POINTS, U=np.zeros((50, 54, 2)))
    with h5py.File("data.h5", "w") as file, h5py.File("flow.xdmf.h5", "w") as other:
        file["t"] = other["t"] = TIMES
    for name in ("pump.h", "main.c", "page.html", "mine.xdmf", "notes.json"):
        Path(name).write_text("my own work")
    random_file().write(Path("other.h5"))
    before = {file: file.read_bytes() for file in folder.iterdir()}
    tables = ["run1.csv", "pandas.csv", "rounded.csv", "data.mat", "data.npy", "data.npz"]
    for command, option, names in [
        (["fit", "run2.csv"], "--out", ["run1.csv", "data.h5", os.devnull]),
        (["fit", "run2.csv"], "--report", ["run1.csv", "page.html", "other.h5"]),
        (["export", "model.h5"], "--out", ["pump.c", "main.c"]),
        (PREDICT, "--out", [*tables, "data.h5", "other.h5", "notes.json", "quick.yaml"]),
        (PREDICT, "--fields", ["data.npz", "mine.xdmf", "flow.xdmf", "run1.csv"]),
    ]:
        for name in names:
            with pytest.raises(CdromError, match=r"would overwrite .* that cdrom wrote"):
                call(*command, option, name)
    assert before == {file: file.read_bytes() for file in folder.iterdir()}


def test_data_with_the_columns_of_a_forecast_is_never_overwritten(folder):
    call("fit", "run1.csv", "--out", "table.h5")
    table = pandas.DataFrame({"t": TIMES, "a1": np.sin(TIMES), "a2": np.cos(TIMES)})
    table.to_excel("data.xlsx", sheet_name="forecast", index=False)
    table.to_parquet("data.parquet")
    savemat("data.mat", table.to_dict("list"))
    np.savez("data.npz", **table)
    np.save("data.npy", table)
    table.set_axis(["t", "x", "y"], axis=1).to_csv("data.csv", index=False, float_format="%.15g")
    for file in folder.glob("data.*"):
        with pytest.raises(CdromError, match="would overwrite"):
            call("predict", "table.h5", "--history", "run1.csv", "--duration", 1, "--out", file)


def test_a_command_replaces_its_own_results(folder):
    Path("empty.h5").touch()
    suffixes = ["csv", "tsv", "txt", "json", "npy", "npz", "mat", "h5", "nc", "xlsx", "parquet"]
    commands = [
        ["fit", "run1.csv", "--out", "empty.h5", "--report", "report.html"],
        ["export", "model.h5"],
        *([*PREDICT, "--out", f"out.{suffix}"] for suffix in suffixes),
        *([*PREDICT, "--fields", name] for name in ("fields.npz", "fields.xdmf")),
        ["predict", "empty.h5", "--history", "run1.csv", "--duration", 1, "--named"],
        ["predict", "empty.h5", "--history", "run1.csv", "--duration", 1, "--named", "--out", "a"],
    ]
    for command in commands * 2:
        assert "wrote" in call(*command)


@pytest.mark.parametrize("name", ["fields.xdmf", "at 12:30.xdmf"])
def test_fields_at_unix_times_read_back(folder, name):
    call(*PREDICT[:-1], 0.101, "--fields", name)
    _, times, values = read(Path(name))
    table = np.loadtxt("forecast.csv", delimiter=",", skiprows=1)
    assert np.array_equal(times, table[:, 0])
    assert times - 1.7e9 == pytest.approx(1e-3 * np.arange(49, 151), abs=5e-7)
    assert values[-1] == pytest.approx(wave(POINTS, 8 + 0.25 * 150)[0], abs=1e-3)


def test_a_history_with_gaps_and_in_another_order(folder):
    call(*PREDICT, "--out", "whole.csv")
    arrays, rng = dict(np.load("wave.npz")), np.random.default_rng(0)
    arrays["U"][rng.random(arrays["U"].shape[:2]) < 0.2] = np.nan
    order = rng.permutation(len(POINTS))
    np.savez("wave.npz", t=arrays["t"], U=arrays["U"][:, order, :2], points=POINTS[order])
    with warnings.catch_warnings(action="always"):
        result = CliRunner().invoke(app, [*map(str, PREDICT), "--out", "gappy.csv"])
    assert "filled from the model's modes" in result.stderr
    whole, gappy = (np.loadtxt(f"{n}.csv", delimiter=",", skiprows=1) for n in ("whole", "gappy"))
    assert gappy == pytest.approx(whole, abs=1e-6)


def test_two_writers_leave_the_whole_result_of_one(tmp_path):
    basis = {
        "points": POINTS,
        "weights": np.ones(54),
        "mean": np.zeros(54),
        "modes": np.ones((1, 54)),
        "components": [["T", 1]],
    }

    def write(count):
        times = np.arange(float(count))
        full = np.full((1, 54, 1), count)
        paraview.write_forecast(
            tmp_path / "a.xdmf", Fields(Basis.from_tree(basis)), times, lambda *_: full
        )

    for _ in range(5):
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(write, (20, 21)))
        values = read(tmp_path / "a.xdmf")[2]
        assert (values == len(values)).all() and len(list(tmp_path.iterdir())) == 2


def test_the_next_write_removes_what_a_killed_one_left(tmp_path):
    program = (
        "import os, sys; from pathlib import Path; from cdrom.core.files import atomic\n"
        "with atomic(Path(sys.argv[1])) as path: path.write_text('half'); os.kill(os.getpid(), 9)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "a.npz"], check=False)
    (old := tmp_path / ".cdrom-k3j_x9ab").mkdir()
    (old / "snapshots.h5").touch()
    assert len(list(tmp_path.iterdir())) == 2
    with files.atomic(tmp_path / "b") as alive:
        alive.touch()
        files.write_file(tmp_path / "c", "")
        assert set(tmp_path.iterdir()) == {alive, tmp_path / "c"}


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_a_killed_fit_leaves_no_copy_of_the_snapshots(tmp_path, stop):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).random((1500, 4000), "f4"))
    command = [COMMAND, "fit", "a.npy", "--modes", "2", "--dt", "1"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        assert "read 1500 snapshots" in process.stderr.readline()
        time.sleep(0.05)
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode and [file.name for file in tmp_path.iterdir()] == ["a.npy"]


@pytest.mark.parametrize(
    ("arguments", "limit"),
    [
        (["fit", "wave.npz", "--modes", "2", "--out", "new.h5"], 20_000),
        (["fit", "wave.npz", "--modes", "2", "--out", "new.h5"], 66_000),
        ([*PREDICT, "--spacing", "0.02", "--fields", "new.xdmf"], 80_000),
    ],
)
def test_a_limit_on_the_size_of_files(folder, arguments, limit):
    before = set(folder.iterdir())
    result = subprocess.run(
        [COMMAND, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert_clear_failure(result, "the disk is full")
    assert set(folder.iterdir()) == before


def test_hdf5_on_a_full_disk():
    with pytest.raises(OSError) as raised, create_hdf5(Path("/dev/full")) as file:
        file["values"] = np.arange(100_000)
    assert raised.value.errno == errno.ENOSPC


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "run1.csv", "--parameter", "reynolds=100"], "--parameter is only for --operators"),
        (["fit", "wave.npz", "--modes", 2, "--parameter", "a=1"], "--parameter is only"),
        (["fit", "run1.csv", "--settings", "quick.yaml"], "remove `decoder`"),
        (["fit", "wave.npz", "--modes", 2, "--columns", "1"], "--columns is for tables"),
        (["fit", "wave.npz", "--time", "clock"], "no vector 'clock'"),
        (["export", "model.h5", "--out", "math.c"], "would hide the C library"),
        (["fit", "run1.csv", "--start", "nan"], "--start"),
        (["info", "model.h5", "--modes", 2], "--modes is for tables and snapshots"),
        (["info", "quick.yaml", "--dt", 1], "--dt is for tables and snapshots"),
        (["info", ".", "--time", "t"], "--time names a column"),
        ([*PREDICT[:-2], "--at", 2e9, "--spacing", 1], "--spacing is for --duration"),
        ([*PREDICT[:2], "--sensors", "run1.csv", "--field", "U"], "--field is for a history"),
        ([*PREDICT, "--parameter", "a=1", "--parameter", "a=2"], "one parameter twice"),
        ([*PREDICT[:-1], 1e308, "--spacing", 1e307], "too long"),
        ([*PREDICT[:-1], 1e-6, "--spacing", 1e-9], "lost in rounding"),
    ],
)
def test_an_option_is_used_or_refused(folder, arguments, message):
    with pytest.raises(CdromError, match=message):
        call(*arguments)


def test_an_option_that_a_linear_model_cannot_use_gets_a_warning(folder):
    with pytest.warns(UserWarning, match="solved exactly, so it has no integrator"):
        call(*PREDICT, "--integrator", "rk45")


ALIASES = "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}], " for n in range(1, 9))


@pytest.mark.parametrize(
    "seed",
    [
        "2026-13-45",
        "[" * 1000 + "]" * 1000,
        "&a [*a]",
        "9" * 400,
        "9" * 30,
        "!!int x",
        f"{{a0: &a0 [1], {ALIASES}}}",
        f"[{'1, ' * 20_000}]",
    ],
    ids=lambda seed: seed[:12],
)
def test_absurd_settings_get_one_short_line(folder, seed):
    Path("case.yaml").write_text(f"cases: {{a: {{extends: ks, training: {{seed: {seed}}}}}}}")
    Path("bad.yaml").write_text(f"training: {{seed: {seed}}}")
    for command in (["info", "case.yaml"], ["fit", "run1.csv", "--settings", "bad.yaml"]):
        with pytest.raises(CdromError) as raised:
            call(*command)
        assert len(str(raised.value)) < 200


def test_a_million_rows_take_memory_in_proportion(tmp_path):
    random_file(rank=2, memory=30, parametric=False).write(tmp_path / "model.h5")
    (tmp_path / "past.csv").write_text("t,a1,a2\n0,1,1\n")
    program = (
        "import sys; from cdrom.cli.main import app\n"
        "run = lambda end: app([*sys.argv[1:], '--duration', end], standalone_mode=False)\n"
        "run('1'); import resource as r; peak = lambda: r.getrusage(r.RUSAGE_SELF).ru_maxrss\n"
        "before = peak(); run('50000'); print(1024 * (peak() - before))"
    )
    arguments = ["predict", "model.h5", "--history", "past.csv"]
    result = subprocess.run(
        [sys.executable, "-c", program, *arguments], cwd=tmp_path, capture_output=True, check=True
    )
    values = 8 * 7 * 1e6  # the bytes of a time, two coordinates and four outputs in each row
    assert (
        int(result.stdout.split()[-1])
        < 2.5 * values
        < 2 * (tmp_path / "forecast.csv").stat().st_size
    )


def test_the_command_reports_a_refusal_in_one_line(folder):
    result = cdrom("fit", "--out", "run1.csv", "run2.csv", check=False)
    assert_clear_failure(result, "--out would overwrite run1.csv")
