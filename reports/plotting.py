"""Define the styles and the types that all figures share."""

import io
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from .table_files import PNG_MARK

DOTS_PER_INCH = 110
# The colour scale spans the vorticity at this share of the nodes. The rest are in boundary layers.
IN_COLOUR = 0.93
STYLES: dict[str, dict[str, Any]] = {
    "truth": {"label": "Simulation", "color": "black", "linewidth": 1.8},
    "galerkin": {"label": "Galerkin", "color": "#e69f00", "linewidth": 1.0},
    "cdrom": {"label": "CD-ROM", "color": "#2a9fe6", "linewidth": 1.0},
}


@dataclass(frozen=True)
class Drawing:
    """A figure of a report, with its title and caption."""

    title: str
    caption: str
    figure: Figure

    def png(self) -> bytes:
        """Return the figure as the bytes of a PNG file."""
        buffer = io.BytesIO()
        self.figure.savefig(
            buffer, format="png", dpi=DOTS_PER_INCH, metadata={"Software": PNG_MARK}
        )
        return buffer.getvalue()


@dataclass(frozen=True)
class Animation:
    """A WebP animation of a report, with its title and caption."""

    title: str
    caption: str
    webp: bytes


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """Return a figure as wide as the page, and its axes in one flat array."""
    figure = Figure(figsize=(11, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def add_periods(axis: Any, period: float | None) -> None:
    """Give a time axis a second scale on top, in periods of the flow, if the flow has a period."""
    if period:
        scale = axis.secondary_xaxis("top", functions=(lambda t: t / period, lambda n: n * period))
        scale.set_xlabel("Periods")
