"""A service law by its hazard, as csrc/pool.pxd takes it."""

import math
from functools import cached_property

import numpy as np

from pqtail._methods.splitting.plan import Hazard
from pqtail._model import Law
from pqtail._sampling.laws import cut
from pqtail._sampling.pieces import EXPONENTIAL, KIND, LOW, SCORE, SLOPE, Pieces
from pqtail._sampling.plans import Array

#: A job's end is fixed once its age reaches its piece. So up to so many means, a wait spans at
#: least so many pieces, within these limits on their number.
_FINE_MEANS, _PIECES_A_WAIT, _LEAST_PIECES, _MOST_PIECES = 4, 16, 128, 2048
#: The latents at which an exponential is looked at, to fit a factor on the hazard.
_LATENTS = np.linspace(0, 60, 601)[1:] - 0.05
#: Where the core's cells of age start, in a unit of which the mean has the second number.
_CELLS = (2.0 ** np.arange(32)[:, None] * (1 + np.arange(64) / 64)).ravel() - 1
_UNITS_A_MEAN = 64


class Lifetime:
    def __init__(self, pieces: Pieces, mean: float) -> None:
        self.pieces, self.values, self._per_age = pieces, pieces.values, _UNITS_A_MEAN / mean
        order = np.lexsort((pieces.rows[:, SCORE], pieces.lows))
        self.rows, self.probs, self.lows = (
            pieces.rows[order],
            pieces.probs[order],
            pieces.lows[order],
        )
        self._falling = self.rows[:, KIND] == EXPONENTIAL
        self.mixed = bool(self._falling.any())
        self.memoryless = self.mixed and self.probs.size == 1

    @classmethod
    def of(cls, law: Law, wait: float) -> "Lifetime":
        """Cut finely enough for waits of about ``wait``."""
        reach = _FINE_MEANS * law.mean
        count = min(max(_PIECES_A_WAIT * reach / wait, _LEAST_PIECES), _MOST_PIECES)
        return cls(cut(law, reach, round(count)).whole, law.mean)

    @cached_property
    def _tails(self) -> Array:
        """By piece, the probability of it or a later one; then 0."""
        tails = self.probs[::-1].cumsum()[::-1]
        return np.append(tails / tails[0], 0.0)

    def survival(self, sizes: Array) -> Array:
        """P(X > size), closely enough to plan with."""
        if not self.mixed:
            return self._tails[np.searchsorted(self.rows[:, SCORE], sizes, side="right")]
        beyond = sizes[..., None] - self.lows
        falling = np.exp(-self.rows[:, SLOPE] * np.maximum(beyond, 0))
        return np.asarray(np.where(self._falling, falling, beyond < 0) @ self.probs)

    def factor(self, theta: float, cap: float) -> float:
        """The factor on the hazard that is nearest, in cross-entropy, to the tilt by ``theta``.

        Up to the cap, that is the jobs that end over the hazard that they meet.
        """
        if self.mixed:
            low, slope = self.rows[self._falling][:, [LOW, SLOPE]].T[:, :, None]
            logs = np.log(self.probs[self._falling])[:, None] - _LATENTS
            sizes, ends = low + _LATENTS / slope, low + _LATENTS / slope < cap
            met = np.minimum(_LATENTS, slope * np.maximum(cap - low, 0))
        else:
            sizes, logs, edges = self.rows[:, SCORE], np.log(self.probs), -np.log(self._tails[:-1])
            ends = (sizes < cap) & (np.arange(sizes.size) + 1 < sizes.size)
            with np.errstate(all="ignore"):
                steps = np.diff(edges, append=math.inf)
                within = np.nan_to_num(1 - steps / np.expm1(steps))
            met = np.where(ends, edges + within, edges[np.count_nonzero(ends)])
        logs = logs + theta * np.minimum(sizes, cap)
        weights = np.exp(logs - logs.max())
        total = float((weights * met).sum())
        return min(float((weights * ends).sum()) / total, 1.0) if total > 0 else 1.0

    def hazard(self, horizon: float, factors: Array) -> Hazard:
        """``factors`` are those of the regimes, in a row for each step of filling."""
        slopes = np.c_[np.log(factors), 1 - factors]
        ages = _CELLS / self._per_age
        begun = np.searchsorted(self.lows, ages * (1 - 1e-12)).astype(float)
        if self.mixed:
            logs, holds = self.probs, np.exp(-self.rows[:, SLOPE] * horizon)
        else:
            now, later = (np.searchsorted(self.lows, each) for each in (ages, ages + horizon))
            logs = -np.log(self._tails[:-1])
            holds = self._tails[later] / np.maximum(self._tails[now], 1e-300)
        tables = self.lows, logs, self._per_age, begun, holds
        return Hazard(self.mixed, self.rows, self.values, *tables, slopes)
