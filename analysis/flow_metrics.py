"""Measure the simulations themselves: forces, pressures, stability and the Strouhal number."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.artefacts import Tree
from ..solvers.sensors import FORCES
from .signals import frequency, over_whole_periods, peak, period


def summarise_base_flow(base: Tree) -> dict[str, Any]:
    """Return the content of base_flow.json: the forces, the pressures and the eigenvalues."""
    signals = dict(zip(base["names"], base["signals"]))
    walls = _walls(signals)
    summary = {
        "reynolds": base["reynolds"],
        "forces": {w: {part: signals[f"{w}.{part}"] for part in _parts(signals)} for w in walls},
        "eigenvalues": base["eigenvalues"],
    }
    if len(base["eigenvalues"]):
        summary["stable"] = _is_stable(base)
    summary |= {key: base[key] for key in ("complete", "drag_direction") if key in base}
    if "closed" in base:
        summary["pressure_level"] = "zero mean" if base["closed"] else "stress-free outflow"
    return summary | _pressures(signals)


def _parts(signals: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the components of the forces. In 2-D, a sensor may have the name of the third."""
    has_side = all(f"{wall}.side" in signals for wall in _walls(signals))
    return FORCES if has_side and "side" in signals else FORCES[:2]


def transverse_force(signals: Mapping[str, Array]) -> Array:
    """Return the lift, or the side force if that varies more."""
    return max((signals[name] for name in _parts(signals)[1:]), key=np.std)


def _walls(signals: Mapping[str, Any]) -> list[str]:
    names = [name.removesuffix(".drag") for name in signals if name.endswith(".drag")]
    return [name for name in names if f"{name}.lift" in signals]


def _is_stable(base: Tree) -> bool | None:
    """Return None if no unstable mode was found, but the search did not rule one out."""
    if base["eigenvalues"][0].real >= 0:
        return False
    return True if "complete" in base else None


def summarise_history(times: Array, signals: Mapping[str, Array]) -> dict[str, Any]:
    """Return statistics of the total forces, and the pressures at the last time.

    If the forces are periodic, their means and standard deviations are taken over whole periods.
    """
    forces = {name: signals[name] for name in _parts(signals)}
    size = max(np.abs(force).max() for force in forces.values())
    periods = [period(times, force) for force in forces.values() if force.std() > 1e-6 * size]
    longest = max(filter(None, periods), default=None)

    def statistics(prefix: str) -> dict[str, float]:
        found: dict[str, float] = {}
        for name in forces:
            force = signals[prefix + name]
            whole = over_whole_periods(times, force, longest) if longest else force
            found |= {f"mean_{name}": whole.mean(), f"{name}_deviation": whole.std()}
        return found

    summary: dict[str, Any] = statistics("") | {"is_periodic": longest is not None}
    for name, force in forces.items():
        summary[f"peak_{name}"], summary[f"peak_{name}_time"] = peak(times, force)
    summary["forces"] = {wall: statistics(f"{wall}.") for wall in _walls(signals)}
    return summary | _pressures({name: values[-1] for name, values in signals.items()})


def strouhal(times: Array, lift: Array, first_mode: Array, time_unit: float) -> float:
    """Return the Strouhal number from the lift, or from the first mode if the lift is constant."""
    return time_unit * frequency(times, lift if np.ptp(lift) > 1e-6 else first_mode)


def oscillation(times: Array, lift: Array, other: Array, time_unit: float) -> dict[str, float]:
    """Return the Strouhal number and the period, as `strouhal` finds them."""
    number = strouhal(times, lift, other, time_unit)
    return {"strouhal": number, "period": time_unit / number}


def _pressures(signals: Mapping[str, Any]) -> dict[str, Any]:
    values = [value for name, value in signals.items() if name.removeprefix("pressure.").isdigit()]
    return {"pressures": values, "pressure_difference": values[0] - values[-1]} if values else {}
