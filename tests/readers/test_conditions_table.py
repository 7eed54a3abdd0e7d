"""The table of `--conditions`, as people write it."""

from pathlib import Path

import pandas as pd
import pytest

from cdrom import CdromError
from cdrom.readers.conditions import read_conditions

SOURCES = [Path("runs/a.csv"), Path("runs/b.csv"), Path("runs/c.csv")]


def read(folder, text, sources=SOURCES):
    (folder / "runs.csv").write_text(text)
    found = read_conditions(folder / "runs.csv", sources)
    return dict(zip(found.names, found.values.T.tolist()))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "angle\n-1.5\n0\n2\n",
        "angle [deg]\n-1,5\n0\n2\n",
        "# angle\n-1.5\n0\n2",
        ",angle\n0,-1.5\n1,0\n2,2\n",
        "run,angle\nc,2\na,-1.5\nb,0\n",
        "angle;folder;note\n0;runs/b.csv;slow\n2;runs\\c.csv;\n-1,5;./runs/a.csv;first try\n",
        "My runs\n\nwhich angle\n[-] [deg]\nb.csv 0\na.csv \u22121.5\nc.csv 2\n",
    ],
)
def test_spellings(tmp_path, text):
    assert read(tmp_path, text) == {"angle": [-1.5, 0, 2]}


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_other_formats(tmp_path, suffix):
    frame = pd.DataFrame({"run": ["c", "a", "b"], "angle": [2, -1.5, 0]})
    (frame.to_excel if suffix == "xlsx" else frame.to_parquet)(tmp_path / f"runs.{suffix}")
    assert read_conditions(tmp_path / f"runs.{suffix}", SOURCES).values.T.tolist() == [[-1.5, 0, 2]]


def test_sources_that_differ_only_in_their_folder(tmp_path):
    sources = [Path("10/flow.pvd"), Path("20/flow.pvd")]
    assert read(tmp_path, "case,re\n20,2\n10,1\n", sources) == {"re": [1, 2]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("run,re\nd,4\nc,3\nb,2\na,1\n", "rows of d match no source"),
        ("label,re\nslow,1\nmid,2\nfast,3\n", "rows are taken in their order"),
        ("run,re\n1,1\n2,2\n3,3\n", "'run' is not a parameter"),
    ],
)
def test_what_is_left_out_gets_a_warning(tmp_path, text, words):
    with pytest.warns(UserWarning, match=words):
        assert read(tmp_path, text) == {"re": [1, 2, 3]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("re\n", "should have a header"),
        ("1\n2\n3\n", "should have a header"),
        ("re\n1\n2\n", "2 rows of parameters, but needs 3"),
        ("re,m\n1,1\n2,\n3,3\n", "line 3: column 'm' holds nothing"),
        ("run,re\na,\nb,2\nc,3\n", "line 2: column 're' holds nothing"),
        ("re\n1\nnan\n3\n", "line 3: column 're' holds 'nan'"),
        ("re,m\n1,5%\n2,6%\n3,7%\n", "column 'm' holds '5%'"),
        ("re,m\n1,1\n2,1\n3,1\n", "'m' is 1 in every row"),
        ("re,re\n1,1\n2,3\n3,2\n", "several columns named 're'"),
        ("run,re\na,1\nb,2\nd,3\n", "no rows for the source runs/c.csv"),
        ("run,re\na,1\nb,2\nb,3\nc,4\n", "2 rows for the source runs/b.csv"),
        ("run\na\nb\nc\n", "no column of numbers"),
        ("re\n1,000\n2,000\n3,000\n", "thousands separator"),
    ],
)
def test_faults(tmp_path, text, words):
    with pytest.raises(CdromError, match=words):
        read(tmp_path, text)
