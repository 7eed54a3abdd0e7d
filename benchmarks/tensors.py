"""Time the convection tensor of 250 modes against dgemm, and check some entries with UFL.

The ratio is not a speed-up. It is the number of operations in the final contraction, divided by the
time of the whole build, as a share of the rate of dgemm.
"""

from typing import Any

import numpy as np

from cdrom.meshes.quadrature import DEGREE

from .common import Result, agree, case_problem, in_fresh_processes, ratio, stored_mesh
from .tasks import random_fields

# isort: split
import dolfinx
import ufl

MODES = 250
_HOLDING_BLAS_BACK = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


def entrywise(problem: Any, entries: list[list[int]]) -> list[float]:
    """Assemble single entries (i, j, k) of the tensor with UFL, symmetrised in j and k."""
    fields = problem.scatter(random_fields(problem.mesh, MODES + 1)[1:]).T.copy()
    u, v, w = functions = [dolfinx.fem.Function(problem.elements.velocity) for _ in range(3)]
    form = dolfinx.fem.form(-ufl.dot(ufl.grad(w) * v, u) * ufl.dx(degree=DEGREE))
    values = []
    for i, j, k in entries:
        for indices in ((i, j, k), (i, k, j)):
            for function, index in zip(functions, indices):
                function.x.array[:] = fields[index]
            values.append(dolfinx.fem.assemble_scalar(form))
    return np.reshape(values, (-1, 2)).mean(axis=1).tolist()


def measure() -> Result:
    """Return the tensor's share of the speed of dgemm, and its speed-up on two ranks."""
    problem, rows = case_problem("pinball"), []
    for _ in range(3):
        with stored_mesh("pinball") as mesh:
            one, two = (in_fresh_processes(n, "tensors", "pinball", mesh, MODES) for n in (1, 2))
        values = entrywise(problem, one["entries"])
        gap = max(agree("tensors", each["values"], values, 1e-10) for each in (one, two))
        rate = in_fresh_processes(1, "dgemm", unset=_HOLDING_BLAS_BACK)["flops"]
        rows.append([one["seconds"], two["seconds"], rate, two["peak_mb"]])
    alone, paired, rates, peaks = np.transpose(rows)
    # Only the useful part of the large product counts: no padding, and no work at the points.
    flops = 2 * problem.mesh.points.size * MODES * MODES * (MODES + 1) / 2
    ratios = {
        "tensor_share_of_gemm": ratio(flops / alone, rates),
        "tensor_two_rank_speedup": ratio(alone, paired),
    }
    names = ["one_rank_seconds", "two_rank_seconds", "dgemm_flops", "peak_mb"]
    return ratios, dict(zip(names, np.median(rows, axis=0))) | {"peak_mb": peaks.max(), "gap": gap}
