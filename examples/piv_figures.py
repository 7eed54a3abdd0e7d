"""Draw the two figures of the PIV tutorial, from the files that piv_window.py writes.

Usage: python piv_figures.py results/cylinder
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import cdrom

tables = [np.loadtxt(path, delimiter=",", skiprows=1) for path in sorted(Path("piv").iterdir())]
points = tables[0][:, :2]  # (points, 2)
vectors = np.array(tables)[:, :, 2:]  # (frames, points, 2), with NaN in the gaps
times = 0.5 * np.arange(len(vectors))

model = cdrom.load(Path(sys.argv[1]) / "model.h5")
forecast = model.assimilate(times, vectors, points).predict(duration=40)

# The last frame, and the vorticity that the filter infers at that time from all the frames.
figure, axis = plt.subplots(figsize=(8, 3), layout="constrained")
vorticity = forecast.field("vorticity", 0).clip(-2, 2)
colours = axis.tripcolor(*model.points.T, vorticity, shading="gouraud", cmap="RdBu_r")
axis.quiver(*points.T, *vectors[-1].T, scale=70, width=0.001)
axis.add_patch(plt.Circle((0, 0), 0.5, color="grey"))
axis.set(xlim=(-1, 12), ylim=(-2.2, 2.2), xlabel="x / D", ylabel="y / D", aspect="equal")
figure.colorbar(colours, label="Vorticity")
figure.savefig("piv-window.png", dpi=110)

# The forecast forces with their intervals, and the true forces of the simulation.
truth = np.genfromtxt("forces.csv", delimiter=",", names=True)
figure, axes = plt.subplots(2, figsize=(8, 4), sharex=True, layout="constrained")
for axis, name in zip(axes, ["drag", "lift"]):
    axis.fill_between(forecast.times, *forecast.intervals[name], alpha=0.3, label="90 % interval")
    axis.plot(forecast.times, forecast.outputs[name], label="Forecast")
    axis.plot(truth["t"], truth[name], "k--", linewidth=0.8, label="Simulation")
    axis.axvspan(times[0], times[-1], color="0.9", label="PIV frames")
    axis.set(ylabel=f"{name.title()} coefficient", xlim=(0, forecast.times[-1]))
axes[1].set_xlabel("Time, in D / U")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
figure.savefig("piv-forecast.png", dpi=110)
