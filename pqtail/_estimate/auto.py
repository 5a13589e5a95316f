"""The default method: pilot runs that find the quantile, and aim the sampling at it."""

import logging
import math
from dataclasses import replace

import numpy as np

from pqtail._estimate.curve import Curve
from pqtail._estimate.readings import crossing, place
from pqtail._estimate.schemes import Scheme, Setup, spread
from pqtail._estimate.series import Series, Steps, Streams
from pqtail._sampling.branching import BranchingDesign
from pqtail._sampling.chernoff import invert
from pqtail._sampling.ladder import LadderDesign, has_ladder
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array, Branching

_log = logging.getLogger("pqtail")

_PILOT_EFFECTIVE = 60.0
_PILOT_LEVELS = np.r_[0.0, np.geomspace(1e-3, 0.1, 16, endpoint=False), np.linspace(0.1, 1.1, 101)]
#: The main run's levels span the tails from e times the goal to 1 / e times it.
_WINDOW = math.e
_SMALLEST_LOG = math.log(1e-200)


class Auto(Scheme):
    def __init__(self, layout: Layout, streams: Streams, *, branching: bool = False) -> None:
        self.layout, self.streams = layout, streams
        ladder = has_ladder(layout) and not branching
        self.design = LadderDesign(layout) if ladder else BranchingDesign(layout)
        self.estimator = "ladder" if ladder else "branching"
        self.least_effective = 300.0 if ladder else 600.0
        self.unit = max(layout.queues[lane].law.mean for lane in layout.relevant)
        self.tiny = 1e-6 * min(layout.queues[lane].law.mean for lane in layout.relevant)
        self.guess = layout.own.law.mean
        self.cost = 20.0

    def known_quantile(self, tail: float) -> float | None:
        busy = self._busy()
        return 0.0 if busy is not None and tail >= busy else None

    def known_probability(self, threshold: float) -> float | None:
        busy = self._busy()
        return busy if threshold == 0 or busy == 0 else None

    def negligible(self, threshold: float) -> bool:
        """Whether the probability is too small to be worth estimating."""
        return self.design.log_bound(max(threshold, self.tiny)) < _SMALLEST_LOG

    def for_quantiles(self, tails: list[float], near: float | None) -> Steps[Setup]:
        curve = yield from self.locate(tails[0], near)
        assert self.pilot
        deepest = _effective(curve, tails[0])
        served = 1
        while served < len(tails) and _can_share(curve, tails[0], tails[served]):
            served += 1
        windows = [_window(curve, tail) for tail in tails[:served]]
        count = max(256 // served, 64)
        levels = np.unique(np.concatenate([spread(*window, count) for window in windows]))
        cycles = self.pilot.cycles * self.least_effective / deepest
        series = self._series(self.guess, levels, math.log(tails[0]))
        return Setup(series, served, math.ceil(cycles), self._diagnostics())

    def for_probability(self, threshold: float) -> Steps[Setup]:
        log_scale = min(self.design.log_bound(max(threshold, self.tiny)), 0.0)
        self.guess = math.exp(log_scale)
        levels = np.array([threshold])
        for _ in range(2 if isinstance(self.design, BranchingDesign) else 0):
            yield from self._pilot(threshold, levels, log_scale, 0.0, 16)
        return Setup(self._series(threshold, levels, log_scale), diagnostics=self._diagnostics())

    def locate(self, tail: float, near: float | None = None) -> Steps[Curve]:
        """Move the sampling's aim until a pilot run sees the quantile well; set ``guess`` to it."""
        bound, goal = self.design.log_bound, math.log(tail)
        level = near or invert(bound, min(goal + 1.5, goal / 2), self.unit * (1 - goal))
        lessons_due = 2 if isinstance(self.design, BranchingDesign) else 1
        patience = 1.0
        while True:
            self.guess = level = max(level, self.tiny)
            curve = yield from self._pilot(level, level * _PILOT_LEVELS, goal, tail, patience)
            found = crossing(curve.levels, curve.tail, tail)
            seen = _effective(curve, tail) >= _PILOT_EFFECTIVE
            _log.debug("pilot at %g: quantile %g, seen %s", level, found, seen)
            if curve.tail[-1] > tail:
                # The bound has the right shape, so scale it to the pilot and invert it again.
                wanted = bound(found) + goal - math.log(curve.tail[-1])
                level = min(max(invert(bound, min(wanted, -0.05), found), found), 8 * found)
                if curve.tail[-1] < 2 * tail:
                    level = min(level, 1.5 * found)
            elif seen and (found > 0.7 * level or level == self.tiny or found == 0):
                lessons_due -= 1
                self.guess = level = found or level
                if lessons_due <= 0:
                    return curve
            else:
                level = max(found, level / 30) if curve.tail[0] > tail else level / 3
            patience *= 1.0 if seen else 3.0

    def doubts(self, series: Series) -> list[str]:
        """A phase that the trunk has hardly visited may hide most of the tail."""
        counts = series.sums.extras.get("phase_time")
        for lane, queue in enumerate(self.layout.queues if counts is not None else ()):
            assert counts is not None
            shares = queue.traffic.phase_shares
            matters = shares * np.maximum(queue.traffic.phase_rates / (queue.traffic.rate or 1), 1)
            seen = counts[lane, : shares.size] / max(counts[lane].sum(), 1)
            if (np.abs(seen / shares - 1)[matters > 0.01] > 0.25).any():
                return [f"the run is too short to have seen the bursts of class {queue.name!r}"]
        return []

    def _busy(self) -> float | None:
        """P(wait > 0), where the metric is the wait and Poisson arrivals make that known."""
        if self.layout.response or not self.layout.own.poisson:
            return None
        return self.layout.load(self.layout.relevant)

    def _series(self, level: float, levels: Array, log_scale: float) -> Series:
        plan = self.design.plan(max(level, self.tiny))
        return Series(self.streams, plan, levels, log_scale, cost=self.cost)

    def _pilot(
        self, level: float, levels: Array, log_scale: float, tail: float, patience: float
    ) -> Steps[Curve]:
        """Run until the level at which the curve falls to ``tail`` is seen, or patience ends."""
        pilot = self._series(level, levels, log_scale)
        if isinstance(pilot.plan, Branching):
            pilot.plan = replace(pilot.plan, credit_level=0.9 * level)
        enough = _PILOT_EFFECTIVE * (2 if isinstance(pilot.plan, Branching) else 1)
        cycles = 64
        while True:
            yield from pilot.grow_to(cycles)
            self.pilot, self.cost, curve = pilot, pilot.cost, pilot.curve()
            effective = _effective(curve, tail)
            far = curve.tail[-1] > 30 * tail > 0 and effective > 15
            if effective >= enough or far or _draws(pilot) > 50_000 * patience:
                break
            cycles = math.ceil(cycles * min(max(1.3 * enough / max(effective, 1), 1.5), 8))
        if isinstance(self.design, BranchingDesign) and isinstance(pilot.plan, Branching):
            sums = pilot.sums
            self.design.learn(pilot.plan, sums.extras["credit"], sums.d, sums.events)
        return curve

    def _diagnostics(self) -> dict[str, object]:
        return {"estimator": self.estimator}


def _draws(series: Series) -> float:
    """The attempts at a long delay."""
    counts = series.sums.extras.get("phase_time")
    return series.cycles if counts is None else float(counts[0].sum())


def _effective(curve: Curve, tail: float) -> float:
    return float(curve.effective_cycles[max(place(curve.tail, tail) - 1, 0)])


def _can_share(curve: Curve, deepest: float, tail: float) -> bool:
    """A much shallower level is cheaper with a run of its own."""
    near = 2 - math.log(deepest) <= 1.7 * (2 - math.log(tail))
    return near and _effective(curve, tail) >= 0.4 * _effective(curve, deepest)


def _window(curve: Curve, tail: float) -> tuple[float, float]:
    """The range of levels that should hold the quantile and its interval."""
    levels, tails = curve.levels, curve.tail
    middle = crossing(levels, tails, tail)
    low = float(levels[max(place(tails, tail * _WINDOW) - 1, 0)])
    after = place(tails, tail / _WINDOW)
    if after < levels.size:
        return low, float(levels[max(after, 1)])
    return low, max(float(levels[-1]), middle * min(middle / low, 8) if low else 2 * middle)
