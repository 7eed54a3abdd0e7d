"""Time our solver against OpenFOAM, each with its cheapest mesh and step that are accurate.

Accurate means that the cylinder's Strouhal number is within 0.5 % of its converged value.
"""

import sys
import tempfile
from collections.abc import Callable, Iterable
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import griddata

from . import foam_meshes
from .common import Result, case_problem, ratio, seconds
from .flow import cylinder_wake
from .foam_case import FoamCase, require_openfoam
from .wakes import TOLERANCE, Solver, Wake, strouhal

# Each ladder lists the resolutions of the mesh, and the numbers of steps per time unit. The number
# of cells grows as the square of the resolution.
OUR_LADDER = (0.8, 0.9, 1, 1.1, 1.2), (10, 12, 14, 16, 20)
THEIR_LADDER = (28, 32, 36, 40, 44, 48), (12, 16, 20, 24, 32)
CONVERGED = 2, 48


def cheapest(
    ladder: Iterable[Iterable[Any]], find: Callable[[Any, int], float], reference: float
) -> dict[str, Any]:
    """Return the mesh and step with the fewest cells times steps that meet the tolerance."""
    rejected: list[dict[str, Any]] = []
    for mesh, rate in sorted(product(*ladder), key=lambda each: each[0] ** 2 * each[1]):
        with np.errstate(all="ignore"):
            trial = {"mesh": mesh, "rate": rate, "strouhal": find(mesh, rate)}
        if abs(trial["strouhal"] / reference - 1) <= TOLERANCE:
            return trial | {"rejected": rejected}
        rejected.append(trial)
    sys.exit(f"no mesh and step gave a Strouhal number near {reference:.4f}: {rejected}")


def measure() -> Result:
    """Time both solvers on the cylinder's limit cycle, at the same error in the Strouhal number."""
    require_openfoam()
    wake = cylinder_wake()
    points, fields = (
        wake.problem.mesh.points,
        [each.reshape(-1, 2) for each in (wake.field, wake.mean)],
    )

    def ours(resolution: float, rate: int) -> Solver:
        problem = case_problem("cylinder", resolution)
        field, mean = (griddata(points, each, problem.mesh.points, "nearest") for each in fields)
        return Wake(problem, wake.viscosity, field.ravel(), mean.ravel()).ours(rate)

    def our_strouhal(resolution: float, rate: int) -> float:
        return strouhal(ours(resolution, rate), rate)

    reference = our_strouhal(*CONVERGED)
    our = cheapest(OUR_LADDER, our_strouhal, reference)
    with tempfile.TemporaryDirectory() as folder:

        @cache
        def theirs(quarter: int) -> FoamCase:
            mesh = foam_meshes.cylinder(quarter)
            return FoamCase(Path(folder, str(quarter)), mesh, wake.viscosity, points, fields[0])

        def their_strouhal(quarter: int, rate: int) -> float:
            return theirs(quarter).strouhal(rate)

        their = cheapest(THEIR_LADDER, their_strouhal, reference)
        case, solver = theirs(their["mesh"]), ours(our["mesh"], our["rate"])
        turns = [
            (
                seconds(lambda: [solver() for _ in range(20 * our["rate"])]) / 20,
                case.seconds_per_time_unit(their["rate"], 6),
            )
            for _ in range(5)
        ]
    times = np.array(turns)
    our["seconds_per_time_unit"], their["seconds_per_time_unit"] = np.median(times, axis=0)
    our["cells"] = len(case_problem("cylinder", our["mesh"]).mesh.cells)
    their["cells"] = len(case.centres)
    details = {"ours": our, "openfoam": their, "converged_strouhal": reference}
    return {"flow_vs_openfoam": ratio(times[:, 1], times[:, 0])}, details
