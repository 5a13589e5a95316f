"""How rare each score is at each stage of a path, as far as the runs have seen."""

import math

import numpy as np

from pqtail._methods.path.plan import BINS
from pqtail._methods.splitting.floors import BELIEVED, SeenTail
from pqtail._sampling.plans import Array

#: The bins' lower edges, as shares of the top score.
_EDGES = (np.arange(BINS) / BINS) ** 2


class ScoreTails:
    """A table for each stage and score."""

    def __init__(self, tables: int) -> None:
        self._tails = [SeenTail() for _ in range(tables)]

    def learn(self, extras: dict[str, Array], top: float) -> None:
        weights = extras["seen"].reshape(-1, BINS)[:, ::-1].cumsum(axis=1)[:, ::-1]
        witnesses = extras["witnesses"].reshape(-1, BINS)[:, ::-1]
        believed = np.maximum.accumulate(witnesses, axis=1)[:, ::-1] >= BELIEVED
        for seen, row, count in zip(self._tails, weights, believed.sum(axis=1), strict=True):
            if count > 1 and row[count - 1] > 0:
                seen.take(top * _EDGES[:count], row[:count] / row[0])

    def rarities(self, top: float, tail: float) -> tuple[Array, Array]:
        """By table and bin: the factors of e, at most the tail's; and whether that was seen."""
        levels = top * _EDGES
        folds = np.array([-seen.logs_at(levels) for seen in self._tails])
        known = np.array([levels <= seen.reach for seen in self._tails])
        return np.minimum(folds, -math.log(tail)), known

    def linear(self, top: float, level: float, tail: float) -> Array:
        """Factors of e that rise evenly to the tail's at ``level``."""
        return np.asarray(-math.log(tail) * np.minimum(top * _EDGES / level, 1))
