"""Compiled code follows its source, and finds a cache wherever the package and its user are."""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import format_1
import numpy as np
import pytest
from support import ROOT, copy_package, run, write_case

from cdrom.core import caches
from cdrom.core.sources import with_imports
from cdrom.kernels import compilation

# It lies in another file than the kernels that it calls, which is where numba itself looks.
PROBE = """
from .compilation import kernel
from .matmul import padded

@kernel
def probe(width):
    return padded(width)
"""
CALL = "from cdrom.kernels.probe import probe; print(probe(20), len(probe.stats.cache_hits))"


def test_a_change_to_a_kernel_that_others_call_takes_effect(tmp_path):
    package = copy_package(tmp_path)
    (package / "kernels/probe.py").write_text(PROBE)
    matmul = package / "kernels/matmul.py"
    original = matmul.read_text()

    def result_and_hits(text):
        """With the old time stamp, as an unpacked archive may have."""
        stamp = matmul.stat().st_mtime_ns
        matmul.write_text(text)
        os.utime(matmul, ns=(stamp, stamp))
        options = {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": str(tmp_path)}
        return run([sys.executable, "-B", "-c", CALL], tmp_path, **options).stdout.split()

    assert result_and_hits(original) == ["32", "0"]
    assert result_and_hits(original.replace("PAD) * PAD", "PAD) + PAD")) == ["18", "0"]
    assert result_and_hits(original.replace("PAD = 16", "PAD = 24")) == ["24", "0"]
    assert result_and_hits(original) == ["32", "1"]
    assert len(list(tmp_path.glob("cdrom/kernels/**/probe*.nbi"))) == 3


def test_a_rollout_and_its_stage_both_follow_every_kernel_file():
    of_the_flow = {"convection.py", "sparse_blocks.py", "substitution.py"}
    kernels = {path for path in (ROOT / "kernels").glob("[!_]*.py") if path.name not in of_the_flow}
    assert kernels <= set(with_imports(ROOT / "workflow/stages/train.py"))
    unused = kernels - set(with_imports(ROOT / "kernels/rollout.py"))
    assert {path.name for path in unused} == {"on_samples.py", "polynomial.py"}


@pytest.fixture
def public():
    """Unlike pytest's own folders, one that any user may enter."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)


@pytest.fixture
def as_homeless_user(public):
    """Runs `cdrom` from a copy of the package that cannot be written to."""
    package = copy_package(public)
    run(["chmod", "-R", "a-w", package])
    for name in ("work", "tmp"):
        (public / name).mkdir()
        (public / name).chmod(0o777)
    unset = ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "USER", "LOGNAME"]
    start = ["env", *(f"--unset={name}" for name in unset), f"TMPDIR={public / 'tmp'}"]
    if os.geteuid():
        start.append(f"HOME={package}")
    elif shutil.which("setpriv"):
        # Root may write anywhere. This user is in no list of users, and can only read.
        reading = [f"--{kind}-caps=+dac_read_search" for kind in ("inh", "ambient")]
        start += ["setpriv", "--reuid=54321", "--regid=54321", "--clear-groups", *reading]
    else:
        pytest.skip("root needs setpriv to become another user")
    start += [sys.executable, "-c", "from cdrom.cli.main import main; main()"]
    yield lambda *words: run([*start, *words], public / "work", PYTHONPATH=str(package.parent))
    assert not list(package.rglob("__pycache__"))


def test_a_forecast_from_a_read_only_install_by_a_user_with_no_home(as_homeless_user, public):
    format_1.write_model(public / "work/model.h5")
    (public / "work/past.csv").write_text("t,a1,a2\n0,0.4,-0.9\n")
    options = ["--history", "past.csv", "--duration", "2", "--parameter", "reynolds=70"]
    warning, result = as_homeless_user("predict", "model.h5", *options).stdout.splitlines()
    assert "too short to check" in warning and result == "wrote forecast.csv"
    last = np.loadtxt(public / "work/forecast.csv", delimiter=",", skiprows=1)[-1]
    assert last[1:3] == pytest.approx(format_1.forecast(np.array([0.4, -0.9]), 70, 2)[0], abs=1e-5)
    assert list(public.glob("tmp/cdrom-cache-*/cdrom/kernels/**/*.nbc"))


@pytest.mark.slow
def test_the_workflow_from_a_read_only_install_by_a_user_with_no_home(as_homeless_user, public):
    write_case(public / "work")
    as_homeless_user("run", "case.yaml", "--cores", "1")
    metrics = json.loads((public / "work/results/tiny/metrics.json").read_text())
    assert metrics["cdrom"]["unseen_error"] < metrics["galerkin"]["unseen_error"]
    np.savetxt(public / "work/run.txt", np.c_[format_1.TIMES, format_1.CYCLE])
    (public / "work/quick.yaml").write_text("training: {iterations: 2, prefit_iterations: 2}")
    assert "wrote model.h5" in as_homeless_user("fit", "run.txt", "--settings", "quick.yaml").stdout


@pytest.mark.parametrize("fault", ["open to others", "a link"])
def test_a_temporary_cache_that_others_could_fill_is_not_used(tmp_path, monkeypatch, fault):
    (tmp_path / "a file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "a file"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = caches.cache_home.__wrapped__()
    assert folder.parent == tmp_path
    if fault == "a link":
        folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    else:
        folder.chmod(0o777)
    assert caches.cache_home.__wrapped__() is None


@pytest.mark.parametrize("folder", [None, Path(__file__, "not a folder")])
def test_without_a_cache_of_ours_kernels_use_none(monkeypatch, folder):
    monkeypatch.setattr(compilation, "_cache_folder", lambda _: folder)
    double = compilation.kernel(lambda x: 2 * x)
    assert double(21) == 42 and double.stats.cache_path is None
