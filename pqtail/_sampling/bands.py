"""Cuts a law into bands of size, each a few times rarer than the one before."""

import math
from dataclasses import dataclass

import numpy as np

from pqtail._sampling.pieces import EXPONENTIAL, HIGH, KIND, LOW, SCORE, SLOPE, Pieces
from pqtail._sampling.plans import Array


@dataclass(frozen=True, eq=False)
class Band:
    """The sizes of a law from ``low`` to under ``high``."""

    whole: Pieces
    low: float
    high: float
    probability: float
    mean: float

    def law(self) -> Pieces:
        """Given that a size is in the band."""
        rows, (probs,) = (
            self.whole.rows.copy(),
            _parts(self.whole, np.array([self.low, self.high]))[0],
        )
        falling = rows[:, KIND] == EXPONENTIAL
        rows[falling, LOW], rows[falling, HIGH] = (
            np.maximum(rows[falling, LOW], self.low),
            self.high,
        )
        return Pieces(rows[probs > 0], probs[probs > 0] / probs.sum(), self.whole.values)

    def excess(self, size: float) -> tuple[float, float]:
        """Return a knee, and the exact mean of max(X - knee, 0) given that X is in the band.

        The knee is ``size``, or the start of the piece that it would cut.
        """
        rows, lows = self.whole.rows, self.whole.lows
        spread = (rows[:, KIND] != EXPONENTIAL) & (rows[:, SCORE] > lows)
        cut = lows[spread & (lows >= self.low) & (lows <= size)]
        if size < self.high and cut.size:
            size = float(cut.max())
        if size >= self.high:
            return math.inf, 0.0
        probs, means = _parts(self.whole, np.array([max(size, self.low), self.high]))
        return size, float((probs * (means - size)).sum()) / self.probability


def bands(law: Pieces, folds: float, least: float) -> list[Band]:
    """Each spans so many factors of e of the tail. The last holds all that is under ``least``."""
    lows, rows = law.lows, law.rows
    falling = rows[:, KIND] == EXPONENTIAL
    if falling.any():
        steps = np.arange(1e-9, folds - math.log(least), folds / 6)
        sizes = np.unique(lows[falling, None] + steps / rows[falling, SLOPE, None])
        tails = np.exp(-rows[falling, SLOPE] * np.maximum(sizes[:, None] - lows[falling], 0))
        sizes, tails = np.r_[0.0, sizes], np.r_[1.0, tails @ law.probs[falling]]
    else:
        sizes, places = np.unique(lows, return_inverse=True)
        tails = np.bincount(places, law.probs)[::-1].cumsum()[::-1]
    ranks = np.floor(-np.log(np.clip(tails, least, 1.0)) / folds)
    edges = np.r_[0.0, sizes[1:][np.diff(ranks) > 0], math.inf]
    probs, means = _parts(law, edges)
    totals = probs.sum(axis=1)
    columns = (
        edges[:-1],
        edges[1:],
        totals,
        (probs * means).sum(axis=1) / np.maximum(totals, 5e-324),
    )
    return [Band(law, *row) for row in np.column_stack(columns)[totals > 0].tolist()]


def _parts(law: Pieces, edges: Array) -> tuple[Array, Array]:
    """By band and piece: the probability of both, and the mean size given them."""
    lows, highs = edges[:-1, None], edges[1:, None]
    probs = law.probs * ((law.lows >= lows) & (law.lows < highs))
    means = np.tile(law.rows[:, SCORE], (lows.size, 1))
    if (falling := law.rows[:, KIND] == EXPONENTIAL).any():
        start, slope = law.lows[falling], law.rows[falling, SLOPE]
        first = np.maximum(start, lows)
        width = np.clip(slope * (highs - first), 0, 700)
        probs[:, falling] = (
            law.probs[falling] * np.exp(-slope * (first - start)) * -np.expm1(-width)
        )
        means[:, falling] = first + (1 - width / np.maximum(np.expm1(width), 5e-324)) / slope
    return probs, means
