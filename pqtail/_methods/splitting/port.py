"""Plans for splitting on a single model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pqtail._methods.base import TINY
from pqtail._methods.batches import unsettled, unswept
from pqtail._methods.chernoff import invert
from pqtail._methods.inputs import Kind, without_rare
from pqtail._methods.splitting.clumps import ClumpGrid, lead_time, untried_bursts
from pqtail._methods.splitting.fluid import Fluid
from pqtail._methods.splitting.limits import Limits
from pqtail._methods.splitting.loss import Overflow, likely_room
from pqtail._methods.splitting.offsets import whole_loop
from pqtail._methods.splitting.plan import BINS, CONTEXTS, CROWDING, STAGES, Splitting
from pqtail._methods.splitting.planner import Planner
from pqtail._methods.splitting.regimes import Regimes
from pqtail._methods.splitting.sizes import lane_sizes, log_giants
from pqtail._methods.splitting.stations import Sketch
from pqtail._methods.splitting.tuning import TUNING
from pqtail._problems import Problem
from pqtail._run.sample import Sample
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array
from pqtail._sampling.surges import surges


class PortPlanner(Planner):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout.probed(), 0, loss=layout.loss_level is not None)
        self._overflows: dict[float, Overflow] = {}
        #: Of the latest plan: the layout between its rare inputs, and its clumps.
        self._ordinary = self.layout
        self._clumps: ClumpGrid | None = None

    @property
    def tiny(self) -> float:
        lanes = self.layout.lanes
        return TINY * (1.0 if self.loss else min(lanes[i].law.mean for i in self.layout.relevant))

    @property
    def scarcity(self) -> float:
        target, rate = self.layout.target, self.layout.own_rate
        bursts = [e for e in self.sketches[0].rare if (e.lane, e.kind) == (target, Kind.PHASE)]
        duty = max((each.influence / each.share for each in bursts), default=1.0)
        scarcity, layout = (
            max(self.folds / (self._late_time() * rate), duty, 1.0),
            self.layout,
        )
        if layout.own.patience and not (layout.lost or layout.response):
            # Such a wait is offered to more jobs than stay for it.
            scarcity *= min(
                layout.own.patience.chance(self.reach / 2) + math.exp(4 - self.folds), 1
            )
        return scarcity

    def log_bound(self, level: float) -> float:
        """By a climb, or by one giant job."""
        if self.loss:
            room, layout = level * (self.layout.loss_level or 0.0), self.layout
            drained = room / layout.own.room * layout.own.law.mean / layout.servers
            bursts = (-each.folds(drained) for each in surges(layout, layout.rivals))
            return max([self._overflow(level).log_tail, *bursts])
        folds = climb_folds(self.layout, self.layout.beyond_gap(level))
        giants = log_giants(self.layout, lane_sizes(self.layout, level))
        return float(np.logaddexp(-folds, giants)) + self._log_fate(level)

    def _log_fate(self, wait: float) -> float:
        """Of a job that is offered this wait: that it stays; or for a loss, that it does not."""
        layout = self.layout
        if not layout.own.patience or (layout.lost and layout.own.buffer):
            return 0.0
        if layout.response:  # It may be the job's own service that is long.
            return max(math.log(layout.own.patience.chance(wait) or 1e-300), self._log_long(wait))
        stays = layout.own.patience.chance(wait)
        return math.log(max(1 - stays if layout.lost else stays, 1e-300))

    def _log_long(self, size: float) -> float:
        return math.log(max(self.layout.cut(self.layout.target, size).whole.beyond(size), 1e-300))

    def first_level(self, tail: float) -> float:
        layout, goal = self.layout, min(math.log(tail), -1.0)
        if layout.loss_level:
            return likely_room(layout, tail) / layout.loss_level
        unit = max(layout.lanes[lane].law.mean for lane in layout.relevant)
        start = unit * (1 - goal) / layout.spare()
        return invert(lambda level: min(self.log_bound(max(level, self.tiny)), 0.0), goal, start)

    def age(self, level: float, tail: float) -> float:
        """No tilt can help far below a mean service time."""
        age = self._overflow(level).time if self.loss else level
        return max(age, self.layout.load() / self.layout.rate / 2)

    def learn(self, plan: Splitting, extras: dict[str, Array], cycles: int) -> None:
        super().learn(plan, extras, cycles)
        if self._clumps:
            self._clumps.learn(extras["clumps 0"])

    def doubts(self, sample: Sample, goals: Sequence[float]) -> list[Problem]:
        grids = [self._clumps] if self._clumps else []
        plan = sample.plan
        assert isinstance(plan, Splitting)
        found = unswept(self.layout.clock, sample.cycles * (plan.end - plan.start))
        return found + untried_bursts(grids, sample.cycles) + super().doubts(sample, goals)

    def limits(self, sample: Sample) -> list[Problem]:
        return unsettled(self.layout, sample)

    def _late_time(self) -> float:
        return self.reach

    def _overflow(self, level: float) -> Overflow:
        if level not in self._overflows:
            self._overflows[level] = Overflow(self._aimed(level))
        return self._overflows[level]

    def _aimed(self, level: float) -> Layout:
        """For a loss, the layout with this share of its room."""
        room = self.layout.loss_level
        return self.layout.with_room(level * room) if room else self.layout

    def _ring_share(self, level: float) -> float:
        return self._overflow(level).ring_share if self.loss else 0.0

    def _regimes(self, level: float, tail: float) -> Regimes:
        return Regimes(self._aimed(level), self.reach, tail)

    def _sketch(self, level: float, tail: float) -> list[Sketch]:
        sketch = self._regimes(level, tail).sketch()
        self._ordinary = without_rare(self.layout, sketch.inputs)
        if self.layout.periodic and not (
            self._clumps and self._clumps.serves(self.reach, self.folds)
        ):
            self._clumps = ClumpGrid(self._ordinary, self.reach, self.folds, self._lead(sketch))
        return [sketch]

    def _lead(self, sketch: Sketch) -> float:
        return max(lead_time(self._ordinary, self.reach, self.folds), sketch.station.span)

    def _known_folds(self) -> dict[int, Array]:
        """Of the busy mixes of phases, as the lanes are independent."""
        if not (crowding := self.sketches[0].station.crowding):
            return {}
        law = np.ones(1)
        for lane, parts in zip(self.layout.lanes, crowding, strict=True):
            law = np.convolve(
                law, np.bincount((8 * BINS * parts).astype(int), lane.traffic.phase_shares)
            )
        tails = np.r_[law, np.zeros(8 * BINS)][::-1].cumsum()[::-1]
        return {CROWDING: -np.log(np.maximum(tails, law[-1] or 1e-300))[: 8 * BINS : 8]}

    def _most_folds(self, scores: Array) -> dict[int, Array]:
        """A long job holds a single server for its whole size."""
        if self.loss or self.layout.servers > 1 or self.layout.limited:
            return {}
        times, lanes = np.full((2, scores.size), 1e-300), self.layout.lanes
        for each in self.sketches[0].rare:
            if each.band and each.kind == Kind.SIZE and not lanes[each.lane].lossy:
                times[: 2 - each.bulky] += each.rate * np.maximum(each.band.mean - scores, 0)
        folds = np.maximum(-np.log(times / self.scarcity), 0)
        return {STAGES: folds[0], CONTEXTS: folds[1]}

    def _finished(self, fields: dict[str, Any], level: float, tail: float) -> Splitting:
        layout, ordinary, (sketch,) = self.layout, self._ordinary, self.sketches
        (station,), start, end, lead = fields["stations"], 0.0, math.inf, 0.0
        if self._clumps:
            lead = self._clumps.lead
            start = max(lead, ordinary.settling.warm_up)
            replicas = self._clumps.spanning(
                start, end := start + (whole_loop(layout, lead) or start)
            )
            horizon = replicas.horizon + 8 * self.lasting
            cycles = layout.replicas(replace(replicas, horizon=horizon))
        else:
            cycles = ordinary.cycles(TUNING.cycle_strides * station.stride)
            phases = cycles.first_phases and layout.phase_laws()
            cycles = replace(cycles, first_phases=phases, restart=layout.restart)
            if cycles.warm_events:
                start = lead = self._lead(sketch)
                end = start + max(TUNING.span_leads * lead, cycles.least_events / layout.event_rate)
        if layout.foregone:
            fields["windows"] = replace(
                fields["windows"], top=0.0, floors=0 * fields["windows"].floors
            )
        fields["stations"] = (replace(station, cycles=cycles),)
        return Splitting(
            **fields,
            start=start,
            end=end,
            lead=lead,
            rate=layout.own_rate,
            ring_share=level * self._ring_share(level),
            counts_jobs=layout.overloaded
            and not layout.periodic
            and layout.load(layout.sources(layout.target)) > layout.sure_shares[layout.target],
        )

    def _top_score(self, score: float) -> float:
        return 2 * score * (1 + self.layout.tx_ring * self._ring_share(score))


def climb_folds(layout: Layout, level: float) -> float:
    """The factors of e by which theory has that delay rare, giants apart."""
    fluid = Fluid(layout, lane_sizes(layout, level), level)
    tilt = fluid.likeliest()
    folds = tilt.decay * level if tilt else 0.0
    if layout.tx_ring or layout.own.buffer:
        tilt = Limits(fluid, level).draining(tilt, 690.0)
        folds = tilt.worth if tilt else 0.0
    if own := layout.own.patience:
        rate, load = layout.own_rate, layout.load(layout.sources(layout.target))
        served = layout.sure_shares[layout.target] * rate / load
        folds = max(folds, own.climb_folds(level, rate, served))
    folds = min([folds, *(each.folds(level) for each in surges(layout, layout.rivals))])
    if layout.overloaded and any(layout.lanes[i].lossy for i in layout.higher):
        # Their drops leave it more of the server than theory knows of.
        folds = max(folds, level / layout.settling.warm_up)
    return folds
