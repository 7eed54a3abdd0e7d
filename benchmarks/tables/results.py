"""Read figures from a folder of results, and format them as the manual shows them."""

import csv
import json
import math
import statistics
from pathlib import Path
from typing import Any

from cdrom.core.errors import CdromError

# The case file of the other training seeds, and what they add to the name of a case.
SEEDS_FILE, SEED_SUFFIXES = "benchmarks/seeds.yaml", ("_seed1", "_seed2")
# The cases of the target `validation`, each with its last job. Other cases end with `report`.
_VALIDATION = dict.fromkeys(("dfg_2d1", "dfg_3d1", "cavity"), "base_flow_summary")
_VALIDATION["dfg_2d3"] = "forces"


class Results:
    """A folder of results. It records the sources that were asked for and are missing."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.missing: set[str] = set()

    def figure(self, source: str, key: str, style: str = "auto", factor: str = "1") -> str | None:
        """Return one figure as text, or None if its source is missing.

        A `*` in the source stands for the training seeds. If all of them exist, the figure is
        their median with their range. Otherwise it is that of the first seed alone.
        """
        suffixes = ("", *SEED_SUFFIXES) if "*" in source else ("",)
        values = [self._value(source.replace("*", suffix), key) for suffix in suffixes]
        if values[0] is None:
            return None
        found = [float(factor) * value for value in values if value is not None]
        if len(found) <= len(SEED_SUFFIXES):
            return format_number(found[0], style)
        median, low, high = (format_number(f(found), style) for f in (statistics.median, min, max))
        return f"{median} (all three)" if low == high else f"{median} ({low} to {high})"

    def commands(self) -> list[str]:
        """Return the commands that build the missing sources."""
        targets: list[str] = []
        seeded: list[str] = []
        parts, scripts = [], []
        for source in sorted(self.missing):
            case, _, name = source.partition("/")
            if case == "benchmarks":
                parts.append(name)
            elif name == "assimilation.json":
                targets.append(case)
                scripts.append(f"python -m benchmarks.assimilation results/{case}")
            elif not name:
                script = case.removesuffix(".json")
                scripts.append("python -m benchmarks." + script.replace("large", "large FOLDER"))
            else:
                target = f"results/{source}" if name == "rivals.json" else case
                (seeded if case.endswith(SEED_SUFFIXES) else targets).append(target)
        programs = {
            "snakemake --cores 2": targets,
            f"snakemake --configfile {SEEDS_FILE} --cores 2": seeded,
            "python -m benchmarks": parts,
        }
        lines = [
            " ".join([start, *dict.fromkeys(rest)]) for start, rest in programs.items() if rest
        ]
        return [f"envs/run {line}" for line in lines + scripts]

    def _value(self, source: str, key: str) -> float | None:
        """Follow a dotted key through objects and lists. A null in the file becomes infinity."""
        if (value := self._read(source)) is None:
            self.missing.add(source)
            return None
        try:
            for part in key.split("."):
                value = value[int(part) if isinstance(value, list) else part]
            return math.inf if value is None else float(value)
        except (LookupError, TypeError, ValueError):
            raise CdromError(f"{source} in {self.folder} has no number under '{key}'") from None

    def _read(self, source: str) -> Any:
        case, _, name = source.partition("/")
        if name == "timings":
            return self._timings(_VALIDATION if case == "validation" else {case: "report"})
        if case == "benchmarks":  # The parts share one file, but each can be run alone.
            whole = self._read("benchmarks.json") or {"details": {}}
            return whole | whole["details"][name] if name in whole["details"] else None
        path = self.folder / source
        try:
            return json.loads(path.read_text("utf-8")) if path.exists() else None
        except ValueError as error:
            raise CdromError(f"{path} is not valid JSON: {error}") from None

    def _timings(self, last_jobs: dict[str, str]) -> dict[str, float] | None:
        """Return the total time and the peak memory of the jobs of cases that are fully built."""
        jobs: list[dict[str, str]] = []
        for case, last in last_jobs.items():
            folder = self.folder / case / "timings"
            if not (folder / f"{last}.tsv").exists():
                return None
            for path in folder.glob("*.tsv"):
                if path.stem != "rivals":  # This job belongs to the target `compare`.
                    jobs += csv.DictReader(path.read_text("utf-8").splitlines(), delimiter="\t")
        # Snakemake gives memory in MiB, and no number for a job that ends before it is sampled.
        peaks = [float(job["max_rss"]) for job in jobs if job["max_rss"][:1].isdigit()]
        minutes = sum(float(job["s"]) for job in jobs) / 60
        return {"minutes": minutes, "peak_gb": max(peaks, default=math.inf) * 2**20 / 1e9}


def format_number(value: float, style: str) -> str:
    """Format a number with a Python format, as a fraction ("1/n"), or automatically ("auto").

    The automatic style rounds to two significant digits, but never beyond a whole number.
    """
    if not math.isfinite(value):
        return "not finite"
    if style == "1/n":
        return f"1/{1 / value:.0f}"
    if style == "auto":
        style = ",.0f" if abs(value) >= 9.95 or value.is_integer() else "#.2g"
    return format(value, style).replace("e-0", "e-")
