"""Pilot runs that find the quantile, and aim the ladder's tilt at it."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from pqtail._methods.base import (
    LEAST_TO_STOP,
    PILOT_CYCLES,
    Locator,
    MainRun,
    Question,
    pilot_growth,
)
from pqtail._methods.chernoff import AIM, invert
from pqtail._methods.ladder.planner import LadderPlanner
from pqtail._methods.levels import PILOT_LEVELS, levels_for, sharing
from pqtail._run.readings import crossing, effective_at
from pqtail._run.sample import USUAL_COST, Sample, Steps, Streams
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array

_log = logging.getLogger("pqtail")

#: A pilot knows the tail to 13%, well within the main run's levels, unless it would take longer
#: than so many cycles to find that it is aimed wrongly.
_PILOT_EFFECTIVE, _MOST_CYCLES = 60.0, 50_000
#: A tilt serves the levels down to this share of its aim. A pilot tallies up to the second.
_SERVED, _HIGHEST = 0.7, 1.11
#: For a rare tail, a delay under this share of the aim is not worth the cost of weighing it.
_RARE, _LOWEST = 1e-3, 0.4
#: Aiming a little low costs little; aiming high can cost a lot with a heavy tail. So the main run
#: aims at a tail this much larger.
_LOW_TAIL = 1.3
#: The bound lies about this many factors of e above the tail.
_BOUND_SLACK = 1.5
#: A pilot moves its aim at most by this factor.
_MOST_STEP = 4.0
#: Logs of bounds: the largest that is inverted, and one above which a plan is hardly tilted.
_LARGEST_BOUND, _GENTLE_BOUND = -0.05, -0.5


class LadderEstimator(Locator):
    quick = True

    def __init__(self, layout: Layout, streams: Streams) -> None:
        super().__init__(layout, streams)
        self.planner = LadderPlanner(layout)
        self.unit = max(layout.lanes[lane].law.mean for lane in layout.relevant)

    def log_bound(self, level: float) -> float:
        return min(self.planner.log_bound(max(level, self.tiny)), 0.0)

    def first_level(self, tail: float) -> float:
        goal = math.log(tail)
        return invert(
            self.log_bound, min(AIM * goal + _BOUND_SLACK, goal / 2), self.unit * (1 - goal)
        )

    def for_quantiles(self, questions: Sequence[Question], near: float | None) -> Steps[MainRun]:
        tail = questions[0].tail
        pilot = yield from self.locate(tail, near)
        curve = pilot.curve()
        served = sharing(curve, questions)
        aim = crossing(curve.levels, curve.tail, _LOW_TAIL * tail) or self.guess
        levels = levels_for(curve, served)
        sample = self._sample(max(aim, _SERVED * self.guess), levels, pilot.log_scale)
        cycles = pilot.cycles * LEAST_TO_STOP / effective_at(curve, tail)
        return MainRun(sample, dict.fromkeys(served, 0), math.ceil(cycles), {"estimator": "ladder"})

    def for_probability(self, question: Question, threshold: float) -> Steps[MainRun]:
        yield from ()
        sample = self._sample(threshold, np.array([threshold]), self.log_bound(threshold))
        return MainRun(sample, {question: 0}, diagnostics={"estimator": "ladder"})

    def locate(self, tail: float, near: float | None = None) -> Steps[Sample]:
        level, goal, patience = near or self.first_level(tail), math.log(tail), 1.0
        shares = PILOT_LEVELS[
            (_LOWEST * (tail < _RARE) <= PILOT_LEVELS) & (PILOT_LEVELS < _HIGHEST)
        ]
        while True:
            self.guess = level = max(level, self.tiny)
            levels = level * shares
            pilot = self._sample(level, levels, goal)
            yield from self._watch(pilot, tail, _MOST_CYCLES * patience)
            curve = pilot.curve()
            found, effective = crossing(levels, curve.tail, tail), effective_at(curve, tail)
            _log.debug("pilot at %g: quantile %g, %.0f effective cycles", level, found, effective)
            seen = effective >= _PILOT_EFFECTIVE
            if curve.tail[-1] > tail:
                # The bound has the right shape, so scale it to the pilot and invert it again.
                wanted = self.log_bound(found) + goal - math.log(curve.tail[-1])
                level = invert(self.log_bound, min(wanted, _LARGEST_BOUND), found)
                level = min(max(level, found), _MOST_STEP * found)
            elif seen and (found > _SERVED * level or self._is_gentle(level)):
                self.guess = found or level
                return pilot
            else:
                level = max(found * (curve.tail[0] > tail), level / _MOST_STEP)
            patience *= 1.0 if seen else 2.0

    def _is_gentle(self, level: float) -> bool:
        """Whether a plan for this level is hardly tilted, and so sees all the levels below it."""
        return level == self.tiny or self.log_bound(level) > _GENTLE_BOUND

    def _sample(self, level: float, levels: Array, log_scale: float) -> Sample:
        plan = self.planner.plan(max(level, self.tiny))
        cost = self.pilot.cost if self.pilot else USUAL_COST
        return Sample(self.streams, plan, [levels], log_scale, cost=cost)

    def _watch(self, pilot: Sample, tail: float, most_cycles: float) -> Steps[None]:
        """Run until the pilot sees where its curve falls to ``tail``, or its last level."""
        cycles = PILOT_CYCLES
        while True:
            yield from pilot.grow_to(cycles)
            self.pilot, effective = pilot, effective_at(pilot.curve(), tail)
            if effective >= _PILOT_EFFECTIVE or cycles >= most_cycles:
                return
            step = pilot_growth(effective, _PILOT_EFFECTIVE)
            cycles = math.ceil(min(cycles * step, most_cycles))
