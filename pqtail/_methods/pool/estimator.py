"""The pilot runs and the guards that a pool adds to those of splitting."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from pqtail._methods.base import MainRun, Question
from pqtail._methods.pool.planner import WAITS, PoolPlanner
from pqtail._methods.pool.theory import log_full, log_giants
from pqtail._methods.splitting.estimator import SplittingEstimator, plan_of
from pqtail._methods.splitting.loss import LossEstimator
from pqtail._methods.splitting.planner import GIANTS_MATTER
from pqtail._model.checks import LEAST_LOSS
from pqtail._run.readings import place
from pqtail._run.sample import Sample, Steps
from pqtail._sampling.plans import Array

#: A response's run must see the waits that matter with so many effective cycles. A pilot needs as
#: many as it does of the response, over the second number.
_WAITS_SEEN, _PILOT_RELIEF = 10.0, 2.0
#: A batch is worth this many effective cycles to a pilot, as its weight is far more even.
_BATCH_WORTH = 1.6
#: No bound is sought if theory has the pool full for this share of the tail.
_SURELY_FULL = 0.3
#: The search for a bound aims this many times below the tail. A bound rests on so many effective
#: cycles, and lies so many standard errors above their estimate.
_BELOW, _BOUND_EFFECTIVE, _BOUND_ERRORS, _BOUND_GROWTH = 4.0, 20.0, 4.0, 1.5


class PoolEstimator(SplittingEstimator):
    planner: PoolPlanner
    _planner = PoolPlanner
    #: While a bound is sought: the tail that it must lie under.
    _bounding = 0.0

    def for_quantiles(self, questions: Sequence[Question], near: float | None) -> Steps[MainRun]:
        bound = yield from self._bound(questions, questions[0].tail)
        return bound or (yield from super().for_quantiles(questions, near))

    def for_probability(self, question: Question, threshold: float) -> Steps[MainRun]:
        bound = yield from self._bound([question], self.least_probability)
        return bound or (yield from super().for_probability(question, threshold))

    def negligible(self, threshold: float) -> bool:
        """A wait has a bound, unless the pool is often full."""
        seldom = not self.layout.response and log_full(self.layout) < math.log(LEAST_LOSS)
        return not seldom and super().negligible(threshold)

    def doubts(self, sample: Sample) -> list[str]:
        found = super().doubts(sample)
        if self._waits_seen(sample) < _WAITS_SEEN:
            found.append("the run has not seen the waits that could add to such a response")
        return found

    def _giants_matter(self, sample: Sample) -> bool:
        share = log_giants(self.layout, plan_of(sample).level) - sample.log_scale
        return share > math.log(GIANTS_MATTER) or plan_of(sample).giant_share > GIANTS_MATTER

    def _effective(self, pilot: Sample, tail: float, *, at_level: bool) -> float:
        worth = _BATCH_WORTH if self.layout.never_empties else 1.0
        if self._bounding:
            tails, effective, _ = self._fullness(pilot)
            return worth * float(effective[min(place(tails, tail), tails.size - 1)])
        main = super()._effective(pilot, tail, at_level=at_level)
        return worth * min(main, _PILOT_RELIEF * self._waits_seen(pilot))

    def _waits_seen(self, sample: Sample) -> float:
        if not self.layout.response:
            return math.inf
        level = plan_of(sample).level
        curve = sample.curve()
        at = min(int(np.searchsorted(curve.levels, level)), curve.levels.size - 1)
        tail = max(math.exp(sample.log_scale), min(float(curve.tail[at]), 1.0))
        return self.planner.waits_seen(sample, level, tail)

    def _fullness(self, pilot: Sample) -> tuple[Array, Array, Array]:
        """For at most so many idle servers, from all down to none."""
        curve, count = pilot.curve(WAITS), self.layout.servers + 1
        return curve.tail[:count], curve.effective_cycles[:count], curve.relative_error[:count]

    def _bound(self, questions: Sequence[Question], tail: float) -> Steps[MainRun | None]:
        """Show, if it is so, that fewer jobs than ``tail`` find the pool even nearly full.

        Those that wait, or are dropped, are among them.
        """
        if self.layout.response or log_full(self.layout) > math.log(_SURELY_FULL * tail):
            return None
        self._bounding, aim = tail, tail / _BELOW
        for attempt in itertools.count():
            pilot = yield from self._pilot(self.tiny, aim, attempt, at_level=True)
            if self._suffices(pilot, self._effective(pilot, aim, at_level=True), attempt):
                break
        self._bounding, self.pilot = 0.0, None
        while (found := self._fullness(pilot))[0][-1] <= aim:
            tails, effective, errors = found
            sure = effective >= _BOUND_EFFECTIVE
            bound = float((tails[sure] * np.exp(_BOUND_ERRORS * errors[sure])).min(initial=1.0))
            if bound <= tail and not super().doubts(pilot):
                served = dict.fromkeys(questions, 0)
                return MainRun(pilot, served, diagnostics={"estimator": "splitting"}, bound=bound)
            yield from pilot.grow_to(math.ceil(_BOUND_GROWTH * pilot.cycles))
        return None


class PoolLossEstimator(LossEstimator, PoolEstimator):
    pass
