"""Measure time and memory at the usual size and at ten times that size.

Run as `python -m benchmarks.scale`. It writes results/scale.json.
"""

import tempfile
from pathlib import Path
from typing import Any

import h5py

from cdrom.core.files import write_json

from .common import TENFOLD, case_mesh, in_fresh_processes, snapshot_blocks

BUDGET_MB = 50
# The second of these resolutions gives the sphere two million unknowns.
SPHERES = (1, 2.85)


def pod(resolution: float, count: int) -> dict[str, Any]:
    """Measure the POD of `count` random snapshots on a mesh of the cylinder, on two ranks."""
    size = case_mesh("cylinder", resolution).points.size
    with tempfile.NamedTemporaryFile() as temporary:
        with h5py.File(temporary.name, "w") as file:
            values = file.create_dataset("values", (count, size), "f4")
            for index, block in enumerate(snapshot_blocks(count, size, 200)):
                values[100 * index : 100 * index + len(block)] = block
        return in_fresh_processes(2, "pod", temporary.name, resolution, BUDGET_MB)


def main() -> None:
    """Run each job in processes of its own, and print and store its measurements."""
    meshes = (1, TENFOLD)
    results = {
        "solver": [in_fresh_processes(1, "solver", "cylinder", each) for each in meshes],
        "solver_on_two_ranks": [
            in_fresh_processes(2, "solver", "sphere", each) for each in SPHERES
        ],
        "tensors": [
            in_fresh_processes(2, "tensors", "cylinder", resolution, 100) for resolution in meshes
        ],
        "pod": [pod(1, 2000), pod(TENFOLD, 2000), pod(1, 20_000)],
        "training": [in_fresh_processes(1, "training", count) for count in (10_000, 100_000)],
    }
    for name, rows in results.items():
        for row in rows:
            row.pop("entries", None), row.pop("values", None), row.pop("forces", None)
            print(name, row)
    write_json(Path("results/scale.json"), results)


if __name__ == "__main__":
    main()
