"""Render tables and figures as one self-contained HTML page."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from .. import __version__
from .names import in_words
from .plotting import Animation, Drawing


@dataclass(frozen=True)
class Metric:
    """A cell that names a metric in words, with its key beside them."""

    key: str

    @property
    def words(self) -> str:
        """The label of the metric."""
        return in_words(self.key)


@dataclass(frozen=True)
class Table:
    """A table of a report. Its `note` is shown below the title."""

    title: str
    header: list[str | Metric]
    rows: list[list[Any]]
    note: str = ""

    def without_empty_columns(self) -> "Table":
        """Return the table without the columns whose cells are all empty."""
        kept = [i for i in range(len(self.header)) if any(str(row[i]) for row in self.rows)]
        rows = [[row[i] for i in kept] for row in self.rows]
        return Table(self.title, [self.header[i] for i in kept], rows, self.note)


def flow_table(flow: Mapping[str, Any], reference: Mapping[str, Any]) -> Table:
    """Return the table of the simulation's figures. The forces on each wall have their own."""
    figures = {key: value for key, value in flow.items() if not isinstance(value, Mapping | str)}
    figures |= {f"mesh_error.{key}": value for key, value in flow.get("mesh_error", {}).items()}
    rows = [[Metric(k), value, reference.get(f"flow.{k}", "")] for k, value in figures.items()]
    return Table("The flow", ["Metric", "Simulation", "Reference"], rows)


def metric_tables(metrics: Mapping[str, Any], reference: Mapping[str, Any]) -> list[Table]:
    """Return the tables for the content of metrics.json, with the case's `reference` values."""
    flow, galerkin, ours = metrics["flow"], dict(metrics["galerkin"]), metrics["cdrom"]
    by_rank = galerkin.pop("by_rank", {})
    of_models = [key for key in reference if not key.startswith(("flow.", "control."))]
    expected = {key.partition(".")[2]: reference[key] for key in of_models}
    models = [
        [Metric(key), ours.get(key, ""), galerkin.get(key, ""), expected.get(key, "")]
        for key in ours | galerkin
    ]
    tables = [
        Table("The models", ["Metric", "CD-ROM", "Galerkin", "Reference"], models),
        flow_table(flow, reference),
    ]
    if control := metrics.get("control"):
        rows = [[Metric(k), v, reference.get(f"control.{k}", "")] for k, v in control.items()]
        note = (
            "The last 30 % of each run is scored. The controller's worst of four phases is shown."
        )
        tables.insert(0, Table("The control", ["Metric", "Solver", "Reference"], rows, note))
    if by_rank:
        keys = list(next(iter(by_rank.values())))
        rows = [[f"Galerkin, {rank} modes", *row.values()] for rank, row in by_rank.items()]
        rows.append(["CD-ROM", *((flow | ours)[key] for key in keys)])
        note = "Valid times use the coordinates that the CD-ROM takes from the settled flow."
        tables.append(
            Table("More modes instead of a closure", ["Model", *map(Metric, keys)], rows, note)
        )
    return [table.without_empty_columns() for table in tables]


def render(
    title: str,
    tables: Sequence[Table],
    drawings: Sequence[Drawing] = (),
    summary: Sequence[str] = (),
    animation: Animation | None = None,
    opening: Sequence[Drawing] = (),
) -> str:
    """Return the HTML page.

    It shows the summary, the `opening` figures, the animation, the tables and the `drawings`, in
    that order.
    """
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"cell": _cell, "base64": lambda data: base64.b64encode(data).decode()}
    environment.tests["metric"] = lambda value: isinstance(value, Metric)
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    parts = {"tables": tables, "drawings": drawings, "summary": summary, "animation": animation}
    return template.render(title=title, version=__version__, opening=opening, **parts)


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_cell, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None:
        return "not finite"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
