"""Imitate a PIV experiment with one held-out simulation of a built case.

Usage: python piv_window.py results/cylinder

It writes one table of noisy vectors for each frame to piv/, and the true forces to forces.csv.
"""

import json
import sys
from pathlib import Path

import h5py
import numpy as np
from scipy.interpolate import CloughTocher2DInterpolator, CubicSpline

import cdrom

START, END, FRAMES = 4, 12, 17  # the part of the simulation that the camera sees
NOISE, MISSING, SPURIOUS = 0.05, 0.1, 0.01

case, rng = Path(sys.argv[1]), np.random.default_rng(0)
nodes = cdrom.load(case / "model.h5").points
with h5py.File(next(case.glob("flow/test_[0-9]*.h5"))) as runs:
    times, frames = runs["times"][...], runs["frames"][...]
    velocity, signals = runs["velocity"][:, 0], runs["signals"][:, 0]
    names = json.loads(runs.attrs["names"])

x, y = np.meshgrid(np.linspace(1, 4, 25), np.linspace(-1, 1, 17))
points = np.column_stack([x.ravel(), y.ravel()])
Path("piv").mkdir(exist_ok=True)
fields = CubicSpline(times[frames], velocity)(np.linspace(START, END, FRAMES))
for number, field in enumerate(fields):
    vectors = CloughTocher2DInterpolator(nodes, field.reshape(-1, 2))(points)
    vectors += rng.normal(0, NOISE, vectors.shape)
    luck = rng.random(len(points))
    vectors[luck < SPURIOUS] = rng.uniform(-1.5, 1.5, (np.sum(luck < SPURIOUS), 2))
    vectors[luck > 1 - MISSING] = np.nan
    table = np.hstack([points, vectors])
    np.savetxt(f"piv/frame_{number:03}.csv", table, "%.5f", ",", header="x,y,u,v", comments="")

forces = np.column_stack([times - START, signals[:, [names.index("drag"), names.index("lift")]]])
np.savetxt("forces.csv", forces[times >= START], "%.6f", ",", header="t,drag,lift", comments="")
