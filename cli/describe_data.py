"""`cdrom info` on a user's files: what `fit` would take from them."""

from pathlib import Path
from typing import Any

from ..closure.settings import MAX_RANK
from ..core.errors import CdromError
from ..readers.array_files import Stored, open_arrays
from ..readers.operators import by_our_names, read_operators
from ..readers.snapshots.sources import open_sources
from ..readers.spreadsheets import is_xlsx
from ..readers.tables import read_tables
from ..readers.trajectories import Timing, samples_of


def describe_data(path: Path, timing: Timing) -> dict[str, Any]:
    """Arrays may be operators, tables or snapshots, and are tried in that order."""
    arrays = None if is_xlsx(path) else open_arrays(path)
    if arrays is None:
        return _tables(path, timing)
    shapes = {name: " x ".join(map(str, each.shape)) or "scalar" for name, each in arrays.items()}
    if _are_operators(arrays):
        terms = by_our_names(read_operators(path))
        return {"kind": "operators"} | {n: list(terms[n].shape) for n in "CLQ" if n in terms}
    faults = []
    for describe in (_tables, describe_snapshots):
        try:
            facts = describe(path, timing)
        except CdromError as fault:
            faults.append(fault)
            continue
        if not isinstance(width := facts.get("coordinates"), int) or width <= MAX_RANK:
            return facts | {"arrays": shapes}
    if "damaged" in str(faults[0]) or not shapes:
        raise faults[0]
    return {"kind": "arrays", "arrays": shapes, "to fit it": [str(fault) for fault in faults]}


def _are_operators(arrays: dict[str, Stored]) -> bool:
    shapes = by_our_names({name.split("/")[-1]: each.shape for name, each in arrays.items()})
    is_square = len(set(shapes.get("L", ()))) == 1
    return "operator_0/meta" in arrays or (is_square and "t" not in shapes)


def _tables(path: Path, timing: Timing) -> dict[str, Any]:
    table, *others = read_tables(path, timing.column)
    try:
        samples = samples_of(table, None, timing)
    except CdromError as fault:
        if "--columns" not in str(fault):
            raise
        return {
            "kind": "table",
            "rows": len(table.values),
            "columns": table.names,
            "to fit it": str(fault),
        }
    return {
        "kind": "table",
        **({"runs": len(others) + 1} if others else {}),
        "rows": len(samples.times),
        "columns": table.names if any(table.names[1:]) else table.values.shape[1],
        "time": samples.times[[0, -1]].tolist(),
        "coordinates": samples.names or samples.values.shape[1],
    }


def describe_snapshots(
    path: Path, timing: Timing, field: str | None = None, modes: float | None = None
) -> dict[str, Any]:
    (series,) = open_sources([path], field, timing)
    facts = {
        "kind": "snapshots",
        "snapshots": len(series.times),
        "time": series.times[[0, -1]].tolist(),
        "points": len(series.domain.points),
        "components": {name: values.shape[1] for name, values in series.read(0).items()},
        "sum of the weights": float(series.domain.weights.sum()),
    }
    if modes:
        from .fitting import basis_of

        basis = basis_of([path], field, modes, timing, 0, None)
        facts |= {"snapshots": len(basis["times"]), "time": basis["times"][[0, -1]].tolist()}
        facts["singular values"] = basis["singular_values"].tolist()
        facts["their share of the energy"] = basis["energy_share"]
    return facts
