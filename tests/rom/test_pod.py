import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import cdrom
from cdrom.rom.pod import decompose
from cdrom.rom.shift_mode import whole_periods, with_shift_mode
from cdrom.rom.snapshots import Snapshots


def matrix(seed, count, size, decay=0.8):
    rng, rank = np.random.default_rng(seed), min(count, size)
    return 3 + rng.normal(size=(count, rank)) * decay ** np.arange(rank) @ rng.normal(
        size=(rank, size)
    )


@given(
    st.integers(0, 99),
    st.integers(8, 150),
    st.integers(8, 150),
    st.integers(1, 7),
    st.sampled_from([0.5, 0.9, 1]),
)
def test_against_a_dense_svd(seed, count, size, modes, decay):
    snapshots, weights = matrix(seed, count, size, decay), np.linspace(0.1, 3, size)
    pod = cdrom.pod(snapshots, modes, weights)
    centred = snapshots - snapshots.mean(axis=0)
    values = np.linalg.svd(centred * np.sqrt(weights), compute_uv=False)
    assert pod.singular_values == pytest.approx(values[:modes], rel=1e-7)
    assert pod.modes * weights @ pod.modes.T == pytest.approx(np.eye(modes), abs=1e-12)
    left = (snapshots - pod.mean - pod.coordinates @ pod.modes) * np.sqrt(weights)
    assert np.sum(left**2) == pytest.approx(np.sum(values[modes:] ** 2), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("share", [0.3, 0.9, 0.9999])
def test_a_share_of_the_energy(share):
    snapshots = matrix(0, 300, 200, 0.93)
    squares = np.linalg.svd(snapshots - snapshots.mean(axis=0), compute_uv=False) ** 2
    needed = 1 + np.searchsorted(squares.cumsum() / squares.sum(), share)
    assert len(cdrom.pod(snapshots, share).modes) == needed


@pytest.mark.parametrize(
    ("snapshots", "modes", "message"),
    [
        (matrix(0, 99, 3) @ matrix(1, 3, 80), 4, "4 modes, but the snapshots hold only 3"),
        (matrix(0, 5, 80), 5, "hold only 4"),
        (np.full((40, 30), 0.1), 1, "all the same"),
        (np.full((9, 9), np.nan), 1, "not finite"),
        (matrix(0, 9, 9), 2.5, "whole number"),
    ],
)
def test_refusals(snapshots, modes, message):
    with pytest.raises(cdrom.CdromError, match=message):
        cdrom.pod(snapshots, modes)


def test_streaming_keeps_to_a_budget_smaller_than_the_data(tmp_path):
    data, mass = matrix(0, 2000, 30) @ matrix(1, 30, 3000, 1), sparse.eye_array(3000)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = data
        tracemalloc.start()
        pod = decompose(Snapshots([file["x"]], budget=4e6), mass, 5, "modes")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < data.nbytes / 3
    assert pod.singular_values == pytest.approx(cdrom.pod(data, 5).singular_values)


def test_whole_periods_and_the_shift_mode():
    phase, mass = 2 * np.pi * np.arange(100) / 40, sparse.diags_array([1.0, 2, 3])
    cycle = np.c_[np.cos(phase), np.sin(phase), 0 * phase]
    assert whole_periods(cycle[:, None], 100, mass) == 80
    modes = with_shift_mode(cdrom.pod(cycle, 2, mass).modes, 2, np.array([1.0, 1, 5]), mass)
    assert modes[2] == pytest.approx([0, 0, 3**-0.5])


@pytest.mark.parametrize("form", ["dia", "csr"])
def test_the_whole_spectrum_directly_and_from_a_sample(monkeypatch, form):
    phase, mass = 2 * np.pi * np.arange(100) / 40, sparse.diags_array([1.0, 2, 3]).asformat(form)
    snapshots = Snapshots([1 + np.c_[np.cos(phase), np.sin(phase), 0 * phase]], [80], budget=999)
    direct = decompose(snapshots, mass, 1, extra=5, with_spectrum=True)
    monkeypatch.setattr("cdrom.rom.pod._MOST_SNAPSHOTS", 40)
    sampled = decompose(snapshots, mass, 0.5, extra=5, with_spectrum=True)
    assert (len(direct.spectrum), len(sampled.spectrum)) == (80, 40)
    assert sampled.modes == pytest.approx(direct.modes, abs=1e-10)
    for pod in (direct, sampled):
        assert pod.rank == 1 and pod.singular_values == pytest.approx([80**0.5, 40**0.5])
        assert pod.spectrum[:3] == pytest.approx([80**0.5, 40**0.5, 0], abs=1e-6)
