"""`fit` and `predict` with parameters and inputs, on snapshots of a forced Hopf oscillator."""

import numpy as np
import pytest
from hopf_support import TIMES, error_of, hopf
from typer.testing import CliRunner

from cdrom import CdromError, load
from cdrom.cli.main import app

pytestmark = pytest.mark.filterwarnings("ignore:a closure is no better")
X, Y = np.linspace(0, 6, 12), np.linspace(-1, 1, 5)
RUNS = {"a": (-0.1, 0.7), "b": (0.3, 1.9), "c": (0.1, 1.4), "new": (0.0, 1.1)}
FIT = ["fit", "a.npz", "b.npz", "c.npz", "--modes", "3", "--settings", "quick.yaml"]


def flow(states, mu, push):
    """Three modes, and weak ones that only a decoder with the parameter and the input gets."""
    x, y = np.meshgrid(X, Y)
    shapes = [np.sin(x), np.cos(x), y, 1e-3 * y * np.sin(2 * x), 1e-3 * y * np.cos(2 * x)]
    return 1 + np.tensordot(np.c_[states, 5 * mu * states[:, 0], push], shapes, 1)


def save(path, **columns):
    values = np.column_stack(list(columns.values()))
    np.savetxt(path, values, delimiter=",", header=",".join(columns), comments="")


def run(*arguments):
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False).output


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, (mu, rate) in RUNS.items():
        push = 0.2 * np.sin(rate * TIMES)
        states = hopf(mu, push=lambda t, rate=rate: 0.2 * np.sin(rate * t))
        np.savez(f"{name}.npz", t=TIMES, x=X, y=Y, T=flow(states, mu, push))
        fine = np.linspace(-1, 41, 841)
        save(f"{name}_jet.csv", jet=0.2 * np.sin(rate * fine), t=fine)
        save(f"{name}.csv", t=TIMES, x=states[:, 0], y=states[:, 1], z=states[:, 2], jet=push)
    (tmp_path / "runs.csv").write_text("run,mu\nc,0.1\na,-0.1\nb,0.3\n")
    (tmp_path / "quick.yaml").write_text("training: {iterations: 0, prefit_iterations: 0}")


def test_snapshots(tmp_path):
    with (tmp_path / "quick.yaml").open("a") as file:
        file.write("\ndecoder: {iterations: 20, widths: [8]}")
    inputs = ["--inputs", "a_jet.csv,b_jet.csv", "--inputs", "c_jet.csv"]
    said = run(*FIT, "--field", "T", "--conditions", "runs.csv", *inputs, "--report", "r.html")
    assert "held-out runs at mu = 0.1," in " ".join(said.split())
    model = load("model.h5")
    assert model.parameters == {"mu": (-0.1, 0.3)} and list(model.inputs) == ["jet"]
    history = ["--history", "new.npz", "--end", "4", "--duration", "30", "--fields", "f.npz"]
    run("predict", "model.h5", *history, "--parameter", "mu=0", "--inputs", "new_jet.csv")
    found, true = np.load("f.npz")["T"], np.load("new.npz")["T"][20:171]
    assert error_of(found.reshape(true.shape), true) < 0.02
    first = np.loadtxt("forecast.csv", delimiter=",", skiprows=1)
    # The step of the snapshots does not replace the finer times of the inputs.
    options = ["--parameter", "mu=0", "--inputs", "new_jet.csv", "--dt", "0.2"]
    run("predict", "model.h5", *history, *options)
    assert np.loadtxt("forecast.csv", delimiter=",", skiprows=1) == pytest.approx(first)


def test_tables():
    tables = ["a.csv", "b.csv", "c.csv", "--inputs", "jet", "--settings", "quick.yaml"]
    run("fit", *tables, "--conditions", "runs.csv")
    history = ["--history", "new.csv", "--end", "4", "--duration", "30", "--inputs", "new.csv"]
    run("predict", "model.h5", *history, "--parameter", "mu=0")
    found, true = (np.loadtxt(n, delimiter=",", skiprows=1) for n in ("forecast.csv", "new.csv"))
    assert error_of(found[:, 1:], true[20:171, 1:4]) < 0.02


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", "a.csv", "--conditions", "runs.csv"], "at least two sources"),
        ([*FIT, "--conditions", "runs.csv", "--parameter", "mu=1"], "--parameter is for one value"),
        ([*FIT, "--conditions", "runs.csv", "--operators", "a.npz"], "--operators is for one"),
        ([*FIT, "--conditions", "runs.csv", "--out", "runs.csv"], "is also an input"),
        ([*FIT, "--inputs", "a_jet.csv,b_jet.csv"], "2 tables for 3 sources"),
        ([*FIT, "--inputs", "jet"], "give a table with the time"),
        ([*FIT, "--inputs", "short.csv"], "from t = 0 to 9.8, but a.npz runs"),
        ([*FIT, "--inputs", "still.csv"], "jet never changes"),
        ([*FIT, "--inputs", "a_jet.csv,b_jet.csv,mu.csv"], "should have the inputs of a_jet.csv"),
        ([*FIT, "--inputs", "mu.csv", "--conditions", "runs.csv"], "both a parameter and an input"),
    ],
)
def test_faults_are_found_before_the_pod(monkeypatch, arguments, words):
    monkeypatch.delattr("cdrom.cli.fitting.basis_of")
    save("short.csv", t=TIMES[:50], jet=TIMES[:50])
    save("still.csv", t=TIMES, jet=0 * TIMES)
    save("mu.csv", t=TIMES, mu=np.sin(TIMES))
    with pytest.raises(CdromError, match=words):
        run(*arguments)
