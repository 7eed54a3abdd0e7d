"""The memory and the time of `cdrom fit` on 5 GB of snapshots, which it writes to a folder first.

Run as `python -m benchmarks.large FOLDER`.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

_SNAPSHOTS, _POINTS = 1250, 500_000


def write_snapshots(path: Path) -> None:
    """Two travelling waves and noise, in single precision."""
    rng, x = np.random.default_rng(0), np.linspace(0, 20, _POINTS, dtype="f4")
    header = {"descr": "<f4", "fortran_order": False, "shape": (_SNAPSHOTS, _POINTS, 2)}
    with path.open("wb") as file:
        npy.write_array_header_1_0(file, header)
        for t in (0.2 * np.arange(_SNAPSHOTS)).tolist():
            waves = np.column_stack([np.sin(x - t), 0.5 * np.cos(3 * x - 1.7 * t)])
            file.write((waves + 0.05 * rng.random(waves.shape, "f4")).tobytes())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(dir=sys.argv[1]) as folder:
        write_snapshots(source := Path(folder) / "U.npy")
        started, command = time.perf_counter(), Path(sys.executable).with_name("cdrom")
        subprocess.run(
            [command, "fit", source, "--modes", "6", "--dt", "0.2"], cwd=folder, check=True
        )
        peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        print(
            f"{source.stat().st_size / 1e9:.1f} GB in {time.perf_counter() - started:.0f} s, "
            f"with at most {peak / 1e9:.2f} GB of memory"
        )
