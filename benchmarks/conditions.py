"""Fit `examples/wake` at five viscosities with `--conditions`, and forecast it at another one.

Run as `python -m benchmarks.conditions FOLDER [--test NU ...] [--start TIME]`. The simulations
are kept in the folder, and are used again. Each takes about a minute.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

import cdrom
from cdrom.analysis.signals import frequency
from cdrom.core.arrays import Array

from .foam_case import require_openfoam

FITTED, TESTED = (0.007, 0.0085, 0.01, 0.0115, 0.013), 0.0078
# Forecasts start at these times. The first is in the transient, and the last on the limit cycle.
STARTS, PERIODS = (20, 100, 120), 5
_HISTORY = 12
_EXAMPLE = Path(__file__).parents[1] / "examples" / "wake"


def simulated(folder: Path, viscosity: float) -> Path:
    """Return the case of the wake at a viscosity, and run icoFoam unless it has finished."""
    case = folder / f"nu{viscosity:g}"
    if not (case / "finished").exists():
        shutil.copytree(_EXAMPLE, case, dirs_exist_ok=True)
        properties = case / "constant" / "transportProperties"
        properties.write_text(re.sub(r"(?m)^nu .*", f"nu {viscosity};", properties.read_text()))
        environment = {"WM_PROJECT_DIR": "/usr/share/openfoam"} | os.environ
        for program in ("blockMesh", "icoFoam"):
            subprocess.run(
                [program, "-case", case], env=environment, stdout=subprocess.DEVNULL, check=True
            )
        (case / "finished").touch()
    return case


def fitted(folder: Path, start: float | None) -> Path:
    """Run `cdrom fit` on the five cases, and return the path of the model."""
    cases, table = [simulated(folder, each) for each in FITTED], folder / "runs.csv"
    table.write_text("run,nu\n" + "".join(f"{c.name},{nu}\n" for c, nu in zip(cases, FITTED)))
    model = folder / ("model.h5" if start is None else f"model_from_{start:g}.h5")
    options = ["--field", "U", "--conditions", table, "--out", model, "--threads", 1]
    options += [] if start is None else ["--start", start]
    command = [sys.executable, "-c", "from cdrom.cli.main import main; main()", "fit"]
    subprocess.run(list(map(str, [*command, *cases, *options])), check=True)
    return model


def velocity_of(case: Path) -> tuple[Array, Array, Array]:
    """Read the times, the velocity and the volumes of the cells, without cdrom's readers."""
    reader = pyvista.POpenFOAMReader(case / "system" / "controlDict")
    times, velocity = np.array(reader.time_values[1:]), []
    for now in times:
        reader.set_active_time_value(now)
        mesh: Any = reader.read()["internalMesh"]
        velocity.append(np.array(mesh.cell_data["U"]))
    return times, np.array(velocity), mesh.compute_cell_sizes()["Volume"]


def field_errors(
    model: cdrom.Model, viscosity: float, run: tuple[Array, Array, Array], earliest: float
) -> dict[int, float]:
    """Return the rms error of each forecast over the rms fluctuation about the run's own mean."""
    (times, velocity, volumes), errors = run, {}
    settled = times >= STARTS[1]
    loudest = velocity[settled, :, 1].std(axis=0).argmax()
    duration = PERIODS / frequency(times[settled], velocity[settled, loudest, 1])
    for start in (each for each in STARTS if each >= earliest):
        past = (start - _HISTORY <= times) & (times <= start)
        future = (start < times) & (times <= start + duration)
        history, true = model.project(velocity[past]), velocity[future]
        forecast = model.predict(
            times[past], history, at=times[future], parameters={"nu": viscosity}
        )
        miss, motion = (forecast.field("U") - true) ** 2, (true - true.mean(axis=0)) ** 2
        errors[start] = float(np.sqrt(np.sum(volumes @ miss) / np.sum(volumes @ motion)))
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--test", type=float, nargs="+", default=[TESTED], metavar="NU")
    parser.add_argument("--start", type=float, help="Fit only the snapshots from this time on.")
    given = parser.parse_args()
    require_openfoam()
    tested = {nu: simulated(given.folder, nu) for nu in (*FITTED, *given.test)}
    started = time.perf_counter()
    loaded = cdrom.load(fitted(given.folder, given.start))
    seconds, skill = time.perf_counter() - started, loaded.skill
    found = {
        nu: field_errors(loaded, nu, velocity_of(tested[nu]), given.start or 0) for nu in given.test
    }
    print(json.dumps({"kind": skill["kind"], "seconds": seconds, "field_errors": found}))
