"""What every method offers to the run that drives it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pqtail._estimate.series import Series, Steps
from pqtail._sampling.plans import Array


@dataclass
class Setup:
    """An empty series that can answer the first ``served`` questions, and its first size."""

    series: Series
    served: int = 1
    first_cycles: int = 256
    diagnostics: dict[str, Any] = field(default_factory=dict)


class Scheme(ABC):
    #: The effective cycles that a run gathers before it trusts its own interval enough to stop.
    least_effective = 300.0
    #: Its latest pilot run, for a result when time runs out early.
    pilot: Series | None = None
    #: Its best idea of the quantile, or of the probability, before any run.
    guess = 0.0

    @abstractmethod
    def for_quantiles(self, tails: list[float], near: float | None) -> Steps[Setup]:
        """Prepare for the first of the rising ``tails``, and as many more as can share its run.

        ``near`` is an earlier attempt's estimate of the first quantile.
        """

    @abstractmethod
    def for_probability(self, threshold: float) -> Steps[Setup]:
        """Prepare a series whose one level is ``threshold``."""

    def known_quantile(self, tail: float) -> float | None:
        """The answer, if it needs no simulation."""
        return None

    def known_probability(self, threshold: float) -> float | None:
        return None

    def negligible(self, threshold: float) -> bool:
        """Whether the probability is too small to be worth estimating."""
        return False

    def doubts(self, series: Series) -> list[str]:
        """Reasons of this method's own not to trust the series yet."""
        return []

    def limits(self, series: Series) -> list[str]:
        """Reasons not to trust the series, however long it runs."""
        return []


def spread(low: float, high: float, count: int) -> Array:
    """Levels from low to high: evenly spaced, or in a geometric series if they are far apart."""
    if low > 0 and high > 2 * low:
        return np.geomspace(low, high, count)
    return np.linspace(low, high, count)
