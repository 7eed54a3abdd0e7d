"""Find out whether the forces of a simulation have settled, so that their means can be trusted."""

from collections.abc import Mapping

import numpy as np

from ..core.arrays import Array

# The mean drag and the lift's deviation have drifted if they change by these fractions.
_DRAG, _LIFT = 0.01, 0.05
# A smaller deviation of the lift counts as this fraction of the largest force.
_SMALLEST = 0.01
# A drift goes one way: its net change is at least this fraction of all its changes.
_ONE_WAY = 0.8
# A force whose standard deviation is under this fraction of the largest force is steady.
_STEADY = 1e-4
_FEWEST_SAMPLES = 16


def unsettled(signals: Mapping[str, Array]) -> str:
    """Return a warning if the mean drag or the size of the lift drifts, or else an empty text."""
    drag, lift = signals["drag"], signals["lift"]
    if len(drag) < _FEWEST_SAMPLES or not (size := np.abs([drag, lift]).max()):
        return ""
    # Overlapping Hann windows average over an oscillation, even if it has few periods.
    window = np.hanning(len(drag) // 2)
    starts = np.linspace(0, len(drag) - len(window), 4, dtype=int)
    drags, lifts = (np.array([each[i : i + len(window)] for i in starts]) for each in (drag, lift))
    means = np.average(drags, axis=1, weights=window)
    swings = lifts - np.average(lifts, axis=1, weights=window, keepdims=True)
    deviations = np.sqrt(np.average(swings**2, axis=1, weights=window))
    for name, values, limit in (
        ("mean drag", means, _DRAG),
        ("lift's deviation", deviations, _LIFT),
    ):
        change, scale = abs(values[-1] - values[0]), max(np.abs(values).max(), _SMALLEST * size)
        if change > limit * scale and change > _ONE_WAY * np.abs(np.diff(values)).sum():
            return (
                f"the flow has not settled: the {name} is {values[0]:.3g} in the first half of the "
                f"record and {values[-1]:.3g} in the second. Raise snapshots.settle, or for an "
                "irregular flow, snapshots.duration"
            )
    return ""


def oscillates(drag: Array, lift: Array) -> bool:
    """Return whether the lift or the drag is unsteady, and crosses its mean at least four times."""
    size = np.abs([drag, lift]).max()
    return any(
        force.std() > _STEADY * size and np.count_nonzero(np.diff(force > force.mean())) >= 4
        for force in (lift, drag)
    )


def sheds_sideways(signals: Mapping[str, Array]) -> bool:
    """Return whether the side force of a 3-D flow oscillates, and more than the lift does."""
    drag, lift, side = (
        signals[name][len(signals[name]) // 2 :] for name in ("drag", "lift", "side")
    )
    return bool(side.std() > max(2 * lift.std(), _SMALLEST * np.abs(drag).max() / 10))
