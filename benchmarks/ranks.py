"""Measure the time and the memory of the iterative solver on several ranks, for the sphere."""

from typing import Any

import numpy as np

from .common import Result, agree, in_fresh_processes, ratio, stored_mesh

# The first resolution is so coarse that the memory is that of the libraries. The last one gives two
# million unknowns.
RESOLUTIONS = 0.25, 1, 3.03


def _run(ranks: int, mesh: str) -> dict[str, Any]:
    return in_fresh_processes(ranks, "solver", "sphere", mesh, "iterative")


def measure() -> Result:
    """Return the speed-up on two ranks, and the growth of the cost with the mesh."""
    with stored_mesh("sphere", RESOLUTIONS[0]) as mesh:
        libraries = _run(1, mesh)["peak_mb"]
    with stored_mesh("sphere", RESOLUTIONS[1]) as mesh:
        turns = [[_run(ranks, mesh) for ranks in (1, 2)] for _ in range(3)]
    with stored_mesh("sphere", RESOLUTIONS[2]) as mesh:
        large = {str(ranks): _run(ranks, mesh) for ranks in (1, 2, 4)}
    pairs = [*turns, (large["1"], large["2"]), (large["1"], large["4"])]
    gap = max(agree("forces", one["forces"], other["forces"], 1e-2) for one, other in pairs)
    steps = np.array([[each["step_ms"] for each in turn] for turn in turns])
    usual = {
        str(ranks): run | {"step_ms": step}
        for ranks, run, step in zip((1, 2), turns[-1], np.median(steps, axis=0))
    }
    for runs in (usual, large):
        for ranks, run in runs.items():
            run["own_mb"] = run["peak_mb"] - libraries
            run["core_microseconds"] = 1000 * int(ranks) * run["step_ms"] / run["unknowns"]
    ratios = {
        "flow_two_rank_speedup": ratio(steps[:, 0], steps[:, 1]),
        "large_mesh_cost": large["2"]["core_microseconds"] / usual["2"]["core_microseconds"],
    }
    return ratios, {"usual": usual, "large": large, "libraries_mb": libraries, "gap": gap}
