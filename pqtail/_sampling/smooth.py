"""Pieces of the gamma, Weibull, lognormal and Pareto laws.

In y = log(x / scale) each has the log density ``a y - b exp(power y) - square y^2``, up to a
constant, and weighting by size only adds 1 to ``a``. The core samples that form exactly.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pqtail._errors import UnsupportedModelError
from pqtail._model import Gamma, Law, LogNormal, Pareto, Weibull
from pqtail._sampling.pieces import SMOOTH, UNIFORM, Pieces
from pqtail._sampling.plans import Array

_FAR = 200.0  # in y; keeps every size and its products finite
#: A piece is drawn by thinning if its density varies by less than this factor.
_NARROW = 0.5
#: Pieces reach so many spreads below the mode and above it, which leaves tails of about 1e-9 and
#: 1e-127 to the outermost two. Four to a spread keep a tilt's steps small.
_BELOW, _ABOVE, _PER_SPREAD = 6, 24, 4
#: A tail that falls faster than a lognormal one ends after the first number of factors of e. A
#: Pareto tail ends after the second, in as many pieces as the others have.
_STEEP_FOLDS, _PARETO_FOLDS = 300, 60
#: Where a law is cut off, more edges lie this far below the cut, as most of the mass is there.
_NEAR_CUT = np.geomspace(1e-3, 30, 40)


@dataclass(frozen=True)
class _Form:
    scale: float
    a: float
    power: float = 0.0
    square: float = 0.0

    @property
    def mode(self) -> float:
        if self.power:
            return math.log(self.a / self.power) / self.power
        return self.a / (2 * self.square) if self.square else 0.0

    @property
    def start(self) -> float:
        return -math.inf if self.power or self.square else 0.0

    def landmarks(self) -> Array:
        """Values of y that follow the law's own shape, on both sides of its mode."""
        low, high = _BELOW * _PER_SPREAD, _ABOVE * _PER_SPREAD
        if self.power:
            spread = 1 / math.sqrt(self.a * self.power)
            steep = math.log(2 + _STEEP_FOLDS * self.power / self.a) / self.power
            below = np.linspace(-_BELOW * spread, 0, low + 1)
            above = np.linspace(0, min(_ABOVE * spread, steep), high + 1)
            return self.mode + np.concatenate([below, above])
        if self.square:
            marks = np.linspace(-_BELOW, _ABOVE, low + high + 1)
            return self.mode + marks / math.sqrt(2 * self.square)
        return np.linspace(0, _PARETO_FOLDS / -self.a, low + high + 1)

    def masses(self, edges: Array) -> Array:
        """The probability between neighbouring edges, accurate in both tails."""
        from scipy.special import gammainc, gammaincc, ndtr

        if self.power:
            with np.errstate(over="ignore"):
                z = np.exp(self.power * edges)
            shape = self.a / self.power
            below, above = gammainc(shape, z), gammaincc(shape, z)
            # exp() underflows long before a small shape's mass does.
            tiny = self.power * edges < -600
            below[tiny] = np.exp(self.a * edges[tiny] - math.lgamma(shape + 1))
            above[tiny] = 1 - below[tiny]
        elif self.square:
            z = (edges - self.mode) * math.sqrt(2 * self.square)
            below, above = ndtr(z), ndtr(-z)
        else:
            below, above = -np.expm1(self.a * edges), np.exp(self.a * edges)
        return np.maximum(np.where(above[:-1] < 0.5, -np.diff(above), np.diff(below)), 0)

    def pieces(
        self, edges: Array, weights: Array, score: Array, shift: float, residual: bool
    ) -> Pieces:
        peak = np.clip(self.mode, edges[:-1], edges[1:])
        with np.errstate(over="ignore"):
            bend = np.exp(self.power * peak) if self.power else 0.0
            slope = self.power * bend + 2 * self.square * peak - self.a
        ends = np.array([edges[:-1], edges[1:]]) - peak
        with np.errstate(all="ignore"):
            tangent = -(slope + 1) * ends
            gaps = self.square * ends**2 + bend * (np.expm1(self.power * ends) - self.power * ends)
            top = tangent.max(axis=0)
            sure = np.exp((tangent - gaps).min(axis=0) - top)
            first, last = self.scale * np.exp([edges[:-1], edges[1:]])
        return Pieces.build(
            weights,
            kind=SMOOTH,
            low=ends[0],
            high=ends[1],
            first=first,
            last=last,
            top=top,
            sure=np.where((sure > _NARROW) & (first > 0) & (last < math.inf), sure, 0.0),
            score=score,
            slope=slope,
            residual=residual,
            scale=self.scale * np.exp(peak),
            shift=shift,
            bend=bend,
            power=self.power,
            square=self.square,
            variance=np.minimum(self.scale * np.diff(np.exp(edges)), 2 * score) ** 2 / 12,
        )


def _lognormal(law: LogNormal) -> _Form:
    variance = math.log1p(law.cv**2)
    return _Form(law.mean * math.exp(-variance / 2), 0.0, square=0.5 / variance)


_FORMS: dict[type[Law], Callable[[Any], _Form]] = {
    Gamma: lambda law: _Form(law.mean / law.shape, law.shape, power=1.0),
    Weibull: lambda law: _Form(law.mean / math.gamma(1 + 1 / law.shape), law.shape, law.shape),
    LogNormal: _lognormal,
    Pareto: lambda law: _Form(law.mean * (law.shape - 1) / law.shape, -law.shape),
}


def _form_of(law: Law) -> _Form:
    if type(law) not in _FORMS:
        raise UnsupportedModelError(f"no method can sample the law {type(law).__name__}")
    return _FORMS[type(law)](law)


def smooth_below(law: Law, top: float) -> Pieces:
    """Return pieces to draw, untilted, from the law given that it is at most ``top``."""
    form = _form_of(law)
    end = max(math.log(top / form.scale), form.start)
    marks = np.clip(np.r_[form.landmarks(), end - _NEAR_CUT], -_FAR, _FAR)
    edges = np.r_[form.start, np.unique(marks[(marks > form.start) & (marks < end)]), end]
    return form.pieces(edges, form.masses(edges), np.zeros(edges.size - 1), 0.0, False)


def smooth_pieces(
    law: Law, finer: Callable[[float], Array], floor: float, shift: float
) -> tuple[Pieces, Pieces]:
    """Return the pieces of max(X, floor) + shift, and those of its residual.

    ``finer`` gives more edges, as sizes, up to a largest size.
    """
    form = _form_of(law)
    biased = replace(form, a=form.a + 1)
    marks = np.concatenate([form.landmarks(), biased.landmarks()])
    if form.mode <= -_FAR or biased.mode >= _FAR or np.ptp(marks) < 1e-6:
        raise UnsupportedModelError(
            f"{law!r} is too extreme for any method to sample; "
            "describe it as Deterministic, Discrete or Histogram"
        )
    marks = np.clip(marks, -_FAR, _FAR)
    extra = np.log(finer(form.scale * math.exp(marks.max())) / form.scale)
    start = max(form.start, math.log(floor / form.scale) if floor else -math.inf)
    inner = np.unique(np.concatenate([marks, extra[extra > marks.min()]]))
    edges = np.r_[start, inner[inner > start], math.inf]

    mass, biased_mass = form.masses(edges), biased.masses(edges)
    with np.errstate(all="ignore"):
        low, high = form.scale * np.exp(edges[:-1]), form.scale * np.exp(edges[1:])
        mean = np.where(mass > 0, law.mean * biased_mass / mass, low)
    score = np.maximum(np.clip(mean, low, high), law.mean * 1e-100) + shift
    padded = float(form.masses(np.array([form.start, start]))[0]) if start > form.start else 0.0
    size = floor + shift

    def atom(residual: bool) -> Pieces:
        return Pieces.build(1.0, kind=UNIFORM, low=size, high=size, score=size, residual=residual)

    whole = [(padded, atom(False)), (mass.sum(), form.pieces(edges, mass, score, shift, False))]
    left = [
        (padded * size, atom(True)),
        (law.mean * biased_mass.sum(), biased.pieces(edges, biased_mass, score, shift, True)),
        (shift * mass.sum(), form.pieces(edges, mass, score, shift, True)),
    ]
    return Pieces.mix(whole), Pieces.mix(left)
