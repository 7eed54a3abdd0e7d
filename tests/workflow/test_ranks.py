"""Each MPI rank holds only its part, and the files are those that one rank writes."""

import json

import numpy as np
import pytest
from support import on_ranks

from cdrom.core import artefacts


def assert_same(found, expected, tolerance, name=""):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys(), name
        for key in expected.keys() - {"seconds"}:
            assert_same(found[key], expected[key], tolerance, f"{name}/{key}")
    elif isinstance(expected, np.ndarray | float):
        assert np.shape(found) == np.shape(expected), name
        error, size = (np.abs(each).max(initial=0) for each in (found - expected, expected))
        assert error <= tolerance * size, name
    else:
        assert found == expected, name


def both(tiny, folder, name):
    trees = []
    for path in (folder / name, tiny / "results/tiny" / name):
        with artefacts.opened(path, None) as file:
            trees.append(artefacts.get(file, artefacts.STAMP))
    return trees


def test_the_modes_and_the_tensors_on_three_ranks(tiny, tmp_path):
    on_ranks(3, "stages.py", tiny / "results/tiny", tmp_path, "pod", "remainder", "galerkin")
    for name in ("basis.h5", "rom.h5", "rom_wide.h5"):
        assert_same(*both(tiny, tmp_path, name), 1e-7)
    found, expected = both(tiny, tmp_path, "remainder.h5")
    for tree in (found, expected):  # a point between two cells may be interpolated in either
        mirror = tree["mirror"]
        values = np.sin(mirror.pop("indices")) * mirror.pop("data")
        mirror["image"] = np.add.reduceat(values, mirror["indptr"][:-1])
    assert_same(found, expected, 1e-5)


def test_perturbed_runs_on_two_ranks(tiny, tmp_path):
    on_ranks(2, "stages.py", tiny / "results/tiny", tmp_path, "runs")
    assert_same(*both(tiny, tmp_path, "flow/training_kicks_80.h5"), 1e-6)


@pytest.mark.slow
def test_the_base_flow_the_record_and_the_mesh_check_on_two_ranks(tiny, tmp_path):
    on_ranks(2, "stages.py", tiny / "results/tiny", tmp_path, "base_flow", "record", "mesh_check")
    for name in ("flow/base_80.h5", "flow/record_80.h5"):
        assert_same(*both(tiny, tmp_path, name), 1e-6)
    checks = ((each / "mesh_check.json").read_text() for each in (tmp_path, tiny / "results/tiny"))
    assert_same(*map(json.loads, checks), 1e-6)
