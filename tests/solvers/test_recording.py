import errno
import shutil

import numpy as np
import pytest
from support import on_ranks

from cdrom.core import artefacts
from cdrom.core.checkpoints import Checkpoint
from cdrom.solvers.kuramoto_sivashinsky import Grid, KuramotoSivashinsky
from cdrom.solvers.recording import Plan, record


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "tolerance"), [("direct", 1e-10), ("iterative", 2e-3)])
def test_written_on_two_ranks_and_resumed_on_one_and_three(tmp_path, solver, tolerance):
    on_ranks(1, "record_flow.py", tmp_path / "whole", solver)
    whole = artefacts.read(tmp_path / "whole/record.h5", "snapshots")
    killed = on_ranks(2, "record_flow.py", tmp_path / "killed", solver, 1, check=False)
    assert killed.returncode == 9 and not (tmp_path / "killed/record.h5").exists()
    for ranks in (1, 3):
        folder = shutil.copytree(tmp_path / "killed", tmp_path / str(ranks))
        assert "simulated from 50" in on_ranks(ranks, "record_flow.py", folder, solver).stdout
        resumed = artefacts.read(folder / "record.h5", "snapshots")
        for name in ("values", "signals"):
            assert np.abs(resumed[name] - whole[name]).max() < tolerance
        assert resumed["pressure"] == pytest.approx(whole["pressure"], abs=max(tolerance, 1e-6))


def record_ks(folder, die_at=None):
    grid, firsts = Grid(22, 17), []

    class Mortal(KuramotoSivashinsky):
        def sample(self, indices, *rest):
            if indices.start == die_at:
                raise KeyboardInterrupt
            firsts.append(indices.start)
            return super().sample(indices, *rest)

    plan = Plan("snapshots", 0.1, 0, 130, {"values": (1, grid.size), "signals": (1, 0)})
    simulation = Mortal(grid, np.ones(1), grid.start(0.1, 3), 0.1, 0.1)
    record(simulation, plan, folder / "r.h5", Checkpoint(folder / "c", "job", 0), None)
    return firsts[0], artefacts.read(folder / "r.h5", "snapshots")["values"]


@pytest.mark.parametrize(("where", "first"), [(None, 100), (0.01, 0), (0.5, 0), ("gone", 0)])
def test_damaged_samples_are_never_used(tmp_path, where, first):
    with pytest.raises(KeyboardInterrupt):
        record_ks(tmp_path, die_at=100)
    content = bytearray((tmp_path / "c.draft").read_bytes())
    if isinstance(where, float):
        content[int(where * len(content))] ^= 1
    (tmp_path / "c.draft").write_bytes(b"" if where == "gone" else content)
    resumed_at, values = record_ks(tmp_path)
    assert resumed_at == first and np.array_equal(values, record_ks(tmp_path / "whole")[1])
    assert not (tmp_path / "c").exists()


def test_too_little_room_is_noticed_before_the_first_step(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: type("", (), {"free": 1000}))
    with pytest.raises(OSError, match="needs") as error:
        record_ks(tmp_path, die_at=0)
    assert error.value.errno == errno.ENOSPC and not list(tmp_path.iterdir())
