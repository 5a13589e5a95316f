"""The likeliest way for the target to be delayed, in the fluid limit of any scheduler.

Let ``price`` be the tilt of the server's time. Work above the target is tilted by the full price.
A peer in the weighted group is tilted only as far as it takes to fill its share, at a common
``fill`` rate per unit of weight. What the peers are spared falls to the target, scaled by the
ratio of their weights. Under WRR the same holds for counts of jobs, and every size served is
tilted by the price.
"""

import math
from dataclasses import dataclass

import numpy as np

from pqtail._sampling.chernoff import AIM, minimise
from pqtail._sampling.laws import Cut
from pqtail._sampling.layout import Layout
from pqtail._sampling.pieces import Pieces
from pqtail._sampling.plans import Array, Discipline

_GRID = np.r_[0.0, np.geomspace(1e-3, 1e5, 600)]
_HUGE = 1e150


@dataclass(frozen=True)
class Tilt:
    """``lanes`` holds each lane's theta, or its log z if the lane is shared by counts."""

    price: float
    lanes: dict[int, float]
    own: float
    age: float  # the typical time from the start of the tilt to the tagged arrival
    log_bound: float = 0.0

    def weakened(self, factor: float) -> "Tilt":
        lanes = {lane: factor * tilt for lane, tilt in self.lanes.items()}
        return Tilt(factor * self.price, lanes, factor * self.own, self.age)


class Fluid:
    def __init__(self, layout: Layout, cuts: dict[int, Cut], level: float, cap: float) -> None:
        self.layout, self.level = layout, level
        queues, target = layout.queues, layout.target
        self.counted = {target, *layout.peers} if counts_jobs(layout) else set()
        self.thetas = _GRID / level
        self.log_mgf = {
            lane: cuts[lane].whole.log_mgf(self.thetas, cap)
            for lane in [*layout.higher, target, *layout.peers]
        }
        self.growth: dict[int, tuple[Array, Array]] = {}
        for lane, log_mgf in self.log_mgf.items():
            tilts = _GRID / 10 if lane in self.counted else self.thetas
            growth = queues[lane].traffic.growth(tilts if lane in self.counted else log_mgf)
            self.growth[lane] = tilts, np.clip(growth, 0, _HUGE)
        in_service = [(queues[i].load, cuts[i].residual) for i in layout.blockers + layout.peers]
        idle = 1 - layout.load(layout.relevant), Pieces.atoms(0.0)
        self.opening = Pieces.mix([idle, *in_service]).log_mgf(self.thetas, cap)
        self.opening += math.log1p(-layout.load([*layout.higher, target]))
        log_z = self.growth[target][0] if self.counted else self.log_mgf[target]
        self.ahead = layout.own.traffic.ahead().log_mgf(log_z, math.inf)

    def likeliest(self) -> tuple[Tilt, float]:
        """Return the best tilt, and its fill rate."""
        if not self.layout.peers:
            return self.at([math.inf])[0], math.inf
        group = [self.layout.queues[i] for i in [self.layout.target, *self.layout.peers]]
        work = [queue.share * (queue.law.mean if self.counted else 1) for queue in group]
        fills = np.geomspace(0.02 / sum(work), 4 / min(work), 32)
        for _ in range(2):
            tilts = self.at([*fills, math.inf])
            best = int(np.argmin([tilt.log_bound for tilt in tilts]))
            found = tilts[best], float(fills[min(best, fills.size - 1)])
            fills = np.geomspace(fills[max(best - 1, 0)], fills[min(best + 1, fills.size - 1)], 17)
        return found

    def at(self, fills: list[float], shared: bool = True) -> list[Tilt]:
        """Return the best tilt at each fill rate. Unless ``shared``, peers never get ahead."""
        limits = {lane: self._filling(lane, fills)[:, None] for lane in self.layout.peers}

        def bound(price: Array) -> Array:
            return self._evaluate(price, limits, shared)[-1]

        prices, _ = minimise(bound, self.level, len(fills))
        with np.errstate(all="ignore"):
            lanes, own, slack, bounds = self._evaluate(prices[:, None], limits, shared)
        return [
            Tilt(
                float(price),
                {lane: float(tilt[i, 0]) for lane, tilt in lanes.items()},
                float(own[i, 0]),
                1 / float(slack[i, 0]) if price else self.level,
                float(bounds[i, 0]),
            )
            for i, price in enumerate(prices)
        ]

    def _filling(self, lane: int, fills: list[float]) -> Array:
        """The tilt at which a peer's rate is its weight times each fill rate."""
        tilts, growth = self.growth[lane]
        rates = np.maximum.accumulate(np.diff(growth) / np.diff(tilts))
        wanted = np.array(fills) * self.layout.queues[lane].share
        middles = (tilts[1:] + tilts[:-1]) / 2
        return np.asarray(np.interp(wanted, rates, middles, left=0, right=math.inf))

    def _evaluate(
        self, price: Array, limits: dict[int, Array], shared: bool
    ) -> tuple[dict[int, Array], Array, Array, Array]:
        """Return each lane's tilt, the tagged size's, the slack of the backlog, and the bound."""
        layout, target = self.layout, self.layout.target

        def full(lane: int) -> Array:
            return self._table(price, self.log_mgf[lane]) if lane in self.counted else price

        lanes = dict.fromkeys(layout.higher, price)
        spared = np.zeros_like(price)
        for lane, limit in limits.items():
            lanes[lane] = np.minimum(full(lane), limit)
            if shared:
                spared += (full(lane) - lanes[lane]) * layout.queues[lane].share / layout.own.share
        decay = price - sum(self._growth(lane, tilt) for lane, tilt in lanes.items())
        lanes[target] = full(target) + spared
        slack = decay - self._growth(target, lanes[target])

        own = np.zeros_like(price) if self.counted else spared
        if layout.response:
            own = own + (price if layout.preemptive else decay)
        bound = (
            self._table(price, self.opening)
            + self._table(own, self.log_mgf[target])
            + np.interp(lanes[target], self.growth[target][0], self.ahead)
            + np.log(price / slack)
            - decay * AIM * self.level
        )
        return lanes, own, slack, np.where(price > 0, np.where(slack > 0, bound, math.inf), 0.0)

    def _table(self, theta: Array, table: Array) -> Array:
        return np.interp(theta, self.thetas, table, right=math.inf)

    def _growth(self, lane: int, tilt: Array) -> Array:
        return np.interp(tilt, *self.growth[lane], right=math.inf)


def counts_jobs(layout: Layout) -> bool:
    """Whether the target shares the server by counts of jobs."""
    return layout.discipline == Discipline.COUNTED and bool(layout.peers)
