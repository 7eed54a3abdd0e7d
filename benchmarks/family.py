"""Measure what users do with the model of a built-in family, at its held-out points.

- Each point is simulated again on a mesh of its own, and compared with `cdrom sweep`.
- A sweep of about 1,000 points is timed, including the start of the command.
- The filter estimates the Reynolds number along each held-out run. It gets the velocity at 60
  points in the near wake, every 0.5 time units for 16, with noise of 5 % of the fluctuation.

Run it in the folder that holds `results`. The figures go to family.json in the case's folder.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import yaml

from cdrom import Model, load, sweep
from cdrom.core import artefacts
from cdrom.core.artefacts import Tree
from cdrom.core.files import write_json
from cdrom.meshes.sampling import sampling_matrix
from cdrom.workflow.config import Case
from cdrom.workflow.loading import resolve
from cdrom.workflow.points import labels, point_of

_CDROM = str(Path(sys.executable).with_name("cdrom"))
_PROBES, _WINDOW, _NOISE, _TIMES = 60, ([1, -1], [4, 1]), 0.05, (8, 24)


def against_new_meshes(name: str, case: Case, model: Model) -> Tree:
    """Return the model's and the solver's settled figures at each held-out point."""
    points = {label: point_of(case, label).values for label in labels(case, "test")}
    record = {"start": "base_flow", "settle": 300, "duration": 60}
    common = {
        "extends": name,
        "goal": "simulation",
        "flow": {"eigenvalues": 1},
        "snapshots": record,
    }
    cases = {f"{name}_{label}": common | {"parameters": each} for label, each in points.items()}
    Path(file := f"{name}_points.yaml").write_text(yaml.safe_dump({"cases": cases}))
    targets = [f"results/{each}/metrics.json" for each in cases]
    subprocess.run([_CDROM, "run", file, "--cores", "2", *targets], check=True)
    rows: list[Tree] = []
    for values, target in zip(points.values(), targets):
        solver, ours = json.loads(Path(target).read_text())["flow"], sweep(model, values)
        solver["strouhal"] = solver.get("strouhal", 0) * (solver["lift_deviation"] > 1e-3)
        keys = ("strouhal", "mean_drag", "mean_lift", "lift_deviation")
        rows.append(values | {key: [ours[key][0], solver[key]] for key in keys})
    worst = {
        f"{key}_error": max(abs(a - b) / (b or a or 1) for a, b in (row[key] for row in rows))
        for key in ("strouhal", "mean_drag")
    }
    return worst | {"points": rows}


def sweep_seconds(path: Path, model: Model) -> float:
    """Return the CPU time of `cdrom sweep` on a grid of at least 1,000 points."""
    count = int(np.ceil(1000 ** (1 / len(model.parameters)) - 1e-9))
    grid = [f"--parameter={name}={a}:{b}:{count}" for name, (a, b) in model.parameters.items()]
    with tempfile.TemporaryDirectory() as folder:
        before, command = sum(os.times()[2:4]), [_CDROM, "sweep", str(path), *grid]
        one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        subprocess.run([*command, "--out", f"{folder}/sweep.csv"], check=True, env=one_thread)
        return sum(os.times()[2:4]) - before


def reynolds_errors(folder: Path, model: Model, group: str = "test") -> list[float]:
    """Return the relative error of the estimated Reynolds number for each run of a group."""
    rng, errors, stored = np.random.default_rng(0), [], model._stored
    for path in sorted(folder.glob(f"flow/{group}_[!k]*.h5")):
        runs = artefacts.read(path, "runs", ("pressure",))
        known, times = (
            dict(zip(model.parameters, runs["parameters"][0])),
            runs["times"][runs["frames"]],
        )
        mesh, reynolds = (
            stored.fields_at(runs["parameters"][0]).basis.space.mesh,
            known.pop("reynolds"),
        )
        assert mesh
        seen = (times >= _TIMES[0]) & (times <= _TIMES[1])
        for fields in runs["velocity"][seen].swapaxes(0, 1):
            points = rng.uniform(*_WINDOW, (_PROBES, 2))
            sampling = sampling_matrix(mesh, points)[0]
            values = np.array([sampling @ each.reshape(-1, 2) for each in fields])
            values += _NOISE * np.sqrt(values.var(axis=0).mean()) * rng.normal(size=values.shape)
            followed = model.assimilate(times[seen], values, points, parameters=known)
            errors.append(followed.parameters["reynolds"] / reynolds - 1)
    return errors


def main() -> None:
    """Measure one case, and write and print the results."""
    parser = argparse.ArgumentParser("python -m benchmarks.family", description=__doc__)
    parser.add_argument("folder", type=Path, help="such as results/ellipse_family")
    folder = parser.parse_args().folder
    model = load(path := folder / "model.h5")
    errors = np.abs(reynolds_errors(folder, model))
    results = {
        "reynolds_error": np.median(errors),
        "worst_reynolds_error": errors.max(),
        "sweep_seconds": sweep_seconds(path, model),
    }
    results |= against_new_meshes(folder.name, resolve(folder.name, {}), model)
    write_json(folder / "family.json", results)
    print((folder / "family.json").read_text())


if __name__ == "__main__":
    main()
