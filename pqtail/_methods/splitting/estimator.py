"""The pilot runs and the guards of splitting cycles."""

import itertools
import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pqtail._methods.base import Locator, MainRun, Question
from pqtail._methods.batches import unsettled
from pqtail._methods.chernoff import invert
from pqtail._methods.levels import levels_for, sharing
from pqtail._methods.splitting.floors import BELIEVED
from pqtail._methods.splitting.guards import unseen_routes
from pqtail._methods.splitting.pilots import (
    HIGHER,
    LOWER,
    NEAR,
    NEAR_TAIL,
    WINDOW_FOLDS,
    Lessons,
    main_run,
    sight,
)
from pqtail._methods.splitting.plan import EVENTS, SHOOTS, TRUNK, Splitting
from pqtail._methods.splitting.planner import AIM, PILOT_LEVELS, SplittingPlanner
from pqtail._methods.splitting.sizes import is_heavy, too_heavy
from pqtail._run.readings import Reading, crossing, effective_at
from pqtail._run.sample import Sample, Steps, Streams
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array

_log = logging.getLogger("pqtail")

#: A pilot may stop at so few effective cycles, once it has cost the events.
_COSTLY = 8.0, 200_000
#: The first pilot is given up after so many shoots and so many events, and later ones after more.
_PATIENCE_SHOOTS, _PATIENCE_EVENTS, _PATIENCE_GROWTH = 50.0, 80_000.0, 2.0
#: A pilot starts with this share of those events, in at least so many cycles. Then it grows to a
#: little more than it needs, in small steps, as its cycles are costly.
_FIRST_SHARE, _FIRST_CYCLES, _OVERSHOOT, _LEAST_GROWTH, _MOST_GROWTH = 0.25, 8, 1.15, 1.4, 3
#: A plan that has an effective cycle for each so many shoots needs no second pilot.
_EFFICIENT = 8
#: Periodic flows make a tail far steeper than theory has it, so such an aim is taken to this power.
_BOUNDED_DESCENT = 1.3
#: The shares of the effort change at most by these factors: after a pilot, and within the main run,
#: whose rounds are pooled.
_PILOT_CHANGE, _MAIN_CHANGE = 4.0, 2.0
#: The effective cycles at which a run may stop, for a loose and for a fine ``rtol``.
#: benchmarks/accuracy.py measures the coverage of both.
_LOOSE, _FINE = (0.04, 52.0), (0.01, 200.0)
#: A buffer or a ring can make the tail so steep that a loose run is this many times too precise.
_STEEP = 2.0
#: Each batch of a system that never empties may hold so many shoots that the batches are as good as
#: normal. The variance then rests on more than this share of them.
_EVEN = 0.4
#: Fewer will do, by up to the factor, if the variance rests on more than this share of them.
_UNEVEN, _MOST_RELIEF = 0.2, 1.5


class SplittingEstimator(Locator):
    _planner = SplittingPlanner

    def __init__(self, layout: Layout, streams: Streams) -> None:
        super().__init__(layout.probed(), streams)
        self.planner = self._planner(self.layout)
        #: The latest probability that a pilot was aimed at, and saw nothing.
        self.unseen = 1.0
        self._lessons = Lessons()

    def least_effective(self, rtol: float, reading: Reading) -> float:
        if not self.layout.unlimited and _STEEP * reading.half_width < rtol * reading.value:
            return _LOOSE[1]
        if self.layout.never_empties and reading.freedom > _EVEN * reading.effective_cycles:
            return _LOOSE[1]
        evenness = reading.freedom / max(reading.effective_cycles, 1) / _UNEVEN
        least = float(np.interp(rtol, [_FINE[0], _LOOSE[0]], [_FINE[1], _LOOSE[1]]))
        return max(least / min(max(evenness, 1), _MOST_RELIEF), _LOOSE[1])

    def log_bound(self, level: float) -> float:
        return min(self.planner.log_bound(max(level, self.tiny)), 0.0)

    def first_level(self, tail: float) -> float:
        unit = max(self.layout.lanes[lane].law.mean for lane in self.layout.relevant)
        goal = min(math.log(tail), -1.0)
        return invert(self.log_bound, goal, unit * (1 - goal) / self.layout.spare())

    def for_quantiles(self, questions: Sequence[Question], near: float | None) -> Steps[MainRun]:
        tail = questions[0].tail
        pilot = yield from self.locate(tail, near)
        curve = pilot.curve()
        served = sharing(curve, questions, alike=False)
        sample = self._sample(self.guess, tail, levels_for(curve, served, WINDOW_FOLDS))
        effective = self._effective(pilot, tail, at_level=False)
        return main_run(sample, served, pilot.sums.events / effective)

    def for_probability(self, question: Question, threshold: float) -> Steps[MainRun]:
        level, tail = max(threshold, self.tiny), math.exp(self.log_bound(threshold))
        for attempt in itertools.count():
            tail = min(max(tail, 1e-250), 0.5)
            pilot = yield from self._pilot(level, tail, attempt, at_level=True)
            found = float(pilot.curve().tail[AIM])
            effective = self._effective(pilot, tail, at_level=True)
            _log.debug("pilot for %g: tail %g, %.0f effective cycles", tail, found, effective)
            if 1 / NEAR_TAIL < found / tail < NEAR_TAIL and self._suffices(
                pilot, effective, attempt
            ):
                break
            if not found:
                self.unseen = tail
                tail = min(tail, self.planner.seen.depth)
            tail = found or tail ** (_BOUNDED_DESCENT if self.layout.periodic else 1) / NEAR_TAIL
        sample = self._sample(level, min(found, 0.5), np.array([threshold]))
        return main_run(sample, [question], pilot.sums.events / effective)

    def locate(self, tail: float, near: float | None = None) -> Steps[Sample]:
        level = near or self.first_level(tail)
        for attempt in itertools.count():
            self.guess = level = max(level, self.tiny)
            pilot = yield from self._pilot(level, tail, attempt, at_level=False)
            curve = pilot.curve()
            found = crossing(curve.levels, curve.tail, tail)
            effective = self._effective(pilot, tail, at_level=False)
            _log.debug("pilot at %g: quantile %g, %.0f effective cycles", level, found, effective)
            inside = curve.tail[-1] <= tail
            aimed = 1 / NEAR < found / level < NEAR or found == 0 or level == self.tiny
            if inside and aimed and self._suffices(pilot, effective, attempt):
                break
            found = self.planner.seen.level_of(tail)
            if effective < BELIEVED:
                found = max(found, LOWER * level)
            level = min(found, HIGHER * level) or level
        self.guess = found or level
        return pilot

    def revise(self, sample: Sample, quantile: float | None) -> None:
        if not (news := self._lessons.news(sample)):
            return
        plan, (extras, _) = plan_of(sample), news
        self.planner.learn(plan, extras, _MAIN_CHANGE)
        revised = self.planner.plan(quantile or plan.level, math.exp(sample.log_scale))
        sample.plan = replace(revised, keep_causes=plan.keep_causes)

    def doubts(self, sample: Sample) -> list[str]:
        return unseen_routes(self.layout, sample, plan_of(sample))

    def limits(self, sample: Sample) -> list[str]:
        heavy = is_heavy(self.layout) and self._giants_matter(sample)
        if heavy and too_heavy(self.layout, plan_of(sample).level):
            return ["a service law's tail is so heavy that the estimate has no finite variance"]
        return unsettled(self.layout, sample)

    def _giants_matter(self, sample: Sample) -> bool:
        return True

    def _effective(self, pilot: Sample, tail: float, *, at_level: bool) -> float:
        """A pilot's effective cycles at its aim, or else at ``tail``."""
        curve = pilot.curve()
        return float(curve.effective_cycles[AIM]) if at_level else effective_at(curve, tail)

    def _sample(self, level: float, tail: float, levels: Array) -> Sample:
        plan = self.planner.plan(max(level, self.tiny), tail)
        trunk = plan.cycles.least_events + 1 / self.layout.spare()
        if self.pilot:
            trunk = self.pilot.sums.extras["accounts"][TRUNK, EVENTS] / self.pilot.cycles
        cost = trunk * (1.5 + self.planner.effort.total)
        return Sample(self.streams, plan, self.planner.tallied(levels), math.log(tail), cost=cost)

    def _suffices(self, pilot: Sample, effective: float, attempt: int) -> bool:
        """Whether the main run can be planned. The first pilot has no floors to defend it."""
        efficient = _EFFICIENT * effective >= _shoots(pilot) and pilot.sums.events > _COSTLY[1]
        return sight(pilot, effective, _COSTLY) >= 1 and (attempt > 0 or efficient)

    def _pilot(self, level: float, tail: float, attempt: int, *, at_level: bool) -> Steps[Sample]:
        """Run until the pilot sees ``level``, or else ``tail``, well enough; or until it fails."""
        pilot = self._sample(level, tail, level * PILOT_LEVELS)
        plan, patience = plan_of(pilot), _PATIENCE_GROWTH ** min(attempt, 100)
        cycles = max(math.ceil(_FIRST_SHARE * _PATIENCE_EVENTS / pilot.cost), _FIRST_CYCLES)
        while True:
            yield from pilot.grow_to(cycles)
            effective = self._effective(pilot, tail, at_level=at_level)
            spent = min(_shoots(pilot) / _PATIENCE_SHOOTS, pilot.sums.events / _PATIENCE_EVENTS)
            done = max(sight(pilot, effective, _COSTLY), spent / patience, 1e-9)
            if done >= 1 and not unseen_routes(self.layout, pilot, plan, rough=True):
                break
            cycles = math.ceil(cycles * min(max(_OVERSHOOT / done, _LEAST_GROWTH), _MOST_GROWTH))
        self.pilot = pilot
        self.planner.see(pilot, level)
        self.planner.learn(plan, pilot.sums.extras, _PILOT_CHANGE)
        return pilot


def _shoots(pilot: Sample) -> float:
    """Those launched to climb."""
    return float(pilot.sums.extras["accounts"][: plan_of(pilot).windows.climbers, SHOOTS].sum())


def plan_of(sample: Sample) -> Splitting:
    assert isinstance(sample.plan, Splitting)
    return sample.plan
