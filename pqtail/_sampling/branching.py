"""Plans for branching cycles (csrc/branching.pxd): a mixture of proposals, and its weights."""

import math
from dataclasses import dataclass

import numpy as np

from pqtail._sampling.fluid import Fluid, Tilt, counts_jobs
from pqtail._sampling.laws import Cut, is_heavy
from pqtail._sampling.layout import Layout, regime
from pqtail._sampling.plans import Array, Branching, Proposal, Sampler
from pqtail._sampling.traffic import silent

_CELLS = 28
#: The share of branches that follows the first guess whatever the pilot runs found.
_DEFENSIVE = 0.25


@dataclass(frozen=True)
class _Candidate:
    proposal: Proposal
    weight: float
    anchors: Array  # a first guess of the anchor's lane; last, no anchor
    age: float


@dataclass(frozen=True)
class _Lesson:
    level: float
    ages: Array
    credit: Array


class BranchingDesign:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.lazy = [layout.target, *layout.peers] if counts_jobs(layout) else []
        self.system = layout.system(self.lazy)
        self.heavy = any(is_heavy(layout.queues[lane].law) for lane in layout.relevant)
        self.event_rate = math.fsum(queue.traffic.event_rate for queue in layout.queues)
        self.mean_gap = 2 / self.event_rate
        self._lesson: _Lesson | None = None

    def log_bound(self, level: float) -> float:
        """About log P(delay > level)."""
        return self._fluid(level, self._cuts(level)).likeliest()[0].log_bound

    def plan(self, level: float) -> Branching:
        candidates = self._candidates(level)
        lesson = self._lesson
        if lesson is None or not 0.67 < level / lesson.level < 1.5:
            lesson = self._lesson = None
        ages = lesson.ages if lesson else self._ages(level, candidates)
        shares = _unit(np.array([c.weight * _unit(c.anchors) for c in candidates]))
        cells = np.array([_first_cells(ages, c.age, level) for c in candidates])
        if lesson:
            found, found_cells = np.hsplit(lesson.credit, [shares.shape[1]])
            shares = _DEFENSIVE * shares + (1 - _DEFENSIVE) * _unit(found * (shares > 0))
            for row, credit in zip(cells, found_cells, strict=True):
                # A proposal that earned little has learned little.
                trust = (1 - _DEFENSIVE) * credit.sum() / (credit.sum() + 0.02)
                row += trust * (_unit(np.convolve(credit, [1, 2, 1], "same")) - row)
        return Branching(
            system=self.system,
            proposals=tuple(c.proposal for c in candidates),
            shares=_unit(shares),
            ages=ages,
            cells=cells,
            batches=tuple(queue.traffic.own_batch().sampler() for queue in self.layout.queues),
            mean_gap=self.mean_gap,
            credit_level=level,
        )

    def learn(self, plan: Branching, credit: Array, time: float, events: float) -> None:
        """Take a pilot run's cross-entropy update of the weights, and its costs."""
        total = credit[:, : plan.shares.shape[1]].sum()
        if 0 < total < math.inf:
            credit = credit / total
            if self._lesson:
                credit = (credit + self._lesson.credit) / 2
            self._lesson = _Lesson(plan.credit_level, plan.ages, credit)
        if time > 0:
            # Spend a fifth as much on the trunk as on the branches.
            per_branch = max(events / time - self.event_rate, 0) * plan.mean_gap
            self.mean_gap = max(0.2 * per_branch, 1) / self.event_rate

    def _cuts(self, level: float) -> dict[int, Cut]:
        return {lane: self.layout.cut(lane, level) for lane in self.layout.relevant}

    def _cap(self, level: float) -> float:
        return level * (1 - self.layout.load(self.layout.higher))

    def _fluid(self, level: float, cuts: dict[int, Cut]) -> Fluid:
        return Fluid(self.layout, cuts, level, self._cap(level))

    def _candidates(self, level: float) -> list[_Candidate]:
        """The likeliest tilt, and around it the ways in which the fluid picture can be wrong."""
        cuts, cap = self._cuts(level), self._cap(level)
        fluid = self._fluid(level, cuts)
        best, fill = fluid.likeliest()
        tilts = [(4.0, best), (1.0, best.weakened(0.8)), (0.5, best.weakened(0.5))]
        if self.layout.peers:
            # Large quanta, or large jobs, let a peer act as a higher class or as a lower one.
            others = fluid.at([fill / 1.5, fill * 1.5, math.inf]) + fluid.at([0.0], shared=False)
            tilts += [(1.0, tilt) for tilt in others]
        candidates = [self._tilted(weight, tilt, cuts, cap) for weight, tilt in tilts]
        for part in (1.0, 0.5, 0.25, 0.1) if self.heavy else (1.0,):
            candidates.append(self._giant(cuts, cap * part, level))
        plain = self._proposal(Tilt(0.0, {}, 0.0, level), cuts, cap, {})
        direct = np.r_[np.zeros(len(self.layout.queues)), 1.0]
        return [*candidates, _Candidate(plain, 0.3, direct, level)]

    def _tilted(self, weight: float, tilt: Tilt, cuts: dict[int, Cut], cap: float) -> _Candidate:
        proposal = self._proposal(tilt, cuts, cap, dict.fromkeys(cuts, tilt.price))
        logs = {lane: proposal.anchors[lane].log_norm for lane in cuts}
        return _Candidate(proposal, weight, self._first_anchors(logs), tilt.age)

    def _giant(self, cuts: dict[int, Cut], cap: float, level: float) -> _Candidate:
        """One job reaches the cap, and all else is as usual."""
        logs = {lane: cut.whole.log_beyond(cap) for lane, cut in cuts.items()}
        thetas = {lane: (1 - log) / cap if log > -300 else 0.0 for lane, log in logs.items()}
        proposal = self._proposal(Tilt(0.0, {}, 0.0, level), cuts, cap, thetas)
        anchors = self._first_anchors({lane: max(log, -300) for lane, log in logs.items()})
        return _Candidate(proposal, 1.0 if self.heavy else 0.5, anchors, level)

    def _first_anchors(self, logs: dict[int, float]) -> Array:
        """Anchor lanes mostly by rate times exp(log), but every lane with traffic has a share."""
        queues = self.layout.queues
        likely, active = np.zeros(len(queues)), np.zeros(len(queues))
        top = max(logs.values())
        for lane, log in logs.items():
            likely[lane] = queues[lane].traffic.rate * math.exp(log - top)
            active[lane] = queues[lane].traffic.rate > 0
        return np.r_[0.6 * _unit(likely) + 0.2 * _unit(active), 0.2]

    def _proposal(
        self, tilt: Tilt, cuts: dict[int, Cut], cap: float, anchors: dict[int, float]
    ) -> Proposal:
        layout, natural = self.layout, self.system.natural.sources

        def sampler(lane: int, theta: float) -> Sampler:
            return cuts[lane].whole.sampler(theta, cap) if lane in cuts else natural[lane].size

        before, after = [], []
        for lane, queue in enumerate(layout.queues):
            amount = tilt.lanes.get(lane, 0.0)
            size = sampler(lane, tilt.price if lane in self.lazy else amount)
            log_z = amount if lane in self.lazy else size.log_norm
            before.append(queue.traffic.flow(size, log_z))
            delays = lane in layout.higher or lane in layout.peers
            after.append(before[-1] if delays else silent(size, queue.traffic.phase_rates.size))
            if lane == layout.target:
                ahead = queue.traffic.ahead().sampler(log_z)
        return Proposal(
            regime(before),
            regime(after),
            tuple(sampler(lane, anchors.get(lane, 0.0)) for lane in range(len(layout.queues))),
            sampler(layout.target, tilt.own),
            ahead,
        )

    def _ages(self, level: float, candidates: list[_Candidate]) -> Array:
        longest = max(level, *(candidate.age for candidate in candidates))
        shortest = min(level, *(candidate.age for candidate in candidates))
        top = longest * (100 if self.heavy else 8)
        return np.r_[0.0, np.geomspace(shortest / 16, top, _CELLS)]


def _first_cells(ages: Array, age: float, level: float) -> Array:
    """Mostly an exponential age, and some of every order of magnitude."""
    broad = np.minimum(1.0, (2 * max(age, level) / ages[1:]) ** 1.5)
    return 0.75 * _unit(-np.diff(np.exp(-ages / age))) + 0.25 * _unit(broad)


def _unit(weights: Array) -> Array:
    total = weights.sum()
    return weights / total if total > 0 else weights
