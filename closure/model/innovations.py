"""Judge whether measurements fit a model, from the innovations of its filter.

An innovation is a sample minus the filter's prediction of it, made before the sample was used.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array

# An outlier is gross if it is off by this fraction of the fluctuation, and by this many deviations.
_GROSS, _DEVIATIONS = 0.3, 4
# Up to this fraction of a sample's values can be outliers before the sample counts as a misfit.
_FEW = 0.2
# A wrong pace counts only if it puts the data ahead or behind by this fraction of the fluctuation.
_SMALLEST_LEAD = 0.02
_TINY = 1e-30


@dataclass(frozen=True)
class Record:
    """Hold how well the filter predicted one sample, relative to the variance in training."""

    time: float
    excess: float
    """The mean square of the innovation, less what the noise and the members' spread explain."""
    chance: float
    """The largest excess that the noise and the members' spread are likely to give by chance."""
    rejected: float
    """The fraction of the sample's values that were gross outliers."""
    motion: float
    """The mean square of the predicted change since the window began."""
    lead: float
    """The mean product of that change and the innovation. It is positive if the data is ahead."""


def records_of(
    times: Array,
    innovation: Array,
    explained: Array,
    motion: Array,
    outliers: Array,
    fluctuation: Array,
) -> list[Record]:
    """Summarise each sample. `fluctuation` is (values,), and the others are (samples, values)."""
    known = np.isfinite(innovation)
    counts = known.sum(axis=1)
    variance = known @ fluctuation**2 / counts + _TINY
    limits = np.maximum(_GROSS**2 * variance[:, None], _DEVIATIONS**2 * explained)
    gross = outliers & (innovation**2 > limits)
    # A few outliers say nothing about the fit of a sample, but many of them do.
    counted = known & ~(outliers & (outliers.sum(axis=1) < _FEW * counts)[:, None])
    terms = np.where(counted, [innovation**2 - explained, motion**2, motion * innovation], 0)
    excess, moved, lead = terms.sum(axis=2) / counts / variance
    chance = _DEVIATIONS**2 * np.where(counted, explained, 0).sum(axis=1) / counts**1.5 / variance
    rows = np.column_stack([times, excess, chance, gross.sum(axis=1) / counts, moved, lead])
    return [Record(*row) for row in rows.tolist()]


def misfit(records: Sequence[Record]) -> float:
    """Return the typical unexplained innovation, as a fraction of the fluctuation."""
    return float(np.sqrt(max(np.median([each.excess for each in records]), 0)))


def pace(records: Sequence[Record]) -> float:
    """Return the fraction by which the data runs ahead of the model, or 0 if it is not clear."""
    motion, lead = np.array([(each.motion, each.lead) for each in records]).T
    is_clear = len(lead) > 3 and abs(lead.sum()) > 3 * lead.std() * np.sqrt(len(lead))
    found = float(lead.sum() / motion.sum()) if is_clear else 0.0
    return found if abs(found) * np.sqrt(motion.mean()) > _SMALLEST_LEAD else 0.0
