"""The pilot runs and the guards of a path's replicas."""

import itertools
import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pqtail._methods.base import LEAST_PROBABILITY, TINY, Estimator, MainRun, Question
from pqtail._methods.chernoff import invert
from pqtail._methods.levels import levels_for, sharing
from pqtail._methods.path import guards
from pqtail._methods.path.layouts import PathLayout
from pqtail._methods.path.plan import TRUNK_EVENTS, Route
from pqtail._methods.path.planner import PathPlanner
from pqtail._methods.splitting.floors import BELIEVED, SeenTail
from pqtail._methods.splitting.pilots import (
    HIGHER,
    LOWER,
    NEAR,
    NEAR_TAIL,
    WINDOW_FOLDS,
    Lessons,
    main_run,
    sight,
)
from pqtail._methods.splitting.planner import AIM, PILOT_LEVELS
from pqtail._model.checks import LEAST_LOSS
from pqtail._run.curve import Curve
from pqtail._run.readings import Reading, crossing, effective_at
from pqtail._run.sample import Sample, Steps, Streams
from pqtail._sampling.plans import Array

_log = logging.getLogger("pqtail")
_NAME = "path splitting"

#: A pilot may stop at so few effective cycles, once it has cost the events.
_COSTLY = 10.0, 500_000
#: The first pilot is given up after so many events for each hop, and later ones after more. Each
#: has at least so many cycles, and grows by the factor.
_PATIENCE, _PATIENCE_GROWTH, _FIRST_CYCLES, _GROWTH = 30_000.0, 1.5, 8, 2
#: With one tagged job in each, it has at least so many.
_FIRST_TAGGED = 200
#: The effective cycles at which a run may stop, for a loose and for a fine ``rtol``.
#: benchmarks/paths.py measures the coverage of both.
_LOOSE, _FINE = (0.04, 60.0), (0.01, 200.0)
#: The loose number will do if the variance rests on more than this share of the cycles.
_EVEN = 0.4
#: Fixed delays can make a run so many times too precise. It may then stop at the second number.
_STEEP, _STEEP_EFFECTIVE = 1.5, 80.0
#: A pilot's tail bounds a loss at so many times itself, where it has so many effective cycles.
_BOUND_MARGIN, _BOUND_EFFECTIVE = 10.0, 15.0
#: A buffer is taken to be out of reach after so many events, if the pilots are aimed this far
#: below what is negligible.
_UNSEEN_EVENTS, _UNSEEN_MARGIN = 1e8, 1e-3


class PathEstimator(Estimator):
    """For a loss, a job's "delay" is the share of the buffer that it needs, so the level is 1.

    If it is ``plain``, only the pilot runs split.
    """

    def __init__(self, path: PathLayout, streams: Streams, *, plain: bool = False) -> None:
        super().__init__(path.source, streams)
        self.path, self.planner, self._seen = path, PathPlanner(path), SeenTail()
        self.guess, self._plain = self.guess + path.least, plain
        #: For a loss: below this, a bound will do.
        self.least_probability = LEAST_LOSS
        self._tiny = TINY * (1.0 if self.planner.loss else path.unit)
        self._goals: list[float] = []
        self._lessons = Lessons()

    def least_effective(self, rtol: float, reading: Reading) -> float:
        if reading.freedom > _EVEN * reading.effective_cycles and not reading.coarse:
            return _LOOSE[1]
        least = float(np.interp(rtol, [_FINE[0], _LOOSE[0]], [_FINE[1], _LOOSE[1]]))
        if _STEEP * reading.half_width < rtol * reading.value:
            return min(least, _STEEP_EFFECTIVE)
        return least

    def first_level(self, tail: float) -> float:
        """From theory alone: a climb at one hop, and a usual delay at the others."""
        path, goal = self.path, min(math.log(tail), -1.0)
        start = (1 - goal) * max(path.unit / hop.spare(hop.rivals) for hop in path.distinct)
        worst = max(path.distinct, key=lambda hop: self.planner.log_bound_at(hop, start))
        climb = invert(partial(self.planner.log_bound_at, worst), goal, start)
        return path.least + climb + sum(hop.lanes[hop.flow].law.mean for hop in path.hops[1:])

    def negligible(self, threshold: float) -> bool:
        if self.planner.loss or threshold <= self.path.least:
            return False
        each = (threshold - self.path.least) / len(self.path.hops)
        return self.planner.log_bound(max(each, self._tiny)) < math.log(LEAST_PROBABILITY)

    def for_quantiles(self, questions: Sequence[Question], near: float | None) -> Steps[MainRun]:
        tail, least = questions[0].tail, self.path.least
        level = (near or self.first_level(tail)) - least
        for attempt in itertools.count():
            level = max(level, self._tiny)
            self.guess = least + level
            pilot = yield from self._pilot(level, tail, attempt, at_level=False)
            curve = pilot.curve()
            found, effective = (
                crossing(curve.levels, curve.tail, tail) - least,
                effective_at(curve, tail),
            )
            _log.debug("pilot at %g: quantile %g, %.0f effective cycles", level, found, effective)
            aimed = 1 / NEAR < found / level < NEAR or found <= 0 or level == self._tiny
            seen = attempt and curve.tail[-1] <= tail and sight(pilot, effective, _COSTLY) >= 1
            if aimed and seen and not guards.unseen_beyond(pilot, [tail]):
                break
            found = self._seen.level_of(tail)
            if effective < BELIEVED or found <= self._tiny:
                found = max(found, LOWER * level)
            level = min(found, HIGHER * level)
        level = found if found > 0 else level
        self.guess, served = least + max(found, 0.0), sharing(curve, questions, alike=False)
        self._goals = [question.tail for question in served]
        above = levels_for(_beyond(curve, least), served, WINDOW_FOLDS)
        sample = self._sample(level, tail, self._levels(above), self._plain)
        return main_run(sample, served, pilot.sums.events / effective, _NAME)

    def for_probability(self, question: Question, threshold: float) -> Steps[MainRun]:
        loss = self.planner.loss
        level = 1.0 if loss else max(threshold - self.path.least, self._tiny)
        tail = math.exp(self.planner.log_bound(self.planner.age(level)))
        tail = max(tail, self.least_probability) if loss else tail
        for attempt in itertools.count():
            tail = min(max(tail, 1e-250), 0.5)
            pilot = yield from self._pilot(level, tail, attempt, at_level=True)
            curve = _beyond(pilot.curve(), self.path.least)
            found, effective = float(curve.tail[AIM]), float(curve.effective_cycles[AIM])
            _log.debug("pilot for %g: tail %g, %.0f effective cycles", tail, found, effective)
            aimed = 1 / NEAR_TAIL < found / tail < NEAR_TAIL
            if aimed and attempt and sight(pilot, effective, _COSTLY) >= 1:
                break
            if loss and (bound := self._bound(curve, tail)):
                return MainRun(pilot, {question: 0}, bound=bound, diagnostics={"estimator": _NAME})
            tail = found or min(tail, self._seen.depth) / NEAR_TAIL
            if loss:
                tail = max(tail, self.least_probability * _UNSEEN_MARGIN)
        self._goals = []
        sample = self._sample(level, min(found, 0.5), np.array([threshold]), self._plain)
        return main_run(sample, [question], pilot.sums.events / effective, _NAME)

    def revise(self, sample: Sample, quantile: float | None) -> None:
        if self._plain or not (news := self._lessons.news(sample)):
            return
        plan = route_of(sample)
        self.planner.learn(plan, *news)
        revised = self.planner.plan(self._level_of(plan), math.exp(sample.log_scale))
        sample.plan = replace(revised, keep_causes=plan.keep_causes)

    def doubts(self, sample: Sample) -> list[str]:
        unseen = guards.unseen_beyond(sample, self._goals)
        unseen += guards.unseen_giants(self.path, sample, route_of(sample))
        return unseen + guards.unseen_bursts(self.path, sample)

    def limits(self, sample: Sample) -> list[str]:
        plan = route_of(sample)
        heavy = guards.too_heavy(self.path, plan, self.planner.age(self._level_of(plan)))
        return heavy + guards.unsettled(sample)

    def diagnostics(self, sample: Sample) -> dict[str, Any]:
        return {"jobs": float(sample.sums.tallies[0].d[0])}

    def _level_of(self, plan: Route) -> float:
        return max(plan.level - self.path.least, self._tiny)

    def _bound(self, curve: Curve, aim: float) -> float | None:
        """Every dropped job needs more than any smaller share of the buffer."""
        seen = np.flatnonzero(curve.effective_cycles[: AIM + 1] >= _BOUND_EFFECTIVE)
        bound = min(_BOUND_MARGIN * float(curve.tail[seen[-1]]), 1.0) if seen.size else 1.0
        hopeless = aim <= self.least_probability * _UNSEEN_MARGIN and not curve.tail[AIM]
        if bound <= self.least_probability or (hopeless and self.streams.events > _UNSEEN_EVENTS):
            return bound
        return None

    def _levels(self, above: Array) -> Array:
        """With two below the least delay if they reach it, since that may be an atom."""
        least = self.path.least
        if above[0] > 0 or not least:
            return least + above
        return np.concatenate([[0.0, least * (1 - 1e-12)], least + above])

    def _sample(self, level: float, tail: float, levels: Array, plain: bool = False) -> Sample:
        plan = (self.planner.plain if plain else self.planner.plan)(level, tail)
        cost = plan.counts_until * sum(hop.event_rate for hop in self.path.hops) + len(
            plan.stations
        )
        if self.pilot and not plain:
            cost *= self.pilot.sums.events / max(
                self.pilot.sums.extras["accounts"][TRUNK_EVENTS], 1
            )
        return Sample(self.streams, plan, [levels], math.log(tail), cost=cost)

    def _pilot(self, level: float, tail: float, attempt: int, *, at_level: bool) -> Steps[Sample]:
        """Run until the pilot sees ``level``, or else ``tail``, well enough; or until it fails."""
        pilot = self._sample(level, tail, self._levels(level * PILOT_LEVELS))
        patience = _PATIENCE * (1 + len(self.path.hops)) * _PATIENCE_GROWTH ** min(attempt, 100)
        least = _FIRST_TAGGED if route_of(pilot).by_hop else _FIRST_CYCLES
        cycles = max(math.ceil(_PATIENCE / pilot.cost), least)
        while True:
            yield from pilot.grow_to(cycles)
            whole = pilot.curve()
            curve = _beyond(whole, self.path.least)
            effective = curve.effective_cycles[AIM] if at_level else effective_at(whole, tail)
            done = sight(pilot, effective, _COSTLY) >= 1 and (
                at_level or not guards.unseen_beyond(pilot, [tail])
            )
            if done or pilot.sums.events >= patience:
                break
            cycles *= _GROWTH
        self.pilot = pilot
        if (believed := np.flatnonzero(curve.effective_cycles >= BELIEVED).max(initial=0)) > 0:
            self._seen.take(curve.levels[: believed + 1], curve.tail[: believed + 1])
        self.planner.learn(route_of(pilot), pilot.sums.extras, pilot.cycles)
        return pilot


def _beyond(curve: Curve, least: float) -> Curve:
    """The part from the least delay on, with the levels counted from there."""
    first = 2 * bool(least)
    parts = (
        curve.tail,
        curve.relative_error,
        curve.effective_cycles,
        curve.largest_share,
        curve.freedom,
    )
    return Curve(curve.levels[first:] - least, *(part[first:] for part in parts))


def route_of(sample: Sample) -> Route:
    assert isinstance(sample.plan, Route)
    return sample.plan
