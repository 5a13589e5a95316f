"""The paper's Algorithm 1 ("ce"), and its two benchmarks ("ldp" and "naive")."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from pqtail._errors import ModelError, UnsupportedModelError
from pqtail._estimate.choice import LadderAuto, best_scheme, unseen_bursts
from pqtail._estimate.options import Options
from pqtail._estimate.readings import crossing, effective_at, place
from pqtail._estimate.schemes import Scheme, Setup, spread
from pqtail._estimate.series import Series, Steps, Streams
from pqtail._model import Model
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array, Plan, Switching
from pqtail._sampling.switching import Rates, SwitchingDesign

_log = logging.getLogger("pqtail")

_MOST_STEPS = 200
_NO_LEVELS = np.array([math.inf])


def _levels_around(quantile: float) -> Array:
    """Wide, as a batch's quantile or a poor method's can be far off."""
    return spread(0.4 * quantile, 2.5 * quantile, 768)


class Naive(Scheme):
    """Plain simulation. The default method only says where to put the levels."""

    def __init__(self, layout: Layout, streams: Streams, options: Options) -> None:
        self.layout, self.streams, self.options = layout, streams, options
        self.scout = best_scheme(layout, streams)
        self.plan = Switching(layout.system())
        self.guess = self.scout.guess
        rates = [queue.traffic.rate for queue in layout.queues]
        self.share = layout.own.traffic.rate / sum(rates)

    def known_quantile(self, tail: float) -> float | None:
        return self.scout.known_quantile(tail)

    def for_quantiles(self, tails: list[float], near: float | None) -> Steps[Setup]:
        self._check_reach(tails[0])
        if isinstance(self.scout, LadderAuto) and near is None:
            found = []
            for tail in dict.fromkeys([tails[-1], tails[0]]):
                yield from self.scout.locate(tail)
                found.append(self.scout.guess)
            self.guess = found[-1]
            levels = spread(0.5 * found[0], 2.5 * found[-1], 1024)
        else:
            self.guess = near or self.scout.first_level(tails[0])
            levels = np.r_[0.0, self.guess * np.geomspace(1e-3, 10, 2048)]
        return Setup(Series(self.streams, self.plan, levels, 0.0, cost=4), len(tails), 4096)

    def for_probability(self, threshold: float) -> Steps[Setup]:
        self._check_reach(math.exp(self.scout.log_bound(threshold)))
        yield from ()
        return Setup(Series(self.streams, self.plan, np.array([threshold]), 0.0, cost=4), 1, 4096)

    def doubts(self, series: Series) -> list[str]:
        return unseen_bursts(self.layout, series)

    def _check_reach(self, tail: float) -> None:
        """Refuse at once what would only spend the budget, even at 1e8 jobs a second."""
        options = self.options
        jobs = 1e8 * options.max_seconds * (options.workers or 8)
        if not options.cycles and not options.executor and jobs * self.share * tail < 10:
            raise UnsupportedModelError(
                f'method "naive" cannot reach a tail of {tail:.1g} within max_seconds; '
                'use method="auto"'
            )


class Paper(Scheme):
    """The switching change of measure: with rates found by cross-entropy, fixed, or "ldp"'s."""

    def __init__(self, model: Model, layout: Layout, streams: Streams, options: Options) -> None:
        self.layout, self.streams, self.options = layout, streams, options
        self.settings = options.paper
        self.design = SwitchingDesign(layout, options.method)
        self.scout = best_scheme(layout, streams)
        self.guess = self.scout.guess
        self.fixed = self.design.workload_tilt() if options.method == "ldp" else None
        arrivals, services = self.settings.arrival_rates, self.settings.service_rates
        if arrivals is not None and services is not None:
            names = [job_class.name for job_class in model.classes]
            if not len(arrivals) == len(services) == len(names):
                raise ModelError(f"arrival_rates and service_rates need {len(names)} entries each")
            order = [names.index(queue.name) for queue in layout.queues]
            self.fixed = self.design.with_rates(
                [arrivals[i] for i in order], [services[i] for i in order]
            )
        self.levels: list[float] = []
        self.stalled = False
        self.witnesses: dict[Plan, tuple[float, float, float]] = {}

    def known_quantile(self, tail: float) -> float | None:
        return self.scout.known_quantile(tail)

    def for_quantiles(self, tails: list[float], near: float | None) -> Steps[Setup]:
        tail, level = tails[0], self.settings.gamma_max
        self.levels = []
        if self.fixed:
            rates = self.fixed
            yield from self.scout.locate(tail)
            self.guess = near or self.scout.guess
            level = level or 1.05 * self.guess
        else:
            rates, level = yield from self._search(tail, level)
            self.guess = near or self.guess
        levels = np.r_[[0.0] if near is not None else [], _levels_around(self.guess)]
        return (yield from self._setup(rates, level, levels, tail))

    def for_probability(self, threshold: float) -> Steps[Setup]:
        level = self.settings.gamma_max or max(threshold, self.scout.tiny)
        rates = self.fixed or (yield from self._search(0.0, level))[0]
        self.guess = math.exp(self.scout.log_bound(threshold))
        return (yield from self._setup(rates, level, np.array([threshold]), 0.0))

    def limits(self, series: Series) -> list[str]:
        found = ["the cross-entropy search did not reach its level"] if self.stalled else []
        level, tail, error = self.witnesses[series.plan]
        curve = series.curve()
        ours = float(np.interp(level, curve.levels, curve.tail))
        at = min(int(np.searchsorted(curve.levels, level)), curve.levels.size - 1)
        allowed = 4 * math.hypot(error, curve.relative_error[at])
        if tail and ours and abs(math.log(ours / tail)) > allowed:
            found.append('a short run of method="auto" contradicts it, so the tilt is poor')
        return found

    def _witness(self, plan: Switching, level: float) -> Steps[None]:
        """A tilt that is far too strong can miss most of the tail, and still look steady."""
        series = (yield from self.scout.for_probability(level)).series
        yield from series.grow_to(4096)
        curve = series.curve()
        self.witnesses[plan] = level, float(curve.tail[0]), float(curve.relative_error[0])

    def _series(self, plan: Switching, levels: Array, batches: int = 0) -> Series:
        plain = Series(self.streams, Switching(plan.system), _NO_LEVELS, 0.0, batches=batches)
        return Series(self.streams, plan, levels, 0.0, batches=batches, plain=plain)

    def _setup(self, rates: Rates, level: float, levels: Array, tail: float) -> Steps[Setup]:
        """Build the main series. The paper's pre-run picks its size, unless that is given."""
        settings, options = self.settings, self.options
        plan, cycles = self.design.plan(rates, level), options.cycles
        yield from self._witness(plan, self.guess if tail else float(levels[0]))
        if cycles is None:
            assert options.rtol
            self.pilot = pre_run = self._series(plan, levels)
            yield from pre_run.grow_to(settings.pilot_cycles)
            ratio = _relative_half_width(pre_run, tail) / options.rtol
            cycles = math.ceil(settings.pilot_cycles * min(max(ratio**2, 1), 1000))
        series = self._series(plan, levels, settings.batches)
        if settings.m2:
            series.plain_cycles = settings.m2
        names = [queue.name for queue in self.layout.queues]
        learned: dict[str, Any] = {
            "arrival_rates": dict(zip(names, rates.arrivals, strict=True)),
            "service_rates": dict(zip(names, self.design.service_rates(rates), strict=True)),
            "levels": self.levels,
            "gamma_max": level,
            "batches": settings.batches,
        }
        return Setup(series, 1, max(cycles, settings.batches), learned)

    def _search(self, tail: float, goal: float | None) -> Steps[tuple[Rates, float]]:
        """Step 2 of Algorithm 1. Without a ``goal`` level it stops as in Remark 1.

        Each step takes its level from one sample and its rates from a second that switches at that
        level, so the rates never describe a queue that is already draining.
        """
        design, size = self.design, self.settings.pilot_cycles
        rates, level, passes = design.natural, 0.0, 0
        for _ in range(_MOST_STEPS):
            limit = level or goal or math.inf
            plan = replace(design.plan(rates, limit), keep_maxima=True)
            scan = self._series(plan, np.linspace(0, 2 * level, 257) if level else _NO_LEVELS)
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

            fit = self._series(
                replace(design.plan(rates, level), keep_moments=True), np.array([level])
            )
            yield from fit.grow_to(size)
            curve, weight = fit.curve(), float(fit.sums.table[0, 0])
            self.levels.append(level)
            _log.debug("cross-entropy level %g, tail %g", level, curve.tail[0])
            if not (squares := float(fit.sums.table[0, 1])) > 0:
                level = previous
                continue
            elites = weight / squares * weight
            rates = design.update(rates, fit.sums.extras["moments"], weight, elites)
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


def _relative_half_width(series: Series, tail: float) -> float:
    curve = series.curve()
    error = 1.96 * float(curve.relative_error[max(place(curve.tail, tail) - 1, 0)])
    if not tail:
        return error
    low, middle, high = (crossing(curve.levels, curve.tail, tail * f) for f in (1.5, 1, 1 / 1.5))
    return error * (high - low) / (2 * math.log(1.5)) / middle if high > low and middle else 0.0
