"""The sampling laws of the shoots, for one level, and what it takes to weigh a path under each."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from pqtail._methods.splitting.fluid import Fluid, Tilt
from pqtail._methods.splitting.limits import Limits
from pqtail._methods.splitting.phases import log_loads, phase_boosts, planted_jumps
from pqtail._methods.splitting.plan import MOST_TILTS, NATURAL, Weighing
from pqtail._methods.splitting.sizes import (
    Planted,
    Sizes,
    giant_tail,
    is_heavy,
    lane_sizes,
    planted_jobs,
)
from pqtail._sampling.layout import Layout, regime
from pqtail._sampling.plans import Array, Discipline, Sampler
from pqtail._sampling.traffic import Inflow, Steady, Traffic

#: A defence against a tilt that is too strong: the same one, weakened by this factor.
_WEAKER = 0.6
#: The regimes' claims on the effort, before any run: the fluid tilt's is 1.
_WEAKER_PRIOR, _OTHER_PRIOR, _ARRIVAL_PRIOR, _LARGE_PRIOR = 0.15, 0.3, 0.02, 0.5
#: The other three regimes open a shoot, or follow a giant job.
MOST_CLIMBERS = MOST_TILTS - 3
#: A level may lie beyond any possible delay, so no tilt aims at more than so many times the folds.
_MOST_WORTH = 1.2
#: In the regime of busy phases, the others' rates lie this far from their means to those that their
#: own jobs meet. A tilt is worth a regime if its decay differs by this share from the others'.
_BUSY, _DISTINCT = 0.4, 0.1
#: No phase is boosted by more than this many factors of e beyond the tail's own.
_BOOST_FOLDS = 7
#: The peers are also tilted as if they were strict, where one round takes this share of the level.
_ROUND_SHARE = 0.15
#: After a giant job the target's next is hurried, at this share of the rate at which the job's own
#: tail falls. Twice that rate would give the late ones weights of infinite variance.
_ARRIVAL_TILT = 0.5
#: Checkpoints come about as often as the tail falls by this many factors of e, within these counts
#: of events. More often they cost too much; less often they would save nothing.
_STRIDE_FOLDS, _LEAST_STRIDE, MOST_STRIDE = 1.5, 3, 256
#: The shoots that plant rare phases, for each checkpoint. Most last only until the next.
PHASE_LAUNCHES = 0.1
#: For them, the time between checkpoints is taken to be at most this many times its mean.
_SLOWEST = 10.0
#: Idle times are left out of the weights if a tilt raises the rate of events by this share. With
#: longer strides than this, a long delay spans so many events that no useful tilt does.
_IDLE_DRIFT, _IDLE_STRIDE = 1.0, 6
#: Until a run says otherwise, a shoot is taken to last this many times the level, and one
#: under a weak tilt at most the second number of times as long as that.
_LIFETIME, _SLOWEST_SHOOT = 4.0, 1e3
#: A shoot that plants large jobs costs that if it draws a giant one, and this share for the others.
_LARGE_COST = 0.02


@dataclass(frozen=True, eq=False)
class Recipe:
    """One regime. Before any run, ``prior`` is its claim on the effort and ``cost`` a shoot's."""

    name: str
    inflows: list[Inflow]
    prior: float
    cost: float


class Regimes:
    """For a delay of ``level``, whose probability is about exp(-``folds``)."""

    def __init__(self, layout: Layout, level: float, folds: float) -> None:
        self.layout, self.level, self.folds = layout, level, folds
        self.sizes = self._sizes()
        self._sampler = cache(Sizes.sampler)
        self._inflow = cache(self._make_inflow)
        self.stride = self._stride()
        self._cost = _LIFETIME * layout.event_rate * level
        self.log_loads = log_loads(layout, folds)
        self.boosts = phase_boosts(layout, level, math.exp(min(folds + _BOOST_FOLDS, 600)))
        lanes = range(len(layout.lanes))
        self.system = layout.system(sizes=[self._size(lane, 0.0) for lane in lanes])

        fluid = Fluid(layout, self.sizes, level)
        usual = fluid.likeliest()
        self.recipes = self._recipes(fluid, usual)
        self.planted = self._planted(usual.decay if usual else 1 / level)
        self.aftermath = NATURAL
        # A giant job delays nobody unless a job of the target comes soon after it starts.
        own, heavy = layout.own.traffic, is_heavy(layout)
        steepest = min((self.sizes[i].theta * self.sizes[i].giant for i in self.planted), default=0)
        soon = level if heavy else level / max(_ARRIVAL_TILT * steepest, 1)
        if self.planted and (own.rate * soon < 1 or (own.phases > 1 and not heavy)):
            self.aftermath = len(self.recipes)
            tilt = Tilt(0, {}, {layout.target: own.log_z_for(1 / soon)})
            self.recipes.append(self._recipe("arrival", tilt, _ARRIVAL_PRIOR))
        self.climbers = len(self.recipes)
        self.watch_idle = self.stride <= _IDLE_STRIDE and self._idle_times_matter()
        self.planting = len(self.recipes) if self.planted else None
        if self.planted:
            rate = sum(planted.giant_rate for planted in self.planted.values())
            cost = self._cost * min(rate * self.stride / layout.event_rate + _LARGE_COST, 1)
            self.recipes.append(Recipe("large jobs", self._large_jobs(), _LARGE_PRIOR, cost))
        if any(boost.max() > 1 for boost in self.boosts):
            self.recipes.append(Recipe("rare phases", self._rare_phases(), 0.0, 0.0))
        self.recipes += self._openers()

        self.regimes = tuple(regime(recipe.inflows) for recipe in self.recipes)
        self.weighings = tuple(self._weighing(lane, self.recipes) for lane in lanes)

        self.giant_tail = self._giant_tail() if self.planted else 0.0
        self.giant_means = np.zeros(2)
        for i in self.planted:
            self.giant_means += layout.lanes[i].traffic.rate * np.array(self.sizes[i].giant_means)

    def _sizes(self) -> list[Sizes]:
        return lane_sizes(self.layout, self.level, self.folds)

    def _size(self, lane: int, theta: float) -> Sampler:
        return self._sampler(self.sizes[lane], theta)

    def _stride(self) -> int:
        layout = self.layout
        events = _STRIDE_FOLDS * layout.event_rate * self.level / self.folds
        # A loss can come about within one service, so a shoot must be able to start with each.
        least = max(_LEAST_STRIDE, len(layout.lanes) / 3) if layout.loss_level is None else 1
        return round(min(max(events, least), MOST_STRIDE))

    def _recipes(self, fluid: Fluid, usual: Tilt | None) -> list[Recipe]:
        """The climbers."""
        recipes = self._climbers(fluid, usual or Tilt(1 / self.level, {}, {}))
        if self.layout.tx_ring or self.layout.own.buffer:
            return self._limited(Limits(fluid, self.level), usual, recipes)
        return recipes

    def _openers(self) -> list[Recipe]:
        """Those beside the ones that plant large jobs and rare phases."""
        return []

    def _planted(self, decay: float) -> dict[int, Planted]:
        layout, lanes = self.layout, self.layout.relevant
        return planted_jobs(layout, self.sizes, lanes, self.level, self.folds, self.stride, decay)

    def _giant_tail(self) -> float:
        return giant_tail(self.layout, self.sizes, self.level)

    def _idle_times_matter(self) -> bool:
        homes = [lane.home for lane in self.system.lanes]
        lanes = self.layout.lanes
        rate = sum(lane.traffic.event_rates[home] for lane, home in zip(lanes, homes, strict=True))
        return any(
            sum(inflow.drift[home] for inflow, home in zip(recipe.inflows, homes, strict=True))
            > _IDLE_DRIFT * rate
            for recipe in self.recipes[: self.climbers]
        )

    def _climbers(self, fluid: Fluid, best: Tilt) -> list[Recipe]:
        layout = self.layout
        weaker = best.weakened(_WEAKER)
        own = layout.own.traffic
        recipes = [
            self._recipe(name, self._with_arrivals(tilt, own.log_z_for(tilt.decay)), prior)
            for name, tilt, prior in (("fluid", best, 1.0), ("weaker", weaker, _WEAKER_PRIOR))
        ]
        # The fluid limit takes the delay to outlast many rounds.
        if _round_time(layout) > _ROUND_SHARE * self.level and (
            tilt := fluid.likeliest(in_turn=True)
        ):
            tilt = self._with_arrivals(tilt, own.log_z_for(tilt.decay))
            recipes.append(self._recipe("one round", tilt, _OTHER_PRIOR))
        # Over many periods, periodic flows are an even stream.
        even = {i: layout.lanes[i].traffic for i in layout.rivals if layout.lanes[i].traffic.flows}
        streams = {i: partial(np.multiply, traffic.rate) for i, traffic in even.items()}
        tilt = fluid.likeliest(streams) if even else None
        if tilt and tilt.decay * self.level < _MOST_WORTH * self.folds:
            tilt = self._with_arrivals(tilt, own.log_z_for(tilt.decay))
            recipes.insert(1, self._recipe("even flows", tilt, 1.0))
        # It takes it to outlast many phases too. These take it to lie within one.
        traffics = {i: layout.lanes[i].traffic for i in layout.rivals}
        modulated = {i: traffic for i, traffic in traffics.items() if traffic.phases > 1}
        decays = [best.decay]
        for name, busy in (("busy phases", _BUSY), ("calm phases", 0.0)) if modulated else ():
            rates = {}
            for i, traffic in modulated.items():
                met = float(traffic.phase_shares @ traffic.phase_rates**2) / traffic.rate
                rates[i] = met if i == layout.target else traffic.rate + busy * (met - traffic.rate)
            growths = {i: Steady(rate).growth for i, rate in rates.items()}
            steady = {i: rate for i, rate in rates.items() if i in layout.peers}
            tilt = fluid.likeliest(growths, steady)
            if tilt and all(abs(tilt.decay / decay - 1) > _DISTINCT for decay in decays):
                decays.append(tilt.decay)
                arrivals = Steady(rates[layout.target]) if layout.target in rates else own
                tilt = self._with_arrivals(tilt, arrivals.log_z_for(tilt.decay))
                recipes.append(self._recipe(name, tilt, _OTHER_PRIOR, frozen=True))
        return recipes[:MOST_CLIMBERS]

    def _limited(self, limits: Limits, usual: Tilt | None, others: list[Recipe]) -> list[Recipe]:
        """The climbers, with those that a buffer or a transmit ring calls for."""
        layout = self.layout
        if layout.loss_level is not None:
            tilt = limits.overflow(layout.loss_level)
        else:
            tilt = limits.draining(usual, _MOST_WORTH * self.folds)
            if usual and tilt and tilt.price < (1 + _DISTINCT) * usual.price and not layout.tx_ring:
                return others
        blocked = tilt and limits.behind_others(tilt)
        tilts = (
            ("limited", tilt, 1.0),
            ("behind others", blocked, 1.0),
            (
                "weaker limited",
                tilt and (blocked if blocked and layout.tx_ring else tilt).weakened(_WEAKER),
                _OTHER_PRIOR,
            ),
            ("workload", limits.workload() if layout.tx_ring else None, _OTHER_PRIOR),
        )
        added = [self._recipe(name, each, prior) for name, each, prior in tilts if each]
        return [*added, *others[: len(others) if usual or not added else 0]][:MOST_CLIMBERS]

    def _with_arrivals(self, tilt: Tilt, log_z: float) -> Tilt:
        """With the target's arrivals tilted so that their growth rate is the decay."""
        return replace(tilt, log_zs=tilt.log_zs | {self.layout.target: log_z})

    def _recipe(self, name: str, tilt: Tilt, prior: float, frozen: bool = False) -> Recipe:
        inflows = [
            self._inflow(i, tilt.thetas.get(i, 0.0), tilt.log_zs.get(i, 0.0), frozen)
            for i in range(len(self.sizes))
        ]
        # A shoot lasts until its density reaches the ceiling, which takes long under a weak tilt.
        slow = self.folds / (tilt.decay * self.level) / _LIFETIME if tilt.decay > 0 else 1.0
        return Recipe(name, inflows, prior, self._cost * min(max(slow, 1.0), _SLOWEST_SHOOT))

    def _make_inflow(self, lane: int, theta: float, log_z: float, frozen: bool) -> Inflow:
        traffic = self.layout.lanes[lane].traffic
        size = self._size(lane, theta)
        return traffic.inflow(size, log_z, np.zeros_like(traffic.jumps) if frozen else None)

    def _large_jobs(self) -> list[Inflow]:
        return [
            lane.traffic.inflow(planted.sampler, planted.log_z, np.zeros_like(lane.traffic.jumps))
            if (planted := self.planted.get(i))
            else self._inflow(i, 0.0, 0.0, False)
            for i, lane in enumerate(self.layout.lanes)
        ]

    def _rare_phases(self) -> list[Inflow]:
        slowest = sum(float(lane.traffic.event_rates.min()) for lane in self.layout.lanes)
        interval = self.stride / max(slowest, self.layout.event_rate / _SLOWEST)
        return [
            lane.traffic.inflow(
                self._size(i, 0.0),
                0.0,
                planted_jumps(lane.traffic, self.boosts[i], PHASE_LAUNCHES, interval),
            )
            for i, lane in enumerate(self.layout.lanes)
        ]

    def _weighing(self, lane: int, recipes: list[Recipe]) -> Weighing:
        inflows = [recipe.inflows[lane] for recipe in recipes]
        traffic, planted = self.layout.lanes[lane].traffic, self.planted.get(lane)
        return weighing(traffic, inflows, self.sizes[lane], planted, self.boosts[lane])


def weighing(
    traffic: Traffic, inflows: list[Inflow], sizes: Sizes, planted: Planted | None, boosts: Array
) -> Weighing:
    """Of one lane, given its inflow under each regime."""
    slopes: Array = np.zeros((traffic.phases, 4, MOST_TILTS))
    log_jumps = np.zeros((traffic.phases, traffic.phases, MOST_TILTS))
    for k, inflow in enumerate(inflows):
        source = inflow.source
        slopes[:, :3, k] = source.log_z, -source.size.log_norm, source.size.theta
        slopes[:, 3, k] = -inflow.drift
        log_jumps[:, :, k] = inflow.log_jumps
    return Weighing(
        slopes,
        log_jumps,
        np.log(boosts),
        traffic.event_rates,
        planted.large if planted else math.inf,
        sizes.giant,
        sizes.knee_scores,
        sizes.knees,
        sizes.giant_means if planted else (0.0, 0.0),
        planted.theta if planted else 0.0,
        planted.offset if planted else 0.0,
    )


def _round_time(layout: Layout) -> float:
    """The time that the peers can take with one turn each."""
    peers = [layout.lanes[i] for i in layout.peers]
    if layout.discipline == Discipline.COUNTED:
        return sum(lane.share * lane.law.mean for lane in peers) / layout.servers
    deficit = layout.discipline == Discipline.DEFICIT
    return sum(lane.share for lane in peers) / layout.servers if deficit else 0.0
