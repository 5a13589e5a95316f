"""The default method's two forms, and the choice between them."""

import math
from dataclasses import replace

import numpy as np

from pqtail._estimate.auto import Auto
from pqtail._estimate.readings import crossing, effective_at
from pqtail._estimate.schemes import Setup
from pqtail._estimate.series import Series, Steps, Streams
from pqtail._sampling.branching import BranchingDesign, effective_paths
from pqtail._sampling.ladder import LadderDesign, has_ladder
from pqtail._sampling.laws import is_heavy
from pqtail._sampling.layout import Layout
from pqtail._sampling.pieces import normalised
from pqtail._sampling.plans import Array, Branching, Switching
from pqtail._sampling.traffic import Modulated

#: Early lessons raise the weights to these powers, so that a poor mixture yields enough paths.
_TEMPERING = (0.5, 0.6, 0.8)
_PATHS = 150.0
#: Plain simulation is chosen where one job in this many, of any class, is a long-delayed one.
_PLAIN_ODDS = 2500


class LadderAuto(Auto):
    estimator = "ladder"

    def __init__(self, layout: Layout, streams: Streams) -> None:
        super().__init__(layout, streams)
        self.design = LadderDesign(layout)


class BranchingAuto(Auto):
    """With ``may_be_plain``, tails that are not rare are left to plain simulation."""

    estimator = "branching"
    least_effective = 400.0
    design: BranchingDesign

    def __init__(self, layout: Layout, streams: Streams, may_be_plain: bool = False) -> None:
        super().__init__(layout, streams)
        self.design = BranchingDesign(layout)
        share = layout.own.traffic.rate / sum(queue.traffic.rate for queue in layout.queues)
        self.plain_tail = 1 / (_PLAIN_ODDS * share) if may_be_plain and share else math.inf

    def for_quantiles(self, tails: list[float], near: float | None) -> Steps[Setup]:
        if tails[0] < self.plain_tail:
            return (yield from super().for_quantiles(tails, near))
        level = near or self.first_level(tails[0])
        while True:
            self.guess = level = max(level, self.tiny)
            pilot = self._plain(np.r_[0.0, level * np.geomspace(1e-3, 1e2, 600)])
            yield from self._watch(pilot, tails[0], math.inf)
            curve = pilot.curve()
            level = crossing(curve.levels, curve.tail, tails[0])
            if curve.tail[-1] <= tails[0] and effective_at(curve, tails[0]):
                self.guess = level
                return self._setup(pilot, tails, "plain")

    def for_probability(self, threshold: float) -> Steps[Setup]:
        levels, log_scale = np.array([threshold]), self.log_bound(threshold)
        if math.exp(log_scale) >= self.plain_tail:
            pilot = self.pilot = self._plain(levels)
            yield from pilot.grow_to(20 * _PLAIN_ODDS)
            if pilot.curve().tail[0] >= self.plain_tail:
                return Setup(self._plain(levels), diagnostics={"estimator": "plain"})
        for _ in range(len(_TEMPERING) + 1):
            yield from self._pilot(max(threshold, self.tiny), levels, log_scale, 0.0, 4)
        return (yield from super().for_probability(threshold))

    def doubts(self, series: Series) -> list[str]:
        return unseen_bursts(self.layout, series)

    def limits(self, series: Series) -> list[str]:
        queues = [self.layout.queues[lane] for lane in self.layout.relevant]
        heavy = [queue.name for queue in queues if is_heavy(queue.law)]
        if not heavy or not isinstance(series.plan, Branching):
            return []
        return [
            f"class {heavy[0]!r} has a heavy-tailed law, with which branching cycles give "
            "intervals that are too narrow"
        ]

    def _plain(self, levels: Array) -> Series:
        return Series(self.streams, Switching(self.layout.system()), levels, 0.0, cost=4)

    def _pilot(
        self, level: float, levels: Array, log_scale: float, tail: float, patience: float
    ) -> Steps[tuple[Series, bool]]:
        pilot, lessons = self._series(level, levels, log_scale), self.design.lessons
        assert isinstance(pilot.plan, Branching)
        trained = lessons >= len(_TEMPERING)
        power = 1.0 if trained else _TEMPERING[lessons]
        pilot.plan = replace(pilot.plan, credit_level=0.95 * level, credit_power=power)
        most = 30_000 * patience * (4 if trained else 1)
        cycles = 16
        while True:
            yield from pilot.grow_to(cycles)
            self.pilot, extras = pilot, pilot.sums.extras
            branches = max(float(extras["branches"][0]), 1)
            have = effective_paths(extras["credit"]) / _PATHS
            if trained:
                have = effective_at(pilot.curve(), tail) / 80
            if have >= 1 or branches >= most:
                break
            cycles = math.ceil(cycles * max(min(1.2 / max(have, 0.1), 1.1 * most / branches), 1.3))
        gap = self.design.mean_gap
        crowding = 1.0
        if trained and have >= 1:
            curve, paths = pilot.curve(), effective_paths(extras["credit"])
            crowding = paths / max(np.interp(0.95 * level, levels, curve.effective_cycles), 1)
        self.design.learn(extras["credit"], pilot.sums.d, pilot.sums.events, branches, crowding)
        self.cost = pilot.cost * max(gap / self.design.mean_gap, 0.1)
        # A pilot that found nothing to learn from will not be improved by another.
        return pilot, trained or self.design.lessons == lessons


def unseen_bursts(layout: Layout, series: Series) -> list[str]:
    """A phase that the run has hardly visited may hide most of the tail."""
    # Branches can jump into a rare phase; plain simulation has to wait for it.
    rare = 1e-3 if isinstance(series.plan, Branching) else 2e-5
    for lane, queue in enumerate(layout.queues):
        if isinstance(traffic := queue.traffic, Modulated):
            shares = traffic.phase_shares
            times = series.sums.extras["visits"][lane, : shares.size] / -np.diag(traffic.generator)
            matters = shares * traffic.phase_rates > rare * traffic.rate
            if (np.abs(normalised(times) / shares - 1)[matters] > 0.3).any():
                return [f"the run is too short to have seen the bursts of class {queue.name!r}"]
    return []


def best_scheme(layout: Layout, streams: Streams) -> Auto:
    if has_ladder(layout):
        return LadderAuto(layout, streams)
    return BranchingAuto(layout, streams, may_be_plain=True)
