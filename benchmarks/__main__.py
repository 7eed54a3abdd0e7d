"""Run the speed benchmarks, and write results/benchmarks.json.

Run as `python -m benchmarks [PART ...]`. Without a name from `PARTS`, it runs all of them.
"""

import json
import platform
import sys
import time
from importlib import import_module
from pathlib import Path

from cdrom.core.files import write_json

PARTS = [
    *("flow", "openfoam", "sphere", "ranks"),
    *("pod", "tensors", "gradients", "forecast", "kernels"),
]
OUTPUT = Path("results/benchmarks.json")


def main(parts: list[str]) -> None:
    """Run the named parts. The file keeps the results that it has for the other parts."""
    if not set(parts) <= set(PARTS):
        sys.exit(f"choose among: {', '.join(PARTS)}")
    results = json.loads(OUTPUT.read_text()) if parts and OUTPUT.exists() else {"details": {}}
    for part in parts or PARTS:
        started = time.monotonic()
        ratios, details = import_module(f"benchmarks.{part}").measure()
        details |= {"seconds": time.monotonic() - started, "machine": platform.platform()}
        results["details"][part] = details
        results |= ratios
        write_json(OUTPUT, results)
        for key, value in ratios.items():
            print(f"{key:<36}{value:10.2f}", flush=True)


main(sys.argv[1:])
