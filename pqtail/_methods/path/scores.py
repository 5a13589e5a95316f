"""How rare each score is at each stage of a path, as far as the runs have seen."""

import math

import numpy as np
from numpy.typing import NDArray

from pqtail._methods.path.plan import BINS, Route
from pqtail._methods.splitting.floors import BELIEVED, SeenTail
from pqtail._sampling.plans import Array

#: The bins' lower edges, as shares of the top score.
_EDGES = (np.arange(BINS) / BINS) ** 2
#: Beyond its floors, a run sees only the routes that its tilts take, and so too small a tail. It is
#: believed down to where the floors gave it this chance of meeting any other. Job by job, a replica
#: has about so many looks.
_LEAST_CHANCE, _LOOKS = 0.3, 30


class ScoreTails:
    """A table for each stage and score."""

    def __init__(self, tables: int) -> None:
        self._tails = [SeenTail() for _ in range(tables)]

    def learn(self, plan: Route, extras: dict[str, Array], cycles: int) -> None:
        weights, squares, witnesses = (
            extras[name].reshape(-1, BINS)[:, ::-1] for name in ("seen", "squares", "witnesses")
        )
        weights = weights.cumsum(axis=1)[:, ::-1]
        tails = weights / np.maximum(weights[:, :1], 1e-300)
        effective = weights * weights / np.maximum(squares.cumsum(axis=1)[:, ::-1], 1e-300)
        witnesses = np.maximum.accumulate(witnesses, axis=1)[:, ::-1]
        believed = np.minimum(witnesses, effective) >= BELIEVED
        looks = np.minimum(cycles * (1 if plan.by_hop else _LOOKS), effective[:, :1])
        believed &= tails * looks * np.maximum(plan.floors, 1) >= _LEAST_CHANCE
        counts = np.logical_and.accumulate(believed, axis=1).sum(axis=1)
        for seen, row, count in zip(self._tails, tails, counts, strict=True):
            if count > 1:
                seen.take(plan.top_score * _EDGES[:count], row[:count])

    def rarities(self, top: float, tail: float) -> tuple[Array, NDArray[np.bool_]]:
        """By table and bin: the factors of e, at most the tail's; and whether that was seen."""
        levels = top * _EDGES
        folds = np.array([-seen.logs_at(levels) for seen in self._tails])
        known = np.array([levels <= seen.reach for seen in self._tails])
        return np.minimum(folds, -math.log(tail)), known


def even_folds(top: float, level: float, tail: float) -> Array:
    """By bin: factors of e that rise evenly to the tail's at ``level``."""
    return np.asarray(-math.log(tail) * np.minimum(top * _EDGES / level, 1))
