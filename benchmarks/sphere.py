"""Time the iterative solver against pressure correction and OpenFOAM, on the wake of the sphere.

OpenFOAM's Strouhal number may be farther from the published one than ours, which favours OpenFOAM.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from . import foam_meshes
from .common import Result, case_problem, ratio, seconds
from .foam_case import FoamCase, require_openfoam
from .wakes import Wake

VISCOSITY, BLOCK = 1 / 300, 8
# The baseline tries these numbers of steps per time unit, and the last number is the reference.
LADDER, CONVERGED = range(9, 21), 40
# OpenFOAM has other meshes, and may miss the published Strouhal number by twice as much as the
# built-in case does. It tries these pairs of a fineness and a number of steps per time unit.
PUBLISHED, ALLOWED = 0.137, 0.05
FOAM_LADDER = (3, 12), (4, 16), (5, 20)


def against_openfoam(wake: Wake, rate: int) -> tuple[float, dict[str, Any]]:
    """Return our speed-up at `rate` steps per time unit, and the details of OpenFOAM's run."""
    points = wake.problem.mesh.points
    rejected: list[dict[str, Any]] = []
    for fineness, their_rate in FOAM_LADDER:
        with tempfile.TemporaryDirectory() as folder:
            mesh, start = foam_meshes.sphere(fineness), wake.field.reshape(points.shape)
            case = FoamCase(Path(folder), mesh, wake.viscosity, points, start)
            trial: dict[str, Any] = {"cells": len(case.centres), "rate": their_rate}
            trial["strouhal"] = case.strouhal(their_rate)
            if abs(trial["strouhal"] / PUBLISHED - 1) <= ALLOWED:
                ours, theirs = _times(wake, rate, case, their_rate)
                trial |= {"seconds_per_time_unit": np.median(theirs), "rejected": rejected}
                return ratio(theirs, ours), trial
            rejected.append(trial)
    sys.exit(f"no mesh and step gave a Strouhal number near {PUBLISHED}: {rejected}")


def _times(wake: Wake, rate: int, case: FoamCase, their_rate: int) -> Any:
    solver = wake.ours(rate)

    def ours() -> float:
        return seconds(lambda: [solver() for _ in range(2 * rate)]) / 2

    ours()  # the first steps cost more
    return np.array([(ours(), case.seconds_per_time_unit(their_rate, 4)) for _ in range(3)]).T


def measure() -> Result:
    """Time the three solvers at the same accuracy, and ours for a block of runs too."""
    require_openfoam()
    wake = Wake.settled(case_problem("sphere"), VISCOSITY, settling=100)
    alone, together, details = wake.against_pressure_correction(LADDER, CONVERGED, BLOCK)
    openfoam, details["openfoam"] = against_openfoam(wake, round(1 / details["ours"]["step"]))
    ratios = {"sphere_vs_ipcs": alone, "sphere_block_vs_ipcs": together}
    return ratios | {"sphere_vs_openfoam": openfoam}, details
