"""Where a delay or a loss can build up, if the link is not all that limits the target.

Each bottleneck is the same layout as theory for a plain link would see it: with the speed of a
shaper, or the target alone behind its own bucket. The likeliest sets the scale of time, and every
one has a regime. Like the fluid limit, this only steers.
"""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from pqtail._methods.splitting.fluid import Fluid
from pqtail._methods.splitting.sizes import lane_sizes
from pqtail._sampling.layout import Layout
from pqtail._sampling.limits import Valve
from pqtail._sampling.plans import Buffer

#: The names of the bottlenecks that have tokens, in the order of the core's `lifts`.
OWN, PORT = "own shaper", "port's shaper"


@dataclass(frozen=True, eq=False)
class Bottleneck:
    name: str
    layout: Layout
    #: The shaper whose tokens must run out first.
    valve: Valve | None = None
    #: Of a loss: the share of the target's room that is left while another lane fills the memory.
    left: float = 0.0

    def drain_folds(self, level: float) -> float:
        """The factors of e that it takes to use up the tokens."""
        if not self.valve:
            return 0.0
        whole = self.draining()
        age = level + self.valve.depth
        tilt = Fluid(whole, lane_sizes(whole, age), age).likeliest()
        return min(tilt.price * self.valve.burst, 690.0) if tilt else 0.0

    def giant_folds(self, level: float) -> float:
        """The factors of e that it takes for one job to use them up, and to make such a delay."""
        if not self.valve:
            return math.inf
        whole, age = self.draining(), level + self.valve.depth
        size = np.array([age * self.valve.speed])
        works = (
            whole.lanes[i].traffic.rate * whole.cut(i, age).whole.excess(size)[0]
            for i in whole.rivals
        )
        return max(-math.log(max(sum(works) / whole.spare(whole.rivals), 1e-300)), 0.0)

    def draining(self) -> Layout:
        """As the bucket sees it: all who take its tokens, in one queue."""
        if self.name != PORT:
            return self.layout
        whole = copy.copy(self.layout)
        own = whole.sources(whole.target)
        whole.higher = [i for i in range(len(whole.lanes)) if i not in own]
        whole.peers, whole.blockers, whole.owed = [], [], {}
        return whole


def bottlenecks(layout: Layout) -> list[Bottleneck]:
    """Those of a loss are aimed at the same share of their own rooms as the layout is."""
    limits, share = layout.own.limits, layout.loss_share
    assert limits
    found = []
    if layout.own.buffer or layout.loss_level is None:
        found.append(Bottleneck("link", layout.at_speed(1.0)))
        if layout.port:
            found.append(Bottleneck(PORT, layout, layout.port))
        if limits.shaper:
            found.append(Bottleneck(OWN, layout.alone(limits.shaper.speed), limits.shaper))
    if layout.loss_level is None:
        return found
    if policer := limits.policer:
        by_work, own = not policer.plan.fixed or bool(policer.plan.per_bare), layout.own
        room = max(own.law.mean - layout.overhead, 1e-9 * own.law.mean) if by_work else 1.0
        buffer = Buffer(policer.burst / own.law.mean * room, by_work)
        lanes = list(layout.lanes)
        for i in layout.sources(layout.target):
            lanes[i] = replace(
                lanes[i],
                buffer=buffer,
                room=room * lanes[i].law.mean / own.law.mean if by_work else room,
            )
        policed = layout.alone(policer.speed).with_lanes(lanes).with_room(share * buffer.capacity)
        found.append(Bottleneck("policer", policed))
    for i, lane in enumerate(layout.lanes if limits.plan.alpha else ()):
        if i != layout.target and lane.joins is None and lane.limits and lane.limits.plan.alpha:
            assert lane.buffer
            hog = layout.aimed_at(i).with_room(share * lane.buffer.capacity)
            found.append(Bottleneck(f"memory {i}", hog, left=1 / (1 + lane.limits.plan.alpha)))
    return found


def promised(layout: Layout) -> Layout | None:
    """The target alone at the rate of its guarantee, if that carries it."""
    limits = layout.own.limits
    if not (limits and limits.guarantee):
        return None
    speed = min(limits.guarantee.speed, layout.speed)
    return layout.alone(speed) if layout.load(layout.sources(layout.target)) < speed else None
