"""Time the solver on two ranks against one, on the mesh of the sphere."""

import numpy as np

from .common import Result, agree, in_fresh_processes, ratio


def measure() -> Result:
    """Return the speed-up on two ranks, after checking that the forces agree."""
    turns = [
        [in_fresh_processes(ranks, "solver", "sphere", 1) for ranks in (1, 2)] for _ in range(2)
    ]
    gap = max(agree("forces", one["forces"], two["forces"], 1e-2) for one, two in turns)
    steps = np.array([[each["step_ms"] for each in turn] for turn in turns])
    details = {"one_and_two_ranks_ms": np.median(steps, axis=0), "gap": gap, "last": turns[-1]}
    return {"flow_two_rank_speedup": ratio(steps[:, 0], steps[:, 1])}, details
