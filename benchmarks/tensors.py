"""The convection tensor of 250 modes, against one assembly for each entry and against dgemm."""

from typing import Any

import numpy as np

from cdrom.meshes.quadrature import DEGREE
from cdrom.rom.galerkin import neighbourhoods

from .common import Result, agree, case_problem, in_fresh_processes, race, ratio, seconds
from .tasks import random_fields

# isort: split
import dolfinx
import ufl

MODES = 250
FAST = {"cffi_extra_compile_args": ["-O3", "-march=native", "-ffast-math"]}


def entrywise(problem: Any, entries: list[list[int]]) -> tuple[float, list[float]]:
    """The seconds for one `assemble_scalar`, and the symmetrised entries."""
    fields = problem.scatter(random_fields(problem.mesh, MODES + 1)[1:]).T.copy()
    u, v, w = functions = [dolfinx.fem.Function(problem.space) for _ in range(3)]
    form = dolfinx.fem.form(-ufl.dot(ufl.grad(w) * v, u) * ufl.dx(degree=DEGREE), jit_options=FAST)
    times, values = [], []
    for i, j, k in entries:
        for indices in ((i, j, k), (i, k, j)):
            for function, index in zip(functions, indices):
                function.x.array[:] = fields[index]
            times.append(seconds(lambda: values.append(dolfinx.fem.assemble_scalar(form))))
    return float(np.median(times)), np.reshape(values, (-1, 2)).mean(axis=1).tolist()


def measure() -> Result:
    problem, square, rows = case_problem("pinball"), np.ones((2000, 2000)), []
    for _ in range(3):
        one, two = (in_fresh_processes(ranks, "tensors", "pinball", 1, MODES) for ranks in (1, 2))
        entry, values = entrywise(problem, one["entries"])
        gap = max(agree("tensors", each["values"], values, 1e-10) for each in (one, two))
        rate = 2 * len(square) ** 3 / race(3, lambda: square @ square).min()
        rows.append([one["seconds"], two["seconds"], entry, rate, two["peak_mb"]])
    alone, paired, entries, rates, peaks = np.transpose(rows)
    # Only the useful part of the large product counts: no padding, and no work at the points.
    values_in_patches = sum(2 * len(np.unique(cells)) for cells in neighbourhoods(problem.mesh))
    flops = 2 * values_in_patches * MODES * MODES * (MODES + 1) / 2
    ratios = {
        "tensor_vs_entrywise": ratio(entries * MODES**3, alone),
        "tensor_share_of_gemm": ratio(flops / alone, rates),
        "tensor_two_rank_speedup": ratio(alone, paired),
    }
    names = ["one_rank_seconds", "two_rank_seconds", "entry_seconds", "dgemm_flops", "peak_mb"]
    return ratios, dict(zip(names, np.median(rows, axis=0))) | {"peak_mb": peaks.max(), "gap": gap}
