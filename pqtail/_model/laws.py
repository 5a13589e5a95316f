"""Service-time laws that a few parameters describe."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._model.checks import Numbers, check_array, check_probs, store, store_parameters
from pqtail._model.kinds import Part


class Law(Part, key="law"):
    """Base class of the laws of a service time, or of a size in bytes on a link.

    Every law has a ``mean``. A law read from a file also has ``notes``: sentences on how the
    file was read, which take no part in comparisons.
    """

    notes: tuple[str, ...] = ()
    #: For lengths as a capture gave them: the bytes of an Ethernet frame that they lack.
    _lacks: int | None = None
    #: A law of atoms forgets its padded sizes when it is framed. These are they, in bytes, and the
    #: probability of each. Only DRR's ``charge`` reads them.
    _padded: tuple[tuple[float, ...], ...] = ()
    #: The fields that are plain numbers. A file must give the others as times or sizes.
    _unitless: ClassVar[tuple[str, ...]] = ()

    if TYPE_CHECKING:  # It is a field of most laws, so it cannot be an abstract property.

        @property
        def mean(self) -> float: ...

    @property
    @abstractmethod
    def _heavy_tailed(self) -> bool:
        """Whether E[exp(s X)] is infinite for every positive s."""

    @property
    @abstractmethod
    def _atoms(self) -> NDArray[np.float64]:
        """The values that have a probability of their own, rising."""

    @abstractmethod
    def _scaled(self, factor: float) -> Self:
        """Return the law of ``factor * X``."""

    @abstractmethod
    def _framed(self, minimum: float, overhead: float) -> "Law":
        """Return the law of ``max(X, minimum) + overhead``."""

    @property
    def _range(self) -> tuple[float, float]:
        """No value lies outside it. This serves the laws that are all atoms."""
        atoms = self._atoms
        return float(atoms[0]), float(atoms[-1])

    def _atoms_to(self, top: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the atoms up to ``top``, and their probabilities. This serves one atom or none."""
        atoms = self._atoms[self._atoms <= top]
        return atoms, np.ones(atoms.size)


class Continuous(Law):
    """Base class of the laws with a density."""

    @property
    def _atoms(self) -> NDArray[np.float64]:
        return np.empty(0)

    @property
    def _range(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _scaled(self, factor: float) -> Self:
        """This serves the laws whose only field with a unit is the mean."""
        return replace(self, mean=self.mean * factor)  # type: ignore[type-var]

    def _framed(self, minimum: float, overhead: float) -> Law:
        return Framed(base=self, minimum=minimum, overhead=overhead)

    @abstractmethod
    def _excess(self, level: float) -> float:
        """Return E[max(X - level, 0)] for a positive level."""


@dataclass(frozen=True, kw_only=True)
class Exponential(Continuous, tag="exponential"):
    """The exponential law.

    Parameters
    ----------
    mean : float
        One over the service rate.
    """

    mean: float

    _heavy_tailed = False

    def __post_init__(self) -> None:
        store_parameters(self, "mean")

    def _excess(self, level: float) -> float:
        return self.mean * math.exp(-level / self.mean)


@dataclass(frozen=True, kw_only=True)
class Deterministic(Law, tag="deterministic"):
    """Every job takes exactly as long.

    Parameters
    ----------
    value : float
        The time, or the size.
    """

    value: float

    _heavy_tailed = False

    def __post_init__(self) -> None:
        store_parameters(self, "value")

    @property
    def mean(self) -> float:
        """The same as ``value``."""
        return self.value

    @property
    def _atoms(self) -> NDArray[np.float64]:
        return np.array([self.value])

    def _scaled(self, factor: float) -> Self:
        return replace(self, value=self.value * factor)

    def _framed(self, minimum: float, overhead: float) -> Law:
        return replace(self, value=max(self.value, minimum) + overhead)


@dataclass(frozen=True, kw_only=True)
class Gamma(Continuous, tag="gamma"):
    """The gamma law.

    Parameters
    ----------
    shape : float
        One over the squared coefficient of variation. A whole number gives an Erlang law, and
        1 the exponential.
    mean : float
        The mean.
    """

    shape: float
    mean: float

    _unitless = ("shape",)
    _heavy_tailed = False

    def __post_init__(self) -> None:
        store_parameters(self, "shape", "mean")

    def _excess(self, level: float) -> float:
        from scipy.special import gammaincc

        x = level * self.shape / self.mean
        return float(self.mean * gammaincc(self.shape + 1, x) - level * gammaincc(self.shape, x))


@dataclass(frozen=True, kw_only=True)
class HyperExponential(Continuous, tag="hyperexponential"):
    """A mixture of exponential laws.

    Parameters
    ----------
    probs : sequence of float
        The probability of each branch. They sum to 1.
    means : sequence of float
        The mean of each branch.
    """

    probs: tuple[float, ...]
    means: tuple[float, ...]

    _unitless = ("probs",)
    _heavy_tailed = False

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
class LogNormal(Continuous, tag="lognormal"):
    """The log-normal law, which is heavy-tailed.

    Parameters
    ----------
    mean : float
        The mean of the time, not of its logarithm.
    cv : float
        The time's standard deviation over its mean.
    """

    mean: float
    cv: float

    _unitless = ("cv",)
    _heavy_tailed = True

    def __post_init__(self) -> None:
        store_parameters(self, "mean", "cv")

    def _excess(self, level: float) -> float:
        sigma = math.sqrt(math.log1p(self.cv**2))
        z = math.log(level / self.mean) / sigma + sigma / 2
        root = math.sqrt(2)
        return (self.mean * math.erfc((z - sigma) / root) - level * math.erfc(z / root)) / 2


@dataclass(frozen=True, kw_only=True)
class Weibull(Continuous, tag="weibull"):
    """The Weibull law, P(X > x) = exp(-(x / scale) ** shape).

    Parameters
    ----------
    shape : float
        At least 0.02. Under 1, the law is heavy-tailed.
    mean : float
        The mean, which sets the scale.
    """

    shape: float
    mean: float

    _unitless = ("shape",)

    def __post_init__(self) -> None:
        store_parameters(self, "shape", "mean")
        if self.shape < 0.02:  # Below this, the second moment overflows.
            raise ModelError(f"Weibull shape must be at least 0.02, not {self.shape:g}")

    @property
    def _heavy_tailed(self) -> bool:
        return self.shape < 1

    def _excess(self, level: float) -> float:
        from scipy.special import gammaincc

        log_x = self.shape * (math.log(level / self.mean) + math.lgamma(1 + 1 / self.shape))
        if log_x < -40:  # No mass lies below the level.
            return self.mean - level
        return self.mean * float(gammaincc(1 / self.shape, math.exp(min(log_x, 700))))


@dataclass(frozen=True, kw_only=True)
class Pareto(Continuous, tag="pareto"):
    """The Pareto law of type I, P(X > x) = (minimum / x) ** shape, which is heavy-tailed.

    Parameters
    ----------
    shape : float
        Over 1. Up to 2, the variance is infinite.
    mean : float
        The mean. The minimum is ``mean * (shape - 1) / shape``.
    """

    shape: float
    mean: float

    _unitless = ("shape",)
    _heavy_tailed = True

    def __post_init__(self) -> None:
        store_parameters(self, "shape", "mean")
        if self.shape <= 1:
            raise ModelError(f"Pareto shape must exceed 1 for a finite mean, not {self.shape:g}")

    @property
    def _range(self) -> tuple[float, float]:
        return self.mean * (self.shape - 1) / self.shape, math.inf

    def _excess(self, level: float) -> float:
        minimum = self._range[0]
        if level <= minimum:
            return self.mean - level
        return level * math.pow(minimum / level, self.shape) / (self.shape - 1)


@dataclass(frozen=True, kw_only=True)
class Framed(Law, tag="framed"):
    """``max(X, minimum) + overhead``, where X follows ``base``: a frame's time on a link."""

    base: Continuous
    minimum: float
    overhead: float

    def __post_init__(self) -> None:
        store_parameters(self, "minimum", "overhead", zero_ok=True)
        if not isinstance(self.base, Continuous):
            raise ModelError("Framed base must be a law with a density")

    @property
    def mean(self) -> float:
        """The mean, padding and overhead included."""
        if not self.minimum:
            return self.base.mean + self.overhead
        return self.minimum + self.base._excess(self.minimum) + self.overhead

    @property
    def _heavy_tailed(self) -> bool:
        return self.base._heavy_tailed

    @property
    def _atoms(self) -> NDArray[np.float64]:
        """The padded size. It is listed even if ``base`` has no mass below the minimum."""
        return np.array([self.minimum + self.overhead] if self.minimum else [])

    @property
    def _range(self) -> tuple[float, float]:
        least, most = (max(end, self.minimum) + self.overhead for end in self.base._range)
        return least, most

    def _framed(self, minimum: float, overhead: float) -> Law:
        raise ModelError("a framed law cannot be framed again; give the sizes without framing")

    def _scaled(self, factor: float) -> Self:
        return replace(
            self,
            base=self.base._scaled(factor),
            minimum=self.minimum * factor,
            overhead=self.overhead * factor,
        )
