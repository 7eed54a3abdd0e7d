"""Find the shape with the least drag for a given lift, and confirm it in the flow solver.

Usage: python least_drag.py CASE_FILE LIFT. The case must have been built in this folder.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import yaml
from scipy.optimize import minimize

import cdrom

case_file, lift = Path(sys.argv[1]), float(sys.argv[2])
((name, case),) = yaml.safe_load(case_file.read_text())["cases"].items()
model = cdrom.load(f"results/{name}/model.h5")

# The Reynolds number stays in the middle of its range. The optimiser sees the others from 0 to 1.
ranges = dict(model.parameters)
fixed = {"reynolds": sum(ranges.pop("reynolds")) / 2} if "reynolds" in ranges else {}


def values(x):
    return fixed | {key: float(np.interp(at, [0, 1], ranges[key])) for key, at in zip(ranges, x)}


def settled(x, column):
    return cdrom.sweep(model, values(x))[column][0]


best = minimize(
    settled,
    np.full(len(ranges), 0.5),
    args=("mean_drag",),
    method="SLSQP",
    bounds=[(0, 1)] * len(ranges),
    constraints={"type": "eq", "fun": lambda x: settled(x, "mean_lift") - lift},
    options={"eps": 0.02, "ftol": 1e-4},
)
if not best.success:
    sys.exit(f"no shape with a lift of {lift} was found: {best.message}")
print("The optimum is at", values(best.x))

# With one value for each parameter, the case is an ordinary simulation on a new mesh.
snapshots = {"start": "base_flow", "settle": 200, "duration": 60}
optimum = case | {"goal": "simulation", "parameters": values(best.x), "snapshots": snapshots}
optimum_file = case_file.with_name("optimum.yaml")
optimum_file.write_text(yaml.safe_dump({"cases": {"optimum": optimum}}))
subprocess.run(["cdrom", "run", optimum_file, "--cores", "1"], check=True)
solver = json.loads(Path("results/optimum/metrics.json").read_text())["flow"]
for column in ("mean_drag", "mean_lift"):
    print(f"{column}: model {settled(best.x, column):.4f}, solver {solver[column]:.4f}")
