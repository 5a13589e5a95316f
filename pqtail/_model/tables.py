"""Service-time laws that a table describes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._model.checks import Numbers, check_array, check_probs, store
from pqtail._model.laws import Continuous, Law


def _check_mean(law: Law, field: str) -> None:
    if not law.mean > 0:
        raise ModelError(f"{type(law).__name__} {field} must have a positive mean, not 0")


@dataclass(frozen=True, kw_only=True)
class Discrete(Law, tag="discrete"):
    """A few values with given probabilities, as in a packet mix.

    Parameters
    ----------
    values : sequence of float
        The times, or the sizes.
    probs : sequence of float
        The probability of each value. They sum to 1.
    """

    values: tuple[float, ...]
    probs: tuple[float, ...]

    _unitless = ("probs",)
    _heavy_tailed = False

    if TYPE_CHECKING:

        def __init__(self, *, values: Numbers, probs: Numbers) -> None: ...

    def __post_init__(self) -> None:
        values = check_array("Discrete values", self.values)
        probs = check_probs("Discrete probs", self.probs, values.size, "value")
        store(self, values=tuple(values.tolist()), probs=probs)
        _check_mean(self, "values")

    @cached_property
    def mean(self) -> float:
        """The mean value."""
        return float(np.multiply(self.values, self.probs).sum())

    @property
    def _atoms(self) -> NDArray[np.float64]:
        return np.unique(np.compress(np.greater(self.probs, 0), self.values))

    def _scaled(self, factor: float) -> Self:
        return replace(self, values=tuple(value * factor for value in self.values))

    def _framed(self, minimum: float, overhead: float) -> Law:
        return Discrete(values=np.maximum(self.values, minimum) + overhead, probs=self.probs)

    def _atoms_to(self, top: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        kept = np.less_equal(self.values, top) & np.greater(self.probs, 0)
        return np.compress(kept, self.values), np.compress(kept, self.probs)


@dataclass(frozen=True, kw_only=True)
class Histogram(Continuous, tag="histogram"):
    """A law that is uniform within each of its bins.

    Parameters
    ----------
    edges : sequence of float
        The ends of the bins, increasing: one more than there are bins.
    probs : sequence of float
        The probability of each bin. They sum to 1.
    """

    edges: tuple[float, ...]
    probs: tuple[float, ...]

    _unitless = ("probs",)
    _heavy_tailed = False

    if TYPE_CHECKING:

        def __init__(self, *, edges: Numbers, probs: Numbers) -> None: ...

    def __post_init__(self) -> None:
        edges = check_array("Histogram edges", self.edges)
        if edges.size < 2:
            raise ModelError("Histogram edges needs at least two entries")
        rising = np.diff(edges) > 0
        if not rising.all():
            i = int(np.argmin(rising)) + 1
            raise ModelError(
                f"Histogram edges must increase, but edges[{i}] is {edges[i]:g} "
                f"after {edges[i - 1]:g}"
            )
        probs = check_probs("Histogram probs", self.probs, edges.size - 1, "bin")
        store(self, edges=tuple(edges.tolist()), probs=probs)

    @cached_property
    def mean(self) -> float:
        """The mean of the bins' midpoints."""
        return float((np.add(self.edges[:-1], self.edges[1:]) * self.probs).sum() / 2)

    @property
    def _range(self) -> tuple[float, float]:
        filled = np.flatnonzero(self.probs)
        return self.edges[filled[0]], self.edges[filled[-1] + 1]

    def _scaled(self, factor: float) -> Self:
        return replace(self, edges=tuple(edge * factor for edge in self.edges))

    def _excess(self, level: float) -> float:
        edges = np.array(self.edges)
        above = np.maximum(edges - level, 0)
        share_above = np.diff(above) / np.diff(edges)
        return float((share_above * (above[:-1] + above[1:]) * self.probs).sum() / 2)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Empirical(Law, tag="empirical"):
    """Each of the measured samples with equal probability, independently for each job.

    Parameters
    ----------
    samples : sequence of float
        They are stored as a sorted, read-only array. No job exceeds the largest.
    """

    samples: NDArray[np.float64]

    _heavy_tailed = False

    if TYPE_CHECKING:

        def __init__(self, *, samples: Numbers) -> None: ...

    def __post_init__(self) -> None:
        samples = check_array("Empirical samples", self.samples)
        samples.sort()
        samples.flags.writeable = False
        store(self, samples=samples)
        _check_mean(self, "samples")

    @cached_property
    def mean(self) -> float:
        """The mean of the samples."""
        return float(self.samples.mean())

    @property
    def _atoms(self) -> NDArray[np.float64]:
        return np.unique(self.samples)

    def _scaled(self, factor: float) -> Self:
        return replace(self, samples=self.samples * factor)

    def _framed(self, minimum: float, overhead: float) -> Law:
        return Empirical(samples=np.maximum(self.samples, minimum) + overhead)

    def _atoms_to(self, top: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        atoms, counts = np.unique(self.samples[self.samples <= top], return_counts=True)
        return atoms, counts / self.samples.size

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Empirical):
            return NotImplemented
        return self is other or np.array_equal(self.samples, other.samples)

    def __hash__(self) -> int:
        return hash((self.samples.size, *self.samples[:: 1 + self.samples.size // 64].tolist()))

    def __repr__(self) -> str:
        return f"Empirical(<{self.samples.size:,} samples, mean {self.mean:.6g}>)"

    def __setstate__(self, state: dict[str, Any]) -> None:
        store(self, **state)
        self.samples.flags.writeable = False


IMIX = Discrete(values=(64, 594, 1518), probs=(7 / 12, 4 / 12, 1 / 12))
"""The simple Internet mix in bytes: Ethernet frames of 64, 594 and 1518, in the ratio 7:4:1."""
