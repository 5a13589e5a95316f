"""Cuts each service law into pieces, fine enough to tilt for delays up to some reach."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from pqtail._model import (
    Deterministic,
    Discrete,
    Empirical,
    Exponential,
    Framed,
    Histogram,
    HyperExponential,
    Law,
)
from pqtail._model.recordings import Recorded
from pqtail._sampling.pieces import (
    EXPONENTIAL,
    HIGH,
    KIND,
    LOW,
    RESIDUAL,
    SAMPLES,
    SCORE,
    SLOPE,
    UNIFORM,
    Pieces,
)
from pqtail._sampling.plans import Array
from pqtail._sampling.smooth import smooth_below, smooth_pieces

#: Edges are 5% apart, from far below the mean to some way beyond the reach, so that a tilt varies
#: little within a piece. More lie evenly up to the reach, where the sizes matter most.
_EDGES_A_FOLD, _BELOW_MEAN, _BEYOND_REACH, _MOST_EDGES, _EVEN_EDGES = 20, 100, 4, 600, 128

#: Takes the largest size that matters, and returns the edges of the pieces below it.
Edges: TypeAlias = Callable[[float], Array]


@dataclass(frozen=True, eq=False)
class Cut:
    """A law's pieces, and those of the service left at a random busy moment."""

    whole: Pieces
    residual: Pieces


def unframed(law: Law) -> Law:
    return law.base if isinstance(law, Framed) else law


def needs_reach(law: Law) -> bool:
    """Whether the pieces depend on the reach."""
    fixed = Exponential | HyperExponential | Deterministic | Discrete | Recorded
    return not isinstance(unframed(law), fixed)


def cut(law: Law, reach: float, even: int = _EVEN_EDGES) -> Cut:
    """``even`` edges lie evenly up to the reach."""
    floor, shift = (law.minimum, law.overhead) if isinstance(law, Framed) else (0.0, 0.0)
    base = unframed(law)
    edges = partial(_edges, base.mean, reach, even)
    if type(base) in _CUTS:
        return _CUTS[type(base)](base, edges, floor, shift)
    return Cut(*smooth_pieces(base, edges, floor, shift))


def whole_law(law: Law) -> Pieces:
    """The fewest pieces that sample the law untilted."""
    if type(law) is Empirical:
        size = law.samples.size
        return Pieces.build(1.0, law.samples, kind=SAMPLES, high=size, score=law.mean)
    return cut(law, law.mean).whole


def below(law: Law, top: float) -> Pieces:
    """Pieces to draw, untilted, from a law with a density, given that it is at most ``top``."""
    if type(law) not in _CUTS:
        return smooth_below(law, top)
    whole = whole_law(law)
    kept = whole.rows[:, LOW] < top
    rows = whole.rows[kept]
    low, high, slope = rows[:, [LOW, HIGH, SLOPE]].T
    rows[:, HIGH] = np.minimum(high, top)
    width = rows[:, HIGH] - low
    shares = np.where(rows[:, KIND] == EXPONENTIAL, -np.expm1(-slope * width), width / (high - low))
    weights = whole.probs[kept] * shares
    return Pieces(rows, weights / weights.sum())


def _edges(mean: float, reach: float, even: int, top: float) -> Array:
    bottom, end = mean / _BELOW_MEAN, min(top, _BEYOND_REACH * max(reach, mean))
    count = min(_MOST_EDGES, math.ceil(_EDGES_A_FOLD * math.log(max(end / bottom, 2))))
    evenly = np.linspace(0, min(top, reach), even + 1)[1:]
    return np.concatenate([np.geomspace(bottom, max(end, bottom), count), evenly])


def _flat(whole: Pieces) -> Cut:
    """For pieces whose score is their mean."""
    weights = whole.probs * whole.rows[:, SCORE]
    rows = whole.rows[weights > 0]
    rows[:, RESIDUAL] = 1
    return Cut(whole, Pieces(rows, weights[weights > 0] / weights.sum(), whole.values))


def _samples(law: Empirical, edges: Edges) -> Pieces:
    values = law.samples
    inner = np.searchsorted(values, edges(values[-1]))
    ends = np.unique(np.r_[0, inner, values.size])
    counts = np.diff(ends)
    means = np.add.reduceat(values, ends[:-1]) / counts
    variance = np.maximum(np.add.reduceat(values**2, ends[:-1]) / counts - means**2, 0)
    return Pieces.build(
        counts, values, kind=SAMPLES, low=ends[:-1], high=ends[1:], score=means, variance=variance
    )


def _recorded(law: Recorded) -> Pieces:
    """Nothing draws from it, so sizes that are within a few percent may stand as one."""
    values, counts = law.amounts.tally
    logs = np.log(np.maximum(values, law.amounts.mean / _BELOW_MEAN))
    bins = ((logs - logs[0]) * _EDGES_A_FOLD).astype(np.intp)
    weights = np.bincount(bins, counts)
    means = np.bincount(bins, counts * values) / np.maximum(weights, 1)
    return Pieces.atoms(means * law.factor, weights)


def _histogram(law: Histogram, more: Edges, floor: float, shift: float) -> Pieces:
    given = np.array(law.edges)
    finer = np.r_[given, floor, more(given[-1])]
    edges = np.unique(np.clip(finer, given[0], given[-1]))
    density = np.array(law.probs) / np.diff(given)
    weights = density[np.searchsorted(given, edges[:-1], side="right") - 1] * np.diff(edges)
    sizes = np.maximum(edges, floor) + shift
    low, high = sizes[:-1], sizes[1:]
    return Pieces.build(
        weights,
        kind=UNIFORM,
        low=low,
        high=high,
        score=(low + high) / 2,
        variance=(high - low) ** 2 / 12,
    )


def _exponentials(probs: Array, means: Array, floor: float, shift: float) -> Cut:
    """Having no memory, the part above the floor is the same exponential, moved."""
    start, above = floor + shift, probs * np.exp(-floor / means)
    padded = float((probs * -np.expm1(-floor / means)).sum())

    def moved(weights: Array) -> tuple[float, Pieces]:
        pieces = Pieces.build(weights, kind=EXPONENTIAL, low=start, high=math.inf, slope=1 / means)
        return float(weights.sum()), pieces

    if start == 0:
        return Cut(moved(above)[1], moved(above * means)[1])
    fixed = _flat(Pieces.atoms(start))
    return Cut(
        Pieces.mix([(padded, fixed.whole), moved(above)]),
        Pieces.mix([(start, fixed.residual), moved(above * means)]),
    )


#: Each takes a law, its edges, and the floor and shift of its frame. Laws with atoms are never
#: framed, as they frame themselves. smooth.py has the others, and refuses what it does not know.
_CUTS: dict[type[Law], Callable[[Any, Edges, float, float], Cut]] = {
    Deterministic: lambda law, *_: _flat(Pieces.atoms(law.value)),
    Discrete: lambda law, *_: _flat(Pieces.atoms(law.values, law.probs)),
    Empirical: lambda law, edges, *_: _flat(_samples(law, edges)),
    Recorded: lambda law, *_: _flat(_recorded(law)),
    Histogram: lambda law, *rest: _flat(_histogram(law, *rest)),
    Exponential: lambda law, _, *frame: _exponentials(np.ones(1), np.array([law.mean]), *frame),
    HyperExponential: lambda law, _, *frame: _exponentials(
        np.array(law.probs), np.array(law.means), *frame
    ),
}
