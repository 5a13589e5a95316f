"""The options of an estimate, checked."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from pqtail._errors import ModelError
from pqtail._model import check_metric, check_number
from pqtail._model.checks import brief, check_array, check_count, check_real, store, suggestion

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from pqtail._estimate.progress import Progress

METHODS = ("auto", "ce", "ldp", "naive")
MAX_SECONDS = 60.0
MOST_CYCLES = 10**15

Seed: TypeAlias = "int | np.integer[Any] | np.random.Generator | np.random.SeedSequence | None"
Watcher: TypeAlias = "bool | Callable[[Progress], object]"


@dataclass(frozen=True, kw_only=True)
class CrossEntropy:
    """The settings of the paper's Algorithm 1. Pass one as ``method``.

    Parameters
    ----------
    m1
        Cycles under importance sampling. By default ``cycles``, or as many as ``rtol`` needs.
    m2
        Plain cycles for the denominator. By default as many as ``m1``.
    pilot_cycles
        The paper's N: cycles in each cross-entropy step, and in the pre-run.
    rho
        The share of elite cycles in a cross-entropy step.
    gamma_max
        The switching level, which should exceed the quantile. By default it is found as in the
        paper's Remark 1.
    batches
        The number of batches behind the interval.
    arrival_rates, service_rates
        Fixed sampling rates, one for each class, in place of the cross-entropy search.
    """

    m1: int | None = None
    m2: int | None = None
    pilot_cycles: int = 10_000
    rho: float = 0.1
    gamma_max: float | None = None
    batches: int = 20
    arrival_rates: Sequence[float] | None = None
    service_rates: Sequence[float] | None = None

    def __post_init__(self) -> None:
        store(
            self,
            pilot_cycles=check_count("pilot_cycles", self.pilot_cycles, 10**7),
            batches=check_count("batches", self.batches, 1000),
            rho=_fraction("rho", self.rho),
        )
        if self.batches < 2:
            raise ModelError("batches must be at least 2")
        if self.pilot_cycles < 100:
            raise ModelError(f"pilot_cycles must be at least 100, not {self.pilot_cycles}")
        for name in ("m1", "m2"):
            if (count := getattr(self, name)) is not None:
                store(self, **{name: check_count(name, count, MOST_CYCLES)})
                _check_batches(name, count, self.batches)
        if self.gamma_max is not None:
            store(self, gamma_max=check_number("gamma_max", self.gamma_max))
        if (self.arrival_rates is None) != (self.service_rates is None):
            raise ModelError("give both of arrival_rates and service_rates, or neither")
        for name in ("arrival_rates", "service_rates"):
            if (rates := getattr(self, name)) is not None:
                store(self, **{name: tuple(check_array(name, rates, zero_ok=False).tolist())})


@dataclass(frozen=True, kw_only=True)
class Options:
    method: str
    paper: CrossEntropy
    rtol: float | None  # exactly one of rtol and cycles is set
    cycles: int | None
    confidence: float
    metric: str
    seed: int
    workers: int | None
    executor: "Executor | None"
    max_seconds: float
    progress: Watcher

    def saved(self) -> dict[str, Any]:
        """The options that bear on the result."""
        names = ("method", "rtol", "cycles", "confidence", "metric", "max_seconds")
        saved = {name: getattr(self, name) for name in names}
        return saved | ({"cross_entropy": asdict(self.paper)} if self.method == "ce" else {})


def check_options(
    default_rtol: float,
    *,
    method: object = "auto",
    rtol: object = None,
    cycles: object = None,
    confidence: object = 0.95,
    metric: object = "response",
    rng: Seed = None,
    workers: object = None,
    executor: "Executor | None" = None,
    max_seconds: object = MAX_SECONDS,
    progress: Watcher = False,
) -> Options:
    paper = method if isinstance(method, CrossEntropy) else CrossEntropy()
    method = "ce" if method is paper else method
    if not isinstance(method, str) or method not in METHODS:
        raise ModelError(f"method {brief(method)} is unknown. {suggestion(method, METHODS)}")
    sizes = {"rtol": rtol, "cycles": cycles, "m1": paper.m1}
    if len(given := [name for name, size in sizes.items() if size is not None]) > 1:
        raise ModelError(f"give only one of {' and '.join(given)}")
    count = paper.m1 if cycles is None else check_count("cycles", cycles, MOST_CYCLES)
    if count is not None and method in ("ce", "ldp"):
        _check_batches("cycles", count, paper.batches)
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ModelError(f"executor must be a concurrent.futures.Executor, not {brief(executor)}")
    if type(executor).__name__ == "Client" and hasattr(executor, "get_executor"):
        raise ModelError("executor must be client.get_executor(), not the Dask client itself")
    if not (isinstance(progress, bool) or callable(progress)):
        raise ModelError(f"progress must be True, False or a callable, not {brief(progress)}")
    if not isinstance(max_seconds, float) or max_seconds != math.inf:
        max_seconds = check_number("max_seconds", max_seconds)
    return Options(
        method=method,
        paper=paper,
        rtol=None if count else _fraction("rtol", default_rtol if rtol is None else rtol),
        cycles=count,
        confidence=_fraction("confidence", confidence),
        metric=check_metric(metric),
        workers=None if workers is None else check_count("workers", workers, 4096),
        executor=executor,
        max_seconds=max_seconds,
        progress=progress,
        seed=resolve_seed(rng),
    )


def resolve_seed(rng: Seed) -> int:
    """Return the run's seed. New seeds have 53 bits, so that any JSON reader keeps them whole."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and 0 <= int(rng) < 2**1024:
        return int(rng)
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**53))
    raise ModelError(f"rng must be a whole number from 0, or a NumPy Generator, not {brief(rng)}")


def _fraction(field: str, value: object) -> float:
    number = check_real(field, value)
    if not 0 < number < 1:
        hint = f"; for {number:g}% write {number / 100:g}" if 1 <= number < 100 else ""
        raise ModelError(f"{field} must lie strictly between 0 and 1, not {number:g}{hint}")
    return number


def _check_batches(field: str, cycles: int, batches: int) -> None:
    if cycles < batches:
        raise ModelError(f"{field} must be at least the number of batches, {batches}")
