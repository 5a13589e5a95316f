"""Service-time laws that a few parameters describe."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from pqtail._errors import ModelError
from pqtail._model.checks import Numbers, check_array, check_probs, store, store_parameters


class Law:
    """Base class of the laws of a service time, or of a size in bytes on a link.

    Every law has a ``mean``. A law read from a file also has ``notes``: sentences on how the
    file was read, which take no part in comparisons.
    """

    notes: tuple[str, ...] = ()

    if TYPE_CHECKING:

        @property
        def mean(self) -> float: ...

    def _scaled(self, factor: float) -> Self:
        """Return the law of ``factor * X``. This default serves laws whose scale is the mean."""
        return replace(self, mean=self.mean * factor)  # type: ignore[type-var]

    def _excess(self, level: float) -> float:
        """Return E[max(X - level, 0)] for a positive level. Laws with atoms do without it."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Exponential(Law):
    """The exponential law with the given ``mean``, which is one over the service rate."""

    mean: float

    def __post_init__(self) -> None:
        store_parameters(self, "mean")

    def _excess(self, level: float) -> float:
        return self.mean * math.exp(-level / self.mean)


@dataclass(frozen=True, kw_only=True)
class Deterministic(Law):
    """Every job takes exactly ``value``."""

    value: float

    def __post_init__(self) -> None:
        store_parameters(self, "value")

    @property
    def mean(self) -> float:
        """The same as ``value``."""
        return self.value

    def _scaled(self, factor: float) -> Self:
        return replace(self, value=self.value * factor)


@dataclass(frozen=True, kw_only=True)
class Gamma(Law):
    """The gamma law. Its squared coefficient of variation is ``1 / shape``.

    A whole ``shape`` gives an Erlang law, and 1 the exponential.
    """

    shape: float
    mean: float

    def __post_init__(self) -> None:
        store_parameters(self, "shape", "mean")

    def _excess(self, level: float) -> float:
        from scipy.special import gammaincc

        x = level * self.shape / self.mean
        return float(self.mean * gammaincc(self.shape + 1, x) - level * gammaincc(self.shape, x))


@dataclass(frozen=True, kw_only=True)
class HyperExponential(Law):
    """A mixture: with probability ``probs[i]``, an exponential of mean ``means[i]``."""

    probs: tuple[float, ...]
    means: tuple[float, ...]

    if TYPE_CHECKING:

        def __init__(self, *, probs: Numbers, means: Numbers) -> None: ...

    def __post_init__(self) -> None:
        means = check_array("HyperExponential means", self.means, zero_ok=False)
        probs = check_probs("HyperExponential probs", self.probs, means.size, "mean")
        store(self, probs=probs, means=tuple(means.tolist()))

    @property
    def mean(self) -> float:
        """The mean of the mixture."""
        return math.fsum(p * m for p, m in zip(self.probs, self.means, strict=True))

    def _scaled(self, factor: float) -> Self:
        return replace(self, means=tuple(m * factor for m in self.means))

    def _excess(self, level: float) -> float:
        branches = zip(self.probs, self.means, strict=True)
        return math.fsum(p * m * math.exp(-level / m) for p, m in branches)


@dataclass(frozen=True, kw_only=True)
class LogNormal(Law):
    """The log-normal law, which is heavy-tailed.

    ``mean`` and ``cv`` (standard deviation over mean) describe the time, not its logarithm.
    """

    mean: float
    cv: float

    def __post_init__(self) -> None:
        store_parameters(self, "mean", "cv")

    def _excess(self, level: float) -> float:
        sigma = math.sqrt(math.log1p(self.cv**2))
        z = math.log(level / self.mean) / sigma + sigma / 2
        root = math.sqrt(2)
        return (self.mean * math.erfc((z - sigma) / root) - level * math.erfc(z / root)) / 2


@dataclass(frozen=True, kw_only=True)
class Weibull(Law):
    """The Weibull law, P(X > x) = exp(-(x / scale) ** shape), given by its ``mean``.

    It is heavy-tailed when ``shape`` is under 1.
    """

    shape: float
    mean: float

    def __post_init__(self) -> None:
        store_parameters(self, "shape", "mean")
        if self.shape < 0.02:  # Below this, the second moment overflows.
            raise ModelError(f"Weibull shape must be at least 0.02, not {self.shape:g}")

    def _excess(self, level: float) -> float:
        from scipy.special import gammaincc

        log_x = self.shape * (math.log(level / self.mean) + math.lgamma(1 + 1 / self.shape))
        if log_x < -40:  # No mass lies below the level.
            return self.mean - level
        return self.mean * float(gammaincc(1 / self.shape, math.exp(min(log_x, 700))))


@dataclass(frozen=True, kw_only=True)
class Pareto(Law):
    """The Pareto law of type I, P(X > x) = (minimum / x) ** shape, which is heavy-tailed.

    ``shape`` must exceed 1. The minimum is ``mean * (shape - 1) / shape``.
    """

    shape: float
    mean: float

    def __post_init__(self) -> None:
        store_parameters(self, "shape", "mean")
        if self.shape <= 1:
            raise ModelError(f"Pareto shape must exceed 1 for a finite mean, not {self.shape:g}")

    def _excess(self, level: float) -> float:
        minimum = self.mean * (self.shape - 1) / self.shape
        if level <= minimum:
            return self.mean - level
        return level * math.pow(minimum / level, self.shape) / (self.shape - 1)


@dataclass(frozen=True, kw_only=True)
class Framed(Law):
    """``max(X, minimum) + overhead``, where X follows ``base``: a frame's time on a link."""

    base: Law
    minimum: float
    overhead: float

    def __post_init__(self) -> None:
        store_parameters(self, "minimum", "overhead", zero_ok=True)
        if not isinstance(self.base, Law) or type(self.base)._excess is Law._excess:
            raise ModelError("Framed base must be a law with a density")

    @property
    def mean(self) -> float:
        """The mean, padding and overhead included."""
        if not self.minimum:
            return self.base.mean + self.overhead
        return self.minimum + self.base._excess(self.minimum) + self.overhead

    def _scaled(self, factor: float) -> Self:
        return replace(
            self,
            base=self.base._scaled(factor),
            minimum=self.minimum * factor,
            overhead=self.overhead * factor,
        )
