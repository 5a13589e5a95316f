"""The estimates of one class: grow a sample until it is precise and can be trusted."""

import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pqtail._estimate.choice import BranchingAuto, best_scheme
from pqtail._estimate.curve import Curve
from pqtail._estimate.options import Options
from pqtail._estimate.paper import Naive, Paper
from pqtail._estimate.readings import Reading, read_probability, read_quantile
from pqtail._estimate.schemes import Scheme, Setup
from pqtail._estimate.series import Series, Steps, Streams
from pqtail._model import Model
from pqtail._results import Estimate, Interval
from pqtail._sampling.laws import atoms_of
from pqtail._sampling.layout import Layout

_log = logging.getLogger("pqtail")

# An interval is trusted within these limits. benchmarks/accuracy.py calibrates them.
LEAST_EFFECTIVE = 50.0
LARGEST_SHARE = 0.1
# A run that stops itself goes on until no cycle has more than this share.
_SETTLED_SHARE = 0.03
_ATTEMPTS = 6


@dataclass
class _Answer:
    """The state of one question: a tail or a threshold."""

    setup: Setup | None = None
    known: float | None = None
    finished: bool = False
    problem: str | None = None


class ClassRun:
    """Answers quantile questions (``tails``) or one probability question (``threshold``)."""

    def __init__(
        self,
        model: Model,
        job_class: int,
        options: Options,
        tails: list[float],
        threshold: float | None = None,
        *,
        branching: bool = False,
    ) -> None:
        self.model, self.options, self.threshold = model, options, threshold
        self.name = model.classes[job_class].name
        self.layout = layout = Layout(model, job_class, options.metric)
        self.streams = streams = Streams(options.seed, job_class)
        # Only the default method can follow a lone job of a class that has no traffic.
        self.method = options.method if layout.own.traffic.rate else "auto"
        self.scheme: Scheme
        if self.method == "auto":
            self.scheme = (BranchingAuto if branching else best_scheme)(layout, streams)
        elif self.method == "naive":
            self.scheme = Naive(layout, streams, options)
        else:
            self.scheme = Paper(model, layout, streams, options)
        self.atoms = atoms_of(layout.own.law) if layout.response else np.empty(0)
        self.answers = {q: _Answer() for q in (sorted(tails) if threshold is None else [threshold])}
        self.goal = 0  # the cycles that the present series is expected to need

    def steps(self) -> Steps[None]:
        scheme, quantiles = self.scheme, self.threshold is None
        for question, answer in self.answers.items():
            known = scheme.known_quantile if quantiles else scheme.known_probability
            answer.known = known(question)
            answer.finished = answer.known is not None
        if not quantiles and scheme.negligible(*self.answers):
            self.abandon("the probability is below about 1e-200, too small to estimate")
            return
        near, attempts = None, 0
        while asked := [q for q, answer in self.answers.items() if not answer.finished]:
            setup = yield from (
                scheme.for_quantiles(asked, near) if quantiles else scheme.for_probability(*asked)
            )
            served = asked[: setup.served]
            for question in served:
                self.answers[question].setup = setup
            missed = yield from self._grow(setup, served)
            attempts = attempts + 1 if asked[0] in missed else 0
            near = missed.get(asked[0])
            for question in served:
                self.answers[question].finished = question not in missed
            if attempts == _ATTEMPTS:
                self.answers[asked[0]].finished, near, attempts = True, None, 0
                self.answers[asked[0]].problem = "the estimate would not settle"

    def abandon(self, reason: str) -> None:
        for answer in self.answers.values():
            if not answer.finished:
                answer.problem = reason

    @property
    def fraction(self) -> float:
        running = [
            a.setup.series.cycles for a in self.answers.values() if a.setup and not a.finished
        ]
        done = sum(answer.finished for answer in self.answers.values())
        return (done + sum(min(n / max(self.goal, 1), 1) for n in running)) / len(self.answers)

    def estimate_so_far(self) -> Estimate | None:
        started = [q for q, a in self.answers.items() if a.setup and a.setup.series.cycles]
        return self.estimate(started[0]) if started else None

    def estimate(self, question: float) -> Estimate:
        answer, scheme = self.answers[question], self.scheme
        series = answer.setup.series if answer.setup and answer.setup.series.cycles else None
        diagnostics: dict[str, Any] = {}
        doubts = []
        if answer.known is not None:
            reading = Reading(answer.known, answer.known, answer.known, 0.0)
            diagnostics["estimator"] = "closed form"
        elif series and answer.setup:
            reading = self._read(series.curve(), question)
            doubts = weaknesses(reading) + scheme.doubts(series) + scheme.limits(series)
            diagnostics = answer.setup.diagnostics | {
                "effective_cycles": reading.effective_cycles,
                "largest_share": reading.largest_share,
                "events": series.sums.events,
            }
        else:
            reading = self._rough(question)
            doubts = ["the main run has no cycles, so the value is only a rough guess"]
        converged = answer.finished and answer.problem is None
        diagnostics["problems"] = ([answer.problem] if answer.problem else []) + doubts
        return Estimate(
            model=self.model,
            job_class=self.name,
            metric=self.options.metric,
            tail=question if self.threshold is None else None,
            threshold=self.threshold,
            value=reading.value,
            stderr=reading.stderr,
            ci=Interval(reading.low, reading.high),
            confidence=self.options.confidence,
            cycles=series.cycles if series else 0,
            method=self.method,
            seed=self.options.seed,
            converged=converged,
            reliable=not doubts,
            diagnostics=diagnostics,
            options=self.options.saved(),
        )

    def _read(self, curve: Curve, question: float) -> Reading:
        if self.threshold is None:
            return read_quantile(curve, question, self.options.confidence, self.atoms)
        return read_probability(curve, self.options.confidence)

    def _rough(self, question: float) -> Reading:
        """A value from the pilots or from a bound, with an interval that promises nothing."""
        pilot = self.scheme.pilot
        value = self._read(pilot.curve(), question).value if pilot else 0.0
        if self.threshold is None:
            return Reading(value or self.scheme.guess, 0.0, math.inf, math.inf)
        return Reading(value, 0.0, 1.0, math.inf)

    def _grow(self, setup: Setup, questions: list[float]) -> Steps[dict[float, float]]:
        """Sample until done. Return the questions that need other levels, with their values."""
        series, fixed = setup.series, self.options.cycles
        self.goal = cycles = fixed or setup.first_cycles
        while True:
            yield from series.grow_to(cycles)
            curve = series.curve()
            readings = {question: self._read(curve, question) for question in questions}
            missed = {q: r.value for q, r in readings.items() if self._misplaced(r)}
            wanting = [self._shortfall(r, series) for q, r in readings.items() if q not in missed]
            _log.debug("class %r: %d cycles, short by %s", self.name, series.cycles, wanting)
            if fixed or (factor := max(wanting, default=0.0)) <= 1:
                return missed
            if finer := [
                np.linspace(r.low, r.high, 64) for r in readings.values() if self._blurred(r)
            ]:
                levels = np.unique(np.concatenate([series.levels, *finer]))
                series = setup.series = series.on_levels(levels)
                continue
            # From afar, stop short: the next look knows the need better.
            self.goal = math.ceil(series.cycles * min(factor, 1e6))
            step = min(0.7 * factor, 16) if factor > 3 else max(1.06 * factor, 1.12)
            cycles = math.ceil(series.cycles * step)

    def _misplaced(self, reading: Reading) -> bool:
        """Whether the levels missed the quantile. A thin sample is no evidence of that."""
        return not reading.on_grid and reading.effective_cycles >= 200

    def _blurred(self, reading: Reading) -> bool:
        """Whether only finer levels can narrow the interval, as the quantile is at an atom."""
        allowed = max(self.options.rtol or 1.0, 1e-12) * reading.value
        return reading.coarse and reading.on_grid and reading.half_width > allowed > 0

    def _shortfall(self, reading: Reading, series: Series) -> float:
        """The factor by which the sample should grow; at most 1 when it is done."""
        if self.options.rtol is None:
            return 0.0
        allowed = self.options.rtol * reading.value
        precision = 0.0
        if reading.half_width > allowed:
            precision = (reading.half_width / allowed) ** 2 if allowed and reading.on_grid else 4.0
        return max(
            precision,
            self.scheme.least_effective / max(reading.effective_cycles, 1),
            reading.largest_share / _SETTLED_SHARE,
            2.0 if self.scheme.doubts(series) else 0.0,
        )


def weaknesses(reading: Reading) -> list[str]:
    """Why the diagnostics do not support the reading's interval."""
    found = []
    if reading.effective_cycles < LEAST_EFFECTIVE:
        found.append(
            f"the tail rests on {reading.effective_cycles:.0f} effective cycles, "
            f"and {LEAST_EFFECTIVE:.0f} are needed"
        )
    elif reading.largest_share > LARGEST_SHARE:
        found.append(f"one cycle makes up {reading.largest_share:.0%} of the tail")
    elif not reading.on_grid:
        found.append("the interval reaches beyond the range of delays that was tallied")
    return found
