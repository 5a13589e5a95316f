"""What theory says of a pool's long waits. It only steers the sampling."""

import copy
import math
from dataclasses import replace

import numpy as np

from pqtail._methods.splitting.fluid import Fluid
from pqtail._methods.splitting.sizes import Sizes, lane_sizes
from pqtail._model import Exponential
from pqtail._sampling.laws import whole_law
from pqtail._sampling.layout import Layout
from pqtail._sampling.occupancy import log_occupancy
from pqtail._sampling.plans import Buffer, Discipline

#: The exponential that stands in for every law is tilted up to so many means.
_CAP_MEANS = 30.0


def mean_service(layout: Layout) -> float:
    return layout.load() * layout.servers / layout.rate


def by_counts(layout: Layout) -> Fluid:
    """The fluid limit of a wait that is short beside a service.

    Whose job ends then makes no difference, so every law stands as one exponential.
    """
    law, alike = Exponential(mean=mean_service(layout)), copy.copy(layout)
    in_work = layout.discipline != Discipline.COUNTED
    alike.lanes = [
        replace(
            lane,
            law=law,
            share=lane.share / lane.law.mean if in_work else lane.share,
            buffer=lane.buffer and Buffer(lane.buffer.capacity / lane.room, False),
            room=1.0,
        )
        for lane in layout.lanes
    ]
    alike.discipline, alike.blockers = Discipline.COUNTED, []
    cap = _CAP_MEANS * law.mean
    sizes = [Sizes(whole_law(law), cap)] * len(layout.lanes)
    return Fluid(alike, sizes, law.mean / layout.servers * _CAP_MEANS)


def log_full(layout: Layout) -> float:
    """About the log of the share of time with no server idle."""
    return float(log_occupancy(layout.servers, layout.load())[-1])


def giants_needed(layout: Layout, wait: float) -> int:
    """The servers that giant jobs must hold before the others cannot keep up, at that wait."""
    lanes = [layout.lanes[i] for i in layout.rivals]
    leaving = sum(q.load * (1 - q.patience.chance(wait)) for q in lanes if q.patience)
    spare = max(layout.spare(layout.rivals), 1 - layout.load(layout.rivals) + leaving)
    return max(math.ceil(layout.servers * spare - 1e-9), 1)


def held_servers(layout: Layout, time: float) -> float:
    """The mean number of jobs in service that have this long still to go."""
    return sum(
        lane.traffic.rate * float(layout.cut(i, time).whole.excess(np.array([time]))[0])
        for i, lane in enumerate(layout.lanes)
    )


def log_giants(layout: Layout, wait: float) -> float:
    """About the log of the share of time for which that many have ``wait`` still to go."""
    held, count = held_servers(layout, wait), giants_needed(layout, wait)
    if held > count / 2:  # Such jobs are no giants.
        return -math.inf
    return count * math.log(max(held, 1e-300)) - math.lgamma(count + 1)


class Waits:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.mean = layout, mean_service(layout)
        tilt = by_counts(layout).likeliest()
        self._short_decay = tilt.decay if tilt else 0.0

    def folds(self, wait: float) -> float:
        """About -log P(wait > ``wait`` | no server is idle), without giant jobs."""
        layout, short = self.layout, min(wait, self.mean)
        folds = self._short_decay * short
        if wait > short:
            tilt = Fluid(layout, lane_sizes(layout, wait), wait).likeliest()
            folds += tilt.decay * (wait - short) if tilt else 0.0
        return folds

    def log_tail(self, wait: float, folds: float) -> float:
        climb = log_full(self.layout) - folds
        return max(climb, log_giants(self.layout, wait)) if wait > self.mean else climb
