"""Where planning gets its quantiles: from `pqtail.exact` or by simulation, within one budget."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from pqtail._errors import ModelError, UnsupportedModelError
from pqtail._estimate import quiet_quantile, quiet_tail_probability
from pqtail._estimate.call import LOST
from pqtail._estimate.options import check_options
from pqtail._model import SLA, Model
from pqtail._model.checks import suggestion
from pqtail._planning.arguments import Keywords
from pqtail._planning.budget import Budget
from pqtail._planning.progress import Tracker
from pqtail._results import Estimate, render
from pqtail.exact._solve import bounded_quantile

#: The precision of a first look, and the finest that is ever asked of an estimate.
COARSE, FINEST = 0.04, 1e-5

_log = logging.getLogger("pqtail")


class Observation(NamedTuple):
    """The quantile that an SLA limits, with its interval."""

    #: NaN if no run is behind it.
    value: float
    low: float
    high: float
    method: str
    reliable: bool = True
    #: Why it is unreliable; empty if it was only cut short.
    problems: str = ""
    #: Whether its time ran out.
    cut_short: bool = False


class Oracle:
    """The options of one planning call, its clock, and a tally of what it has used."""

    def __init__(self, default_rtol: float, keywords: Keywords) -> None:
        known = sorted(Keywords.__optional_keys__)
        for name in keywords.keys() - known:
            raise TypeError(f"unexpected keyword argument {name!r}. {suggestion(name, known)}")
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
        self._exact_count = self._simulated_count = self._cycles = 0
        self._estimators: dict[str, None] = {}
        self._wasted = self._lost = False
        # The seconds that the finished estimates took, and those that each other one needs.
        self._seconds_used = 0.0
        self._seconds_wanted: dict[SLA, float | None] = {}
        #: What cut the work short, as the start of a sentence; empty if nothing did.
        self.ending = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.tracker.close()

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

    def _cut_short(self) -> None:
        self.ending = f"The time budget of {self._options.max_seconds:g} s ran out"
        if self.tracker.cancelled:
            self.ending = "The call was cancelled"
        elif self._lost:
            self.ending = LOST.capitalize()

    @contextmanager
    def stage(self, share: float, *, later: int) -> Iterator[None]:
        """Allow only a share of the time that is left, as ``later`` quantiles are to follow."""
        self.tracker.later = later
        with self.budget.portion(share):
            yield
        self.tracker.later = 0

    def exact(self, model: Model, sla: SLA) -> Observation | None:
        """The quantile with its error bounds, or None if time is up, or `UnsupportedModelError`."""
        if self.over(exact=True):
            return None
        began = time.monotonic()
        try:
            value, error = bounded_quantile(
                model, sla.job_class, sla.tail, sla.metric, self.budget.exact_deadline
            )
        except TimeoutError:
            self._cut_short()
            return None
        self._exact_count += 1
        self._seconds_used += time.monotonic() - began
        self.tracker.count(str(sla.job_class))
        return Observation(value, value - error, value + error, "exact")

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
        model: Model,
        sla: SLA,
        rtol: float,
        seconds: float,
        *,
        confidence: float | None = None,
        fresh: bool = False,
        probability: bool = False,
    ) -> Observation:
        """Estimate the quantile, or P(delay > limit), within so many seconds.

        All estimates use the same random numbers, except those that are ``fresh``.
        """
        options = self._options
        seed = options.seed
        if fresh:
            sequence = np.random.SeedSequence(seed, spawn_key=(self._simulated_count,))
            seed = int(sequence.generate_state(1, np.uint64)[0])
        began = time.monotonic()
        estimator = partial(quiet_quantile, tail=sla.tail)
        if probability:
            estimator = partial(quiet_tail_probability, threshold=sla.limit)
        estimate = estimator(
            model,
            sla.job_class,
            metric=sla.metric,
            method=self._method,
            rtol=rtol,
            confidence=confidence or self.confidence,
            rng=seed,
            max_seconds=seconds,
            workers=options.workers,
            executor=options.executor,
            progress=options.progress is not False and self.tracker.watch,
        )
        took = time.monotonic() - began
        self._simulated_count += 1
        self._cycles += estimate.cycles
        self._estimators[estimate.method] = None
        self.tracker.count(str(sla.job_class))
        late = took >= seconds or "seconds_needed" in estimate.diagnostics
        self._lost |= any(p.startswith(LOST) for p in estimate.diagnostics.get("problems", ()))
        cut_short = self._halted or (late and not estimate.converged)
        if cut_short:
            self._cut_short()
            self._wasted |= not estimate.reliable
            self._seconds_wanted[sla] = _seconds_needed(estimate, rtol, max(took, seconds))
        else:
            self._seconds_used += took
            self._seconds_wanted.pop(sla, None)
        return Observation(
            estimate.value if estimate._has_run else math.nan,
            *estimate.ci,
            estimate.method,
            estimate.reliable,
            "" if cut_short else "; ".join(estimate.diagnostics.get("problems", ())),
            cut_short,
        )

    def settle(self, sla: SLA) -> None:
        """Note that an SLA needs no more time, even if its last estimate was cut short."""
        self._seconds_wanted.pop(sla, None)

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

    def record(self, problems: list[str]) -> dict[str, Any]:
        """The fields of an `Answer` that say how it was reached."""
        methods = ["exact"] * bool(self._exact_count) + list(self._estimators)
        options = self._options.saved() | {"rtol": self.rtol}
        if self.may_use_exact:
            options["method"] = "exact" if self.only_exact else None
        del options["cycles"], options["metric"]
        advice = {}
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
                "problems": problems,
                "exact_quantiles": self._exact_count,
                "simulated_quantiles": self._simulated_count,
                **advice,
            },
            "options": options,
        }


def _seconds_needed(estimate: Estimate, rtol: float, took: float) -> float | None:
    """The time that an estimate which was cut short would have taken, if it can be told."""
    if (needed := estimate.diagnostics.get("seconds_needed")) is not None:
        return float(needed)
    if estimate.reliable and estimate.value:
        return took * max(render.half_width(estimate.ci) / (rtol * estimate.value), 1) ** 2
    return None
