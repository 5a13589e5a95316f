"""A law of patience: for the core (csrc/patience.pxd), and as theory sees it."""

import math
from functools import cached_property

import numpy as np

from pqtail._core import alias_table
from pqtail._model import Law
from pqtail._sampling.laws import cut
from pqtail._sampling.pieces import EXPONENTIAL, KIND, SCORE, SLOPE
from pqtail._sampling.plans import Array, Patience, Sampler

#: Waits, in mean patiences.
_WAITS = np.r_[0.0, np.geomspace(1e-6, 1e6, 400)]
#: A queue is taken to end at the wait for which those who stay are this share of what it can serve.
_FEW_STAY = 0.05


class Staying:
    def __init__(self, law: Law) -> None:
        pieces = cut(law, law.mean).whole
        order = np.lexsort((pieces.rows[:, SCORE], pieces.lows))
        self._rows, self._probs, self._lows = (
            each[order] for each in (pieces.rows, pieces.probs, pieces.lows)
        )
        self._values, self._waits = pieces.values, law.mean * _WAITS
        self._tails = np.append(self._probs[::-1].cumsum()[::-1] / self._probs.sum(), 0.0)
        self._mixed = bool((self._rows[:, KIND] == EXPONENTIAL).all())

    @cached_property
    def plan(self) -> Patience:
        law = Sampler(0.0, 0.0, math.inf, 0.0, self._rows, alias_table(self._probs), self._values)
        return Patience(law, None if self._mixed else self._lows, self._tails)

    def chances(self, waits: Array) -> Array:
        """That a job stays for so long, closely enough to plan with."""
        if self._mixed:
            return np.asarray(np.exp(-np.multiply.outer(waits, self._rows[:, SLOPE])) @ self._probs)
        return np.asarray(self._tails[np.searchsorted(self._rows[:, SCORE], waits)])

    def chance(self, wait: float) -> float:
        return float(self.chances(np.array(wait)))

    def longest_wait(self, overload: float) -> float:
        """About, if so many times as many jobs come as can be served."""
        beyond = np.count_nonzero(self.chances(self._waits) > _FEW_STAY / max(overload, 1.0))
        return float(self._waits[min(beyond, _WAITS.size - 1)])

    def least_hazard(self, until: float) -> float:
        """The least rate at which a waiting job leaves, over each tenth of that time."""
        logs = np.log(np.maximum(self.chances(np.linspace(0, until, 11)), 1e-300))
        return max(float(-np.diff(logs).max()) * 10 / until, 0.0)

    def climb_folds(self, wait: float, arriving: float, served: float) -> float:
        """The factors of e by which a job is unlikely to be offered that wait.

        In an M/M/c queue, the log of the offered wait's density falls at the rate of services less
        that of the jobs which would stay for so long.
        """
        waits = np.r_[self._waits[self._waits < wait], wait]
        falls = np.maximum(served - arriving * self.chances(waits), 0)
        return float(np.diff(waits) @ (falls[1:] + falls[:-1]) / 2)

    def marks(self) -> Array:
        """Waits by which ever more have left: where most of those who leave may be found."""
        left = 1 - self.chances(self._waits)
        shares = np.r_[np.geomspace(1e-12, 0.5, 24), 1 - 1e-3]
        return np.unique(self._waits[np.minimum(np.searchsorted(left, shares), left.size - 1)])
