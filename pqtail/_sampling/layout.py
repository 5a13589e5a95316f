"""A model as the core sees it: lanes in the order of service, one of them the target."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pqtail._core import alias_table
from pqtail._model import DRR, WFQ, WRR, Law, Model, PreemptivePriority
from pqtail._sampling.laws import Cut, cut, needs_reach, whole_law
from pqtail._sampling.plans import Array, Discipline, Lane, Regime, System
from pqtail._sampling.traffic import Flow, Traffic, traffic_of


@dataclass(frozen=True, eq=False)
class Queue:
    name: str
    law: Law
    traffic: Traffic
    load: float
    share: float  # 0 for a strict class

    @property
    def poisson(self) -> bool:
        return type(self.traffic) is Traffic


class Layout:
    """Classes with no traffic are left out, the target apart, and a group of one is strict."""

    def __init__(self, model: Model, job_class: int, metric: str) -> None:
        scheduler, target = model.scheduler, model.classes[job_class]
        shares = scheduler._shares if isinstance(scheduler, DRR | WFQ | WRR) else {}
        present = [c for c in model.classes if c.arrivals.rate > 0 or c is target]
        present.sort(key=lambda c: c.name in shares)
        if sum(c.name in shares for c in present) < 2:
            shares = {}
        self.queues = [
            Queue(c.name, c.service, traffic_of(c.arrivals), c.load, shares.get(c.name, 0.0))
            for c in present
        ]
        self.target = [c.name for c in present].index(target.name)
        self.strict = sum(queue.share == 0 for queue in self.queues)
        self.response = metric == "response"
        self.discipline = Discipline.STRICT
        if isinstance(scheduler, PreemptivePriority):
            self.discipline = Discipline.PREEMPTIVE
        elif shares:
            kinds = {DRR: Discipline.DEFICIT, WRR: Discipline.COUNTED, WFQ: Discipline.FAIR}
            self.discipline = next(v for kind, v in kinds.items() if isinstance(scheduler, kind))

        lanes = range(len(self.queues))
        grouped = self.target >= self.strict
        self.higher = list(lanes[: min(self.target, self.strict)])
        self.peers = [i for i in lanes[self.strict :] if grouped and i != self.target]
        lower = [] if grouped else list(lanes[self.target + 1 :])
        #: The lower lanes whose job in service can hold up the target.
        self.blockers = [] if self.preemptive else lower
        self._cuts: dict[int, Cut] = {}

    @property
    def preemptive(self) -> bool:
        return self.discipline == Discipline.PREEMPTIVE

    @property
    def own(self) -> Queue:
        return self.queues[self.target]

    @property
    def relevant(self) -> list[int]:
        """The lanes that can delay the target, itself included."""
        return [*self.higher, self.target, *self.peers, *self.blockers]

    def load(self, lanes: Sequence[int]) -> float:
        return math.fsum(self.queues[lane].load for lane in lanes)

    def cut(self, lane: int, reach: float) -> Cut:
        law = self.queues[lane].law
        if needs_reach(law):
            return cut(law, reach)
        if lane not in self._cuts:
            self._cuts[lane] = cut(law, reach)
        return self._cuts[lane]

    def system(self, lazy: Sequence[int] = (), cuts: Mapping[int, Cut] | None = None) -> System:
        """The whole model. Lanes in ``lazy`` draw each size at the start of its service.

        If untilted draws are to be weighed under a tilt, they must come from the same ``cuts``.
        """
        lanes = tuple(
            Lane(
                queue.traffic.rate,
                queue.traffic.phase_rates,
                int(np.argmax(queue.traffic.phase_shares * _calm(queue.traffic))),
                queue.share,
                i in lazy,
            )
            for i, queue in enumerate(self.queues)
        )
        laws = [
            cuts[i].whole if cuts and i in cuts else whole_law(q.law)
            for i, q in enumerate(self.queues)
        ]
        flows = [
            q.traffic.flow(law.sampler(), 0.0) for q, law in zip(self.queues, laws, strict=True)
        ]
        return System(
            lanes, regime(flows), self.strict, self.discipline, self.target, self.response
        )


def regime(flows: Sequence[Flow]) -> Regime:
    rates = np.array([flow.epoch_rate for flow in flows])
    total = float(rates.sum())
    if np.count_nonzero(rates) == 1 and rates[0]:
        rates = rates[:1]  # no draw is needed to pick the lane
    return Regime(
        tuple(flow.source for flow in flows),
        1 / total if total else math.inf,
        alias_table(rates if total else np.ones(1)),
        math.fsum(flow.drift for flow in flows),
    )


def _calm(traffic: Traffic) -> Array:
    """Favours the slow phases as the home, as the system is likelier to be empty in them."""
    return np.where(traffic.phase_rates <= traffic.rate * (1 + 1e-9), 1.0, 0.0)
