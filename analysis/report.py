"""One self-contained HTML page of tables and figures."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from .. import __version__
from .plotting import Drawing


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[Any]]
    note: str = ""


def metric_tables(metrics: Mapping[str, Any], reference: Mapping[str, Any]) -> list[Table]:
    flow, galerkin, ours = metrics["flow"], dict(metrics["galerkin"]), metrics["cdrom"]
    by_rank = galerkin.pop("by_rank", {})
    expected = {key.partition(".")[2]: v for key, v in reference.items() if key[:5] != "flow."}
    models = [
        [key, ours.get(key, ""), galerkin.get(key, ""), expected.get(key, "")]
        for key in ours | galerkin
    ]
    rows = [[key, value, reference.get(f"flow.{key}", "")] for key, value in flow.items()]
    tables = [
        Table("The models", ["Metric", "CD-ROM", "Galerkin", "Reference"], models),
        Table("The flow", ["Metric", "Simulation", "Reference"], rows),
    ]
    if by_rank:
        keys = list(next(iter(by_rank.values())))
        rows = [[f"Galerkin, {rank} modes", *row.values()] for rank, row in by_rank.items()]
        rows.append(["CD-ROM", *((flow | ours)[key] for key in keys)])
        note = "Valid times are of the coordinates that the CD-ROM has."
        tables.append(Table("More modes instead of a closure", ["Model", *keys], rows, note))
    return tables


def render(title: str, tables: Sequence[Table], drawings: Sequence[Drawing] = ()) -> str:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"cell": _cell, "png": _png}
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.render(title=title, tables=tables, drawings=drawings, version=__version__)


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    if value is None:
        return "not finite"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _png(drawing: Drawing) -> str:
    buffer = io.BytesIO()
    drawing.figure.savefig(buffer, format="png", dpi=110)
    return base64.b64encode(buffer.getvalue()).decode()
