"""Histories of snapshots, on the model's points and on others."""

import format_2
import numpy as np
import pytest
import snapshot_support as made
from snapshot_support import POINTS, TIMES, wave

from cdrom.cli import histories
from cdrom.cli.histories import Measurements, read_history
from cdrom.closure.model.model_file import ModelFile
from cdrom.core.errors import CdromError
from cdrom.readers.trajectories import Samples, Timing

VELOCITY = np.array([wave(POINTS, t)[0] for t in TIMES])


@pytest.fixture
def stored(tmp_path):
    format_2.write(tmp_path / "model.h5", "model", format_2.IMPORTED_MODEL | {"decoders": {}})
    return ModelFile.read(tmp_path / "model.h5")


def read(path, stored, field=None):
    return read_history(path, stored, None, field, Timing())


def write_columns(path):
    x, y = POINTS.T
    np.savez(path, t=TIMES, x=x, y=y, u=VELOCITY[..., 0], v=VELOCITY[..., 1])
    return path


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "write",
    [
        lambda folder: made.write_vtu(folder / "run"),
        lambda folder: made.write_samples(folder / "run", "piv.csv", "x,y,z,u,v,w", ","),
        lambda folder: made.write_arrays(folder / "run.npz"),
        lambda folder: made.write_arrays(folder / "run.h5"),
        lambda folder: made.write_arrays(folder / "run.nc"),
        lambda folder: write_columns(folder / "run.npz"),
    ],
)
def test_snapshots_on_other_points_are_measurements(stored, tmp_path, write):
    found = read(write(tmp_path), stored)
    assert isinstance(found, Measurements) and found.points.shape == POINTS.shape
    assert found.times == pytest.approx(TIMES)
    assert np.allclose(found.values, [wave(found.points, t)[0][:, :2] for t in TIMES], atol=1e-6)


def test_gaps_stay_gaps(stored, tmp_path):
    valid = np.random.default_rng(0).random(VELOCITY.shape[:2]) > 0.1
    valid[:, 5] = False
    for t, velocity, flag in zip(TIMES, VELOCITY, valid):
        (folder := tmp_path / "piv" / f"{t:g}").mkdir(parents=True)
        table = np.c_[POINTS, velocity[:, :2], flag]
        np.savetxt(folder / "piv.csv", table, delimiter=",", header="x,y,u,v,isValid", comments="")
    expected = np.where(valid[..., None], VELOCITY[..., :2], np.nan)
    np.testing.assert_allclose(read(tmp_path / "piv", stored).values, expected)


def test_only_the_end_of_a_huge_series_is_kept(stored, tmp_path, monkeypatch):
    monkeypatch.setattr(histories, "_MOST_VALUES", 7 * POINTS.size)
    with pytest.warns(UserWarning, match="last 7 of its 50 snapshots"):
        found = read(made.write_arrays(tmp_path / "run.npz"), stored)
    assert found.times == pytest.approx(TIMES[-7:])
    assert found.values == pytest.approx(VELOCITY[-7:, :, :2])


def test_measurements_must_suit_the_model(stored, tmp_path):
    with pytest.raises(CdromError, match="p has 1 components, and the model has 2"):
        read(made.write_arrays(tmp_path / "run.npz"), stored, "p")
    with pytest.raises(CdromError, match="the model is 2-D"):
        read(made.write_vtu(tmp_path / "run", TIMES[:3], depth=(0, 1)), stored)
    np.savez(tmp_path / "stereo.npz", t=TIMES, U=VELOCITY + 1, points=POINTS)
    with pytest.warns(UserWarning, match="third component"):
        assert read(tmp_path / "stereo.npz", stored).values == pytest.approx(VELOCITY[..., :2] + 1)


def test_wrong_snapshots_on_the_models_points_get_one_warning(stored, tmp_path):
    coordinates = np.c_[np.cos(TIMES), np.sin(TIMES)]
    velocity = stored.fields.of_coordinates(coordinates)
    velocity[[2, 4]] *= 50 * np.random.default_rng(0).normal(size=velocity.shape[1:])
    np.savez(tmp_path / "run.npz", t=TIMES, U=velocity, points=stored.fields.points)
    with pytest.warns(UserWarning, match=r"2 of 50 samples \(t = 8.5, t = 9\)") as caught:
        found = read(tmp_path / "run.npz", stored)
    assert isinstance(found, Samples) and len(caught) == 1
    assert found.values[5:] == pytest.approx(coordinates[5:])
