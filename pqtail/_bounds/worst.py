"""The worst case, at a server or from end to end."""

import math
from functools import lru_cache
from typing import NamedTuple

from pqtail._bounds.calculus import Joining, Server, jobs_of, passed
from pqtail._bounds.curves import ENDLESS, least, line
from pqtail._bounds.tails import LEAST_BOUND
from pqtail._model import JobClass, Model, Path, Subject, class_index
from pqtail._model.features import features_of
from pqtail._model.paths import with_flow
from pqtail._model.shortcuts import CALCULUS
from pqtail._sampling.layout import Layout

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

    def is_within(self, threshold: float) -> bool:
        """Whether no job takes longer than that, rounding apart."""
        return self.delay <= threshold * (1 + 2 * _ROUNDING)

    def is_late_within(self, delay: float, tail: float, *, drops_are_late: bool) -> bool:
        return self.quantile(delay, tail, drops_are_late=drops_are_late) <= delay

    def quantile(self, limit: float, tail: float, *, drops_are_late: bool) -> float:
        holds = self.is_within(limit) and self.loss * drops_are_late < tail
        return min(self.delay, limit) if holds else math.inf


def worst_of(model: Subject, job_class: str | int, metric: str) -> Worst:
    """Of the wait, or for any other metric of the response time."""
    index = class_index(model, job_class)
    own = model._at_hops[0] if isinstance(model, Path) else model.classes[index]
    if not (_may_be_bounded(own) and CALCULUS.serves(features_of(model, index))):
        return Worst(math.inf, 1.0)
    return _kept(model, index, "wait" if metric == "wait" else "response")


@lru_cache(maxsize=16)
def _kept(model: Subject, index: int, metric: str) -> Worst:
    if isinstance(model, Path):
        delay, safe = _along(model, metric)
    else:
        server = Server(model, Layout(model, index, "response"), model.classes[index])
        delay, safe = server.delay(metric), server.never_drops()
    return Worst(delay * (1 + _ROUNDING), LEAST_BOUND if safe else 1.0)


def _may_be_bounded(c: JobClass) -> bool:
    even = all(jobs_of(arrivals).lines for arrivals, _ in c._sources)
    return math.isfinite(c.service._range[1]) and bool(even or c.buffer or c.policer)


def _along(path: Path, metric: str) -> tuple[float, bool]:
    """What reaches a hop in some time was sent in that time, plus the jitter of the hops before."""
    jobs = jobs_of(path.flow.arrivals) if path.flow.arrivals.rate else line(1.0, 0.0)
    delays: list[float] = []
    safe, carried = True, ENDLESS
    for hop, flow in zip(path.hops, path._at_hops, strict=True):
        model, (shortest, longest) = hop.model, flow.service._range
        if delays:
            carried = carried.scaled(_growth(path, len(delays)))
        joining = Joining(flow, least([jobs.scaled(longest), carried]), jobs)
        own = with_flow(path._local(hop), flow)
        server = Server(model, _layout(model, flow.name), own, joining)
        if math.isinf(stay := server.delay("response")):
            return math.inf, False
        delays.append(server.delay(metric) + hop.delay * (metric == "response"))
        safe &= server.never_drops()
        jitter = stay - shortest
        # A curve calls those it is made of, so to use one twice doubles the cost at every hop.
        sent = [least([joining.work, server.policed(own)]).shifted(jitter)]
        sent += [line(longest, 1.0)] * (model.servers == 1)
        sent += [passed(model, own.shaper, own).shifted(jitter)]
        carried, jobs = least(sent), jobs.shifted(jitter)
    return math.fsum(delays), safe


@lru_cache(maxsize=8)
def _layout(model: Model, name: str) -> Layout:
    return Layout(model, model._position(name), "response")


def _growth(path: Path, index: int) -> float:
    """The most that a job's time at that hop is, over its time at the one before."""
    old, new = (each.service._range for each in path._at_hops[index - 1 : index + 1])
    links = (hop.model.link for hop in path.hops[index - 1 : index + 1])
    if path.flow.size and len({link and (link.overhead, link.min_frame) for link in links}) == 1:
        return new[1] / old[1]
    return new[1] / old[0] if old[0] else math.inf
