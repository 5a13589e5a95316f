"""Reads a quantile or a probability, with its interval, off an estimated tail."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pqtail._run.curve import Curve
from pqtail._run.student import critical_value
from pqtail._sampling.plans import Array

#: With fewer effective cycles than this, the sample says nothing of its own error.
_BLIND = 5
#: The tail jumps where a step is this many times the mean of so many steps to each side.
_JUMP, _NEIGHBOURS = 3, 4
#: Or where it falls to this share of itself in one step, as it does at the longest possible delay.
_CLIFF = 0.5
#: Levels within this share of each other differ only by rounding.
_SAME_LEVEL = 1e-12


@dataclass(frozen=True)
class Reading:
    value: float
    low: float
    high: float
    stderr: float
    effective_cycles: float = 0.0
    largest_share: float = 1.0
    freedom: float = 1.0  # the cycles that the variance rests on
    on_grid: bool = True  # whether the levels reach past both ends of the interval
    beyond_levels: bool = False  # whether even the value lies outside them
    coarse: bool = False  # whether the levels' spacing, not the noise, sets the interval

    @property
    def half_width(self) -> float:
        return max(self.value - self.low, self.high - self.value)


def place(tails: Array, tail: float) -> int:
    """The number of levels at which the tail is still above ``tail``."""
    return int(np.count_nonzero(tails > tail))


def last_above(curve: Curve, tail: float) -> int:
    """The last level at which the tail is above ``tail``, or else the first level."""
    return max(place(curve.tail, tail) - 1, 0)


def effective_at(curve: Curve, tail: float) -> float:
    """The effective cycles where the curve falls to ``tail``."""
    return float(curve.effective_cycles[last_above(curve, tail)])


def crossing(levels: Array, tails: Array, tail: float) -> float:
    """The level at which the tail falls to ``tail``, kept within the levels."""
    after = place(tails, tail)
    if after in (0, levels.size):
        return float(levels[min(after, levels.size - 1)])
    above, below = float(tails[after - 1]), float(tails[after])
    part = math.log(above / tail) / math.log(above / below) if below > 0 else 1 - tail / above
    return float(levels[after - 1] + part * (levels[after] - levels[after - 1]))


def read_quantile(curve: Curve, tail: float, confidence: float, atoms: Array) -> Reading:
    """Invert the tail, and for the interval its band; or use the batches, if there are any.

    Interpolation is wrong across a jump of the tail. There the interval takes in the whole step
    between two levels, and the value moves to the atom, if it is among ``atoms``.
    """
    levels, tails = curve.levels, curve.tail
    after, at = place(tails, tail), last_above(curve, tail)
    value = crossing(levels, tails, tail)
    if curve.batch_tails is None:
        factor = critical_value(confidence, float(curve.freedom[at]) + 1)
        band = math.exp(min(factor * float(curve.relative_error[at]), 300))
        first, last = place(tails, tail * band), place(tails, tail / band)
        low, high = crossing(levels, tails, tail * band), crossing(levels, tails, tail / band)
    else:
        found = np.array([crossing(levels, row, tail) for row in curve.batch_tails])
        factor = critical_value(confidence, found.size - 1)
        half = factor * math.sqrt(((found - value) ** 2).sum() / (found.size - 1) / found.size)
        low, high = max(value - half, 0.0), value + half
        first, last = np.searchsorted(levels, [low, high]).tolist()
        first, last = min(first, after), max(last, after)

    if _jumps(tails, first):
        low = float(levels[first - 1])
    if _jumps(tails, last):
        high = float(levels[last])
    if _jumps(tails, after):
        inside = atoms[(atoms > levels[at]) & (atoms <= levels[after])]
        value = float(np.sort(inside)[inside.size // 2]) if inside.size else value
    blind = curve.effective_cycles[at] < _BLIND
    too_low, too_high = blind or (first == 0 and levels[0] > 0), blind or last == levels.size
    low, high = 0.0 if too_low else min(low, value), math.inf if too_high else max(high, value)
    return Reading(
        value,
        low,
        high,
        (high - low) / (2 * factor),
        float(curve.effective_cycles[at]),
        float(curve.largest_share[at]),
        float(curve.freedom[at]),
        on_grid=not (too_low or too_high),
        beyond_levels=after in (0, levels.size),
        coarse=last - first <= 1 and (_jumps(tails, first) or _jumps(tails, last)),
    )


def read_probability(curve: Curve, threshold: float, confidence: float) -> Reading:
    """Read the tail at ``threshold``, which is one of the curve's levels."""
    at = min(int(np.searchsorted(curve.levels, threshold)), curve.levels.size - 1)
    # An unbiased estimate of a probability near 1 can pass it; the truth cannot.
    return read_ratio(curve, at, confidence, 1.0)


def read_ratio(curve: Curve, at: int, confidence: float, most: float = math.inf) -> Reading:
    """Read the curve at one place."""
    value, error = float(curve.tail[at]), float(curve.relative_error[at])
    if (effective := float(curve.effective_cycles[at])) < _BLIND:
        return Reading(min(value, most), 0.0, most, math.inf, effective)
    freedom = float(curve.freedom[at]) + 1
    if curve.batch_tails is not None:
        found = curve.batch_tails[:, at] / value
        freedom = found.size - 1
        error = math.sqrt(((found - 1) ** 2).sum() / freedom / found.size)
    band = math.exp(min(critical_value(confidence, freedom) * error, 300))
    return Reading(
        min(value, most),
        min(value, most) / band,
        min(value * band, most),
        value * error,
        effective,
        float(curve.largest_share[at]),
        float(curve.freedom[at]),
    )


def read_between(curve: Curve, threshold: float, confidence: float) -> Reading:
    """The same for a pilot's curve, whose levels need not hold ``threshold``, nor even reach it."""
    after = int(np.searchsorted(curve.levels, threshold * (1 - _SAME_LEVEL)))
    if after == curve.levels.size:
        return Reading(0.0, 0.0, 1.0, math.inf)
    reading = read_probability(curve, float(curve.levels[after]), confidence)
    if curve.levels[after] <= threshold * (1 + _SAME_LEVEL):
        return reading
    below = read_probability(curve, float(curve.levels[after - 1]), confidence) if after else None
    return replace(reading, high=below.high if below else 1.0)


def _jumps(tails: Array, after: int) -> bool:
    """Whether the step that ends at level ``after`` is far larger than the steps around it."""
    if not 0 < after < tails.size:
        return False
    if tails[after] < _CLIFF * tails[after - 1]:
        return True
    start, end = max(after - 1 - _NEIGHBOURS, 0), min(after + _NEIGHBOURS, tails.size - 1)
    step = tails[after - 1] - tails[after]
    return bool(step * (end - start - 1) > _JUMP * (tails[start] - tails[end] - step))
