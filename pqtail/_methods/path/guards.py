"""The reasons not to trust a sample of a path's replicas."""

import math
from collections.abc import Sequence

import numpy as np

from pqtail._methods.bursts import NEGLIGIBLE_PHASE, fast_phases
from pqtail._methods.path.layouts import HopLayout, PathLayout
from pqtail._methods.path.plan import Route
from pqtail._run.readings import place
from pqtail._run.sample import Sample
from pqtail._sampling.plans import Array

#: A fast phase must be visited so often.
_LEAST_VISITS = 30
#: The tail falls off a cliff if it goes to 0 from this many times the goal. That is believed once
#: so many jobs would have been beyond it at the goal, in the trunks alone.
_CLIFF, _JOBS_BEYOND = 100.0, 5.0
#: The tail is believed to be at least this share of the time for which one job blocks that long.
_BLOCKED = 0.5
#: Giant jobs from before a replica began may make up this share of the time in which one blocks.
_TRUNCATED = 0.03
#: The delays in the halves of the span may differ by this share of all, plus so many errors.
_GROWTH, _ERRORS = 0.01, 4.0


def unseen_bursts(path: PathLayout, sample: Sample) -> list[str]:
    """A fast phase that no copy has visited may hide most of the tail."""
    least = NEGLIGIBLE_PHASE * math.exp(sample.log_scale)
    stations = [(path.source, [0]), *((hop, hop.busy) for hop in path.hops)]
    for k, (layout, lanes) in enumerate(stations):
        for index in lanes:
            lane = layout.lanes[index]
            if (traffic := lane.traffic).phases == 1:
                continue
            visits = sample.sums.extras[f"visits {k}"][index, : traffic.phases]
            if ((visits < _LEAST_VISITS) & fast_phases(traffic, least)).any():
                whose = f"class {lane.name!r} at hop {k}" if k else "the flow"
                return [f"the run is too short to have seen the bursts of {whose}"]
    return []


def unseen_beyond(sample: Sample, goals: Sequence[float]) -> list[str]:
    """If most jobs have just the least delay, the run must not take it that all have."""
    curve, jobs = sample.curve(), float(sample.sums.tallies[0].d[0])
    for goal in goals:
        after = place(curve.tail, goal)
        cliff = 0 < after < curve.tail.size and not curve.tail[after]
        steep = cliff and curve.tail[after - 1] > _CLIFF * goal
        if steep and jobs * goal < _JOBS_BEYOND:
            return ["no run has seen a delay beyond a common one, though some are possible"]
    return []


def unseen_giants(path: PathLayout, sample: Sample, plan: Route) -> list[str]:
    """A job that finds another in service for longer than the level is late, if none is dropped."""
    if not path.heavy or plan.loss or any(hop.drops for hop in path.distinct):
        return []
    curve = sample.curve()
    at = min(int(np.searchsorted(curve.levels, plan.level)), curve.levels.size - 1)
    level = max(float(curve.levels[at]) - path.least, 0.0)
    for hop in (hop for hop in path.distinct if hop.servers == 1):
        lanes = hop.busy + [hop.flow] * hop.lanes[hop.flow].poisson
        blocked = _blocked(hop, lanes, level or path.unit, np.array([level]))[0]
        if curve.tail[at] < _BLOCKED * blocked:
            return ["the run has met too few of the jobs that make such a delay by themselves"]
    return []


def _blocked(hop: HopLayout, lanes: list[int], reach: float, times: Array) -> Array:
    """The share of time for which a job of these lanes has more than each of ``times`` to go."""
    shares = (hop.lanes[i].traffic.rate * hop.cut(i, reach).whole.excess(times) for i in lanes)
    return sum(shares, np.zeros(times.size))


def too_heavy(path: PathLayout, plan: Route, level: float) -> list[str]:
    """A replica starts empty, so it lacks the giant jobs that would still be in service."""
    if not path.heavy:
        return []
    blocked = np.zeros(2)
    for hop in path.hops:
        spare = hop.spare(hop.rivals)
        age = (plan.counts_from + plan.counts_until) / 2
        sizes = np.array([level * hop.spare(hop.higher), level + age * spare])
        blocked += _blocked(hop, [*hop.busy, hop.flow], level, sizes)
    if blocked[1] > _TRUNCATED * max(blocked[0], math.exp(-700)):
        return ["a service law's tail is so heavy that jobs outlast the replicas of a path"]
    return []


def unsettled(sample: Sample) -> list[str]:
    growth, squares, total = sample.sums.extras["growths"].tolist()
    if growth > _ERRORS * math.sqrt(squares) + _GROWTH * total:
        return ["the path settles more slowly than was allowed for"]
    return []
