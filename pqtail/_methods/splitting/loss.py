"""What theory says of a loss. It only steers the sampling."""

import math

from pqtail._methods.splitting.fluid import Fluid
from pqtail._methods.splitting.limits import Limits
from pqtail._methods.splitting.sizes import lane_sizes, log_giants
from pqtail._sampling.layout import Layout
from pqtail._sampling.occupancy import log_occupancy

#: The time depends on the tilt, which depends on the time through the cap on sizes.
_ITERATIONS = 4
#: A search for the room starts at so many jobs, and grows by at most this factor a step.
_MODEST_JOBS = 20


class Overflow:
    """Of the arrivals that need more than the layout's ``loss_level``."""

    def __init__(self, layout: Layout) -> None:
        own, room = layout.own, layout.loss_level or 0.0
        slowest = max(room / own.room, 1.0) / _filling_rate(layout)
        #: About how long the buffer takes to fill.
        self.time, folds, ring_folds = slowest, 0.0, 0.0
        for _ in range(_ITERATIONS):
            limits = Limits(Fluid(layout, lane_sizes(layout, self.time), self.time), self.time)
            tilt, ring_folds = limits.overflow(room), limits.ring_folds
            if tilt is None:
                break
            folds = tilt.worth
            self.time = min(max(tilt.worth, 1.0) / tilt.decay, slowest)
        #: The share of that room which is as rare as one more job in the transmit ring.
        self.ring_share = ring_folds / max(folds, 1.0) * bool(layout.tx_ring)
        if layout.servers > 1:  # It must be full first, and no one job can fill it.
            self.log_tail = float(log_occupancy(layout.servers, layout.load())[-1]) - folds
            return
        giants = log_giants(layout, lane_sizes(layout, slowest))
        self.log_tail = min(max(-folds - layout.tx_ring * ring_folds, giants), 0.0)


def _filling_rate(layout: Layout) -> float:
    """Of all the target's sources, in jobs of the first."""
    lanes = (layout.lanes[i] for i in layout.sources(layout.target))
    return sum(lane.traffic.rate * (lane.room / layout.own.room) for lane in lanes)


def likely_room(layout: Layout, loss: float) -> float:
    """The capacity at which theory puts that loss; or, if it has nothing to say, a modest one."""
    room = _MODEST_JOBS * layout.own.room
    for _ in range(_ITERATIONS):
        if not (log_tail := Overflow(layout.with_room(room)).log_tail) < 0:
            break
        room = max(room * min(math.log(loss) / log_tail, _MODEST_JOBS), layout.own.room)
    return room
