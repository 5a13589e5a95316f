"""Splitting for a class's loss. The score is its backlog, scaled to the time that it takes to fill.

The planner then treats a loss as a delay beyond that time.
"""

import copy
import math

from pqtail._methods.base import MainRun, Question
from pqtail._methods.splitting.estimator import SplittingEstimator
from pqtail._methods.splitting.fluid import Fluid
from pqtail._methods.splitting.limits import Limits
from pqtail._methods.splitting.sizes import giant_tail, lane_sizes
from pqtail._run.sample import Steps, Streams
from pqtail._sampling.layout import Layout
from pqtail._sampling.occupancy import log_occupancy

#: The time depends on the tilt, which depends on the time through the cap on sizes.
_ITERATIONS = 4
#: The steps in which the room is lowered to where theory puts a given loss.
_LOWERINGS = 8
#: It is left as it is within this factor of that loss. Below the least log, theory's figure has
#: underflowed, and the room falls by the last factor.
_NEAR_LOSS, _LEAST_LOG, _BLIND_FALL = 100.0, -690.0, 100.0
#: A search for the room starts at so many jobs, and grows by at most this factor a step.
_MODEST_JOBS, _MOST_STEP = 20, 100.0


class Overflow:
    """What theory says of the arrivals that need more than the layout's ``loss_level``."""

    def __init__(self, layout: Layout) -> None:
        own, room = layout.own, layout.loss_level or 0.0
        slowest = max(room / own.room, 1.0) / own.traffic.rate
        self.time, self.folds, self.ring_folds = slowest, 0.0, 0.0
        for _ in range(_ITERATIONS):
            sizes = lane_sizes(layout, self.time, math.inf)
            limits = Limits(Fluid(layout, sizes, self.time), self.time)
            tilt = limits.overflow(room)
            self.ring_folds = limits.ring_folds
            if tilt is None:
                break
            self.folds = tilt.worth
            self.time = min(max(tilt.worth, 1.0) / tilt.decay, slowest)
        if layout.servers > 1:  # It must be full first, and no one job can fill it.
            self.log_tail = float(log_occupancy(layout.servers, layout.load())[-1]) - self.folds
            return
        giants = giant_tail(layout, lane_sizes(layout, slowest, math.inf), slowest)
        climb = -self.folds - layout.tx_ring * self.ring_folds
        self.log_tail = min(max(climb, math.log(max(giants, 1e-300))), 0.0)


def lowered(layout: Layout, loss: float) -> Layout:
    """The layout, with less room allowed if theory puts its loss far below ``loss``."""
    layout, goal = copy.copy(layout), math.log(loss)
    for _ in range(_LOWERINGS):
        assert layout.loss_level
        log_tail = Overflow(layout).log_tail
        if log_tail > goal - math.log(_NEAR_LOSS) or layout.loss_level <= layout.own.room:
            break
        level = layout.loss_level * goal / log_tail
        level /= 1 if log_tail > _LEAST_LOG else _BLIND_FALL
        layout.loss_level = max(level, layout.own.room)
    return layout


def likely_room(layout: Layout, loss: float) -> float:
    """The capacity at which theory puts that loss; or, if it has nothing to say, a modest one."""
    layout = copy.copy(layout)
    layout.loss_level = room = _MODEST_JOBS * layout.own.room
    for _ in range(_ITERATIONS):
        if not (log_tail := Overflow(layout).log_tail) < 0:
            break
        layout.loss_level = room = room * min(math.log(loss) / log_tail, _MOST_STEP)
    return room


class LossEstimator(SplittingEstimator):
    """Its question's threshold is infinite, which is how late a lost job is."""

    def __init__(self, layout: Layout, streams: Streams) -> None:
        super().__init__(layout, streams)
        self.overflow = overflow = Overflow(layout)
        assert layout.loss_level
        per_room = overflow.time / layout.loss_level
        per_job = overflow.time * overflow.ring_folds / max(overflow.folds, 1.0)
        # No score may look at when a pool's next job ends, as that can be hidden.
        filling = layout.own.traffic.rate * layout.own.room * (layout.servers == 1)
        self.planner.loss_score = per_room, per_room * filling, per_job
        self.level = overflow.time + per_job * layout.tx_ring

    def log_bound(self, level: float) -> float:
        return self.overflow.log_tail

    def negligible(self, threshold: float) -> bool:
        return False

    def for_probability(self, question: Question, threshold: float) -> Steps[MainRun]:
        return super().for_probability(question, self.level)
