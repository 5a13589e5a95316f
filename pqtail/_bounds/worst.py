"""The worst case on a path, where all that can be served before the flow is periodic."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pqtail._bounds.demands import behind_all, longest
from pqtail._bounds.tails import LEAST_BOUND
from pqtail._model import Path
from pqtail._model.features import features_of
from pqtail._model.shortcuts import BOUNDS
from pqtail._sampling.layout import LaneModel, Layout

#: Rounding cannot make up this share of a delay.
_ROUNDING = 1e-9


class Worst(NamedTuple):
    """It answers as `Bounds` does."""

    #: No delivered job takes longer.
    delay: float
    loss: float

    @property
    def never_drops(self) -> bool:
        return self.loss < 1

    def is_late_within(self, delay: float, tail: float, *, drops_are_late: bool) -> bool:
        return self.quantile(delay, tail, drops_are_late=drops_are_late) <= delay

    def quantile(self, limit: float, tail: float, *, drops_are_late: bool) -> float:
        return self.delay if self.delay <= limit and self.loss * drops_are_late < tail else math.inf


def worst_case(path: Path, hops: Sequence[Layout], metric: str) -> Worst:
    """What reaches a hop in some time was sent in that time plus the stays at earlier hops."""
    if not BOUNDS.serves(features_of(path, 0)):
        return Worst(math.inf, 1.0)
    stays, safe = 0.0, True
    for hop in hops:
        assert hop.flow is not None
        # Each lane of the target's queue, with the most by which its jobs can bunch.
        queue = [(hop.lanes[hop.flow], stays)] + [(hop.own, 0.0)] * bool(hop.own.traffic.rate)
        if math.isinf(stay := _longest_stay(hop, queue)):
            return Worst(math.inf, 1.0)
        if buffer := hop.own.buffer:
            held = sum(
                _most_jobs(lane, stay + early) * (longest(lane) if buffer.by_work else 1)
                for lane, early in queue
            )
            safe &= held <= buffer.capacity
        stays += stay
    fixed = math.fsum(hop.delay for hop in path.hops) * (metric == "response")
    return Worst((stays + fixed) * (1 + _ROUNDING), LEAST_BOUND if safe else 1.0)


def _most_jobs(lane: LaneModel, time: float) -> float:
    return lane.traffic.flows * (1 + time / lane.traffic.period)


def _longest_stay(hop: Layout, queue: list[tuple[LaneModel, float]]) -> float:
    """The demand behind all is at its most for a busy spell that begins with the job."""
    demand = behind_all(hop)
    others = [(hop.lanes[i], 0.0) for i in demand.overtaking]
    if demand.earlier or not all(lane.traffic.flows for lane, _ in others + queue):
        return math.inf
    theirs, own = (sum(q.traffic.rate * longest(q) for q, _ in each) for each in (others, queue))
    if theirs + own >= 1:
        return math.inf
    bursts = sum(_most_jobs(lane, early) * longest(lane) for lane, early in others + queue)
    return (bursts + demand.latency) / (1 - theirs)
