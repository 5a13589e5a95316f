"""The two counts that lead up to a long wait in a pool, and how rare their values are.

They are the idle servers, and those that will keep their jobs for a while. Each has a tally of its
own. The first sets floors and the tilts that fill the pool. The second is only boosted, by untilted
copies, which finds the rare mixes of slow jobs that no tilt aims at.
"""

import math

import numpy as np

from pqtail._methods.splitting.floors import BELIEVED
from pqtail._run.curve import Curve
from pqtail._sampling.layout import Layout
from pqtail._sampling.occupancy import log_idle_at_most
from pqtail._sampling.plans import Array

#: Beside the trunk's time, that of the boosted copies for each factor e.
_HELD_SHARE = 0.15
#: The steps of filling.
_STEPS = 12
#: Beyond what a pilot has seen, a curve is carried on by so many factors of e, at the slope of its
#: last two. Theory for Poisson arrivals is followed to the end.
_IDLE_CARRIED, _HELD_CARRIED, _SLOPE_FOLDS = 7.0, 3.0, 2.0
#: The levels of the held servers are this far apart in their square root, which is about a sixth of
#: their spread. Below one server they fall in a geometric series.
_ROOT_STEP, _FRACTIONS = 0.08, np.geomspace(1e-6, 0.01, 20)


class IdleServers:
    def __init__(self, layout: Layout) -> None:
        self._theory = log_idle_at_most(layout.servers, layout.load())
        self._poisson = all(lane.poisson for lane in layout.lanes)
        self._logs = self._theory if self._poisson else np.zeros(self._theory.size)
        #: Of its tally. A job that does not wait is beyond one if it finds at most so many idle.
        self.levels = -0.5 - np.arange(layout.servers, 0, -1)

    def learn(self, curve: Curve) -> None:
        """The curve has these levels first, and then 0."""
        count = self._theory.size
        tails, effective = curve.tail[:count][::-1], curve.effective_cycles[:count][::-1]
        seen = np.flatnonzero(effective >= BELIEVED)
        if self._poisson or not seen.size:
            return
        first = int(seen[0])
        logs = np.log(np.clip(tails / tails[-1], 1e-300, 1.0))
        back = min(int(np.searchsorted(logs, logs[first] + _SLOPE_FOLDS)), count - 1)
        slope = (logs[back] - logs[first]) / max(back - first, 1)
        logs[:first] = logs[first] - np.minimum(slope * np.arange(first, 0, -1), _IDLE_CARRIED)
        self._logs = logs

    def rarity(self, least_tail: float) -> Array:
        """By idle servers, one over the probability of no more."""
        return np.exp(-np.maximum(self._logs, math.log(least_tail)))

    def steps(self, least_tail: float) -> tuple[Array, Array]:
        """Each step's log z, and by idle servers the step, from 1.

        A pool fills as it empties, backwards. So z is the factor by which one more busy server
        makes a state rarer.
        """
        slopes = np.r_[0.0, np.diff(self._logs if self._logs.any() else self._theory)]
        most = max(float(slopes[self._logs >= math.log(least_tail)].max()), 1e-6)
        steps = np.clip(np.ceil(slopes / most * _STEPS), 1, _STEPS)
        steps[0] = 0
        return (np.arange(_STEPS) + 0.5) * most / _STEPS, steps


class HeldServers:
    """For the servers that keep their jobs for ``horizon``."""

    def __init__(self, servers: int, horizon: float) -> None:
        self.horizon = horizon
        steps = np.arange(0, math.sqrt(servers / 2), _ROOT_STEP)[2:] ** 2
        self.levels = np.unique(np.r_[-1.0, _FRACTIONS, steps, servers - steps])
        self._logs = np.zeros(self.levels.size)

    def learn(self, curve: Curve) -> None:
        seen = np.flatnonzero(curve.effective_cycles >= BELIEVED)
        if not seen.size:
            return
        last, levels = int(seen[-1]), self.levels
        logs = np.log(np.clip(curve.tail / curve.tail[0], 1e-300, 1.0))
        back = max(int(np.count_nonzero(logs > logs[last] + _SLOPE_FOLDS)) - 1, 1)
        slope = (logs[back] - logs[last]) / max(levels[last] - levels[back], 1.0)
        logs[last:] = logs[last] - np.clip(slope * (levels[last:] - levels[last]), 0, _HELD_CARRIED)
        self._logs = logs

    def boosts(self, least_tail: float, scale: float) -> Array:
        rarity = np.exp(-np.maximum(self._logs, math.log(least_tail)))
        return np.asarray(np.maximum(scale * _HELD_SHARE * rarity - 1, 0))
