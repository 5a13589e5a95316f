"""A model as the core sees it: lanes in the order of service, one of them the target."""

import copy
import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pqtail._core import alias_table
from pqtail._errors import UnsupportedModelError
from pqtail._model import (
    DRR,
    WFQ,
    WRR,
    Empirical,
    JobClass,
    Law,
    Model,
    PreemptivePriority,
    Scheduler,
    StrictPriority,
)
from pqtail._model.buffers import FIT_SLACK
from pqtail._model.charges import charged_share, overhead_time
from pqtail._model.checks import brief
from pqtail._model.classes import MAX_CLASSES
from pqtail._model.features import features_of
from pqtail._model.recordings import Recorded
from pqtail._model.stability import FULL_LOAD, sure_shares
from pqtail._sampling.charges import charge_of
from pqtail._sampling.laws import Cut, cut, needs_reach, whole_law
from pqtail._sampling.occupancy import log_occupancy
from pqtail._sampling.patience import Staying
from pqtail._sampling.plans import (
    Array,
    Buffer,
    Charge,
    Cycles,
    Discipline,
    Lane,
    Regime,
    Replicas,
    Sampler,
    System,
)
from pqtail._sampling.processes import Inflow, Traffic
from pqtail._sampling.settling import Settling, plain_replicas, settling
from pqtail._sampling.traffic import Modulated, Steady, traffic_of

_DISCIPLINES: dict[type[Scheduler], Discipline] = {
    StrictPriority: Discipline.STRICT,
    PreemptivePriority: Discipline.PREEMPTIVE,
    DRR: Discipline.DEFICIT,
    WRR: Discipline.COUNTED,
    WFQ: Discipline.FAIR,
}
#: A batch that stands in for a cycle lasts this many times as long as any phase is remembered, so
#: the next one is as good as independent of it.
_BATCH_MEMORIES = 25
#: The clock is set back after about this many events, which costs it 12 of its 53 bits.
_RESTART_EVENTS = 4096
#: The rate given to a target that has none, as a share of all the others': too small to matter.
_PROBE_SHARE = 1e-12
#: Virtual time runs at the pace of the lightest class, and keeps 44 bits for the heaviest's jobs.
_WIDEST_WEIGHTS = 1e10
#: For planning, an overloaded server is taken to have this share of its time to spare.
LEAST_SPARE = 0.05
_MOST_EVENTS = 1e18


@dataclass(frozen=True, eq=False)
class LaneModel:
    name: str
    law: Law
    traffic: Traffic
    load: float  # its share of all the servers
    share: float  # 0 for a strict class; under DRR, the work that its quantum buys on average
    granted: float  # its quantum or weight
    charge: Charge | None
    buffer: Buffer | None
    room: float  # that a job takes in the buffer on average
    patience: Staying | None = None
    largest: float = math.inf  # longer jobs are rare inputs, and no part of how a system settles
    #: Of a further source, its class's lane. It has that lane's buffer and patience, but no share.
    joins: int | None = None

    @property
    def poisson(self) -> bool:
        return isinstance(self.traffic, Steady)

    @property
    def random(self) -> bool:
        """Whether it still is, once its phases or offsets are drawn."""
        fixed = self.traffic.copies or (self.traffic.flows and len(set(self.law._range)) == 1)
        return bool(self.patience) or not fixed

    @property
    def lossy(self) -> bool:
        return bool(self.buffer or self.patience)


def lane_of(model: Model, c: JobClass, law: Law, traffic: Traffic, granted: float) -> LaneModel:
    """For one source of the class."""
    charge = charge_of(model, c.service) if granted else None
    share = granted / charged_share(model, c.service) if granted else 0.0
    buffer, room = None, 1.0
    if c.buffer and c.buffer.work:
        buffer = Buffer(c.buffer.work * (1 + FIT_SLACK), True)
        room = max(law.mean - overhead_time(model), FIT_SLACK * law.mean)
    elif c.buffer:  # A buffer's fill is a share of it, so one that holds no job has half a place.
        buffer = Buffer(float(c.buffer.jobs or 0.5), False)
    load = (traffic.rate * law.mean if len(c._sources) > 1 else c.load) / model.servers
    patience = Staying(c.patience) if c.patience else None
    if isinstance(law, Recorded) and not traffic.rate:  # A lone job of it is drawn.
        law = Empirical(samples=law.values)
    return LaneModel(c.name, law, traffic, load, share, granted, charge, buffer, room, patience)


def _lanes_of(
    model: Model, classes: list[JobClass], shares: Mapping[str, float]
) -> list[LaneModel]:
    """A lane for the heaviest source of each class; then those of the further sources."""
    lanes, further = [], []
    traffics: dict[object, Traffic] = {}
    for index, c in enumerate(classes):
        sources = sorted(c._sources, key=lambda pair: -pair[0].rate * pair[1].mean)
        for number, (arrivals, law) in enumerate(sources):
            key = arrivals, law if isinstance(law, Recorded) else None
            traffic = traffics[key] = traffics.get(key) or traffic_of(*key)
            if not number:
                lanes.append(lane_of(model, c, law, traffic, shares.get(c.name, 0.0)))
            elif arrivals.rate:
                further.append(replace(lane_of(model, c, law, traffic, 0.0), joins=index))
    if len(lanes) + len(further) > MAX_CLASSES:
        raise UnsupportedModelError(f"no method can simulate over {MAX_CLASSES} sources in all")
    return lanes + further


class Layout:
    """Classes with no traffic are left out, the target apart, and a group of one is strict.

    The ``metric`` may be ``"loss"``, if the target has a buffer or patience.
    """

    #: At a hop of a path: the lane of the flow, whose jobs join the target's queue.
    flow: int | None = None

    def __init__(self, model: Model, job_class: int, metric: str) -> None:
        scheduler, target = model.scheduler, model.classes[job_class]
        if type(scheduler) not in _DISCIPLINES:
            raise UnsupportedModelError(
                f"no method can simulate the scheduler {type(scheduler).__name__}"
            )
        self.servers = model.servers
        if self.servers > 1 and scheduler._preemptive:
            raise UnsupportedModelError(
                "no method can simulate preemption with several servers; strict priority "
                "lets a job finish"
            )
        self.discipline, shares = _DISCIPLINES[type(scheduler)], scheduler._shares
        present = [c for c in model.classes if c.arrivals.rate > 0 or c is target]
        present.sort(key=lambda c: c.name in shares)
        if shares and sum(c.name in shares for c in present) < 2:
            self.discipline, shares = Discipline.STRICT, {}
        if self.discipline == Discipline.FAIR:
            weights = [shares[c.name] for c in present if c.name in shares]
            if max(weights) > _WIDEST_WEIGHTS * min(weights):
                raise UnsupportedModelError(
                    f"WFQ weights: they are over {_WIDEST_WEIGHTS:g} times apart, which virtual "
                    "time cannot resolve; leave the heaviest classes out, to make them strict"
                )
        _check_patience(present, self.discipline, shares)
        self.lanes = _lanes_of(model, present, shares)
        self._further = range(len(present), len(self.lanes))
        self.target = self.place(target.name)
        #: Of the model as it was given, which decide the shortcuts that serve the target.
        self.features = features_of(model, job_class, {q.name for q in self.lanes if q.poisson})
        self.strict = sum(lane.share == 0 for lane in self.lanes[: len(present)])
        self.response = metric == "response"
        self.tx_ring, self.overhead = model.tx_ring, overhead_time(model)
        #: Whether a loss is asked for; and the room that plans then aim at. If its jobs give up,
        #: they aim at a wait instead.
        self.lost = metric == "loss" and target._lossy
        buffer = self.own.buffer if self.lost and not self.own.patience else None
        self.loss_level = buffer.capacity if buffer else None
        #: Whether the load is 1 or more. Then, or in a pool, the share that each can count on.
        self.overloaded = model.load >= FULL_LOAD
        shared = self.overloaded or self.servers > 1 or self.periodic or self.own.patience
        sure = sure_shares(model) if shared else {}
        self.sure_shares = [sure.get(lane.name, 1.0) / self.servers for lane in self.lanes]

        places = range(len(present))
        grouped = self.target >= self.strict
        self.higher = self.sources(*places[: min(self.target, self.strict)])
        self.peers = self.sources(
            *(i for i in places[self.strict :] if grouped and i != self.target)
        )
        lower = [] if grouped else self.sources(*places[self.target + 1 :])
        #: The lower lanes whose job in service can hold up the target.
        self.blockers = [] if self.preemptive else lower
        self._cuts: dict[Law, tuple[float, Cut]] = {}

    @property
    def preemptive(self) -> bool:
        return self.discipline == Discipline.PREEMPTIVE

    @property
    def own(self) -> LaneModel:
        return self.lanes[self.target]

    @property
    def rivals(self) -> list[int]:
        """The lanes that can be served while a job of the target waits, its own included."""
        return [*self.higher, *self.sources(self.target), *self.peers]

    @property
    def relevant(self) -> list[int]:
        """The lanes that can delay the target."""
        return [*self.rivals, *self.blockers]

    @property
    def drops(self) -> bool:
        """Whether a lane that can delay the target may lose jobs."""
        return any(self.lanes[i].lossy for i in self.relevant)

    @property
    def unlimited(self) -> bool:
        """Whether no buffer and no transmit ring bears on the target."""
        return not (self.tx_ring or self.drops)

    @property
    def periodic(self) -> bool:
        """Whether some lane is, or has renewals or a trace, so that its cycles are replicas."""
        return not all(lane.traffic.memoryless for lane in self.lanes)

    @property
    def traced(self) -> bool:
        """Whether some lane replays a trace."""
        return any(lane.traffic.copies for lane in self.lanes)

    @property
    def foregone(self) -> bool:
        """Whether the periodic phases decide everything, so that a copy could show nothing new."""
        return not any(lane.random for lane in self.lanes)

    @cached_property
    def never_empties(self) -> bool:
        """Or hardly ever, so that its cycles are batches."""
        if self.periodic:
            return False
        if self.overloaded or self.servers == 1 or not self.rate:
            return self.overloaded
        batch = self.events_in(_BATCH_MEMORIES * self.settling.memory)
        return float(log_occupancy(self.servers, self.load())[0]) + math.log(batch) < 0

    @cached_property
    def settling(self) -> Settling:
        """Of an overloaded system, a pool or a replica."""
        return settling(self)

    @property
    def rate(self) -> float:
        """Of the jobs of all lanes."""
        return math.fsum(lane.traffic.rate for lane in self.lanes)

    @property
    def event_rate(self) -> float:
        """Of their jobs and their changes of phase."""
        traffics = [lane.traffic for lane in self.lanes]
        return self.rate + math.fsum(t.phase_shares @ t.jumps.sum(axis=1) for t in traffics)

    def place(self, name: str) -> int:
        return [lane.name for lane in self.lanes].index(name)

    def sources(self, *lanes: int) -> list[int]:
        """These lanes, and the further sources of their classes."""
        return [*lanes, *(i for i in self._further if self.lanes[i].joins in lanes)]

    def rate_of(self, lane: int) -> float:
        """Of the jobs of its whole class."""
        return math.fsum(self.lanes[i].traffic.rate for i in self.sources(lane))

    @property
    def own_rate(self) -> float:
        return self.rate_of(self.target)

    def load(self, lanes: Sequence[int] | None = None) -> float:
        places = range(len(self.lanes)) if lanes is None else lanes
        return math.fsum(self.lanes[i].load for i in places)

    def spare(self, lanes: Sequence[int] | None = None) -> float:
        """The share of the server that the lanes leave, for planning. It is positive."""
        spare = 1 - self.load(lanes)
        return max(spare, LEAST_SPARE) if self.overloaded else spare

    def cut(self, lane: int, reach: float) -> Cut:
        """Lanes with equal laws get the same object."""
        law = self.lanes[lane].law
        if law not in self._cuts or (needs_reach(law) and self._cuts[law][0] != reach):
            self._cuts[law] = reach, cut(law, reach)
        return self._cuts[law][1]

    def probed(self) -> "Layout":
        """The same, but with a target that has no traffic given next to none."""
        if self.own.traffic.rate:
            return self
        rate, lanes = _PROBE_SHARE * (self.rate or 1 / self.own.law.mean), list(self.lanes)
        load = rate * self.own.law.mean / self.servers
        lanes[self.target] = replace(self.own, traffic=Steady(rate), load=load)
        return self.with_lanes(lanes)

    def with_lanes(self, lanes: list[LaneModel]) -> Self:
        other = copy.copy(self)
        other.lanes = lanes
        for cached in ("settling", "never_empties"):
            vars(other).pop(cached, None)
        return other

    def with_traffic(self, lane: int, traffic: Traffic) -> Self:
        """The same, but for one lane's arrivals. Its load is left as it was."""
        lanes = list(self.lanes)
        lanes[lane] = replace(lanes[lane], traffic=traffic)
        return self.with_lanes(lanes)

    def with_room(self, room: float) -> Self:
        other = copy.copy(self)
        other.loss_level = room
        return other

    def system(
        self,
        watched: Sequence[int] = (),
        *,
        late: Sequence[int] = (),
        sizes: Sequence[Sampler] = (),
    ) -> System:
        """The whole model. By default the target alone is ``watched``.

        Lanes in ``late`` draw each size at the start of its service. If untilted draws are to be
        weighed under a tilt, their ``sizes`` must have the same pieces as the tilted ones.
        """
        sizes = sizes or [whole_law(lane.law).sampler() for lane in self.lanes]
        inflows = [
            lane.traffic.inflow(size, 0.0) for lane, size in zip(self.lanes, sizes, strict=True)
        ]
        return System(
            tuple(
                Lane(
                    lane.traffic.phases,
                    self.home(i),
                    lane.granted,
                    i in late,
                    lane.charge,
                    lane.buffer if lane.joins is None else None,
                    lane.traffic.flows,
                    lane.traffic.period,
                    burst=lane.traffic.burst,
                    first_gap=lane.traffic.first_gap,
                    patience=lane.patience.plan if lane.patience and lane.joins is None else None,
                    tape=lane.traffic.tape,
                    joins=lane.joins,
                )
                for i, lane in enumerate(self.lanes)
            ),
            regime(inflows),
            self.strict,
            self.discipline,
            tuple(watched) or (self.target,),
            self.response,
            self.tx_ring,
            self.overhead,
            self.lost,
            self.servers,
        )

    def home(self, index: int) -> int:
        """The lane's phase in which the system is likeliest to be found empty."""
        lane = self.lanes[index]
        if lane.traffic.phases == 1:
            return 0
        if self.overloaded:
            return int(np.argmax(lane.traffic.phase_shares))
        offered = lane.traffic.phase_rates * lane.law.mean / self.servers
        spare = 1 - self.load() + lane.load - offered
        return int(np.argmax(lane.traffic.phase_shares * np.maximum(spare, 0)))

    @property
    def restart(self) -> float:
        """The time after which an empty system's clock is set back."""
        return _RESTART_EVENTS / self.event_rate if self.event_rate else math.inf

    def cycles(self, least_events: int = 0, lasting: float = 0.0) -> Cycles:
        """Regenerative cycles, unless the home phases coincide more seldom than a batch ends.

        A system that never empties has batches too. Those, and replicas, allow for a rare input
        that is ``lasting``.
        """
        restart = self.restart
        if self.periodic:
            return self.replicas(plain_replicas(self, lasting))
        if self.never_empties:
            events = self.events_in(_BATCH_MEMORIES * self.settling.memory + lasting)
            warm_up = self.events_in(self.settling.warm_up + lasting)
            return Cycles(max(least_events, events), self.phase_laws(), restart, warm_up)
        homes = [
            (lane.traffic, self.home(i))
            for i, lane in enumerate(self.lanes)
            if isinstance(lane.traffic, Modulated)
        ]
        if len(homes) > 1:
            at_home = math.prod(float(traffic.phase_shares[home]) for traffic, home in homes)
            returns = at_home * math.fsum(traffic.jumps[home].sum() for traffic, home in homes)
            batch = _BATCH_MEMORIES * max(traffic.memory for traffic, _ in homes)
            if returns * batch < 1:
                events = self.events_in(batch)
                return Cycles(max(least_events, events), self.phase_laws(), restart)
        return Cycles(least_events, None, restart)

    def replicas(self, replicas: Replicas) -> Cycles:
        """Their ``least_events`` only say what one costs."""
        events = self.events_in(replicas.counts_until)
        return Cycles(events, self.phase_laws(), math.inf, replicas=replicas)

    def events_in(self, time: float) -> int:
        """About how many there are, and some more for each lane."""
        events = time * self.event_rate + _BATCH_MEMORIES * len(self.lanes)
        return math.ceil(min(events, _MOST_EVENTS))

    def phase_laws(self) -> tuple[Array, ...]:
        return tuple(alias_table(lane.traffic.phase_shares) for lane in self.lanes)


def _check_patience(
    classes: Sequence[JobClass], discipline: Discipline, shares: Container[str]
) -> None:
    for each in (each for each in classes if each.patience):
        if discipline == Discipline.PREEMPTIVE:
            where = "under preemption; strict priority lets a job finish"
        elif discipline == Discipline.FAIR and each.name in shares:
            where = "in a WFQ group, whose virtual time counts on every job; use DRR or WRR"
        else:
            continue
        raise UnsupportedModelError(
            f"no method can simulate the patience of class {brief(each.name)} {where}"
        )


def regime(inflows: Sequence[Inflow]) -> Regime:
    total = math.fsum(1 / inflow.source.mean_gap[0] for inflow in inflows)
    drift = math.fsum(inflow.drift[0] for inflow in inflows)
    return Regime(
        tuple(inflow.source for inflow in inflows), 1 / total if total else math.inf, drift
    )
