"""A trace within a model: its times as a class's arrivals, and its amounts as its law.

The arrays lie in objects that faster, busier and framed models share, with all that is known of
them.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._model.arrivals import Arrivals, Dimension
from pqtail._model.laws import Law

MAX_COPIES = 100_000
#: A number of copies within this share above a whole one differs from it only by rounding.
_ROUNDING = 1e-9


class Series:
    """Numbers in order, which nothing changes."""

    def __init__(self, values: NDArray[np.float64]) -> None:
        values.flags.writeable = False
        self.values = values
        #: What planners have worked out from it, by their own keys.
        self.known: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[type["Series"], tuple[NDArray[np.float64]]]:
        return Series, (self.values,)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Series):
            return NotImplemented
        return self is other or np.array_equal(self.values, other.values)

    def __hash__(self) -> int:
        return hash((self.values.size, *self.values[:: 1 + self.values.size // 16].tolist()))

    @cached_property
    def mean(self) -> float:
        return float(self.values.mean())

    @cached_property
    def tally(self) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """Its different values, rising, and how often each occurs."""
        return np.unique(self.values, return_counts=True)


@dataclass(frozen=True, kw_only=True, repr=False)
class Replay(Arrivals):
    """``times`` start at 0. They loop, with their mean gap between the last job and the first."""

    times: Series
    copies: int = 1
    #: That of the times, if the trace stated one.
    time_unit: str | None = field(default=None, compare=False)
    #: Whether it stands for another stretch of a user's trace, and so needs only a rough answer.
    resampled: bool = field(default=False, compare=False)

    _poisson = False

    @property
    def jobs(self) -> int:
        return self.times.values.size

    @property
    def period(self) -> float:
        return float(self.times.values[-1]) * self.jobs / (self.jobs - 1)

    @property
    def rate(self) -> float:
        """The long-run number of jobs per unit of time."""
        return self.copies * self.jobs / self.period

    def __repr__(self) -> str:
        return f"Trace(<{self.jobs:,} jobs in {self.period:.6g}>, copies={self.copies})"

    @classmethod
    def _dimensions(cls) -> dict[str, Dimension]:
        return {}

    def _scaled(self, factor: float) -> Self:
        """More copies, rounded up."""
        copies = math.ceil(self.copies * factor * (1 - _ROUNDING))
        if copies > MAX_COPIES:
            raise ModelError(f"that is {copies:,} copies of a trace; the limit is {MAX_COPIES:,}")
        return replace(self, copies=copies)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Recorded(Law):
    """The sizes or the durations of a trace's jobs, in their order, times ``factor``."""

    amounts: Series
    factor: float = 1.0

    _heavy_tailed = False

    @property
    def mean(self) -> float:
        """That of the jobs."""
        return self.amounts.mean * self.factor

    @property
    def values(self) -> NDArray[np.float64]:
        return self.amounts.values * self.factor

    @property
    def _atoms(self) -> NDArray[np.float64]:
        return self.amounts.tally[0] * self.factor

    @property
    def _range(self) -> tuple[float, float]:
        least, most = self.amounts.tally[0][[0, -1]].tolist()
        return least * self.factor, most * self.factor

    def _scaled(self, factor: float) -> Self:
        return replace(self, factor=self.factor * factor)

    def _framed(self, minimum: float, overhead: float) -> Law:
        return Recorded(amounts=Series(np.maximum(self.values, minimum) + overhead))

    def _atoms_to(self, top: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        atoms, counts = self._atoms, self.amounts.tally[1]
        return atoms[atoms <= top], counts[atoms <= top] / self.amounts.values.size

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Recorded):
            return NotImplemented
        same = self.amounts is other.amounts and self.factor == other.factor
        return same or (hash(self) == hash(other) and np.array_equal(self.values, other.values))

    def __hash__(self) -> int:
        values = self.amounts.values
        return hash((values.size, *(values[:: 1 + values.size // 16] * self.factor).tolist()))

    def __repr__(self) -> str:
        return f"Trace(<{self.amounts.values.size:,} jobs, mean {self.mean:.6g}>)"


def check_paired(arrivals: Arrivals, law: Law) -> None:
    """Refuse the times of a trace without its amounts, and its amounts at other times."""
    jobs = arrivals.jobs if isinstance(arrivals, Replay) else 0
    amounts = law.amounts.values.size if isinstance(law, Recorded) else 0
    if jobs != amounts and (jobs or arrivals.rate):
        raise ModelError("a trace's arrivals and its sizes go together; build a new Trace instead")
