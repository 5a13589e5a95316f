"""The regimes of each station of a path, for one level. They only steer the sampling."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pqtail._methods.path.layouts import HopLayout, PathLayout
from pqtail._methods.path.plan import Station
from pqtail._methods.splitting.fluid import Fluid, Tilt
from pqtail._methods.splitting.phases import phase_boosts, planted_jumps
from pqtail._methods.splitting.plan import MOST_TILTS
from pqtail._methods.splitting.planner import GIANTS_MATTER
from pqtail._methods.splitting.regimes import MOST_STRIDE, weighing
from pqtail._methods.splitting.sizes import Planted, Sizes, giant_tail, lane_sizes, planted_jobs
from pqtail._sampling.layout import Layout, regime
from pqtail._sampling.plans import Array, Cycles
from pqtail._sampling.settling import settling
from pqtail._sampling.traffic import Steady

#: The density of shoots beside a trunk in a common state.
BASE = 0.3
#: In the time of one factor e of a climb, the share of the untilted shoots that take up: a
#: bottleneck's tilt, a weaker one, and the planting of large jobs. And at each checkpoint, that of
#: rare phases. Job by job, the bottlenecks share all but the last.
_ONSET, _WEAKER_ONSET, _LARGE_ONSET, _PHASE_ONSET = 0.1, 0.015, 0.05, 0.1
#: Hop by hop, a climb must end as the tagged job arrives. The onsets are then so many times those
#: that would start one climb in all, and the steering lasts so many climbs.
_TAGGED_ONSET, _TAGGED_CLIMBS = 1.0, 1.2
#: Where one checkpoint is all that there is, they are at most so many times the first ones.
_MOST_OFTEN = 2.0
#: The share that tilt the flow's own service, if it sends fewer jobs between two checkpoints:
#: job by job, and hop by hop.
_OWN_ONSET, _OWN_TAGGED, _FEW_JOBS = 0.15, 0.5, 0.5
#: The weaker tilt has at most this share of the strength. A tilt lasts for about so many climbs.
_WEAKER, _CLIMBS = 0.6, 1.0
#: A factor e of a climb takes this share of the queue's memory, as it does in a Brownian motion.
_FOLD_MEMORIES = 0.25
#: Job by job, large jobs are planted as if a checkpoint were at least this share of that time.
_LEAST_OFTEN = 0.5
#: With a heavy tail, the steering lasts so many levels.
_HEAVY_LEVELS = 30.0
#: Where giant jobs matter, large ones are planted at each checkpoint, at so many times their onset.
_HEAVY_OFTEN = 2.0
#: A hop's tilt is left out if its decay is so many times the least.
_IRRELEVANT = 4.0
#: No tilt multiplies a rate of arrivals by more than e to this power.
_MOST_LOG_Z = 10.0
#: The source follows at most so many bottlenecks, whose tilts of it differ by this share.
_BOTTLENECKS, _DISTINCT = 3, 0.15
#: Checkpoints come about as often as the tail falls by this many factors of e.
_STRIDE_FOLDS = 1.0
#: No phase is boosted by more than this many factors of e beyond the tail's own.
_BOOST_FOLDS = 7
_HUGE, _LEAST_LOAD = 1e150, 1e-12


@dataclass(frozen=True, eq=False)
class Climb:
    """One hop's likeliest way to make the whole delay. ``tilt`` has the flow's lane too."""

    layout: HopLayout
    sizes: list[Sizes]
    tilt: Tilt

    @classmethod
    def of(cls, hop: HopLayout, level: float, folds: float) -> "Climb":
        # The late job's own size matters however few the flow's jobs are.
        layout = hop.with_traffic(
            hop.flow, Steady(max(hop.lanes[hop.flow].traffic.rate, 1 / level))
        )
        layout.lanes[hop.target] = replace(hop.own, load=max(hop.queue_load, _LEAST_LOAD))
        layout.lanes[hop.flow] = replace(layout.lanes[hop.flow], load=0.0)
        sizes = lane_sizes(layout, level, folds)
        fluid, own, flow = Fluid(layout, sizes, level), hop.target, hop.flow
        theirs, ours = fluid.log_mgfs(own), fluid.log_mgfs(flow)

        def growth(log_zs: Array) -> Array:
            joined = hop.lanes[flow].traffic.growth(np.interp(log_zs, theirs, ours))
            return np.asarray(
                np.fmin(joined, _HUGE) + np.fmin(hop.own.traffic.growth(log_zs), _HUGE)
            )

        tilt = fluid.likeliest({own: growth})
        if tilt is None:  # It is overloaded, so a long delay is a full buffer that drains slowly.
            price = folds / level / 2 if math.isfinite(folds) else 0.0
            thetas = dict.fromkeys(hop.rivals, price)
            log_zs = {i: fluid.log_mgf(i, price) * (i in hop.higher) for i in hop.rivals}
            return cls(layout, sizes, Tilt(1 / level, thetas, log_zs))
        theta = float(np.interp(tilt.log_zs[own], theirs, fluid.prices))
        theta = min(theta, float(np.interp(_MOST_LOG_Z, ours, fluid.prices)))
        thetas = tilt.thetas | {flow: theta}
        log_zs = tilt.log_zs | {flow: fluid.log_mgf(flow, theta)}
        return cls(layout, sizes, replace(tilt, thetas=thetas, log_zs=log_zs))


class _Pace(NamedTuple):
    """Of a station: the events and the time between checkpoints, and the times of the steering."""

    stride: int
    interval: float
    fold: float
    lead: float


@dataclass(frozen=True, eq=False)
class _Climber:
    tilt: Tilt
    onset: float


class PathRegimes:
    """For a delay ``level`` beyond the least, whose probability is about exp(-``folds``)."""

    def __init__(self, layout: PathLayout, level: float, folds: float, by_hop: bool) -> None:
        self.layout, self.level, self.folds, self._by_hop = layout, level, folds, by_hop
        self.climbs = {hop: Climb.of(hop, level, folds) for hop in layout.distinct}
        self._decay = min(climb.tilt.decay for climb in self.climbs.values())
        self._bottlenecks = sum(self._relevance(self.climbs[hop]) for hop in layout.hops)
        giants = sum(giant_tail(each.layout, each.sizes, level) for each in self.climbs.values())
        self._giants_matter = layout.heavy and giants > GIANTS_MATTER * math.exp(2 - folds)
        #: The time of one factor e of a climb.
        self._fold = max(map(self._fold_at, layout.distinct))
        hops = {hop: self._hop(hop) for hop in layout.distinct}
        #: Their cycles are yet to be given replicas.
        self.stations = [self._source(), *(hops[hop] for hop in layout.hops)]

    def _fold_at(self, hop: HopLayout) -> float:
        climb = self.climbs[hop]
        share = min(self.folds / self.level / climb.tilt.decay, 1.0) if self._by_hop else 1.0
        memory = settling(hop, hop.rivals).memory * math.sqrt(self._relevance(climb))
        return _FOLD_MEMORIES * memory + share * self.level / self.folds

    def _relevance(self, climb: Climb) -> float:
        return (self._decay / climb.tilt.decay) ** 2

    def _climbers(self, climb: Climb) -> list[_Climber]:
        """Where several hops share the delay, each climbs less steeply than it would alone."""
        tilt, relevance = climb.tilt, self._relevance(climb)
        share = min(_WEAKER, self.folds / self.level / tilt.decay)
        climbers = [_Climber(tilt.weakened(share), _WEAKER_ONSET * math.sqrt(relevance))]
        if tilt.decay < _IRRELEVANT * self._decay:
            climbers.insert(0, _Climber(tilt, _ONSET * relevance))
        return climbers

    def _hop(self, hop: HopLayout) -> Station:
        climb, fold = self.climbs[hop], self._fold_at(hop) if self._by_hop else self._fold
        lanes = hop.busy + [hop.flow] * (not hop.byte)
        stride = self._stride(hop.event_rate, fold)
        planted = planted_jobs(
            climb.layout, climb.sizes, lanes, self.level, self.folds, stride, climb.tilt.decay
        )
        local, lead = hop.local, self._lead(hop, fold)
        pace = _Pace(stride, stride / max(hop.event_rate, 1e-300), fold, lead)
        station = self._station(
            local, climb.sizes, self._climbers(climb), planted, pace, self._own_tilt(hop, pace)
        )
        return replace(
            station,
            stride=stride * (hop.random or not self._by_hop),
            lead=lead,
            flow_lane=None if hop.byte else hop.flow,
            padded=hop.padded,
        )

    def _own_tilt(self, hop: HopLayout, pace: _Pace) -> dict[int, float]:
        """Of the flow's service alone, if its jobs are so few that the late one can be tilted."""
        few = hop.lanes[hop.flow].traffic.rate * pace.interval < _FEW_JOBS
        if (
            few
            and hop.is_random(hop.flow)
            and hop.lanes[hop.flow].law._range[1] > self.level / self.folds
        ):
            return {hop.flow: self.climbs[hop].sizes[hop.flow].theta}
        return {}

    def _lead(self, hop: HopLayout, fold: float) -> float:
        """For how long before the tagged job a copy could show something new at this hop."""
        laws = [hop.lanes[i].law for i in [*hop.busy, hop.flow]]
        if any(law._heavy_tailed for law in laws):
            return _HEAVY_LEVELS * self.level + _TAGGED_CLIMBS * self.folds * fold
        blocking = min(max(law._range[1] for law in laws), self.level)
        if hop.servers == 1 and not any(hop.is_random(i) for i in hop.rivals):
            return 2 * blocking
        return blocking + _TAGGED_CLIMBS * self.folds * fold

    def _source(self) -> Station:
        layout, source = self.layout, self.layout.source
        climbers: list[_Climber] = []
        for hop in sorted(layout.distinct, key=lambda hop: self.climbs[hop].tilt.decay):
            scale, found = layout.scales[layout.hops.index(hop)], self._climbers(self.climbs[hop])
            for each in found[: 1 if climbers else 2]:
                theta, log_z = each.tilt.thetas[hop.flow] * scale, each.tilt.log_zs[hop.flow]
                if all(abs(log_z - c.tilt.log_zs[0]) > _DISTINCT * log_z for c in climbers):
                    climbers.append(_Climber(Tilt(0.0, {0: theta}, {0: log_z}), each.onset))
        level = self.level / (layout.gain(0) or 1.0)
        stride = self._stride(source.event_rate, self._fold)
        interval = stride / max(source.event_rate, 1e-300)
        pace = _Pace(stride, interval, self._fold, _TAGGED_CLIMBS * self.folds * self._fold)
        dense = source.with_traffic(0, Steady(max(source.rate, 1 / level)))
        sizes = lane_sizes(dense, level, self.folds)
        planted = planted_jobs(dense, sizes, [0], level, self.folds, stride, self.folds / level)
        station = self._station(source, sizes, climbers[: _BOTTLENECKS + 1], planted, pace, {})
        return replace(station, stride=stride * (not (source.foregone and self._by_hop)))

    def _stride(self, event_rate: float, fold: float) -> int:
        """Job by job, the score moves at all the bottlenecks at once."""
        interval = _STRIDE_FOLDS * fold / (1 if self._by_hop else math.sqrt(self._bottlenecks))
        return round(min(max(event_rate * interval, 1), MOST_STRIDE))

    def _station(
        self,
        layout: Layout,
        sizes: list[Sizes],
        climbers: list[_Climber],
        planted: dict[int, Planted],
        pace: _Pace,
        own: dict[int, float],
    ) -> Station:
        lanes = list(enumerate(lane.traffic for lane in layout.lanes))
        untilted = [each.sampler() for each in sizes]
        inflows = [
            [
                traffic.inflow(
                    sizes[i].sampler(each.tilt.thetas.get(i, 0.0)),
                    min(each.tilt.log_zs.get(i, 0.0), _MOST_LOG_Z),
                )
                for i, traffic in lanes
            ]
            for each in climbers
        ]
        often = min(pace.interval / pace.fold, 1.0)
        keeps = [1 - often / (_CLIMBS * self.folds)] * len(climbers)
        if self._by_hop:
            often = min(_TAGGED_ONSET * pace.interval / pace.lead / _ONSET, _MOST_OFTEN)
        else:
            often /= self._bottlenecks
        onsets = [each.onset * often for each in climbers]
        if planted:
            if self._giants_matter:  # One job makes the delay, wherever it comes.
                often = _HEAVY_OFTEN
            inflows.append(
                [
                    traffic.inflow(large.sampler, large.log_z, np.zeros_like(traffic.jumps))
                    if (large := planted.get(i))
                    else traffic.inflow(untilted[i], 0.0)
                    for i, traffic in lanes
                ]
            )
            onsets.append(
                _LARGE_ONSET * max(often, _LEAST_OFTEN * (not self._by_hop) / self._bottlenecks)
            )
        if own:
            inflows.append([t.inflow(sizes[i].sampler(own.get(i, 0.0)), 0.0) for i, t in lanes])
            onsets.append(_OWN_TAGGED if self._by_hop else _OWN_ONSET / self._bottlenecks)
        boosts = phase_boosts(layout, self.level, math.exp(min(self.folds + _BOOST_FOLDS, 600)))
        if any(boost.max() > 1 for boost in boosts):
            interval, launches = min(pace.interval, pace.lead), BASE * _PHASE_ONSET
            inflows.append(
                [
                    traffic.inflow(
                        untilted[i], 0.0, planted_jumps(traffic, boosts[i], launches, interval)
                    )
                    for i, traffic in lanes
                ]
            )
            onsets.append(_PHASE_ONSET)
        return Station(
            system=layout.system(sizes=untilted),
            cycles=Cycles(0, layout.phase_laws(), math.inf),
            regimes=tuple(map(regime, inflows)),
            weighings=tuple(
                weighing(
                    traffic, [each[i] for each in inflows], sizes[i], planted.get(i), boosts[i]
                )
                for i, traffic in lanes
            ),
            planting=len(climbers) if planted else None,
            onsets=np.r_[onsets, np.zeros(MOST_TILTS - len(onsets))],
            keeps=np.r_[keeps, np.zeros(MOST_TILTS - len(keeps))],
            stride=pace.stride,
        )
