"""Step 2 of Algorithm 1: the cross-entropy search for the sampling rates."""

import logging
import math
from dataclasses import replace

import numpy as np

from pqtail._methods.paper.planner import NO_LEVELS, Rates, Switching, SwitchingPlanner
from pqtail._methods.paper.settings import CrossEntropy
from pqtail._run.curve import Curve
from pqtail._run.readings import crossing, effective_at
from pqtail._run.sample import Sample, Steps, Streams

_log = logging.getLogger("pqtail")

_MOST_STEPS = 200
#: Remark 1's test is one-sided, at 95%.
_UPPER_BOUND = 1.645
#: Fewer cycles with a delayed job cannot place a level. The class then arrives so much more often.
_LEAST_DELAYED, _MORE_ARRIVALS = 20, 4
#: Tilted jobs are long, so the elite level can leap far past the quantile. It rises within these.
_LEAST_RISE, _MOST_RISE = 1.02, 1.5
_FIT_LEVELS = np.linspace(0.25, 1, 97)
#: With so many effective cycles, a sample shows where the quantile is.
_SEEN = 15
#: A sample of fewer effective cycles understates the tail, so it must pass Remark 1's test twice.
_THIN = 10


class Search:
    """It ends at the level ``goal``; or without one, as in Remark 1, just past the quantile."""

    def __init__(
        self,
        planner: SwitchingPlanner,
        settings: CrossEntropy,
        streams: Streams,
        tail: float,
        goal: float | None,
    ) -> None:
        self.planner, self.settings, self.streams = planner, settings, streams
        self.tail, self.goal = tail, goal
        self.rates, self.level = planner.natural, 0.0
        self.levels: list[float] = []
        #: The quantile, as far as the samples show it.
        self.guess = planner.layout.own.law.mean
        self.reached = False

    def run(self) -> Steps[None]:
        steady, passes = self.planner.departures.steady_levels, 0.0
        for _ in range(_MOST_STEPS):
            fit = yield from (self._steady_step if steady else self._printed_step)()
            if fit is None or not (curve := fit.curve()).tail[-1] > 0:
                continue
            level, elites = float(curve.levels[-1]), float(curve.effective_cycles[-1])
            _log.debug("cross-entropy level %g, tail %g", level, curve.tail[-1])
            self.level, self.guess = level, _seen_quantile(curve, self.tail) or level
            self.levels.append(level)
            self.rates = self.planner.update(self.rates, fit.sums.extras["moments"], elites)
            upper = curve.tail[-1] * (1 + _UPPER_BOUND * curve.relative_error[-1])
            if self.goal is None and upper < self.tail:
                passes += 0.5 if steady and elites < _THIN else 1
            if level == self.goal or passes >= 1:
                self.reached = True
                return
        self.level = self.level or self.guess

    def _printed_step(self) -> Steps[Sample | None]:
        """The same cycles give the level and the rates."""
        plan = self.planner.plan(self.rates, self.goal or self.level or math.inf)
        scan = yield from self._scan(plan)
        maxima = scan.sums.extras["maxima"]
        if maxima.max() <= 0:
            return None
        # Where under rho of the cycles hold a delayed job of the class, all those are elite.
        level = max(np.quantile(maxima, 1 - self.settings.rho), maxima[maxima > 0].min() / 2)
        return (yield from self._fit(plan, min(float(level), self.goal or math.inf), scan.key))

    def _steady_step(self) -> Steps[Sample | None]:
        """The update's sample switches at the new level, so no draining queue sets the rates."""
        planner, previous = self.planner, self.level
        scan = yield from self._scan(planner.plan(self.rates, previous or self.goal or math.inf))
        maxima = scan.sums.extras["maxima"]
        if np.count_nonzero(maxima > 0) < _LEAST_DELAYED:
            self.rates = _more_of(self.rates, planner.layout.target)
            return None
        # Just under the elite level, which may be an atom.
        level = float(np.quantile(maxima[maxima > 0], 1 - self.settings.rho)) * (1 - 1e-9)
        if previous:
            level = min(max(level, _LEAST_RISE * previous), _MOST_RISE * previous)
        level = min(level, self.goal or level)
        fit = yield from self._fit(planner.plan(self.rates, level), level)
        # Go no further past the quantile than it takes to be sure of being past it.
        enough = _seen_quantile(fit.curve(), self.tail / 2)
        if self.goal is None and 0 < enough * _LEAST_RISE < level:
            fit = yield from self._fit(planner.plan(self.rates, enough), enough)
        return fit

    def _scan(self, plan: Switching) -> Steps[Sample]:
        scan = Sample(self.streams, replace(plan, keep_maxima=True), [NO_LEVELS], 0.0)
        yield from scan.grow_to(self.settings.pilot_cycles)
        return scan

    def _fit(
        self, plan: Switching, level: float, key: tuple[int, int] | None = None
    ) -> Steps[Sample]:
        """The sums of equations 7 and 8. With an earlier sample's ``key``, on its very cycles."""
        plan = replace(plan, aim=level, keep_moments=True)
        fit = self.planner.sample(self.streams, plan, level * _FIT_LEVELS)
        fit.key = key or fit.key
        yield from fit.grow_to(self.settings.pilot_cycles)
        return fit


def _seen_quantile(curve: Curve, tail: float) -> float:
    """0 if the curve does not show it."""
    if curve.tail[0] > tail > 0 and effective_at(curve, tail) >= _SEEN:
        return crossing(curve.levels, curve.tail, tail)
    return 0.0


def _more_of(rates: Rates, lane: int) -> Rates:
    arrivals = list(rates.arrivals)
    arrivals[lane] *= _MORE_ARRIVALS
    return replace(rates, arrivals=tuple(arrivals))
