"""Splits off the small, frequent jobs that ladder cycles draw in bulk (csrc/bulk.pxd)."""

from dataclasses import dataclass

import numpy as np

from pqtail._sampling.pieces import (
    EXPONENTIAL,
    HIGH,
    KIND,
    LOW,
    NEVER,
    SCORE,
    SLOPE,
    UNIFORM,
    VARIANCE,
    Pieces,
    normalised,
)
from pqtail._sampling.plans import Array

#: A kind of job is drawn in bulk if more than this many arrive during one long delay.
_BULK_JOBS = 1000
#: The most that pooling may move the log of a tail probability, going by the third cumulant.
_POOLING_ERROR = 1e-4


@dataclass(frozen=True)
class Split:
    trickles: Array  # rows of (rate, least, mean)
    rate: float  # of the jobs left to the event loop
    sizes: Pieces


def split_trickles(rate: float, sizes: Pieces, theta: float, level: float, cap: float) -> Split:
    """Exponentials and atoms are drawn exactly. Other small jobs are pooled; see `_pool`."""
    kind, low, high, slope = sizes.rows[:, [KIND, LOW, HIGH, SLOPE]].T
    rates = rate * sizes.probs
    exponential = (kind == EXPONENTIAL) & (slope > theta) & ((slope - theta) * (cap - low) > NEVER)
    atom = (kind == UNIFORM) & (low == high) & (low < cap)
    bulk = (exponential | atom) & (rates * level > _BULK_JOBS)
    means = np.divide(1, slope, out=np.zeros_like(slope), where=exponential)
    trickles = np.c_[rates, low, means][bulk]

    others = np.flatnonzero(~bulk & (kind != EXPONENTIAL) & (sizes.rows[:, SCORE] > 0))
    others = others[np.argsort(sizes.rows[others, SCORE], kind="stable")]
    if rates[others].sum() * level > _BULK_JOBS:
        count, pooled = _pool(rates[others] * level, sizes.rows[others], max(theta, 10 / cap))
        if count:
            bulk[others[:count]] = True
            trickles = np.r_[trickles, [[pooled[0] / level, pooled[1], 0.0]]]
    if not rates[~bulk].any():
        return Split(trickles, 0.0, Pieces.atoms(0.0))
    rest = Pieces(sizes.rows[~bulk], normalised(sizes.probs[~bulk]), sizes.values)
    return Split(trickles, float(rates[~bulk].sum()), rest)


def _pool(jobs: Array, rows: Array, theta: float) -> tuple[int, tuple[float, float]]:
    """Replace the first pieces by jobs of one size, whose work has the same mean and variance.

    This is the one approximation in the simulator. Without it a Pareto class above the target would
    cost billions of events for each long delay. Returns the pieces pooled, and the jobs and size.
    """
    size = np.minimum(theta * rows[:, SCORE], 1.0)
    first = np.cumsum(jobs * size)
    second = np.cumsum(jobs * (size**2 + np.minimum(theta**2 * rows[:, VARIANCE], 1.0)))
    error = np.abs(np.cumsum(jobs * size**3) - second / first * second) / 6
    count = int(np.logical_and.accumulate((error < _POOLING_ERROR) & (size < 0.1)).sum())
    if jobs[:count].sum() <= _BULK_JOBS:
        return 0, (0.0, 0.0)
    one = float(second[count - 1] / first[count - 1])
    return count, (float(first[count - 1]) / one, one / theta)
