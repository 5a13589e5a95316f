"""The options of an estimate, checked."""

import math
import numbers
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from pqtail._errors import ModelError
from pqtail._methods.paper.settings import MOST_CYCLES, CrossEntropy, check_batches, check_fraction
from pqtail._model import check_metric, check_number
from pqtail._model.checks import brief, check_count, suggestion

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from pqtail._estimate.progress import Progress

METHODS = ("auto", "ce", "ldp", "naive")
MAX_SECONDS = 60.0

Seed: TypeAlias = "int | np.integer[Any] | np.random.Generator | np.random.SeedSequence | None"
Watcher: TypeAlias = "bool | Callable[[Progress], object]"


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
    #: Whether the value only steers a search, so that a costly pilot run's will do.
    rough: bool = False
    #: ``rtol`` is a share of this, if the value is less. A pool's wait can be all but 0.
    scale: float = 0.0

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
        check_batches("cycles", count, paper.batches)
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
        rtol=None if count else check_fraction("rtol", default_rtol if rtol is None else rtol),
        cycles=count,
        confidence=check_fraction("confidence", confidence),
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
