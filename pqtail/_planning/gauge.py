"""Where planning gets its quantiles: from `pqtail.exact` or by simulation, within one budget."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypedDict

import numpy as np

from pqtail._errors import AccuracyWarning, ModelError, UnsupportedModelError
from pqtail._estimate import CrossEntropy, Progress, quiet_quantile, quiet_tail_probability
from pqtail._estimate.api import check_model
from pqtail._estimate.options import Seed, Watcher, check_options
from pqtail._model import SLA, Model
from pqtail._model.checks import suggestion
from pqtail._results import render
from pqtail._results.summary import with_unit
from pqtail.exact._solve import bounded_quantile

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from pqtail._planning.answer import Answer

#: The precision of a first look, and the finest that is ever asked of an estimate.
COARSE, FINEST = 0.04, 1e-5
# Exact answers may overrun the budget by this many seconds: the first also loads SciPy.
_GRACE = 2.0

_log = logging.getLogger("pqtail")


class Keywords(TypedDict, total=False):
    """The options of every planning call."""

    method: str | CrossEntropy | None
    rng: Seed
    rtol: float | None
    confidence: float
    max_seconds: float
    workers: int | None
    executor: Executor | None
    progress: Watcher


class Reading(NamedTuple):
    """The quantile that an SLA limits."""

    value: float
    low: float
    high: float
    method: str
    reliable: bool = True
    #: Why it is unreliable; empty if it was only cut short.
    problems: str = ""


def resolve_slas(model: Model, slas: Iterable[SLA] | SLA | None) -> tuple[SLA, ...]:
    """Return the SLAs, by default the model's own, with their classes named."""
    check_model(model)
    if slas is not None:
        model = replace(model, slas=(slas,) if isinstance(slas, SLA) else slas)  # type: ignore[arg-type]
    if not model.slas:
        raise ModelError(
            "slas is empty; pass a list such as [pq.SLA('high', p=0.999, limit=10)], "
            "or give a class an sla in the model file"
        )
    return model.slas


def label(sla: SLA, model: Model) -> str:
    """An SLA in a few words."""
    limit = with_unit(f"{sla.limit:.6g}", model)
    return f"{sla.job_class}, {sla.metric} within {limit} at p = {render.level(sla.tail)}"


def warn_if_flagged(result: Answer) -> None:
    """Warn the caller of a public function."""
    if not (result.converged and result.reliable):
        text = " ".join(result.diagnostics["problems"])
        warnings.warn(render.plain(text), AccuracyWarning, stacklevel=3)


class Gauge:
    """The options of one planning call, its clock, and a tally of what it has used."""

    def __init__(self, default_rtol: float, keywords: Keywords) -> None:
        known = sorted(Keywords.__optional_keys__)
        for name in keywords.keys() - known:
            raise TypeError(f"unexpected keyword argument {name!r}. {suggestion(name, known)}")
        method = keywords.get("method")
        self._only_exact = isinstance(method, str) and method == "exact"
        self.may_use_exact = method is None or self._only_exact
        self._method = "auto" if method is None or self._only_exact else method
        given: dict[str, Any] = {**keywords, "method": self._method}
        self._options = options = check_options(default_rtol, **given)
        if options.rtol is None:
            raise ModelError("method: planning chooses its own numbers of cycles; leave m1 out")
        self.rtol, self.confidence = options.rtol, options.confidence
        self._deadline = time.monotonic() + options.max_seconds
        self._cancelled = self._wasted = False
        self._bar: Any = None
        self._exact_count = self._simulated_count = self._cycles = 0
        self._estimators: dict[str, None] = {}
        #: What cut the work short, as the start of a sentence; empty if nothing did.
        self.ending = ""

    def __enter__(self) -> Self:
        if self._options.progress is True:
            from tqdm import tqdm

            self._bar = tqdm(desc="planning", unit=" quantiles", leave=False)
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    @property
    def all_exact(self) -> bool:
        """Whether nothing has been simulated."""
        return not self._simulated_count

    def over(self, *, exact: bool = False) -> bool:
        """Whether to stop."""
        late = time.monotonic() >= self._deadline + _GRACE * exact
        if late or self._cancelled:
            self._cut_short()
        return late or self._cancelled

    def _cut_short(self) -> None:
        self.ending = f"The time budget of {self._options.max_seconds:g} s ran out"
        if self._cancelled:
            self.ending = "The call was cancelled"

    @contextmanager
    def portion(self, share: float) -> Iterator[None]:
        """Allow only a share of the time that is left."""
        deadline = self._deadline
        now = time.monotonic()
        self._deadline = min(deadline, now + share * (deadline - now))
        try:
            yield
        finally:
            self._deadline = deadline

    def exact(self, model: Model, sla: SLA) -> Reading:
        """The quantile with its error bounds, or `UnsupportedModelError`."""
        value, error = bounded_quantile(model, sla.job_class, sla.tail, sla.metric)
        self._exact_count += 1
        self._tick()
        return Reading(value, value - error, value + error, "exact")

    def refused(self, error: UnsupportedModelError) -> None:
        """Pass on a refusal of `pqtail.exact`, unless simulation may stand in."""
        if self._only_exact:
            raise error
        _log.debug("simulating instead: %s", error)

    def simulate(
        self,
        model: Model,
        sla: SLA,
        rtol: float,
        *,
        last: bool,
        confidence: float | None = None,
        fresh: bool = False,
        probability: bool = False,
    ) -> Reading:
        """Estimate the quantile, or P(delay > limit), within the time that is left.

        Half of it is kept back unless this may be the ``last`` estimate.
        All estimates use the same random numbers, except those that are ``fresh``.
        """
        options = self._options
        seed = options.seed
        if fresh:
            sequence = np.random.SeedSequence(seed, spawn_key=(self._simulated_count,))
            seed = int(sequence.generate_state(1, np.uint64)[0])
        began = time.monotonic()
        # Once a share has proved too little, smaller ones would only be thrown away as well.
        seconds = max((self._deadline - began) * (1 if last or self._wasted else 0.5), 1e-3)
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
            progress=self._watch if callable(self._options.progress) else False,
        )
        self._simulated_count += 1
        self._cycles += estimate.cycles
        self._estimators[estimate.method] = None
        self._tick()
        problems = "; ".join(estimate.diagnostics.get("problems", ()))
        if self._cancelled or (not estimate.converged and time.monotonic() - began >= seconds):
            self._cut_short()
            self._wasted |= not estimate.reliable
            problems = ""
        return Reading(estimate.value, *estimate.ci, estimate.method, estimate.reliable, problems)

    def _watch(self, progress: Progress) -> bool:
        if callable(self._options.progress) and self._options.progress(progress):
            self._cancelled = True
        return self._cancelled

    def _tick(self) -> None:
        if self._bar is not None:
            self._bar.update()

    def record(self, problems: list[str]) -> dict[str, Any]:
        """The fields of an `Answer` that say how it was reached."""
        methods = ["exact"] * bool(self._exact_count) + list(self._estimators)
        options = self._options.saved() | {"rtol": self.rtol}
        if self.may_use_exact:
            options["method"] = "exact" if self._only_exact else None
        del options["cycles"], options["metric"]
        return {
            "method": "+".join(methods) or "none",
            "confidence": self.confidence,
            "cycles": self._cycles,
            "seed": self._options.seed if self._simulated_count else None,
            "diagnostics": {
                "problems": problems,
                "exact_quantiles": self._exact_count,
                "simulated_quantiles": self._simulated_count,
            },
            "options": options,
        }
