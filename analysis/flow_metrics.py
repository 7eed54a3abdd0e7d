"""What is measured of the simulations themselves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.artefacts import Tree
from .signals import frequency, peak


def summarise_base_flow(base: Tree) -> dict[str, Any]:
    signals = dict(zip(base["names"], base["signals"]))
    walls = [name.removesuffix(".drag") for name in signals if name.endswith(".drag")]
    summary = {
        "reynolds": base["reynolds"],
        "forces": {w: {part: signals[f"{w}.{part}"] for part in ("drag", "lift")} for w in walls},
        "eigenvalues": base["eigenvalues"],
    }
    if len(base["eigenvalues"]):
        summary["stable"] = base["eigenvalues"][0].real < 0
    return summary | _pressures(signals)


def summarise_history(times: Array, signals: Mapping[str, Array]) -> dict[str, Any]:
    """Of the forces on all bodies, and of the pressures at the last time."""
    summary: dict[str, Any] = {}
    for name in ("drag", "lift"):
        summary[f"mean_{name}"], summary[f"{name}_deviation"] = (
            signals[name].mean(),
            signals[name].std(),
        )
        summary[f"peak_{name}"], summary[f"peak_{name}_time"] = peak(times, signals[name])
    return summary | _pressures({name: values[-1] for name, values in signals.items()})


def strouhal(times: Array, lift: Array, first_mode: Array, time_unit: float) -> float:
    """From the lift, or where there is none to speak of, from the first coordinate."""
    return time_unit * frequency(times, lift if np.ptp(lift) > 1e-6 else first_mode)


def _pressures(signals: Mapping[str, Any]) -> dict[str, Any]:
    values = [value for name, value in signals.items() if name.removeprefix("pressure.").isdigit()]
    return {"pressures": values, "pressure_difference": values[0] - values[-1]} if values else {}
