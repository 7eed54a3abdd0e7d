"""What the project says that it needs is what it needs."""

import json
import os
import shutil
import tomllib

import format_1
import numpy as np
import pytest
import yaml
from installs import install
from packaging.requirements import Requirement
from support import ROOT, oscillator_runs, run, write_case

from cdrom.core.errors import explain

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
LOWEST = ["--resolution", "lowest-direct"]


def requirements(*extras):
    texts = PROJECT["dependencies"] + [text for extra in extras for text in EXTRAS[extra]]
    return [Requirement(text) for text in texts]


def test_the_conda_file_has_the_same_bounds():
    *conda, pip = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())["dependencies"]
    listed = {each.name: each for each in (Requirement(t) for t in conda + pip["pip"] if ">=" in t)}
    names = {"torch": "pytorch", "gmsh": "python-gmsh", "matplotlib": "matplotlib-base"}
    for wanted in requirements(*EXTRAS):
        assert ">=" in str(wanted.specifier), wanted
        if wanted.name != "dolfinx-solver-real":
            assert listed[names.get(wanted.name, wanted.name)].specifier == wanted.specifier
    assert any(text.startswith("torchdiffeq") for text in pip["pip"])


@pytest.mark.parametrize(
    ("getconf", "refused"),
    [
        ("echo glibc 2.28", True),
        ("echo glibc 2.9", True),
        ("exit 1", True),
        ("echo glibc 2.34", False),
    ],
)
def test_the_set_up_checks_glibc(tmp_path, getconf, refused):
    """The next check, for a compiler, stops a set-up that passes this one."""
    for name in ("envs/run", "envs/constraints.txt", "pyproject.toml"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "getconf").write_text(f"#!/bin/sh\n{getconf}\n")
    (tmp_path / "getconf").chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "CC": "no-such-compiler"}
    result = run([tmp_path / "envs/run", "true"], check=False, **environment)
    assert ("needs glibc 2.34" if refused else "install gcc") in result.stdout
    assert result.returncode == 1 and not (tmp_path / ".venv").exists()


@pytest.mark.parametrize(("glibc", "advice"), [("2.28", "use conda"), ("2.36", "install cdrom")])
def test_a_missing_dolfinx_gets_advice_that_can_work(monkeypatch, glibc, advice):
    monkeypatch.setattr("platform.libc_ver", lambda: ("glibc", glibc))
    monkeypatch.setattr("platform.machine", lambda: "x86_64")
    assert advice in explain(ModuleNotFoundError(name="dolfinx"))


@pytest.mark.slow
def test_the_lower_bounds_fit_and_forecast(source, tmp_path):
    """Without the extras, whose own bounds hold NumPy, SciPy and numba above ours."""
    environment = install(tmp_path / "venv", source, LOWEST)

    def cdrom(*words):
        return run([tmp_path / "venv/bin/cdrom", *words], tmp_path, **environment).stdout

    versions = "import numpy, torch; print(numpy.__version__, torch.__version__)"
    found = run([tmp_path / "venv/bin/python", "-c", versions], tmp_path).stdout.split()
    bounds = {each.name: str(each.specifier) for each in requirements()}
    assert [f">={found[0]}", f">={found[1][:3]}"] == [bounds["numpy"], bounds["torch"]]
    assert "--history" in cdrom("predict", "--help")
    *runs, held_out = oscillator_runs(5)
    tables = [f"{index}.txt" for index in range(len(runs))]
    for name, each in zip([*tables, "past.txt"], [*runs, held_out.until(80)]):
        np.savetxt(tmp_path / name, np.c_[each.times, each.states])
    for training in (
        "{iterations: 20, prefit_iterations: 300, integrator: semi_implicit, optimizer: soap}",
        "{iterations: 2, prefit_iterations: 300, integrator: rk45, gradient: checkpoint, "
        "horizons: [1], optimizer: adamw}",
    ):
        (tmp_path / "quick.yaml").write_text(f"training: {training}")
        cdrom("fit", *tables, "--settings", "quick.yaml")
        cdrom("predict", "model.h5", "--history", "past.txt", "--duration", "2")
        forecast = np.loadtxt(tmp_path / "forecast.csv", delimiter=",", skiprows=1)
        assert forecast[:, 1:] == pytest.approx(held_out.states[79:100], abs=0.1)
    assert "reynolds" in cdrom("info", format_1.write_model(tmp_path / "old.h5"))


@pytest.mark.slow
def test_the_lower_bounds_build_a_case(source, tmp_path):
    environment = install(tmp_path / "venv", f"{source}[{','.join(EXTRAS)}]", LOWEST)
    write_case(tmp_path)
    run([tmp_path / "venv/bin/cdrom", "run", "case.yaml", "--cores", "2"], tmp_path, **environment)
    metrics = json.loads((tmp_path / "results/tiny/metrics.json").read_text())
    assert 0.17 < metrics["flow"]["strouhal"] < 0.22
    assert metrics["cdrom"]["unseen_error"] < metrics["galerkin"]["unseen_error"]
