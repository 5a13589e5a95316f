"""The tail as far as the pilot runs have seen it, and the floors of the windows that follow."""

import math

import numpy as np

from pqtail._run.curve import Curve
from pqtail._sampling.plans import Array

#: The floors have this many steps, and end where the tail is this many times the goal.
_STEPS, _TOP_TAIL = 128, 2.0
#: A pilot's curve is believed while it has this many effective cycles, and is carried on beyond
#: that by this many factors of e, at the slope of its last two.
BELIEVED, _CARRIED, _SLOPE_FOLDS = 3.0, 4.0, 2.0
#: A later pilot has better floors, so its curve is kept unless it stops this many times short.
_SHORTER, _FAR_SHORTER = 4.0, 100.0


class SeenTail:
    def __init__(self) -> None:
        self._levels, self._logs = np.zeros(1), np.zeros(1)

    @property
    def depth(self) -> float:
        """The least tail that has been seen."""
        return math.exp(self._logs[-1])

    @property
    def reach(self) -> float:
        """The highest level that has been seen."""
        return float(self._levels[-1])

    def learn(self, curve: Curve, least: Array) -> None:
        """The curve's first level must be 0. The tail is known to be no less than ``least``."""
        seen = np.flatnonzero(curve.effective_cycles >= BELIEVED)
        if seen.size and seen[-1] and curve.tail[seen[-1]] < _SHORTER * self.depth:
            count = seen[-1] + 1
            self._keep(curve.levels[:count], np.maximum(curve.tail, least)[:count])

    def take(self, levels: Array, tails: Array) -> None:
        """A tail that is believed throughout. It is kept unless it stops far short of the last."""
        if tails[-1] < _FAR_SHORTER * self.depth or levels[-1] > self.reach:
            self._keep(levels, tails)

    def _keep(self, levels: Array, tails: Array) -> None:
        self._levels, self._logs = levels, np.log(np.r_[1.0, np.minimum(tails[1:], 1.0)])

    def logs_at(self, levels: Array) -> Array:
        """Of the tail, carried on a little beyond what was seen."""
        return np.interp(levels, *self._carried()) if self.reach else np.zeros(levels.size)

    def _carried(self) -> tuple[Array, Array]:
        levels = np.r_[self._levels, self._levels[-1] + _CARRIED / self._slope()]
        return levels, np.r_[self._logs, self._logs[-1] - _CARRIED]

    def level_of(self, tail: float) -> float:
        """Where the tail, carried on in a straight line, falls to ``tail``; 0 if none was seen."""
        if self._levels.size == 1:
            return 0.0
        beyond = max(self._logs[-1] - math.log(tail), 0) / self._slope()
        return float(np.interp(-math.log(tail), -self._logs, self._levels) + beyond)

    def floors(self, level: float, tail: float, heavy: bool) -> tuple[Array, float]:
        """One over the tail at evenly spaced ages, and the last age; 0 before any pilot run.

        Copies that keep to such floors are about as many at every age. A ``heavy`` tail is
        made by one job, and not by growing older, so there the floors rise only near the end.
        """
        if self._levels.size == 1:
            return np.zeros(2), level
        levels, logs = self._carried()
        top_age = max(float(np.interp(-math.log(_TOP_TAIL * tail), -logs, levels)), 1e-3 * level)
        logs = np.interp(np.linspace(0, top_age, _STEPS + 1), levels, logs)
        if heavy:
            logs = np.maximum(logs, np.linspace(0, logs[-1], _STEPS + 1))
        return np.exp(-np.maximum(logs, math.log(tail))), top_age

    def _slope(self) -> float:
        levels, logs = self._levels, self._logs
        start = min(float(np.interp(-logs[-1] - _SLOPE_FOLDS, -logs, levels)), 0.9 * levels[-1])
        fall = float(np.interp(start, levels, logs) - logs[-1])
        return max(fall, _SLOPE_FOLDS / 4) / (float(levels[-1]) - start)
