"""Searches on Chernoff bounds. They only steer the sampling, so no estimate rests on them.

The searches use fixed grids, which makes them repeat exactly when the unit of time changes.
"""

import math
from collections.abc import Callable

import numpy as np

from pqtail._run.deadline import is_too_late
from pqtail._sampling.plans import Array

#: Tilts to try, in units of one over the level.
COARSE = np.r_[0.0, np.geomspace(1e-3, 1e7, 55)]
#: Bounds are taken at this share of the level that sets the cap. At the level itself, when one job
#: can make the whole delay, the best tilt is infinite and hides every level below.
AIM = 0.95
_FINE = np.linspace(0, 1, COARSE.size)
#: The grid is refined at most so often, until it places the tilt within this many units, which
#: changes a weight by under a factor e.
_REFINEMENTS, _TILT_UNITS = 4, 0.6
#: A level is good enough if its bound is within so many factors of e of the goal, or if it is
#: bracketed within this ratio. Each bound costs a minimisation, and a pilot run corrects the level,
#: so this stops far sooner than a general root finder would.
_LEVEL_FOLDS, _LEVEL_RATIO, _MOST_STEPS = 0.4, 1.002, 40
#: In logs: the least slope that is believed, the longest step, and the share of the bracket at each
#: end that a step keeps clear of.
_LEAST_SLOPE, _LONGEST_STEP, _MARGIN = 0.02, 3, 0.02


def minimise(bound: Callable[[Array], Array], unit: float, rows: int = 1) -> tuple[Array, Array]:
    """Return the best tilt and the least value of ``rows`` convex functions.

    ``bound`` takes a row of tilts for each, and gives NaN or infinity outside their domains.
    """
    tilts, row = np.tile(COARSE / unit, (rows, 1)), np.arange(rows)
    for _ in range(_REFINEMENTS):
        with np.errstate(all="ignore"):
            values = bound(tilts)
        values[np.isnan(values)] = math.inf
        best = values.argmin(axis=1)
        found = tilts[row, best], values[row, best]
        low = tilts[row, np.maximum(best - 1, 0)]
        high = tilts[row, np.minimum(best + 1, tilts.shape[1] - 1)]
        if ((high - low) * unit < _TILT_UNITS).all():
            break
        tilts = low[:, None] + (high - low)[:, None] * _FINE
    return found


def invert(log_bound: Callable[[float], float], goal: float, start: float) -> float:
    """Return roughly the level at which a falling ``log_bound`` equals the negative ``goal``."""
    low, high, level = 0.0, math.inf, start
    previous: tuple[float, float] | None = None
    for _ in range(_MOST_STEPS):
        value = log_bound(level)
        low, high = (level, high) if value > goal else (low, level)
        if abs(value - goal) < min(_LEVEL_FOLDS, -goal / 4) or high < _LEVEL_RATIO * low:
            break
        # Secant steps on log(-log bound) against log(level), which is nearly a line.
        x, y = math.log(level), math.log(max(-value, 1e-3) / -goal)
        slope = (y - previous[1]) / (x - previous[0]) if previous and x != previous[0] else 1.0
        previous = x, y
        level *= math.exp(min(max(-y / max(slope, _LEAST_SLOPE), -_LONGEST_STEP), _LONGEST_STEP))
        if low and high < math.inf:
            margin = (high / low) ** _MARGIN
            if not low * margin < level < high / margin:
                level = math.sqrt(low * high)
        if not 1e-9 * start < level < 1e150 or is_too_late():
            break
    return level
