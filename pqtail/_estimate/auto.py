"""The default method: pilot runs that find the quantile, and aim the sampling at it."""

import logging
import math

import numpy as np

from pqtail._estimate.curve import Curve
from pqtail._estimate.readings import crossing, effective_at, place
from pqtail._estimate.schemes import Scheme, Setup, spread
from pqtail._estimate.series import Series, Steps, Streams
from pqtail._sampling.branching import BranchingDesign
from pqtail._sampling.chernoff import AIM, invert
from pqtail._sampling.ladder import LadderDesign
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array, Switching

_log = logging.getLogger("pqtail")

_PILOT_EFFECTIVE = 60.0
_PILOT_LEVELS = np.r_[0.0, np.geomspace(1e-3, 0.1, 16, endpoint=False), np.linspace(0.1, 1.1, 101)]
#: The main run's levels span the tails from e times the goal to 1 / e times it.
_WINDOW = math.e
_SMALLEST_LOG = math.log(1e-200)


class Auto(Scheme):
    """The search that ladder cycles and branching cycles share."""

    estimator: str
    design: LadderDesign | BranchingDesign

    def __init__(self, layout: Layout, streams: Streams) -> None:
        self.layout, self.streams = layout, streams
        means = [layout.queues[lane].law.mean for lane in layout.relevant]
        self.unit, self.tiny = max(means), 1e-6 * min(means)
        self.guess = layout.own.law.mean
        self.cost = 20.0

    def known_quantile(self, tail: float) -> float | None:
        busy = self._busy()
        return 0.0 if busy is not None and tail >= busy else None

    def known_probability(self, threshold: float) -> float | None:
        busy = self._busy()
        return busy if threshold == 0 or busy == 0 else None

    def log_bound(self, level: float) -> float:
        return min(self.design.log_bound(max(level, self.tiny)), 0.0)

    def negligible(self, threshold: float) -> bool:
        return self.log_bound(threshold) < _SMALLEST_LOG

    def for_quantiles(self, tails: list[float], near: float | None) -> Steps[Setup]:
        pilot = yield from self.locate(tails[0], near)
        return self._setup(pilot, tails, self.estimator)

    def for_probability(self, threshold: float) -> Steps[Setup]:
        yield from ()
        series = self._series(threshold, np.array([threshold]), self.log_bound(threshold))
        return Setup(series, diagnostics={"estimator": self.estimator})

    def first_level(self, tail: float) -> float:
        """The quantile, going by the bound alone."""
        goal = math.log(tail)
        return invert(self.log_bound, min(AIM * goal + 1.5, goal / 2), self.unit * (1 - goal))

    def locate(self, tail: float, near: float | None = None) -> Steps[Series]:
        """Move the sampling's aim until a pilot run sees the quantile well; set ``guess`` to it."""
        level, goal, patience = near or self.first_level(tail), math.log(tail), 1.0
        while True:
            self.guess = level = max(level, self.tiny)
            # Far from the quantile, a delay is not worth the cost of weighing it.
            levels = level * _PILOT_LEVELS[(0.4 if tail < 1e-3 else 0) <= _PILOT_LEVELS]
            pilot, trained = yield from self._pilot(level, levels, goal, tail, patience)
            curve = pilot.curve()
            found, effective = crossing(levels, curve.tail, tail), effective_at(curve, tail)
            _log.debug("pilot at %g: quantile %g, %.0f effective cycles", level, found, effective)
            seen = effective >= _PILOT_EFFECTIVE
            if curve.tail[-1] > tail:
                # The bound has the right shape, so scale it to the pilot and invert it again.
                wanted = self.log_bound(found) + goal - math.log(curve.tail[-1])
                most = (1.5 if curve.tail[-1] < 2 * tail else 8) * found
                level = min(max(invert(self.log_bound, min(wanted, -0.05), found), found), most)
            elif seen and trained and (found > 0.7 * level or self._is_gentle(level)):
                self.guess = found or level
                return pilot
            else:
                level = max(found, level / 30) if curve.tail[0] > tail else level / 3
            patience *= 2.0 if trained and not seen else 1.0

    def _is_gentle(self, level: float) -> bool:
        """Whether a plan for this level is hardly tilted, and so sees all the levels below it."""
        return level == self.tiny or self.log_bound(level) > -0.5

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
    ) -> Steps[tuple[Series, bool]]:
        """Return a pilot run, and whether the sampling has learned all that it will."""
        pilot = self._series(level, levels, log_scale)
        yield from self._watch(pilot, tail, 50_000 * patience)
        self.cost = pilot.cost
        return pilot, True

    def _watch(self, pilot: Series, tail: float, most_cycles: float) -> Steps[None]:
        """Run until the pilot sees where its curve falls to ``tail``, or that it is far off."""
        cycles = 64
        while True:
            yield from pilot.grow_to(cycles)
            self.pilot, curve = pilot, pilot.curve()
            effective = effective_at(curve, tail)
            far = curve.tail[-1] > 30 * tail > 0 and effective > 15
            if effective >= _PILOT_EFFECTIVE or far or cycles >= most_cycles:
                return
            step = min(max(1.3 * _PILOT_EFFECTIVE / max(effective, 1), 1.5), 8)
            cycles = math.ceil(min(cycles * step, most_cycles))

    def _setup(self, pilot: Series, tails: list[float], estimator: str) -> Setup:
        curve, served = pilot.curve(), 1
        while served < len(tails) and _can_share(curve, tails[0], tails[served]):
            served += 1
        windows = [_window(curve, tail) for tail in tails[:served]]
        count = max(256 // served, 64)
        levels = np.unique(np.concatenate([spread(*window, count) for window in windows]))
        cycles = pilot.cycles * self.least_effective / effective_at(curve, tails[0])
        if isinstance(pilot.plan, Switching):
            series = pilot.on_levels(levels)
        else:
            # Aiming a little low costs little; aiming high can cost a lot with a heavy tail.
            aim = crossing(curve.levels, curve.tail, 1.3 * tails[0]) or self.guess
            series = self._series(max(aim, 0.85 * self.guess), levels, pilot.log_scale)
        return Setup(series, served, math.ceil(0.7 * cycles), {"estimator": estimator})


def _can_share(curve: Curve, deepest: float, tail: float) -> bool:
    """A much shallower level is cheaper with a run of its own."""
    near = 2 - math.log(deepest) <= 1.7 * (2 - math.log(tail))
    seen = curve.levels[0] == 0 or curve.tail[0] > _WINDOW * tail
    return bool(near and seen and effective_at(curve, tail) >= 0.4 * effective_at(curve, deepest))


def _window(curve: Curve, tail: float) -> tuple[float, float]:
    """The range of levels that should hold the quantile and its interval."""
    levels, tails = curve.levels, curve.tail
    middle = crossing(levels, tails, tail)
    before, after = place(tails, tail * _WINDOW), place(tails, tail / _WINDOW)
    low = float(levels[before - 1] if before else levels[0] / 4)
    if after < levels.size:
        return low, float(levels[max(after, 1)])
    return low, max(float(levels[-1]), middle * min(middle / low, 8) if low else 2 * middle)
