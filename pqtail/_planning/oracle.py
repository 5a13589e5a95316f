"""Where planning gets its quantiles: from `pqtail.exact` or simulation, in one budget."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from typing import Any, Self

import numpy as np

from pqtail._errors import ModelError, UnsupportedModelError
from pqtail._estimate.call import LOST
from pqtail._estimate.options import Options, check_options
from pqtail._model import SLA, Subject, class_index
from pqtail._model.checks import check_known
from pqtail._model.features import features_of
from pqtail._model.shortcuts import NO_LOSS
from pqtail._planning.answer import BOUND
from pqtail._planning.arguments import Keywords
from pqtail._planning.budget import Budget
from pqtail._planning.looks import take_look
from pqtail._planning.observations import Observation
from pqtail._planning.progress import Tracker
from pqtail._problems import Code, Problem
from pqtail._results import Estimate, render
from pqtail.exact._solve import bounded_loss, bounded_quantile, mean_delay

#: The finest precision that is ever asked of an estimate.
FINEST = 1e-5
#: Each look starts afresh, so one that ran out of time is repeated only with this much more.
RETRY_TIME = 1.5
#: More than rounding can move the formula for a mean.
_MEAN_ERROR = 1e-9

_log = logging.getLogger("pqtail")


class Oracle:
    """The options of one planning call, its clock, and a tally of what it has used."""

    def __init__(self, default_rtol: float, keywords: Keywords, slas: Iterable[SLA] = ()) -> None:
        check_known(keywords, Keywords.__optional_keys__)
        method = keywords.get("method")
        self.only_exact = isinstance(method, str) and method == "exact"
        self.may_use_exact = method is None or self.only_exact
        self._method: Any = "auto" if method is None or self.only_exact else method
        given: dict[str, Any] = {**keywords, "method": self._method}
        self._options = options = check_options(default_rtol, **given)
        if options.rtol is None:
            raise ModelError("method: planning chooses its own numbers of cycles; leave m1 out")
        self.rtol, self.confidence = options.rtol, options.confidence
        self.budget, self.tracker = Budget(options.max_seconds), Tracker(options.progress)
        self._seed = options.seed
        #: The classes whose dropped jobs do not count as late.
        self.excused = {str(sla.job_class) for sla in slas if sla.loss}
        self._exact_count = self._bound_count = self._simulated_count = self._cycles = 0
        self._estimators: dict[str, None] = {}
        self._wasted = self._lost = False
        # The seconds that the finished estimates took, and those that each other one needs.
        self._seconds_used = 0.0
        self._seconds_wanted: dict[SLA, float | None] = {}
        #: The flags of each SLA's last estimate, if that was unreliable.
        self._doubts: dict[SLA, list[Code]] = {}
        #: What cut the work short, as the start of a sentence; empty if nothing did.
        self.ending = Problem("")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.tracker.close()

    @property
    def may_use_bounds(self) -> bool:
        return self.may_use_exact and not self.only_exact

    @property
    def all_exact(self) -> bool:
        """Whether nothing has been simulated."""
        return not self._simulated_count

    def over(self, *, exact: bool = False) -> bool:
        """Whether to stop."""
        stop = self.budget.spent(exact=exact) or self._halted
        if stop:
            self._cut_short()
        return stop

    @property
    def _halted(self) -> bool:
        """Whether more time would not help."""
        return self.tracker.cancelled or self._lost

    def _cut_short(self, *, foreseen: bool = False) -> None:
        seconds, ran = self._options.max_seconds, "would have run" if foreseen else "ran"
        self.ending = Problem(f"The time budget of {seconds:g} s {ran} out", "out_of_time")
        if self.tracker.cancelled:
            self.ending = Problem("The call was cancelled", "cancelled")
        elif self._lost:
            self.ending = Problem(LOST.capitalize(), "executor_lost")

    @contextmanager
    def stage(self, share: float, *, later: int) -> Iterator[None]:
        """Allow only a share of the time that is left, as ``later`` quantiles are to follow."""
        self.tracker.later = later
        with self.budget.portion(share):
            yield
        self.tracker.later = 0

    @contextmanager
    def aside(self, rtol: float) -> Iterator[None]:
        """For rougher work, whose lack of time is not the answer's."""
        before = self.rtol, self.ending, self._wasted, dict(self._seconds_wanted)
        self.rtol, doubts = max(self.rtol, rtol), dict(self._doubts)
        try:
            yield
        finally:
            self._doubts = doubts
            self.rtol, self.ending, self._wasted, self._seconds_wanted = before

    @property
    def seed(self) -> int:
        return self._options.seed

    def exact(self, model: Subject, sla: SLA) -> Observation | None:
        """The quantile with its error bounds, or None if time is up, or `UnsupportedModelError`."""
        if self.over(exact=True):
            return None
        began, deadline = time.monotonic(), self.budget.exact_deadline
        try:
            value, error = _solved(model, sla, deadline)
        except TimeoutError:
            self._cut_short()
            return None
        self._exact_count += 1
        self._seconds_used += time.monotonic() - began
        self.tracker.count(str(sla.job_class))
        return Observation(value, value - error, value + error, "exact")

    def count_bound(self, sla: SLA) -> None:
        self._bound_count += 1
        self.tracker.count(str(sla.job_class))

    def count_run(self, job_class: str, method: str, cycles: int) -> None:
        self._simulated_count += 1
        self._cycles += cycles
        self._estimators[method] = None
        self.tracker.count(job_class)

    def fresh_options(self, metric: str, confidence: float, seconds: float) -> Options:
        """For a run on random numbers of its own."""
        return replace(
            self._options,
            metric=metric,
            confidence=confidence,
            seed=self._fresh_seed(),
            max_seconds=seconds,
            progress=self._options.progress is not False and self.tracker.watch,
        )

    def refused(self, error: UnsupportedModelError) -> None:
        """Pass on a refusal of `pqtail.exact`, unless simulation may stand in."""
        if self.only_exact:
            raise error
        _log.debug("simulating instead: %s", error)

    def search_seconds(self, *, last: bool) -> float:
        """The time for one estimate of a search: half of what is left, or all for the last."""
        # Once a share has proved too little, smaller ones would only be thrown away as well.
        return self.budget.share(1 if last or self._wasted else 2)

    def simulate(
        self,
        model: Subject,
        sla: SLA,
        rtol: float,
        seconds: float,
        *,
        confidence: float | None = None,
        fresh: bool = False,
        probability: bool = False,
        rough: bool = False,
        verdict: bool = False,
    ) -> Observation:
        """Estimate the quantile, or P(delay > limit), within so many seconds.

        All estimates use the same random numbers, except those that are ``fresh``.
        """
        seed = self._fresh_seed() if fresh else self._seed
        began, options = time.monotonic(), self._options
        keywords = {
            "method": self._method,
            "confidence": confidence or self.confidence,
            "rng": seed,
            "workers": options.workers,
            "executor": options.executor,
            "progress": options.progress is not False and self.tracker.watch,
        }
        late = sla.job_class not in self.excused
        look = take_look(
            model, sla, rtol, Budget(seconds), keywords, probability, late, rough, verdict
        )
        look = look.judged(sla, sla.tail if probability else sla.limit)
        took, estimates = time.monotonic() - began, look.estimates
        cycles = sum(each.cycles for each in estimates[:2])
        self.count_run(str(sla.job_class), estimates[0].method, cycles)
        problems = [p for each in estimates for p in each.diagnostics.get("problems", ())]
        reliable = all(each.reliable for each in estimates)
        unfinished = [each for each in estimates if not each.converged]
        codes = [code for each in estimates for code in each.diagnostics.get("flags", ())]
        self._doubts[sla] = [] if reliable else codes
        self._lost |= "executor_lost" in codes
        cut_short = self._halted or "out_of_time" in codes or "out_of_reach" in codes
        if cut_short:
            self._cut_short(foreseen="out_of_time" not in codes)
            self._wasted |= not reliable
            slowest = (unfinished or estimates)[0]
            self._seconds_wanted[sla] = _seconds_needed(slowest, max(took, seconds))
        else:
            self._seconds_used += took
            self._seconds_wanted.pop(sla, None)
        reasons = "" if cut_short else "; ".join(dict.fromkeys(problems))
        method = estimates[0].method
        return Observation(
            *look.figures, method, reliable, reasons, cut_short, look.true, look.bound, look.loose
        )

    def _fresh_seed(self) -> int:
        sequence = np.random.SeedSequence(self._seed, spawn_key=(self._simulated_count,))
        return int(sequence.generate_state(1, np.uint64)[0])

    def renew_seed(self) -> None:
        """From now on use random numbers that no estimate has used."""
        sequence = np.random.SeedSequence(self._seed, spawn_key=(0, 0))
        self._seed = int(sequence.generate_state(1, np.uint64)[0])

    def settle(self, sla: SLA) -> None:
        """Note that an SLA needs no more time, even if its last estimate was cut short."""
        self._seconds_wanted.pop(sla, None)
        self._doubts.pop(sla, None)

    def _time_needed(self) -> float | None:
        """About the least budget that would have done, if it can be told."""
        tracker, wanted = self.tracker, self._seconds_wanted.values()
        if wanted:  # The estimates get equal shares, so the slowest sets the size of each.
            slowest = max(filter(None, wanted), default=math.inf)
            needed = self._seconds_used + max(tracker.expected, len(wanted)) * slowest
        elif count := self._exact_count + self._simulated_count:
            needed = self._seconds_used * (1 + (tracker.expected + tracker.later) / count)
        else:
            return None
        return max(needed, self._options.max_seconds) if math.isfinite(needed) else None

    def record(self, problems: Sequence[str]) -> dict[str, Any]:
        """The fields of an `Answer` that say how it was reached."""
        methods = ["exact"] * bool(self._exact_count) + [BOUND] * bool(self._bound_count)
        methods += list(self._estimators)
        options = self._options.saved() | {"rtol": self.rtol}
        if self.may_use_exact:
            options["method"] = "exact" if self.only_exact else None
        del options["cycles"], options["metric"]
        advice: dict[str, Any] = {}
        causes = [self.ending, *(each for each in problems if isinstance(each, Problem))]
        codes = chain(*(each.codes for each in causes), *self._doubts.values())
        if problems and (flags := list(dict.fromkeys(codes))):
            advice["flags"] = flags
        if problems and self.ending and not self._halted:
            need = "The runs were too short to tell how much time it needs"
            if needed := self._time_needed():
                advice["seconds_needed"] = needed
                need = f"It needs about {render.seconds(needed)} or more"
            problems = [*problems[:-1], f"{problems[-1]} {need}; raise max_seconds."]
        return {
            "method": "+".join(methods) or "none",
            "confidence": self.confidence,
            "cycles": self._cycles,
            "seed": self._options.seed if self._simulated_count else None,
            "diagnostics": {
                "problems": [*map(str, problems)],
                "exact_quantiles": self._exact_count,
                "simulated_quantiles": self._simulated_count,
                **({"proved_bounds": self._bound_count} if self._bound_count else {}),
                **advice,
            },
            "options": options,
        }


def _solved(model: Subject, sla: SLA, deadline: float) -> tuple[float, float]:
    if sla.metric == "mean":
        value = mean_delay(model, sla.job_class, "response")
        return value, _MEAN_ERROR * value if math.isfinite(value) else 0.0
    if not sla.loss:
        return bounded_quantile(model, sla.job_class, sla.tail, sla.metric, deadline)
    own = model.classes[class_index(model, sla.job_class)]
    if own._lossy or not NO_LOSS.serves(features_of(model, own.name)):
        return bounded_loss(model, own.name)
    return 0.0, 0.0


def _seconds_needed(estimate: Estimate, took: float) -> float | None:
    """The time that an estimate which was cut short would have taken, if it can be told."""
    if (needed := estimate.diagnostics.get("seconds_needed")) is not None:
        return float(needed)
    if estimate.reliable and estimate.value:
        allowed = float(estimate.options["rtol"]) * estimate.value
        return took * max(render.half_width(estimate.ci) / allowed, 1) ** 2
    return None
