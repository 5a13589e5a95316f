"""What theory says of one station, and the plan that it becomes once the effort is shared."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pqtail._methods.inputs import SELDOM, Kind, Seldom, meeting_rate
from pqtail._methods.splitting.plan import MOST_TILTS, Input, Station, Weighing
from pqtail._methods.splitting.tuning import TUNING
from pqtail._sampling.layout import Layout, regime
from pqtail._sampling.plans import Array, Cycles, Sampler
from pqtail._sampling.processes import Inflow
from pqtail._sampling.traffic import Batched, Modulated

#: Just over the LEAST_ODDS of csrc/lives.pxd.
_MAJOR_ODDS = 4.01


@dataclass(frozen=True, eq=False)
class Recipe:
    """One regime, and its first claim on the shoots."""

    name: str
    inflows: list[Inflow]
    prior: float


@dataclass(eq=False)
class Sketch:
    """``layout`` is what theory goes by, and ``station`` has neither onsets nor inputs yet.

    In one stride, a regime is taken to gain ``pace`` factors of e. ``onset`` is the share of the
    untilted shoots that take one up, for each of those.
    """

    layout: Layout
    station: Station
    recipes: list[Recipe]
    inputs: list[Seldom]
    caps: list[float]
    pace: float
    onset: float
    where: str = ""
    #: The lanes whose sizes are not drawn at their own arrivals.
    untimed: tuple[int | None, ...] = ()
    #: The inputs that a path's tagged job can be, as well as a job that a trial adds.
    tagged: Sequence[Seldom] | None = None
    #: The excess of its giant jobs is a control variate, in the bands of up to this influence.
    controlled: float = 0.0
    #: The level that runs have found, over the one that it was made for.
    aim: float = 1.0
    _laws: dict[Seldom, Sampler] = field(default_factory=dict)

    @property
    def rare(self) -> list[Seldom]:
        return [each for each in self.inputs if each.rare]

    @cached_property
    def gateways(self) -> Array:
        """By two rare inputs, how far the first leads to the second."""
        rare = self.rare
        leads = np.zeros((len(rare), len(rare)))
        for row, each in zip(leads, rare, strict=True):
            if each.kind != Kind.SIZE:
                row[:] = [each.leads_to(other) for other in rare]
        return leads

    def planned(self, onsets: Array, keeps: Array, shares: Array) -> Station:
        """``shares`` are those of the time that the trials of each rare input are to take."""
        inputs = tuple(map(self._input, self.rare, shares.tolist()))
        timed = any(each.gaps is not None and each.share for each in inputs)
        return replace(
            self.station,
            onsets=np.r_[onsets, np.zeros(MOST_TILTS - onsets.size)],
            keeps=np.r_[keeps, np.zeros(MOST_TILTS - keeps.size)],
            inputs=inputs,
            span=self.station.span if timed else math.inf,
        )

    def control(self, tail: float, meetings: float) -> None:
        """A giant is enough by itself only if the target meets it unforced, within a delay."""
        self.controlled = TUNING.giants * tail * (meetings >= 1)

    @cached_property
    def meeting_rate(self) -> float:
        own = [each for each in self.inputs if each.lane == self.layout.target]
        return meeting_rate(self.layout.own.traffic, own)

    def control_means(self) -> Array:
        """For each unit of time."""
        return sum((e.rate * e.stretch * self._knees(e)[1] for e in self.rare), np.zeros(2))

    def _knees(self, each: Seldom) -> Array:
        """A row of knees, and one of mean excesses. A buffer of jobs leaves some sizes undrawn."""
        lane, band = self.layout.lanes[each.lane], each.band
        undrawn = each.kind == Kind.SIZE and lane.lossy
        undrawn &= not (lane.buffer and lane.buffer.by_work and not lane.patience)
        giant = self.aim * self.caps[each.lane]
        giant /= lane.law.mean if each.kind == Kind.BATCH else 1.0
        if undrawn or not band or each.influence > self.controlled:
            return np.array([[math.inf, math.inf], [0.0, 0.0]])
        return np.transpose([band.excess(knee * giant) for knee in TUNING.knees])

    def _input(self, each: Seldom, share: float) -> Input:
        traffic, band = self.layout.lanes[each.lane].traffic, each.band
        gaps, least_gap, trials, odds = None, 0.0, 0.0, 1 / max(each.share, 1e-300)
        draws = max(self.station.stride * traffic.rate / (self.layout.event_rate or 1.0), 1.0)
        if band and each not in self._laws:
            batched = each.kind == Kind.BATCH and isinstance(traffic, Batched)
            cap = traffic.cap if isinstance(traffic, Batched) and batched else self.caps[each.lane]
            self._laws[each] = band.law().sampler(0.0, cap)
        if band is None:
            rates = traffic.jumps[:, int(each.low)]
            gaps = np.divide(1, rates, out=np.zeros(rates.size), where=rates > 0)
        elif each.kind == Kind.BATCH:
            gaps = np.array([1 / each.rate])
        else:
            # A job can be added only to a Poisson stream, and only as the first of its batch.
            if each.lane not in self.untimed and traffic.memoryless:
                peak = (
                    traffic.phase_rates if isinstance(traffic, Modulated) else traffic.event_rates
                )
                least_gap = 1 / float(peak.max())
                gaps = np.array([least_gap / each.chance])
                # The guard waits for major ones to coincide, so the core must take them for such.
                odds = max(float(gaps[0]) / each.lasting, _MAJOR_ODDS * each.major)
            if gaps is None or isinstance(traffic, Batched) or each in (self.tagged or ()):
                trials = share * draws / max(traffic.rate * each.lasting, draws)
        late_job = not each.low and each.lane == self.layout.target and self.tagged is None
        return Input(
            kind=each.kind,
            lane=each.lane,
            major=each.major,
            bulky=each.bulky and not late_job,
            followers=each.kind == Kind.SIZE
            and isinstance(traffic, Batched)
            and traffic.rate > (1 + SELDOM) * traffic.batch_rate,
            low=each.low if each.kind != Kind.SIZE else max(each.low, 5e-324),
            high=band.high if band else each.low + 1,
            law=self._laws.get(each),
            gaps=gaps,
            least_gap=least_gap,
            share=share,
            lasting=each.lasting,
            trials=trials,
            draws=draws,
            rarity=1 / each.chance,
            odds=odds,
            stretch=each.stretch,
            knees=tuple(self._knees(each)[0].tolist()),
        )


def gentle(layout: Layout, lane: int, log_z: float) -> float:
    """A tilt of the lane's arrivals, but none that would have a shoot do little but drop them."""
    own = layout.lanes[lane]
    most = TUNING.most_inflow * max(layout.event_rate, layout.servers / own.law.mean)
    return min(log_z, own.traffic.log_z_for(most)) if log_z > 0 and own.traffic.rate else log_z


def chosen(recipes: list[Recipe]) -> list[Recipe]:
    return ([each for each in recipes if each.name not in TUNING.without] or recipes)[:MOST_TILTS]


def station_of(
    layout: Layout, untilted: list[Sampler], recipes: list[Recipe], stride: int, rate: float
) -> Station:
    """``rate`` is that of its events."""
    usual = stride / rate if rate else math.inf
    return Station(
        system=layout.system(sizes=untilted),
        cycles=Cycles(0, layout.phase_laws(), math.inf),
        regimes=tuple(regime(recipe.inflows) for recipe in recipes),
        weighings=tuple(weighing(layout, i, recipes) for i in range(len(layout.lanes))),
        onsets=np.zeros(MOST_TILTS),
        keeps=np.zeros(MOST_TILTS),
        stride=stride,
        span=2 * usual,
        duration=TUNING.longest_stride * usual,
        room_rate=sum(room_rate(layout, i) for i in layout.sources(layout.target)),
    )


def room_rate(layout: Layout, lane: int) -> float:
    """The share of the target's buffer that a lane brings in a unit of time."""
    buffer, lane_model = layout.own.buffer, layout.lanes[lane]
    return lane_model.traffic.rate * lane_model.room / buffer.capacity if buffer else 0.0


def weighing(layout: Layout, lane: int, recipes: list[Recipe]) -> Weighing:
    phases = layout.lanes[lane].traffic.phases
    slopes, log_jumps = np.zeros((phases, 4, MOST_TILTS)), np.zeros((phases, phases, MOST_TILTS))
    for k, inflow in enumerate(recipe.inflows[lane] for recipe in recipes):
        source = inflow.source
        slopes[:, :3, k] = source.log_z, -source.size.log_norm, source.size.theta
        slopes[:, 3, k] = -inflow.drift
        log_jumps[:, :, k] = inflow.log_jumps
    return Weighing(slopes, log_jumps)
