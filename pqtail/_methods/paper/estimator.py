"""The paper's Algorithm 1 ("ce"), and the same sampler with fixed rates ("ldp")."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pqtail._errors import ModelError
from pqtail._methods.base import Estimator, Locator, MainRun, Question, spread
from pqtail._methods.paper.planner import Rates, Switching, SwitchingPlanner
from pqtail._methods.paper.settings import CrossEntropy
from pqtail._methods.plain.plan import Plain
from pqtail._run.readings import crossing, effective_at, last_above
from pqtail._run.sample import Sample, Steps
from pqtail._sampling.plans import Array, Plan

_log = logging.getLogger("pqtail")

_MOST_STEPS = 200
_NO_LEVELS = np.array([math.inf])


def _levels_around(quantile: float) -> Array:
    """Wide, as a batch's quantile or a poor method's can be far off."""
    return spread(0.4 * quantile, 2.5 * quantile, 768)


class Paper(Estimator):
    """The switching change of measure: with rates found by cross-entropy, fixed, or "ldp"'s.

    ``names`` are the model's classes. ``rtol`` is None if the number of cycles is given.
    """

    def __init__(
        self,
        locator: Locator,
        method: str,
        settings: CrossEntropy,
        names: Sequence[str],
        rtol: float | None,
    ) -> None:
        super().__init__(locator.layout, locator.streams)
        layout, self.locator, self.settings, self.rtol = self.layout, locator, settings, rtol
        self.planner = SwitchingPlanner(layout, method)
        self.fixed = self.planner.workload_tilt() if method == "ldp" else None
        arrivals, services = self.settings.arrival_rates, self.settings.service_rates
        if arrivals is not None and services is not None:
            if not len(arrivals) == len(services) == len(names):
                raise ModelError(f"arrival_rates and service_rates need {len(names)} entries each")
            order = [names.index(lane.name) for lane in layout.lanes]
            self.fixed = self.planner.with_rates(
                [arrivals[i] for i in order], [services[i] for i in order]
            )
        self.levels: list[float] = []
        self.stalled = False
        self.witnesses: dict[Plan, tuple[float, float, float]] = {}

    def for_quantiles(self, questions: Sequence[Question], near: float | None) -> Steps[MainRun]:
        tail, level = questions[0].tail, self.settings.gamma_max
        self.levels = []
        if self.fixed:
            rates = self.fixed
            yield from self.locator.locate(tail)
            self.guess = near or self.locator.guess
            level = level or 1.05 * self.guess
        else:
            rates, level = yield from self._search(tail, level)
            self.guess = near or self.guess
        levels = np.r_[[0.0] if near is not None else [], _levels_around(self.guess)]
        return (yield from self._main_run(questions[0], rates, level, levels))

    def for_probability(self, question: Question, threshold: float) -> Steps[MainRun]:
        level = self.settings.gamma_max or max(threshold, self.locator.tiny)
        rates = self.fixed or (yield from self._search(0.0, level))[0]
        return (yield from self._main_run(question, rates, level, np.array([threshold])))

    def limits(self, sample: Sample) -> list[str]:
        found = ["the cross-entropy search did not reach its level"] if self.stalled else []
        level, tail, error = self.witnesses[sample.plan]
        curve = sample.curve()
        ours = float(np.interp(level, curve.levels, curve.tail))
        at = min(int(np.searchsorted(curve.levels, level)), curve.levels.size - 1)
        allowed = 4 * math.hypot(error, curve.relative_error[at])
        if tail and ours and abs(math.log(ours / tail)) > allowed:
            found.append('a short run of method="auto" contradicts it, so the tilt is poor')
        return found

    def _witness(self, plan: Switching, level: float) -> Steps[None]:
        """A tilt that is far too strong can miss most of the tail, and still look steady."""
        question = Question(self.layout.own.name, threshold=level)
        sample = (yield from self.locator.for_probability(question, level)).sample
        yield from sample.grow_to(4096)
        curve = sample.curve()
        self.witnesses[plan] = level, float(curve.tail[0]), float(curve.relative_error[0])

    def _sample(self, plan: Switching, levels: Array, batches: int = 0) -> Sample:
        plain = Sample(self.streams, Plain.of(self.layout), [_NO_LEVELS], 0.0, batches=batches)
        return Sample(self.streams, plan, [levels], 0.0, batches=batches, plain=plain)

    def _main_run(
        self, question: Question, rates: Rates, level: float, levels: Array
    ) -> Steps[MainRun]:
        """The paper's pre-run picks its size, unless that is given."""
        settings, tail = self.settings, question.tail
        plan, cycles = self.planner.plan(rates, level), 0
        yield from self._witness(plan, self.guess if tail else float(levels[0]))
        if self.rtol:
            self.pilot = pre_run = self._sample(plan, levels)
            yield from pre_run.grow_to(settings.pilot_cycles)
            ratio = _relative_half_width(pre_run, tail) / self.rtol
            cycles = math.ceil(settings.pilot_cycles * min(max(ratio**2, 1), 1000))
        sample = self._sample(plan, levels, settings.batches)
        if settings.m2:
            sample.plain_cycles = settings.m2
        names = [lane.name for lane in self.layout.lanes]
        learned: dict[str, Any] = {
            "arrival_rates": dict(zip(names, rates.arrivals, strict=True)),
            "service_rates": dict(zip(names, self.planner.service_rates(rates), strict=True)),
            "levels": self.levels,
            "gamma_max": level,
            "batches": settings.batches,
        }
        return MainRun(sample, {question: 0}, max(cycles, settings.batches), learned)

    def _search(self, tail: float, goal: float | None) -> Steps[tuple[Rates, float]]:
        """Step 2 of Algorithm 1. Without a ``goal`` level it stops as in Remark 1.

        Each step takes its level from one sample and its rates from a second that switches at that
        level, so the rates never describe a queue that is already draining.
        """
        planner, size = self.planner, self.settings.pilot_cycles
        rates, level, passes = planner.natural, 0.0, 0
        for _ in range(_MOST_STEPS):
            limit = level or goal or math.inf
            plan = replace(planner.plan(rates, limit), keep_maxima=True)
            scan = self._sample(plan, np.linspace(0, 2 * level, 257) if level else _NO_LEVELS)
            yield from scan.grow_to(size)
            maxima = scan.sums.extras["maxima"]
            maxima = maxima[maxima > 0]
            if maxima.size < 20:
                rates = _more_of(rates, self.layout.target)
                continue
            elite = float(np.quantile(maxima, 1 - self.settings.rho))
            # Tilted jobs are long, so the elite level can leap far past the quantile.
            step = min(max(elite * (1 - 1e-9), 1.02 * level), 1.25 * level or math.inf)
            previous, level = level, min(step, goal or math.inf)
            self.guess = level
            if previous and tail:
                curve = scan.curve()
                if effective_at(curve, tail) >= 30:
                    self.guess = min(crossing(curve.levels, curve.tail, tail), level) or level
                    # Go no further past the quantile than it takes to be sure of being past it.
                    if goal is None:
                        level = min(level, crossing(curve.levels, curve.tail, tail / 2) or level)

            fit = self._sample(
                replace(planner.plan(rates, level), keep_moments=True), np.array([level])
            )
            yield from fit.grow_to(size)
            curve, weight = fit.curve(), float(fit.sums.tallies[0].table[0, 0])
            self.levels.append(level)
            _log.debug("cross-entropy level %g, tail %g", level, curve.tail[0])
            if not (squares := float(fit.sums.tallies[0].table[0, 1])) > 0:
                level = previous
                continue
            elites = weight / squares * weight
            rates = planner.update(rates, fit.sums.extras["moments"], weight, elites)
            upper = curve.tail[0] * (1 + 1.645 * curve.relative_error[0])
            # A thin sample understates the tail, so it has to pass the test twice.
            passes += (2 if elites >= 10 else 1) * (goal is None and upper < tail)
            if level == goal or passes >= 2:
                return rates, level
        self.stalled = True
        return rates, level or self.guess


def _more_of(rates: Rates, lane: int) -> Rates:
    """Too few cycles hold a delayed job of the target class, so make it arrive more often."""
    arrivals = list(rates.arrivals)
    arrivals[lane] *= 4
    return replace(rates, arrivals=tuple(arrivals))


def _relative_half_width(sample: Sample, tail: float) -> float:
    curve = sample.curve()
    error = 1.96 * float(curve.relative_error[last_above(curve, tail)])
    if not tail:
        return error
    low, middle, high = (crossing(curve.levels, curve.tail, tail * f) for f in (1.5, 1, 1 / 1.5))
    return error * (high - low) / (2 * math.log(1.5)) / middle if high > low and middle else 0.0
