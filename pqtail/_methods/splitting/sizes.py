"""The service laws as the tilts see them."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pqtail._methods.chernoff import AIM
from pqtail._methods.inputs import SELDOM, clearing_rate
from pqtail._sampling.layout import Layout
from pqtail._sampling.pieces import Pieces
from pqtail._sampling.plans import Array, Sampler
from pqtail._sampling.traffic import Batched

_Layout = TypeVar("_Layout", bound=Layout)


@dataclass(frozen=True, eq=False)
class Sizes:
    """One lane's law. No tilt favours a job beyond the cap, which makes the delay by itself."""

    pieces: Pieces
    cap: float

    def log_mgf(self, thetas: Array) -> Array:
        return self.pieces.log_mgf(thetas, self.cap)

    def sampler(self, theta: float = 0.0) -> Sampler:
        return self.pieces.sampler(theta, self.cap)


def lane_sizes(layout: Layout, level: float) -> list[Sizes]:
    """For a delay of ``level``. Lanes with equal laws and caps get the same object."""
    laws = [layout.cut(i, level).whole for i in range(len(layout.lanes))]
    keys = [(law, AIM * giant_size(layout, level, i)) for i, law in enumerate(laws)]
    rates: dict[tuple[Pieces, float], float] = {}
    for i in layout.relevant:
        rates[keys[i]] = rates.get(keys[i], 0.0) + layout.lanes[i].traffic.rate
    factor, most = 1.0, SELDOM * layout.rate
    while sum(rate * law.beyond(factor * cap) for (law, cap), rate in rates.items()) > most:
        factor *= 1.5
    made = {key: Sizes(key[0], factor * key[1]) for key in keys}
    return [made[key] for key in keys]


def capped(layout: _Layout, level: float) -> _Layout:
    """The layout, with a cap on each batch that would make a delay of ``level`` by itself.

    For a loss, so has one that would fill the buffer. A tilt that favoured it further would have to
    be too weak for the ordinary climb.
    """
    lanes = list(layout.lanes)
    for i, lane in enumerate(lanes):
        if isinstance(traffic := lane.traffic, Batched):
            left = clearing_rate(layout, i) if layout.limited else layout.spare(layout.higher)
            cap = AIM * level * layout.servers * left / lane.law.mean
            if layout.loss_level and i in layout.sources(layout.target):
                room = lane.room if lane.buffer else lane.law.mean
                cap = min(cap, layout.loss_level / room + layout.servers)
            while (
                traffic.sizes.beyond(cap) > SELDOM and traffic.batch_rate > SELDOM**2 * layout.rate
            ):
                cap *= 1.5
            lanes[i] = replace(lane, traffic=Batched(traffic.rate, traffic.sizes, max(cap, 1.0)))
    return layout.with_lanes(lanes)


def giant_size(layout: Layout, level: float, lane: int) -> float:
    """About the size of a job of the lane that makes such a delay by itself."""
    return level * (clearing_rate(layout, lane) if layout.servers == 1 else 1.0)


def log_giants(layout: Layout, sizes: list[Sizes]) -> float:
    """About the log of the share of the target's jobs that giants make late."""
    shares = (
        layout.lanes[i].traffic.rate * sizes[i].pieces.excess(np.array([sizes[i].cap / AIM]))[0]
        for i in layout.relevant
    )
    return math.log(max(sum(shares), 1e-300))
