"""What can keep the server from a job of the target, by what the scheduler guarantees.

If the job has not left, or not started, a time d after it came, then for some s >= 0 the server has
been busy since s before it came. All that it did in that time is within a *demand*: the work of
some lanes' arrivals, a multiple of the target's own, and a fixed latency. So the demand is at least
s + d. Drops only take from it. docs/background/bounds.md has the arguments.
"""

import itertools
import math
from dataclasses import dataclass, replace

from pqtail._sampling.layout import LaneModel, Layout
from pqtail._sampling.pieces import LOW
from pqtail._sampling.plans import Discipline

#: At most so many peers are counted by their arrivals, beside others that are by their shares.
_MOST_COUNTED = 4


@dataclass(frozen=True)
class Demand:
    #: The lanes that count until the job leaves, and those that count only until it comes.
    overtaking: tuple[int, ...]
    earlier: tuple[int, ...]
    latency: float
    #: A job of the target counts ``gain`` times its size, and ``per_job`` more.
    gain: float = 1.0
    per_job: float = 0.0
    #: Whether the scheduler may look at a job's size before it starts, and keep it waiting for it.
    sized: bool = False
    #: Whether the target's jobs are those in a full buffer, in place of its arrivals.
    full: bool = False
    #: Whether it holds for the jobs that wait, and not only for their work.
    by_jobs: bool = True

    def cost(self, size: float) -> float:
        return self.gain * size + self.per_job


def demands(layout: Layout) -> list[Demand]:
    """Each of them holds."""
    found = [_behind_all(layout)]
    for counted in _modest_peers(layout):
        share = _by_share(layout, counted)
        found += [share] * bool(layout.peers)
        found += [replace(share, full=True)] * bool(layout.own.buffer and share.by_jobs)
    return [each for each in found if math.isfinite(each.latency + each.gain + each.per_job)]


def longest(lane: LaneModel) -> float:
    return lane.law._range[1]


def _committed(layout: Layout, lanes: list[int]) -> float:
    """The most that is in service at any moment from these lanes; with a ring, from any."""
    sizes = map(longest, layout.lanes if layout.tx_ring else (layout.lanes[i] for i in lanes))
    return (layout.tx_ring + 1) * max(sizes, default=0.0)


def _behind_all(layout: Layout) -> Demand:
    """Whatever the weights are. A lower lane whose jobs have no limit counts with all its work."""
    unlimited = [i for i in layout.blockers if math.isinf(longest(layout.lanes[i]))]
    latency = _committed(layout, [i for i in layout.blockers if i not in unlimited])
    return Demand((*layout.higher, *layout.peers), tuple(unlimited), latency)


def _modest_peers(layout: Layout) -> list[list[int]]:
    """Sets of those that send least for their weights, and whose buffers limit their backlogs."""
    lanes = layout.lanes
    limited = [i for i in layout.peers if lanes[i].buffer and layout.discipline != Discipline.FAIR]
    limited = sorted(limited, key=lambda i: lanes[i].load / lanes[i].share)[:_MOST_COUNTED]
    counts = range(len(limited) + 1)
    return [list(each) for count in counts for each in itertools.combinations(limited, count)]


def most_waiting(layout: Layout, lane: LaneModel) -> tuple[float, float]:
    """The most jobs, and the most work, that its buffer holds."""
    assert lane.buffer
    capacity, shortest = lane.buffer.capacity, lane.law._range[0]
    if not lane.buffer.by_work:
        return capacity, capacity * longest(lane)
    jobs = capacity / (shortest - layout.overhead) if shortest > layout.overhead else math.inf
    return jobs, capacity + (jobs * layout.overhead if layout.overhead else 0.0)


def _by_share(layout: Layout, counted: list[int]) -> Demand:
    """Whatever the peers send, but for those that are ``counted`` with all their work."""
    own, peers = layout.own, [layout.lanes[i] for i in layout.peers if i not in counted]
    latency = _committed(layout, [layout.target, *layout.peers, *layout.blockers])
    latency += sum(most_waiting(layout, layout.lanes[i])[1] for i in counted)
    alone = Demand((*layout.higher, *counted), (), latency)
    if not peers:
        return alone
    if layout.discipline == Discipline.FAIR:
        gain = 1 + sum(peer.granted for peer in peers) / own.granted
        return replace(alone, latency=(2 + gain) * latency, gain=gain, sized=True, by_jobs=False)
    if layout.discipline == Discipline.COUNTED:
        rounds = sum(peer.granted * longest(peer) for peer in peers)
        latency += rounds + sum(map(longest, peers))
        return replace(alone, latency=latency, per_job=rounds / own.granted, sized=True)
    rounds = sum(peer.granted * _time_a_charge(peer) for peer in peers)
    latency += rounds + sum(_time_a_charge(p) * (longest(p) + _surcharge(p)) for p in peers)
    others = rounds / own.granted
    return replace(
        alone, latency=latency, gain=1 + others, per_job=others * _surcharge(own), sized=True
    )


def _surcharge(lane: LaneModel) -> float:
    """The most by which DRR's charge for a job passes its time."""
    return max(lane.charge.offset - lane.charge.overhead, 0.0) if lane.charge else 0.0


def _time_a_charge(lane: LaneModel) -> float:
    """The most time that a job takes for each unit of its charge: that of the shortest."""
    if not (charge := lane.charge):
        return 1.0
    time = lane.law._range[0]
    size = time - charge.overhead
    if charge.unpadded:
        time = max(time, charge.padded)
        rows = charge.unpadded.pieces
        size = float(rows[:, LOW].min()) if rows is not None and lane.law._padded else 0.0
    return max(time / (size + charge.offset), 1.0) if size + charge.offset > 0 else math.inf
