"""From another solver's files to a model and back, by the command and as a case."""

import json

import numpy as np
import pytest
import pyvista
import snapshot_support as made
import yaml
from pyvista.examples import cells
from snapshot_support import TIMES, wave
from support import assert_clear_failure, cdrom

from cdrom import load
from cdrom.closure.model.fields import Fields
from cdrom.readers.snapshots.sources import open_sources
from cdrom.readers.snapshots.vtk_grids import domain_of
from cdrom.readers.trajectories import Timing
from cdrom.reports import paraview
from cdrom.rom.basis import Basis

NAME = "<b>$x^$ lift"


def test_a_table_keeps_its_names(tmp_path):
    x, y = np.sin(TIMES), np.cos(TIMES) + 2
    np.savetxt(tmp_path / "xy.csv", np.c_[TIMES, x, y], delimiter=",", header=f"time,{NAME},t2")
    np.savetxt(tmp_path / "yx.csv", np.c_[y, TIMES, x], delimiter=",", header=f"t2,time,{NAME}")
    said = cdrom("fit", "xy.csv", "--report", "report.html", folder=tmp_path).stdout
    assert (
        "holding the mean" in " ".join(said.split()) and "warning: a closure is no better" in said
    )
    page = (tmp_path / "report.html").read_text()
    assert 'alt="Error against the horizon"' in page and 'alt="A forecast"' in page
    predict = ["predict", "model.h5", "--duration", "1", "--history"]
    cdrom(*predict, "xy.csv", "--out", "1.csv", folder=tmp_path)
    cdrom(*predict, "yx.csv", "--out", "2.csv", "--named", folder=tmp_path)
    first, second = ((tmp_path / name).read_text().splitlines() for name in ("1.csv", "2.csv"))
    assert (first[0], second[0]) == ("t,a1,a2", f"t,{NAME},t2") and first[1:] == second[1:]
    for arguments, words in [
        ([*predict, "xy.csv", "--out", "a.xdmf.h5", "--fields", "a.xdmf"], "both name"),
        ([*predict, "xy.csv", "--out", "a.xls"], "cannot be written as .xls"),
        (["fit", "xy.csv", "--report", "./model.h5"], "both name"),
    ]:
        assert_clear_failure(cdrom(*arguments, folder=tmp_path, check=False), words)


def test_a_table_with_an_input(tmp_path):
    def save(name, rows, **columns):
        values = np.column_stack(list(columns.values()))[rows]
        np.savetxt(tmp_path / name, values, delimiter=",", header=",".join(columns), comments="")

    def response(t):  # of dx/dt = sin(t) + sin(2.7 t) - x
        return sum((np.sin(w * t) - w * np.cos(w * t)) / (1 + w**2) for w in (1, 2.7))

    t = np.arange(0, 40, 0.02)
    x, push = response(t), np.sin(t) + np.sin(2.7 * t)
    save("all.csv", slice(None), Push=push, t=t, x=x)
    save("past.csv", slice(500), t=t, x=x, push=push)
    save("future.csv", slice(499, 900), push=push, time=t)
    save("other.csv", slice(None), t=t, pull=push)
    (tmp_path / "quick.yaml").write_text("training: {iterations: 0, prefit_iterations: 0}")
    cdrom("fit", "all.csv", "--inputs", "Push", "--settings", "quick.yaml", folder=tmp_path)
    predict = ["predict", "model.h5", "--history", "past.csv", "--duration"]
    cdrom(*predict, 8, "--inputs", "future.csv", folder=tmp_path)
    times, found = np.loadtxt(tmp_path / "forecast.csv", delimiter=",", skiprows=1).T
    assert found == pytest.approx(response(times), abs=2e-3)
    for arguments, words in [
        ([8], "needs its input 'Push'"),
        ([8, "--inputs", "other.csv"], "no column named 'Push'"),
        ([9, "--inputs", "future.csv"], "needed from 0 to 18.98"),
    ]:
        assert_clear_failure(cdrom(*predict, *arguments, folder=tmp_path, check=False), words)


def test_from_snapshots_to_fields(tmp_path):
    made.write_vtu(tmp_path / "run", on_cells=True, depth=(0, 1, 3))
    (tmp_path / "quick.yaml").write_text("decoder: {iterations: 0}")
    cdrom("fit", "run", "--field", "U", "--modes", "2", "--settings", "quick.yaml", folder=tmp_path)
    predict = ["predict", "model.h5", "--duration", "20", "--history"]
    cdrom(*predict, "run/flow.pvd", "--fields", "out.xdmf", folder=tmp_path)
    cdrom(*predict, "out.xdmf", "--field", "U", "--fields", "out.npz", folder=tmp_path)
    cdrom(*predict, "out.npz", folder=tmp_path)
    points, arrays = load(tmp_path / "model.h5").points, np.load(tmp_path / "out.npz")
    velocity, pressure = wave(points, TIMES[-1] + 40)
    assert arrays["U"][-1] == pytest.approx(velocity, abs=0.01)
    assert arrays["p"][-1, :, 0] == pytest.approx(pressure, abs=0.15)
    assert not list(tmp_path.glob(".cdrom*"))
    window = points[::3]
    measured = [wave(window, t)[0] for t in TIMES]
    measured += np.random.default_rng(1).normal(0, 0.05, np.shape(measured))
    np.savez(tmp_path / "piv.npz", t=TIMES, points=window, U=measured)
    cdrom(*predict, "piv.npz", "--noise", 0.05, "--fields", "all.npz", folder=tmp_path)
    truth = wave(points, TIMES[-1] + 20)[0]
    assert np.load(tmp_path / "all.npz")["U"][-1] == pytest.approx(truth, abs=0.05)
    result = cdrom(*predict, "out.npz", "--noise", 0.05, folder=tmp_path, check=False)
    assert_clear_failure(result, "--noise is for snapshots on other points")


@pytest.mark.parametrize("on_cells", [True, False])
@pytest.mark.parametrize(
    "kinds",
    [
        ["Hexahedron", "Wedge", "Tetrahedron", "Pyramid"],
        ["Polyhedron", "Hexahedron"],
        ["Polygon", "Triangle"],
    ],
)
def test_any_cells_come_back_from_xdmf(tmp_path, kinds, on_cells):
    parts = [getattr(cells, kind)().translate([3 * n, 0, 0]) for n, kind in enumerate(kinds)]
    domain = domain_of(parts, on_cells)
    values = domain.points[:, 0]
    basis = vars(domain) | {"mean": values, "modes": values[None], "components": [["T", 1]]}
    paraview.write_modes(tmp_path / "a.xdmf", Fields(Basis.from_tree(basis)))
    (series,) = open_sources([tmp_path / "a.xdmf"], "mean", Timing())
    found, weights = series.read(0)["mean"][:, 0], series.domain.weights
    assert weights.sum() == pytest.approx(domain.weights.sum())
    assert np.unique(found) == pytest.approx(np.unique(values.astype("f4")))
    assert isinstance(pyvista.read(tmp_path / "a.xdmf"), pyvista.UnstructuredGrid)


@pytest.mark.slow
def test_a_case_of_snapshots_on_two_ranks_and_its_reruns(tmp_path):
    made.write_vtu(tmp_path / "run", index=False)

    def run(check=True, **changes):
        case = {
            "snapshots": {"source": "run", "field": "U"},
            "rom": {"modes": 4},
            "decoder": {"iterations": 0},
        }
        (tmp_path / "case.yaml").write_text(yaml.safe_dump({"cases": {"mine": case | changes}}))
        words = ["case.yaml", "--cores", "2", "--show-snakemake"]
        return cdrom("run", *words, folder=tmp_path, check=check)

    output = run().stdout
    assert "running on 2 MPI ranks" in output and "The model is linear" in output
    metrics = json.loads((tmp_path / "results/mine/metrics.json").read_text())
    alone = yaml.safe_load(
        cdrom("info", "run", "--modes", "4", folder=tmp_path).stdout.split("energy\n", 1)[1]
    )
    assert metrics["flow"]["singular_values"] == pytest.approx(alone["singular values"], rel=1e-10)
    assert (tmp_path / "results/mine/fields/forecast.xdmf").exists()
    (tmp_path / "run/notes.txt").write_text("changed")
    assert "Nothing to be done" in run().stdout
    output = run(training={"seed": 1}).stdout
    assert "rule train" in output and "rule pod" not in output
    assert_clear_failure(run(False, runs={"training": 3}), "runs.training does not apply")
    (tmp_path / "run/flow_20.vtu").write_text("<VTKFile")
    assert_clear_failure(run(False), "flow_20.vtu")
