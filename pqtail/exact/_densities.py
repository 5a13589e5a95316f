"""Laws with a density, each told by its cumulative hazard y = -log P(X > x) and the inverse."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pqtail._errors import UnsupportedModelError
from pqtail._model import Gamma, Law, LogNormal, Pareto, Weibull
from pqtail.exact._transforms import ADVICE, Reals

#: The cumulative hazard past which a law is taken to have no mass.
LAST_HAZARD = 690.0
_NODES = 16


class Density(NamedTuple):
    """A law scaled to mean 1."""

    hazard: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    second_moment: float


def density_of(law: Law) -> Density:
    """Describe a law that has a density, or refuse it."""
    if isinstance(law, Gamma):
        return _gamma(law.shape)
    if isinstance(law, LogNormal):
        return _lognormal(law.cv)
    if isinstance(law, Weibull):
        return _weibull(law.shape)
    if isinstance(law, Pareto):
        return _pareto(law.shape)
    raise unknown_law(law)


def unknown_law(law: Law) -> UnsupportedModelError:
    """The refusal of a law that has no transform here."""
    return UnsupportedModelError(f"pq.exact knows no transform of {type(law).__name__}; {ADVICE}")


def _gamma(shape: float) -> Density:
    from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv

    def hazard(x: Any) -> Any:
        below = gammainc(shape, shape * x)
        return np.where(below < 0.5, -np.log1p(-below), -np.log(gammaincc(shape, shape * x)))

    def inverse(y: Any) -> Any:
        early = gammaincinv(shape, -np.expm1(-y))
        return np.where(y < 0.7, early, gammainccinv(shape, np.exp(-y))) / shape

    return Density(hazard, inverse, 1 + 1 / shape)


def _lognormal(cv: float) -> Density:
    from scipy.special import log_ndtr, ndtri_exp

    sigma = math.sqrt(math.log1p(cv**2))
    return Density(
        lambda x: -log_ndtr(-np.log(x) / sigma - sigma / 2),
        lambda y: np.exp(-sigma * (ndtri_exp(-y) + sigma / 2)),
        1 + cv**2,
    )


def _weibull(shape: float) -> Density:
    scale = 1 / math.gamma(1 + 1 / shape)
    return Density(
        lambda x: np.power(x / scale, shape),
        lambda y: scale * np.power(y, 1 / shape),
        scale**2 * math.gamma(1 + 2 / shape),
    )


def _pareto(shape: float) -> Density:
    least = (shape - 1) / shape
    return Density(
        lambda x: shape * np.log(np.maximum(x / least, 1)),
        lambda y: least * np.exp(y / shape),
        least**2 * shape / (shape - 2) if shape > 2 else math.inf,
    )


@cache
def _gauss_rule() -> tuple[Reals, Reals]:
    return np.polynomial.legendre.leggauss(_NODES)


def quadrature(density: Density, edges: Reals) -> tuple[Reals, Reals]:
    """Atoms and their masses that stand for the law between the first and the last edge.

    They integrate, to rounding, any function that is smooth between neighbouring edges. The
    Gauss rules run over the hazard, in panels across which neither it nor x more than doubles.
    """
    marks = np.minimum(density.hazard(edges), LAST_HAZARD)
    octaves = 2.0 ** np.arange(math.log2(min(1.0, edges[-1])) - 60, math.log2(edges[-1]))
    breaks = np.concatenate(
        [marks, density.hazard(octaves), 2.0 ** np.arange(-60, 3), np.arange(8, marks[-1], 4)]
    )
    breaks = np.unique(np.clip(breaks, marks[0], marks[-1]))
    nodes, weights = _gauss_rule()
    half = np.diff(breaks)[:, None] / 2
    y = (breaks[:-1, None] + half * (1 + nodes)).ravel()
    x = np.maximum.accumulate(np.clip(density.inverse(y), edges[0], edges[-1]))
    return x, (half * weights).ravel() * np.exp(-y)
