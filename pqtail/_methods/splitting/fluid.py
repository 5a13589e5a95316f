"""The likeliest way for the target's head job to grow old, in the fluid limit of any scheduler.

Let ``price`` be the tilt of the server's time. Work above the target is tilted by the full price.
A peer in the weighted group is tilted only as far as it takes to fill its share, at a common
``fill`` rate per unit of weight. What the peers are spared falls to the target, scaled by the ratio
of their weights. Under WRR that holds for counts of jobs, and every size is tilted by the price.

The price of all the servers, less the growth rates of the other lanes, is the ``decay``. If the
target's own growth rate equals it, a path's density under the tilt is at least exp(decay x age),
however the age came about. The best tilt has the largest decay. It only steers the sampling, so no
estimate rests on it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from pqtail._methods.splitting.joined import HUGE, Growth, Joined
from pqtail._methods.splitting.sizes import Sizes
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array, Discipline
from pqtail._sampling.processes import Traffic

#: Prices, 3% apart, in units of one over the level.
_PRICES = np.r_[0.0, np.geomspace(1e-2, 1e7, 700)]
#: Fill rates are searched from the first share of what all the weights would get, to the second
#: times what the lightest would get alone.
_LEAST_FILL, _MOST_FILL = 0.02, 4
#: They have so many points, as has a second search over so many of the first's prices to each side.
_POINTS, _NEIGHBOURS = 40, 6
#: The most that the tilt of the target's sizes may cost a job, as a log, where its jobs are too few
#: to bear the decay: then only the delayed job itself should be long.
_OWN_TILT = 2.0

#: Takes the decays, the prices and the target's tilts, and returns what is to be greatest: -inf
#: where a tilt is not allowed.
Worth: TypeAlias = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class Tilt:
    """By lane, the tilts of the sizes and of the arrivals. Other lanes follow their true laws."""

    decay: float
    thetas: dict[int, float]
    log_zs: dict[int, float]
    price: float = 0.0
    worth: float = 0.0

    def only(self, layout: Layout) -> "Tilt":
        """Of the lanes that have traffic in this layout."""
        kept = [lane for lane in self.thetas if layout.lanes[lane].traffic.rate]
        thetas, log_zs = (
            {i: each.get(i, 0.0) for i in kept} for each in (self.thetas, self.log_zs)
        )
        return Tilt(self.decay, thetas, log_zs, self.price)

    def weakened(self, share: float) -> "Tilt":
        """With this share of the strength."""
        thetas = {lane: share * theta for lane, theta in self.thetas.items()}
        log_zs = {lane: share * log_z for lane, log_z in self.log_zs.items()}
        return Tilt(share * self.decay, thetas, log_zs, share * self.price)


class Fluid:
    def __init__(self, layout: Layout, sizes: list[Sizes], level: float) -> None:
        self.layout, self.sizes, self.prices = layout, sizes, _PRICES / (level * layout.capacity)
        self._tables: dict[Sizes, Array] = {}
        self.counted = layout.discipline == Discipline.COUNTED and bool(layout.peers)
        #: The peers' own lanes. Those and the target's stand for all the sources of their classes.
        self.peers = [i for i in layout.peers if layout.lanes[i].joins is None]
        self.own = self._joined(layout.target, {})

    def likeliest(
        self,
        growths: Mapping[int, Growth] | None = None,
        *,
        worth: Worth | None = None,
    ) -> Tilt | None:
        """None if no tilt has a positive decay.

        ``growths`` stand in for some lanes' own. ``worth`` is to be greatest in place of the decay.
        """
        layout = self.layout
        given = {i: layout.lanes[i].traffic.growth for i in layout.rivals} | dict(growths or {})
        merged = [i for i in (layout.target, *self.peers) if len(layout.sources(i)) > 1]
        given = given | {i: self._joined(i, given).growth for i in merged}
        kappas = {i: np.clip(given[i](self.log_mgfs(i)), 0, HUGE) for i in layout.rivals}
        knees = {i: self._cap(kappas[i], valve.speed) for i, valve in layout.caps.items()}
        search = _Search(self, kappas, given[layout.target])
        value, decay, price, tilts, slack = search.best(worth)
        if not (value > 0 and decay > 0):
            return None
        for i, knee in knees.items():
            if i in tilts:
                tilts[i] = min(tilts[i], float(self._full(i)[knee]))
        thetas = {i: price if self._counts(i) else t for i, t in tilts.items()}
        log_zs = {i: tilts[i] if self._counts(i) else self.log_mgf(i, thetas[i]) for i in thetas}
        if slack and layout.servers == 1:
            own = layout.target
            most = float(np.interp(_OWN_TILT, self.log_mgfs(own), self.prices))
            saved = 0.0 if layout.preemptive else price - decay * layout.response
            thetas[own] = min(max(thetas[own] - saved, 0.0), most)
        return self.spread(Tilt(decay, thetas, log_zs, price, value))

    def _cap(self, kappas: Array, speed: float) -> int:
        """Keep a lane's work to this rate. Returns the place of the price that reaches it."""
        faster = np.flatnonzero(np.diff(kappas) > speed * np.diff(self.prices))
        knee = int(faster[0]) if faster.size else kappas.size - 1
        kappas[knee:] = kappas[knee] + speed * (self.prices[knee:] - self.prices[knee])
        return knee

    def spread(self, tilt: Tilt) -> Tilt:
        """With the further sources of the target and its peers tilted as their classes are."""
        thetas, log_zs = dict(tilt.thetas), dict(tilt.log_zs)
        for lane in (self.layout.target, *self.peers):
            for source in self.layout.sources(lane)[1:]:
                thetas[source] = thetas.get(lane, 0.0)
                log_zs[source] = float(self._carried(source, np.array(log_zs.get(lane, 0.0))))
        return replace(tilt, thetas=thetas, log_zs=log_zs)

    def _joined(self, lane: int, growths: Mapping[int, Growth]) -> Traffic:
        lanes, sources = self.layout.lanes, self.layout.sources(lane)
        if len(sources) == 1:
            return lanes[lane].traffic

        def growth(source: int, log_zs: Array) -> Array:
            return growths.get(source, lanes[source].traffic.growth)(self._carried(source, log_zs))

        rates = (lanes[i].traffic.rate * self._per_job(i) for i in sources)
        return Joined(sum(rates), [partial(growth, i) for i in sources])

    def _carried(self, source: int, log_zs: Array) -> Array:
        """A source's log z, for that of its class's own lane."""
        lane = self.layout.lanes[source].joins
        if lane is None or self._by_jobs(lane):
            return log_zs
        return np.asarray(np.interp(log_zs, self.log_mgfs(lane), self.log_mgfs(source)))

    def _per_job(self, source: int) -> float:
        """The slope of that at 0."""
        lane = self.layout.lanes[source].joins
        return 1.0 if lane is None or self._by_jobs(lane) else self._mean(source) / self._mean(lane)

    def _by_jobs(self, lane: int) -> bool:
        """Whether what matters of the class's sources is how many jobs they send."""
        layout, buffer = self.layout, self.layout.lanes[lane].buffer
        fills = lane == layout.target and layout.loss_level and buffer and not buffer.by_work
        return self._counts(lane) or bool(fills)

    def log_mgf(self, lane: int, theta: float) -> float:
        return float(self.sizes[lane].log_mgf(np.array([theta]))[0]) if theta else 0.0

    def log_mgfs(self, lane: int) -> Array:
        """At each price. Lanes with equal laws share the work."""
        sizes = self.sizes[lane]
        if sizes not in self._tables:
            self._tables[sizes] = sizes.log_mgf(self.prices)
        return self._tables[sizes]

    def own_log_zs(self, tilts: Array) -> Array:
        """The log z that goes with each of the target's tilts."""
        own = self.layout.target
        return tilts if self._counts(own) else np.interp(tilts, self.prices, self.log_mgfs(own))

    def own_growths(self, tilts: Array) -> Array:
        logs = self.own_log_zs(tilts)
        return self.own.growth(logs.ravel()).reshape(logs.shape)

    def _mean(self, lane: int) -> float:
        return self.layout.lanes[lane].law.mean

    def _counts(self, lane: int) -> bool:
        """Whether the lane's share is one of jobs. Its tilt is then log z, and otherwise theta."""
        return self.counted and lane >= self.layout.strict

    def _full(self, lane: int) -> Array:
        """The lane's tilt at each price, if nothing limits it."""
        return self.log_mgfs(lane) if self._counts(lane) else self.prices


class _Search:
    """The search over prices and fill rates, on grids, so that it repeats in any unit of time."""

    def __init__(self, fluid: Fluid, kappas: dict[int, Array], own_growth: Growth) -> None:
        self.fluid, self.layout, self.kappas = fluid, fluid.layout, kappas
        self.own_growth = own_growth
        self.spare = self.layout.capacity * fluid.prices - sum(
            kappas[lane] for lane in self.layout.higher
        )
        self.rates = {}
        for lane in fluid.peers:
            with np.errstate(all="ignore"):
                rates = np.diff(kappas[lane]) / np.diff(fluid._full(lane))
            self.rates[lane] = np.fmax.accumulate(np.nan_to_num(rates, posinf=HUGE))

    def best(self, worth: Worth | None) -> tuple[float, float, float, dict[int, float], bool]:
        """The worth, decay and price, the lanes' tilts, and if the target's growth falls short."""
        layout, grid = self.layout, self.fluid.prices
        last = int(np.flatnonzero(self.kappas[layout.target] <= self.spare).max(initial=0)) + 2
        prices, fills = grid[:last], np.array([math.inf])
        prices = grid if worth else prices
        shared = bool(layout.peers)
        if shared:
            works = [
                layout.lanes[i].share * (self.fluid._mean(i) if self.fluid.counted else 1)
                for i in [layout.target, *self.fluid.peers]
            ]
            fills = np.geomspace(_LEAST_FILL / sum(works), _MOST_FILL / min(works), _POINTS)
            fills *= layout.capacity
        for _ in range(2):
            decays, own, tilts = self._evaluate(prices, fills)
            values = np.where(own <= decays, decays, 0.0)
            if worth:
                values = worth(decays, prices, tilts[layout.target])
            row, column = divmod(int(np.argmax(values)), prices.size)
            found = float(decays[row, column]), float(prices[column])
            slack = bool(own[row, column] < found[0] / 2)
            chosen = {
                i: float(np.broadcast_to(t, own.shape)[row, column]) for i, t in tilts.items()
            }
            top = prices[min(column + _NEIGHBOURS, prices.size - 1)]
            prices = np.r_[
                found[1], np.linspace(prices[max(column - _NEIGHBOURS, 0)], top, _POINTS)
            ]
            if shared:
                ends = fills[max(row - 1, 0)], fills[min(row + 1, fills.size - 1)]
                fills = np.r_[fills[row], np.geomspace(*ends, _POINTS)]
        return float(values[row, column]), *found, chosen, slack

    def _evaluate(self, prices: Array, fills: Array) -> tuple[Array, Array, dict[int, Array]]:
        """By fill rate and price: the decay, the target's growth rate, and each lane's tilt."""
        fluid, layout, grid = self.fluid, self.layout, self.fluid.prices
        tilts = dict.fromkeys(layout.higher, prices)
        decays = np.tile(np.interp(prices, grid, self.spare), (fills.size, 1))
        own = np.tile(np.interp(prices, grid, fluid._full(layout.target)), (fills.size, 1))
        for lane in fluid.peers:
            full, share = fluid._full(lane), layout.lanes[lane].share
            middles = (full[1:] + full[:-1]) / 2
            limits = np.interp(fills * share, self.rates[lane], middles, left=0, right=math.inf)
            at_price = np.interp(prices, grid, full)
            tilts[lane] = np.minimum(limits[:, None], at_price)
            own += (at_price - tilts[lane]) * (share / layout.own.share)
            most = np.interp(limits, full, self.kappas[lane])
            decays -= np.minimum(most[:, None], np.interp(prices, grid, self.kappas[lane]))
        tilts[layout.target] = own
        if fluid.counted:
            return decays, self.own_growth(own.ravel()).reshape(own.shape), tilts
        return decays, np.interp(own, grid, self.kappas[layout.target], right=math.inf), tilts
