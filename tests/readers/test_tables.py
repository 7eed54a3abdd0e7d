from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from cdrom.core.errors import CdromError
from cdrom.core.files import write_table
from cdrom.readers.tables import read_tables
from cdrom.readers.trajectories import read_trajectories, samples_of

CLEAN = "t,x,y\n0.0,1.5,-0.002\n0.5,2.25,300.0\n1.0,-4.0,1e-100\n"
VALUES = np.array([[0, 1.5, -0.002], [0.5, 2.25, 300], [1, -4, 1e-100]])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read_trajectory(path, columns=None):
    (run,) = read_trajectories([path], columns)
    return run.times, run.values


def read(tmp_path, content, columns=None):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return np.column_stack(read_trajectory(path, columns))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n") + ",,,,\n",
        GERMAN,
        GERMAN.replace(";", "\t"),
        GERMAN.replace(";", " "),
        "sep=;\n" + GERMAN,
        "\n".join(",".join(f'"{c}"' for c in row.split(";")) for row in GERMAN.split()),
        ("Mesure à 20 °C, run 3\n\n" + CLEAN).encode("cp1252"),
        "2026 run 3,,\n" + CLEAN,
        "# made by hand\n# " + CLEAN.replace("0.5,", "\n% a pause\n0.5,"),
        CLEAN.replace("y\n", "y\n[s],[m],[m]\n"),
        CLEAN.replace("-0.002", "-2.0D-03").replace("1e-100", "1.0-100"),
        CLEAN.replace("-4", "\u22124").replace("300.0", "300.0  # odd"),
    ],
)
def test_text_as_people_save_it(tmp_path, content):
    assert np.array_equal(read(tmp_path, content), VALUES)
    assert np.array_equal(read(tmp_path, content, "y, 1"), VALUES[:, [0, 2, 1]])


@pytest.mark.parametrize("header", ["", "0,1,2\n", "t,1,2\n"])
def test_no_row_is_lost_or_gained_without_names(tmp_path, header):
    assert np.array_equal(read(tmp_path, header + CLEAN.partition("\n")[2]), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2.25", "NaN"), "line 3: column 'x' holds 'NaN'"),
        (CLEAN.replace("1.5", "#N/A"), "line 2: column 'x' holds '#N/A'"),
        (CLEAN.replace("2.25", ""), "line 3: column 'x' holds nothing"),
        (CLEAN.replace("1.5,-0.002", ","), "line 2"),
        (CLEAN.replace("0.0,", "O.0,"), "line 2: the time 'O.0'"),
        ("# note\n" + CLEAN.replace("1.0,", "0.2,"), "line 5: time runs backwards"),
        (CLEAN.replace("1.0,", "0.5,"), "line 4: time repeats"),
        (CLEAN + "1.5,2", "line 5: 2 values, where others have 3"),
        ("t;x\n0;1,234\n1;2,500\n", "decimal mark or a thousands separator"),
        ("t;x\n0,5;1.234,5\n1;2\n", "decimal mark or a thousands separator"),
        (CLEAN.replace("0.5,", "#DIV/0!,"), "line 3: column 't' holds '#DIV/0!'"),
        (CLEAN.replace("0.0,", "#VALUE!,"), "line 2: the time '#VALUE!'"),
        ("just words\n", "no rows of numbers"),
        (b"\x89PNG\0\0\0\1\0\0" * 9, "binary"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, content, message):
    with pytest.raises(CdromError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("columns", "message"),
    [("z", "no 'z'.*t, x, y"), ("3", "columns 0 to 2"), ("0,1", "not the time")],
)
def test_wrong_columns(tmp_path, columns, message):
    with pytest.raises(CdromError, match=message):
        read(tmp_path, CLEAN, columns)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.create_group("run").update(arrays)


@pytest.mark.parametrize(
    ("name", "save"),
    [("a.npz", lambda p, a: np.savez(p, **a)), ("a.mat", savemat), ("a.h5", save_hdf5)],
)
@pytest.mark.parametrize(
    "arrays",
    [
        {"data": VALUES},
        {"t": VALUES[:, 0], "a": VALUES[:, 1:]},
        {"time": VALUES[:, 0], "a": VALUES[:, 1:].T, "dt": 0.5},
        {"t": VALUES[:, 0], "a10": VALUES[:, 2], "a2": VALUES[:, 1]},
    ],
)
def test_binary_tables(tmp_path, name, save, arrays):
    save(tmp_path / name, arrays)
    assert np.array_equal(np.column_stack(read_trajectory(tmp_path / name)), VALUES)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:150])
    with pytest.raises(CdromError, match="truncated"):
        read_trajectory(tmp_path / name)


def test_a_mat_file_that_also_holds_a_matlab_string(tmp_path):
    """Variables follow a header of 128 bytes. SciPy's own tests have strings that MATLAB saved."""
    sample = Path(scipy.io.__file__).parent / "matlab/tests/data/testmatlabstring_7_WIN64.mat"
    if not sample.exists():
        pytest.skip("this SciPy has no sample of a MATLAB string")
    savemat(tmp_path / "a.mat", {"t": VALUES[:, 0], "a": VALUES[:, 1:], "note": "characters"})
    (tmp_path / "a.mat").write_bytes((tmp_path / "a.mat").read_bytes() + sample.read_bytes()[128:])
    assert np.array_equal(np.column_stack(read_trajectory(tmp_path / "a.mat")), VALUES)
    with pytest.raises(CdromError, match="no arrays of plain numbers"):
        read_trajectory(sample)


def test_text_in_a_version_7_3_mat_file_is_no_column(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.update({"t": VALUES.T[:1], "x": VALUES.T[1:2], "y": VALUES.T[2:]})
        file.update({"name": np.ones((3, 1), "u2"), "title": np.ones((1, 3), "u4")})
        file["name"].attrs["MATLAB_class"] = np.bytes_("char")
        file["title"].attrs.update(MATLAB_class=np.bytes_("string"), MATLAB_object_decode=3)
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert np.array_equal(np.column_stack(read_trajectory(tmp_path / "a.mat")), VALUES)


def test_ambiguous_arrays_and_pickles_are_refused(tmp_path):
    np.savez(tmp_path / "two.npz", a=VALUES, b=VALUES)
    np.savez(tmp_path / "pickle.npz", a=np.array([{}]))
    with pytest.raises(CdromError, match=r"a \(3, 3\), b \(3, 3\)"):
        read_trajectory(tmp_path / "two.npz")
    with pytest.raises(CdromError, match="Python objects"):
        read_trajectory(tmp_path / "pickle.npz")


@given(st.lists(st.floats(-1e200, 1e200), min_size=1, max_size=9), st.sampled_from(["csv", "tsv"]))
def test_what_we_write_reads_back(tmp_path_factory, values, suffix):
    path = tmp_path_factory.mktemp("table") / f"forecast.{suffix}"
    write_table(path, {"t": np.arange(len(values)) / 3, "a1": values, "a, wall.drag": values})
    assert samples_of(*read_tables(path), rank=1).values == pytest.approx(np.c_[values], rel=1e-14)
