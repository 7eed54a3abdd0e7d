"""`project` warns of fields that lie far outside the modes, and of no others."""

import warnings
from dataclasses import replace

import format_2
import numpy as np
import pytest

from cdrom import Model
from cdrom.closure.model.fields import Decoder, Fields
from cdrom.closure.model.model_file import ModelFile
from cdrom.closure.model.readout import Readout
from cdrom.rom.basis import Basis
from cdrom.rom.spaces import FieldSpace

COUNT = 2000
X = 2 * np.pi * np.arange(COUNT) / COUNT
SPACE = FieldSpace(X[:, None], {"U": 2}, weights=np.full(COUNT, 1 / COUNT))
MEAN = np.column_stack([1 + 0.5 * np.cos(50 * X), 0 * X])
MODES = np.array([np.column_stack([0 * X, 2**0.5 * np.sin(k * X)]).ravel() for k in range(1, 11)])


def flow(folder, extra, decoded=False, skill=None):
    """Return a model of two modes, and fields whose eight other modes have the size `extra`."""
    format_2.write(folder / "model.h5", "model", format_2.LINEAR_MODEL)
    stored = ModelFile.read(folder / "model.h5")
    dynamics = replace(stored.dynamics, centre=np.zeros(2), scale=np.full(2, 0.1))
    decoders = {"U": Decoder(np.zeros(()), MODES[2:], Readout())} if decoded else {}
    fields = Fields(Basis(SPACE, MEAN.ravel(), MODES[:2]), decoders)
    phases = np.arange(100)[:, None] * np.repeat(np.arange(1, 6), 2) + [0, np.pi / 2] * 5
    coordinates = 2**0.5 * np.sin(phases) * np.repeat([0.1, extra], [2, 8])
    model = Model(replace(stored, dynamics=dynamics, fields=fields, skill=skill or {}))
    return model, MEAN + (coordinates @ MODES).reshape(100, COUNT, 2)


def warnings_of(model, velocity):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.project(velocity)
    assert all(each.category is UserWarning and each.filename == __file__ for each in caught)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("extra", "decoded", "skill"),
    [(0.3, True, None), (0.1, False, None), (0.2, False, {"decoder_error": (16 / 17) ** 0.5})],
    ids=["held by the decoder", "a fifth of the energy", "a known residual"],
)
def test_right_fields_get_no_warning(tmp_path, extra, decoded, skill):
    model, velocity = flow(tmp_path, extra, decoded, skill)
    noise = 0.1 * np.random.default_rng(0).normal(size=velocity.shape)
    assert not warnings_of(model, velocity) + warnings_of(model, velocity + noise)


@pytest.mark.parametrize("decoded", [True, False])
def test_wrong_fields_get_one_warning(tmp_path, decoded):
    model, velocity = flow(tmp_path, 0.01, decoded)
    for wrong in (0.8 * velocity, 1.25 * velocity, 1000 * velocity, velocity[..., ::-1]):
        (message,) = warnings_of(model, wrong)
        assert "100 of 100 samples" in message and "units" in message
    velocity[70] = np.random.default_rng(0).permutation(velocity[70])
    (message,) = warnings_of(model, velocity)
    assert "1 of 100 samples (sample 70)" in message


def test_a_large_residual_is_noticed_in_any_direction(tmp_path):
    model, velocity = flow(tmp_path, 0.01, True)
    velocity[3, :, 1] += 0.3 * np.sin(30 * X)
    assert "(sample 3)" in warnings_of(model, velocity)[0]


def test_a_mean_that_is_only_a_sampling_error_is_not_tested(tmp_path):
    model, velocity = flow(tmp_path, 0.1)
    stored = model._stored
    fields = Fields(replace(stored.fields.basis, mean=0.001 * MODES[2]))
    assert not warnings_of(Model(replace(stored, fields=fields)), velocity - MEAN)
