"""What a forecast gives: fields at any points, the vorticity, a data frame and a summary."""

import sys
from dataclasses import replace

import format_2
import numpy as np
import pytest
from flow_support import box

import cdrom
from cdrom import CdromError, Forecast, Model
from cdrom.closure.model.fields import Decoder, Fields
from cdrom.closure.model.model_file import ModelFile
from cdrom.closure.model.readout import Readout
from cdrom.rom.basis import Basis
from cdrom.rom.spaces import FieldSpace


def stored_from(tree, folder):
    format_2.write(folder / "model.h5", "model", tree)
    return ModelFile.read(folder / "model.h5")


@pytest.fixture
def linear(tmp_path):
    return stored_from(format_2.LINEAR_MODEL, tmp_path)


def forecast_of(stored, **conditions):
    times = np.arange(30) / 10
    return Model(stored).predict(times, np.c_[np.cos(times), np.sin(times)], 1, **conditions)


def shapes(points, power):
    """A mean, two modes and a decoder's mode, each (points, dimension), and their vorticities."""
    (x, y, z), count = np.pad(points, [(0, 0), (0, 1)]).T[:3], points.shape[1]
    zero, one, slope = 0 * x, 0 * x + 1, power * y ** (power - 1)
    fields = [[y, one, zero], [y**power, zero, x], [z, 3 * x, y], [x, x, z]]
    curls = [[zero, zero, -one], [zero, -one, -slope], [one, one, 3 * one], [zero, zero, one]]
    curls = np.array(curls).swapaxes(1, 2)
    return np.array(fields).swapaxes(1, 2)[..., :count], curls if count == 3 else curls[..., 2]


def with_shapes(stored, space, power):
    mean, *modes, extra = shapes(space.points, power)[0].reshape(4, -1)
    constant = Readout(0.5 * np.eye(10, 1))
    decoders = {
        space.name: Decoder(np.zeros(()), extra[None], constant),
        "p": Decoder(space.points[:, 0], space.points[None, :, 1] ** power, constant),
    }
    return replace(stored, fields=Fields(Basis(space, mean, np.array(modes)), decoders))


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("power", [1, 2], ids=["snapshots", "mesh"])
def test_fields_and_vorticity_are_exact_at_any_points(linear, dimension, power):
    space = FieldSpace.on(box(dimension, 3))
    if power == 1:
        space = FieldSpace(space.points, {"U": dimension}, weights=np.ones(len(space.points)))
    forecast = forecast_of(with_shapes(linear, space, power))
    weights = np.insert(forecast.coordinates, [0, 2], [1, 0.5], axis=1)
    for points in (np.random.default_rng(0).random((7, dimension)), None):
        at = space.points if points is None else points
        exact = [np.tensordot(weights, each, 1) for each in shapes(at, power)]
        exact.append(np.tile(at[:, 0] + 0.5 * at[:, 1] ** power, (len(weights), 1)))
        for name, values in zip(["velocity", "vorticity", "pressure"], exact):
            for samples in (slice(None), -1, [2], slice(0)):
                found = forecast.field(name, samples, points)
                assert found.shape == values[samples].shape and np.allclose(found, values[samples])


def test_mistakes_about_fields_are_named(linear, tmp_path):
    forecast = forecast_of(with_shapes(linear, space := FieldSpace.on(box(2, 3)), 2))
    with pytest.raises(CdromError, match=r"point 1, at \(1.5, 0.5\), is .* outside .* 1 more"):
        forecast.field("velocity", points=[[1, 1], [1.5, 0.5], [-1, 0]])
    with pytest.raises(CdromError, match="did you mean 'vorticity'"):
        forecast.field("vorticty")
    with pytest.raises(CdromError, match="points="):
        forecast.field("velocity", [[0.5, 0.5]])
    numbered = replace(space, mesh=None, weights=space.points[:, 0], is_placed=False)
    with pytest.raises(CdromError, match="no coordinates"):
        forecast_of(with_shapes(linear, numbered, 1)).field("vorticity")
    scalar = forecast_of(stored_from(format_2.KS_MODEL, tmp_path), parameters={"nu": 0.5})
    with pytest.raises(CdromError, match="has 1 component, and its points vary in x"):
        scalar.field("vorticity")
    assert scalar.field("velocity", points=format_2.KS_POINTS[:3]) == pytest.approx(
        scalar.field("velocity")[:, :3]
    )


def test_a_data_frame_keeps_every_column(linear):
    forecast = forecast_of(replace(linear, names=["t", "drag"]))
    assert forecast.intervals == {}
    assert list(forecast.to_frame()) == ["t_", "drag", "expected_error"]
    drag, lift = np.random.default_rng(0).random((2, len(forecast.times)))
    intervals = {"drag": np.array([drag - 1, drag + 1]), "lift": np.array([lift - 2, lift + 2])}
    outputs = {"drag": drag, "lift": lift, "lift_low": -lift}
    frame = replace(forecast, outputs=outputs, _intervals=lambda: intervals).to_frame()
    expected = dict(zip(["t_", "drag"], forecast.coordinates.T))
    expected |= {"drag_": drag, "lift": lift, "lift_low": -lift}
    expected |= {"expected_error": forecast.expected_error}
    expected |= {"drag__low": drag - 1, "drag__high": drag + 1}
    expected |= {"lift_low_": lift - 2, "lift_high": lift + 2}
    assert list(frame) == list(expected) and frame.index.name == "t"
    np.testing.assert_equal(frame.to_numpy().T, list(expected.values()))
    np.testing.assert_equal(frame.index.to_numpy(), forecast.times)


def test_a_data_frame_without_pandas_is_a_clear_error(linear, monkeypatch):
    forecast = forecast_of(linear)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(CdromError, match="pip install pandas"):
        forecast.to_frame()


def test_a_forecast_is_summarised():
    forecast = Forecast(np.arange(3.0), np.zeros((3, 20)), {"drag": np.ones(3)}, None, ["too far"])
    assert repr(forecast).splitlines() == [
        "cdrom.Forecast",
        "  times: 0 to 2 (3 samples)",
        "  coordinates: a1, a2, a3, ..., a20 (20 in all)",
        "  outputs: drag",
        "  expected error at the end: unknown",
        "  warning: too far",
    ]
    assert "end: 0.12\n" in repr(replace(forecast, expected_error=np.array([0, 0, 0.123])))
    assert forecast.to_frame()["expected_error"].isna().all()


def test_a_model_is_summarised(linear, tmp_path):
    assert repr(Model(linear)).splitlines()[1:3] == ["  equations: linear", "  coordinates: x, y"]
    assert "fields" not in repr(Model(linear))
    format_2.write(tmp_path / "neural.h5", "model", format_2.NEURAL_MODEL)
    text = repr(model := cdrom.load(tmp_path / "neural.h5"))
    for words in [
        "quadratic with a neural closure",
        "memory: 4 variables",
        "parameters: reynolds (50 to 150)",
        f"inputs: {next(iter(model.inputs))} (-0.5 to 1.5)",
        f"sensors: {', '.join(model.sensors)}",
        f"outputs: {', '.join(format_2.NAMES)}",
        "fields: velocity, pressure at 25 points",
    ]:
        assert words in text
