import subprocess
import sys

import h5py
import numpy as np
import pytest
from support import run

from cdrom.core import artefacts
from cdrom.core.checkpoints import Checkpoint
from cdrom.core.errors import CdromError
from cdrom.core.files import atomic, write_json
from cdrom.core.progress import Progress
from cdrom.readers.array_files import read_arrays


@pytest.fixture
def path(tmp_path):
    tree = {"a": np.arange(5000.0), "group": {"names": ["x/y", "é"], "n": np.int64(3)}}
    artefacts.write(tmp_path / "f.h5", "rom", tree, {"key": 1})
    return tmp_path / "f.h5"


def test_round_trip(path):
    tree = artefacts.read(path, "rom")
    assert tree["group"] == {"names": ["x/y", "é"], "n": 3}
    assert np.array_equal(tree["a"], np.arange(5000.0))


def test_another_kind_and_a_newer_format_are_refused_by_name(path):
    with pytest.raises(CdromError, match="'rom' file, not a 'model' file"):
        artefacts.read(path, "model")
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(CdromError, match=r"format version 99.*upgrade"):
        artefacts.read(path, "rom")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda b: b[: len(b) // 2], "truncated or damaged"),
        (lambda b: b.replace(np.float64(4321).tobytes(), b"12345678"), "truncated or damaged"),
        (lambda b: b"", "is empty"),
        (lambda b: b"t,a\n0,1\n", "not an HDF5 file"),
        (lambda b: b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
    ],
)
def test_damage_is_named(path, spoil, message):
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(CdromError, match=message):
        artefacts.read(path, "rom")


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
def test_a_file_that_this_process_has_open_is_read(path, mode, locking):
    with h5py.File(path, mode, locking=locking):
        assert artefacts.is_ours(path) and artefacts.read(path, "rom")["a"][-1] == 4999


@pytest.mark.parametrize("version", ["earliest", "latest"])
def test_a_file_that_another_program_is_writing_is_not_called_damaged(tmp_path, version):
    program = f"""
import h5py
with h5py.File("busy.h5", "w", libver="{version}") as file:
    file["a"] = range(100_000)
    file["a"].attrs["note"] = "unfinished"
    print(flush=True)
    input()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path, **pipes) as writer:
        writer.stdout.readline()
        with pytest.raises(CdromError, match="open for writing in another program"):
            read_arrays(tmp_path / "busy.h5")
        writer.communicate(b"\n")
    assert read_arrays(tmp_path / "busy.h5")["a"][-1] == 99_999


def test_a_failed_write_keeps_the_old_file(path):
    before = path.read_bytes()
    with pytest.raises(RuntimeError), atomic(path) as temporary:
        temporary.write_text("half")
        raise RuntimeError
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_a_write_that_runs_out_of_room_says_so_and_leaves_nothing(tmp_path):
    program = """
import resource, pathlib, numpy
from cdrom.core import artefacts, errors
resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
try:
    artefacts.write(pathlib.Path("big.h5"), "rom", {"a": numpy.ones(100_000)})
except OSError as error:
    print(errors.explain(error))
"""
    assert "the disk is full (big.h5)" in run([sys.executable, "-c", program], tmp_path).stdout
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_is_used_only_if_whole_and_from_the_same_job(tmp_path):
    checkpoint = Checkpoint(tmp_path / "c", "job", 0)
    checkpoint.save({"x": np.arange(3)})
    assert checkpoint.load()["x"].tolist() == [0, 1, 2]
    assert Checkpoint(tmp_path / "c", "other job", 0).load() is None
    good = checkpoint.path.read_bytes()
    for index in np.random.default_rng(0).integers(len(good), size=20):
        for bad in (good[:index], good[:index] + bytes([good[index] ^ 1]) + good[index + 1 :]):
            checkpoint.path.write_bytes(bad)
            assert checkpoint.load() is None


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "m.json", [np.float32(np.inf), np.array([1 + 2j])])
    assert "".join((tmp_path / "m.json").read_text().split()) == "[null,[[1.0,2.0]]]"


def test_progress_gives_the_time_left(monkeypatch, caplog):
    clock = iter([500, 501, 524])
    monkeypatch.setattr(
        "cdrom.core.progress.time", type("", (), {"monotonic": lambda: next(clock)})
    )
    progress = Progress("work", 100)
    with caplog.at_level("INFO"):
        progress.update(1)
        progress.update(2)
        progress.update(25)
    assert caplog.messages == ["work: 25%, 0:01:15 left"]
