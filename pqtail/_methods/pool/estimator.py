"""What a pool adds to the pilot runs of splitting: the waits, and a bound if it is seldom full."""

import itertools
import math
from collections.abc import Sequence

from pqtail._methods.base import MainRun, Question
from pqtail._methods.pool.planner import WAITS, PoolPlanner
from pqtail._methods.pool.theory import log_full
from pqtail._methods.splitting.estimator import SplittingEstimator, upper_bound
from pqtail._methods.splitting.tuning import TUNING
from pqtail._model.checks import LEAST_LOSS
from pqtail._run.readings import effective_at
from pqtail._run.sample import Sample, Steps


class PoolEstimator(SplittingEstimator):
    planner: PoolPlanner
    _bounding = False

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

    def _effective(self, pilot: Sample, at: float | None = None) -> float:
        if self._bounding and at:
            return effective_at(pilot.curve(WAITS), at)
        return super()._effective(pilot, at)

    def _bound(self, questions: Sequence[Question], tail: float) -> Steps[MainRun | None]:
        """Show, if it is so, that fewer jobs than ``tail`` find the pool even nearly full.

        Those that wait, or are dropped, are among them. It is tried only where theory leaves slack.
        """
        aim = tail / TUNING.slack
        if self.layout.response or log_full(self.layout) > math.log(aim):
            return None
        self._bounding = True
        for attempt in itertools.count():
            pilot = yield from self._pilot(self.tiny, aim, attempt, at=aim)
            if self._suffices(pilot, self._effective(pilot, aim), attempt):
                break
        self._bounding, self.pilot = False, None
        while (curve := pilot.curve(WAITS)).tail[self.layout.servers] <= aim:
            if (bound := upper_bound(curve, 0.0)) <= tail and not self.doubts(pilot):
                return MainRun(pilot, dict.fromkeys(questions, 0), 0, self._name(), bound)
            yield from pilot.grow_to(math.ceil(TUNING.near * pilot.cycles))
        return None
