"""From sums to the estimated tail at each level, with its standard error and diagnostics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from pqtail._run.chunks import LARGEST, YD, Sums, Y
from pqtail._run.controls import best_denominator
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

    def after(self, first: int) -> "Curve":
        """From this level on."""
        return Curve(*(getattr(self, field.name)[first:] for field in fields(self)[:-1]))


def cycle_curve(levels: Array, log_scale: float, sums: Sums, watched: int = 0) -> Curve:
    """The regenerative ratio estimator, sum Y / sum D, with its central limit theorem."""
    tally = sums.tallies[watched]
    totals = tally.table[::-1].cumsum(axis=0)[::-1]
    y, y2, y4 = totals[:, :LARGEST].T
    largest = np.maximum.accumulate(tally.table[::-1, LARGEST])[::-1]
    yd, d, d2 = totals[:, YD], float(tally.d[0]), float(tally.d2[0, 0])
    if tally.d2[1, 1]:
        # The controls are fitted where the tail is the scale of the weights, as that is the aim.
        at = max(int(np.count_nonzero(y > d)) - 1, 0)
        mix = best_denominator(y[at], y2[at], totals[at, YD:], tally.d, tally.d2)
        yd, d, d2 = totals[:, YD:] @ mix, float(mix @ tally.d), float(mix @ tally.d2 @ mix)
    seen, d = (y2 > 0) & (d > 0), d or 1.0
    with np.errstate(all="ignore"):
        variance = (y2 / y / y - 2 * (yd / y) / d + d2 / d / d) * (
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
        if not tilted.cycles or not untilted.tallies[0].d[0]:
            return np.zeros(levels.size)
        jobs = tilted.cycles * untilted.tallies[0].d[0] / untilted.cycles
        weights = tilted.tallies[0].table[::-1, Y].cumsum()[::-1]
        return np.asarray(weights * math.exp(log_scale) / jobs)

    curve = cycle_curve(levels, log_scale, sums)
    effective = curve.effective_cycles
    with np.errstate(divide="ignore"):
        variance = 1 / effective - 1 / max(sums.cycles, 1)
    jobs, squares = float(plain.tallies[0].d[0]), float(plain.tallies[0].d2[0, 0])
    if jobs:
        variance += squares / jobs**2 - 1 / plain.cycles
    return replace(
        curve,
        tail=tail(sums, plain),
        relative_error=np.sqrt(np.maximum(variance, 0)),
        effective_cycles=np.minimum(effective, jobs**2 / squares if jobs else 0.0),
        batch_tails=np.array([tail(*pair) for pair in batches]) if batches else None,
    )
