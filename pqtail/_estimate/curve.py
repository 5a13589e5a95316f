"""From sums to the estimated tail at each level, with its standard error and diagnostics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pqtail._estimate.chunks import LARGEST, Sums
from pqtail._sampling.plans import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """Each array has an entry for each level. Y is a cycle's total weight beyond the level."""

    levels: Array
    tail: Array
    relative_error: Array
    effective_cycles: Array  # (sum Y)^2 / sum Y^2
    largest_share: Array  # max Y / sum Y
    freedom: Array  # (sum Y^2)^2 / sum Y^4: the cycles that the variance rests on
    batch_tails: Array | None = None  # a row for each batch


def cycle_curve(levels: Array, log_scale: float, sums: Sums) -> Curve:
    """The regenerative ratio estimator, sum Y / sum D, with its central limit theorem."""
    y, y2, y4, yd = sums.table[::-1, :LARGEST].cumsum(axis=0)[::-1].T
    largest = np.maximum.accumulate(sums.table[::-1, LARGEST])[::-1]
    seen = (y2 > 0) & (sums.d > 0)
    d = sums.d or 1.0
    with np.errstate(all="ignore"):
        variance = (y2 / y / y - 2 * (yd / y) / d + sums.d2 / d / d) * (
            sums.cycles / max(sums.cycles - 1, 1)
        )
        return Curve(
            levels,
            y * math.exp(log_scale) / d,
            np.where(seen, np.sqrt(np.maximum(variance, 0)), math.inf),
            np.where(seen, y / y2 * y, 0.0),
            np.where(seen, largest / y, 1.0),
            np.where(seen & (y4 > 0), np.maximum(y2 / y4 * y2, 1), 1.0),
        )


def with_caution(curve: Curve) -> Curve:
    """Add to the variance its own standard error.

    Unbounded weights make a sample's variance too small more often than too large, and a run that
    stops itself favours just those moments.
    """
    return replace(curve, relative_error=curve.relative_error * np.sqrt(1 + curve.freedom**-0.5))


def batch_curve(
    levels: Array, log_scale: float, sums: Sums, plain: Sums, batches: Sequence[tuple[Sums, Sums]]
) -> Curve:
    """The paper's equation 4: the numerator from tilted cycles, the denominator from plain ones."""

    def tail(tilted: Sums, untilted: Sums) -> Array:
        if not tilted.cycles or not untilted.d:
            return np.zeros(levels.size)
        jobs = tilted.cycles * untilted.d / untilted.cycles
        return np.asarray(tilted.table[::-1, 0].cumsum()[::-1] * math.exp(log_scale) / jobs)

    curve = cycle_curve(levels, log_scale, sums)
    effective = curve.effective_cycles
    with np.errstate(divide="ignore"):
        variance = 1 / effective - 1 / max(sums.cycles, 1)
    if plain.d:
        variance += plain.d2 / plain.d**2 - 1 / plain.cycles
    return replace(
        curve,
        tail=tail(sums, plain),
        relative_error=np.sqrt(np.maximum(variance, 0)),
        effective_cycles=np.minimum(effective, plain.d**2 / plain.d2 if plain.d else 0.0),
        batch_tails=np.array([tail(*pair) for pair in batches]) if batches else None,
    )
