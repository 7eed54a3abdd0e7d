"""What all figures share."""

from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

STYLES: dict[str, dict[str, Any]] = {
    "truth": {"label": "Simulation", "color": "black", "linewidth": 1.8},
    "galerkin": {"label": "Galerkin", "color": "#e69f00", "linewidth": 1.0},
    "cdrom": {"label": "CD-ROM", "color": "#2a9fe6", "linewidth": 1.0},
}


@dataclass(frozen=True)
class Drawing:
    title: str
    caption: str
    figure: Figure


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """A figure of the page's width, and its axes in one flat array."""
    figure = Figure(figsize=(11, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()
