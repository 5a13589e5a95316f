"""The proposals that a branching plan starts from, and their form for the core."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pqtail._sampling.fluid import Fluid, Tilt, counts_jobs
from pqtail._sampling.laws import is_heavy
from pqtail._sampling.layout import Layout, regime
from pqtail._sampling.pieces import normalised
from pqtail._sampling.plans import Array, Proposal, Sampler, System
from pqtail._sampling.traffic import silent

#: By lane: the tilt of its arrivals (log z) and of its sizes (theta). Others are not tilted.
Stage: TypeAlias = dict[int, tuple[float, float]]


@dataclass(frozen=True)
class Recipe:
    """A proposal's tilts, and first guesses at its weight, its anchor's lane and its age."""

    before: Stage
    after: Stage
    own: float
    anchor_thetas: dict[int, float]
    cap: float
    weight: float
    anchors: Array
    age: float
    adapts: bool = False


class Proposals:
    """The proposals for delays around one level."""

    def __init__(self, layout: Layout, level: float) -> None:
        self.layout, self.level = layout, level
        self.counted = [layout.target, *layout.peers] if counts_jobs(layout) else []
        self.cap = level * (1 - layout.load(layout.higher))
        self.cuts = {lane: layout.cut(lane, level) for lane in layout.relevant}
        self.fluid = Fluid(layout, self.cuts, level, self.cap)

    @cached_property
    def system(self) -> System:
        return self.layout.system(self.counted, self.cuts)

    def first_recipes(self) -> list[Recipe]:
        """The likeliest tilt, and around it the ways in which the fluid picture can be wrong.

        The fixed ones stay as a defence, whatever the pilot runs make of those that adapt.
        """
        best, fill = self.fluid.likeliest()
        fixed, adapting = [best, best.weakened(0.6)], [best, best.weakened(0.85)]
        if self.layout.peers:
            # Large quanta, or large jobs, let a peer act as a higher class or as a lower one.
            fewer, above = self.fluid.at([fill / 2, math.inf])
            fixed.append(above)
            adapting += [fewer, *self.fluid.at([0.0], shared=False)]
        heavy = any(is_heavy(self.layout.queues[lane].law) for lane in self.cuts)
        parts = (1.0, 0.5, 0.25, 0.1) if heavy else (1.0,)
        return [
            *(replace(self._tilted(tilt), adapts=True) for tilt in adapting),
            *(self._tilted(tilt) for tilt in fixed),
            *(self._giant(part * self.cap) for part in parts),
            # With no anchor and no tilt, this one can produce any path: the estimate is unbiased.
            Recipe(
                {}, {}, 0.0, {}, self.cap, 0.3, np.eye(len(self.system.lanes) + 1)[-1], self.level
            ),
        ]

    def build(self, recipe: Recipe) -> Proposal:
        layout, lanes = self.layout, range(len(self.layout.queues))

        def sampler(lane: int, theta: float) -> Sampler:
            if lane in self.cuts:
                return self.cuts[lane].whole.sampler(theta, recipe.cap)
            return self.system.natural.sources[lane].size

        before, after = [], []
        for lane, queue in enumerate(layout.queues):
            log_z, theta = recipe.before.get(lane, (0.0, 0.0))
            before.append(queue.traffic.flow(sampler(lane, theta), log_z))
            log_z, theta = recipe.after.get(lane, (0.0, 0.0))
            if lane in layout.higher or lane in layout.peers:
                after.append(queue.traffic.flow(sampler(lane, theta), log_z))
            else:
                after.append(silent(sampler(lane, theta), queue.traffic.phase_rates.size))
        return Proposal(
            regime(before),
            regime(after),
            tuple(sampler(lane, recipe.anchor_thetas.get(lane, 0.0)) for lane in lanes),
            sampler(layout.target, recipe.own),
            layout.own.traffic.ahead().sampler(before[layout.target].source.log_z),
        )

    def _tilted(self, tilt: Tilt) -> Recipe:
        stage = {
            lane: (amount, tilt.price)
            if lane in self.counted
            else (self._log_mgf(lane, amount), amount)
            for lane, amount in tilt.lanes.items()
        }
        anchors = self._anchors({lane: self._log_mgf(lane, tilt.price) for lane in self.cuts})
        thetas = dict.fromkeys(self.cuts, tilt.price)
        return Recipe(stage, stage, tilt.own, thetas, self.cap, 1.0, anchors, tilt.age)

    def _giant(self, cap: float) -> Recipe:
        """One job reaches the cap, and all else is as usual."""
        logs = {lane: max(cut.whole.log_beyond(cap), -300) for lane, cut in self.cuts.items()}
        thetas = {lane: (1 - log) / cap if log > -300 else 0.0 for lane, log in logs.items()}
        return Recipe({}, {}, 0.0, thetas, cap, 0.7, self._anchors(logs), self.level)

    def _log_mgf(self, lane: int, theta: float) -> float:
        return (
            float(self.cuts[lane].whole.log_mgf(np.array([theta]), self.cap)[0]) if theta else 0.0
        )

    def _anchors(self, logs: dict[int, float]) -> Array:
        """Lanes mostly by rate times exp(log), though each with traffic has a share; last, none."""
        queues = self.layout.queues
        likely, active = np.zeros(len(queues)), np.zeros(len(queues))
        top = max(logs.values())
        for lane, log in logs.items():
            likely[lane] = queues[lane].traffic.rate * math.exp(log - top)
            active[lane] = queues[lane].traffic.rate > 0
        return normalised(np.r_[0.6 * normalised(likely) + 0.2 * normalised(active), 0.2])
