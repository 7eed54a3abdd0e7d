"""Animate the simulation, the forecast and their difference."""

import io
from collections.abc import Iterator

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ..analysis.skill import conditions_of
from ..closure.model.model_file import ModelFile
from ..core.artefacts import Tree
from ..core.wording import assignments, duration
from ..meshes.quadrature import vorticity
from .plotting import DOTS_PER_INCH, IN_COLOUR, Animation, panels
from .raster import raster
from .sections import Section

_TITLES = ("Simulation", "Forecast", "Difference, on the same scale")
_MILLISECONDS = 80
# A domain that is this many times as long as it is high has its panels one under another.
_LONG = 3


def animate(stored: ModelFile, typical: Tree, period: float | None = None) -> Animation:
    """Return a WebP animation of the vorticity in the `typical` run of an evaluation."""
    pictures, background = [], None
    for figure in stills(stored, typical, period):
        changing = [*figure.texts, *(image for axis in figure.axes for image in axis.images)]
        if background is None:  # the axes are slow to draw, so they are drawn only once
            canvas = FigureCanvasAgg(figure)
            figure.texts[0].set_animated(True)
            canvas.draw()
            background = canvas.copy_from_bbox(figure.bbox)
        canvas.restore_region(background)
        for artist in changing:
            figure.draw_artist(artist)
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    buffer = io.BytesIO()
    timing = {"duration": _MILLISECONDS, "loop": 0}
    pictures[0].save(buffer, "webp", save_all=True, append_images=pictures[1:], **timing)
    caption = (
        "This is the vorticity in the held-out run with the median error. Red is anticlockwise."
    )
    if names := stored.dynamics.parameter_names:
        caption += f" It is at {assignments(dict(zip(names, typical['parameters'])))}."
    caption += _section(stored, typical).place
    return Animation("Simulation and forecast", caption, buffer.getvalue())


def _section(stored: ModelFile, typical: Tree) -> Section:
    """Return the plane in which the simulated flow changes most."""
    mesh, velocity = stored.fields_at(typical["parameters"]).basis.space.mesh, typical["velocity"]
    assert mesh
    return Section.through(mesh, vorticity(mesh, velocity[-1] - velocity.mean(axis=0)))


def stills(stored: ModelFile, typical: Tree, period: float | None = None) -> Iterator[Figure]:
    """Yield the same figure, redrawn for each frame of the `typical` run of an evaluation."""
    fields = stored.fields_at(typical["parameters"])
    mesh = fields.basis.space.mesh
    assert mesh
    section = _section(stored, typical)
    width, height = np.ptp(section.points, axis=0)
    if width > _LONG * height:
        figure, axes = panels(3, 1, 3 * (9.3 * height / width + 0.4) + 0.9)
    else:
        figure, axes = panels(1, 3, min(3.1 * height / width, 6) + 1.15)
    figure.set_dpi(DOTS_PER_INCH)
    pixels = raster(section, 1150 if width > _LONG * height else 400)
    simulated = section.turning(vorticity(mesh, typical["velocity"]))
    z, conditions = typical["z"][: len(simulated)], conditions_of(typical)[: len(simulated)]
    decoded = fields.decode("velocity", stored.dynamics, z, conditions)
    forecast = section.turning(vorticity(mesh, decoded.reshape(len(z), -1)))
    limit = float(np.quantile(np.abs(simulated), IN_COLOUR))
    extent = tuple(
        np.column_stack([section.points.min(axis=0), section.points.max(axis=0)]).ravel()
    )
    images = []
    for axis, title in zip(axes, _TITLES):
        axis.set(title=title, facecolor="0.3", **section.labels)
        look = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "origin": "lower"}
        images.append(
            axis.imshow(pixels(simulated[0]), interpolation="nearest", extent=extent, **look)
        )
        axis.label_outer()
    figure.colorbar(images[0], cax=axes[-1].inset_axes((1.03, 0, 0.03, 1)), label="Vorticity")
    heading = figure.suptitle("")
    for true, found, time, error in zip(simulated, forecast, typical["times"], typical["errors"]):
        for image, values in zip(images, (true, found, found - true)):
            image.set_data(pixels(values))
        heading.set_text(f"{duration(time, period)} into the forecast: velocity error {error:.1%}")
        yield figure
