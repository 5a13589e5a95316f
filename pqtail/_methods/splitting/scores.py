"""How rare each score is, as far as the runs have seen. The windows follow from that."""

import math

import numpy as np
from numpy.typing import NDArray

from pqtail._methods.inputs import ENOUGH, UNSEEN
from pqtail._methods.splitting.plan import BINS, CONTEXTS, IDLE, STAGES, Splitting
from pqtail._methods.splitting.tuning import TUNING
from pqtail._run.curve import Curve
from pqtail._sampling.plans import Array

#: The bins' lower edges, as the core's points from 0 to 1.
POINTS = np.arange(BINS) / BINS
#: A tail is carried on at the slope of its last so many factors of e.
_SLOPE_FOLDS = 2.0
#: So many checkpoints of the trunk make one independent look at a score.
_LOOK = 3.0


class SeenTail:
    def __init__(self) -> None:
        self._levels, self._logs = np.zeros(1), np.zeros(1)

    @property
    def depth(self) -> float:
        """The least tail that has been seen."""
        return math.exp(self._logs[-1])

    @property
    def reach(self) -> float:
        """The highest level that has been seen."""
        return float(self._levels[-1])

    def learn(self, curve: Curve) -> None:
        """The curve's first level must be 0."""
        count = np.flatnonzero(curve.effective_cycles >= TUNING.believed).max(initial=0) + 1
        self.take(curve.levels[:count], np.r_[1.0, curve.tail[1:count]])

    def take(self, levels: Array, tails: Array) -> None:
        """A later run's tail is kept, unless it stops far short and has found nothing new."""
        deep = tails[-1] < math.exp(TUNING.carried) * self.depth
        news = tails[-1] > math.exp(TUNING.carried + self.logs_at(levels[-1:], 0.0)[0])
        if levels.size > 1 and (deep or news or levels[-1] > self.reach):
            self._levels, self._logs = levels, np.log(np.clip(tails, 1e-300, 1.0))

    def logs_at(self, levels: Array, carried: float) -> Array:
        """Of the tail, carried on in a straight line by so many factors of e."""
        if not self.reach:
            return np.zeros(levels.size)
        beyond = np.clip((levels - self.reach) * self._slope(), 0, carried)
        return np.asarray(np.interp(levels, self._levels, self._logs) - beyond)

    def level_of(self, tail: float) -> float:
        """Where the tail, carried on, falls to ``tail``; 0 if none was seen."""
        if not self.reach:
            return 0.0
        beyond = max(self._logs[-1] - math.log(tail), 0) / self._slope()
        return float(np.interp(-math.log(tail), -self._logs, self._levels) + beyond)

    def _slope(self) -> float:
        levels, logs = self._levels, self._logs
        start = min(float(np.interp(-logs[-1] - _SLOPE_FOLDS, -logs, levels)), 0.9 * levels[-1])
        fall = float(np.interp(start, levels, logs) - logs[-1])
        return max(fall, _SLOPE_FOLDS / 4) / (float(levels[-1]) - start)


class Sight:
    """What one run has seen of each table that it looked at, by bin.

    ``entry`` is the density of the target's arrivals, if they are forced.
    """

    def __init__(self, plan: Splitting, seen: Array, cycles: int, entry: float) -> None:
        self.tables = tables = np.flatnonzero(seen[:, :, 0].any(axis=1))
        weights, squares, witnesses = seen[tables, ::-1, :3].transpose(2, 0, 1)
        weights = weights.cumsum(axis=1)[:, ::-1]
        effective = weights * weights / np.maximum(squares.cumsum(axis=1)[:, ::-1], 1e-300)
        self.witnesses = np.maximum.accumulate(witnesses, axis=1)[:, ::-1]
        self.believed = np.minimum(self.witnesses, effective) >= TUNING.believed
        # A context's tail is a share of all the checkpoints, and any other of its own table's.
        context = ((tables >= CONTEXTS) & (tables < STAGES))[:, None]
        total = np.where(context, seen[STAGES::2, :, 0].sum(), weights[:, :1])
        self.tails = weights / total
        # Beyond its floors, a run sees only where its tilts and trials lead. Any other route would
        # have shown only if it were commoner than this.
        floors = plan.windows.floors
        floors = np.maximum(floors[tables], context * floors[STAGES::2].max(axis=0))
        met = seen[tables, :, 0] > 0
        floors = floors * met
        floors[:, 0] = floors[np.arange(tables.size), met.argmax(axis=1)]
        floors = np.maximum.accumulate(np.maximum(floors, 1), axis=1)
        # A score leaves 0 only once the pool is full, and a job of the target has come.
        entry = max(entry, floors[tables == IDLE].max(initial=1.0))
        before = np.maximum(floors[:, :-1], np.where(tables >= CONTEXTS, entry, 1.0)[:, None])
        looks = np.minimum(total / _LOOK, _LOOK * cycles if plan.end == plan.start else math.inf)
        self.blind = 1 / np.maximum(looks * np.c_[floors[:, :1], before], 1e-300)
        # Hop by hop a context has no floors. Trials alone enter it, and each is a look at it.
        tried = context & bool(plan.route and plan.route.by_hop)
        entries = np.maximum(np.minimum(self.witnesses, effective / _LOOK)[:, :1], 1e-300)
        self._unseen = np.minimum(self.blind, np.where(tried, self.tails[:, :1] / entries, np.inf))

    def explored(self, tail: float) -> bool:
        """Whether each context has been followed as far as it could matter; and the idle servers.

        It cannot, if at a third of its slope so far it is rarer than ``tail`` at the top score.
        """
        for row in np.flatnonzero((self.tables >= IDLE) & (self.tables < STAGES)):
            tails, blind = self.tails[row], self._unseen[row]
            count = np.logical_and.accumulate(self.believed[row] & (tails >= blind)).sum()
            if count == BINS or tails[max(count - 1, 0)] <= tail:
                continue
            if count and tails[count] <= UNSEEN * tail and self.witnesses[row, count - 1] >= ENOUGH:
                continue  # It goes no further, but for strays that tell no more than none would.
            if count < 2 or self.witnesses[row, 1] < ENOUGH:
                return False
            last = min(max(tails[count], blind[count]), tails[count - 1])
            if last * (last / tails[1]) ** ((POINTS[count] ** -2 - 1) / 3) > tail:
                return False
        return True


class Scores:
    """A tail for each table of csrc/windows.pxd."""

    def __init__(self, hops: int) -> None:
        self.tables = STAGES + 2 * (2 * hops + 1)
        self._tails: dict[int, SeenTail] = {}

    def learn(self, sight: Sight, top_score: float) -> None:
        tails = np.minimum.accumulate(np.maximum(sight.tails, sight.blind), axis=1)
        counts = np.logical_and.accumulate(sight.believed, axis=1).sum(axis=1)
        for table, row, count in zip(sight.tables.tolist(), tails, counts, strict=True):
            if count:
                edges = _edges(table, top_score)
                self._tails.setdefault(table, SeenTail()).take(edges[:count], row[:count])

    def forget(self, table: int) -> None:
        self._tails.pop(table, None)

    def folds(self, top_score: float) -> tuple[Array, NDArray[np.bool_]]:
        """By table and bin: the factors of e by which it is rare, and whether that was seen."""
        folds, known = np.zeros((self.tables, BINS)), np.zeros((self.tables, BINS), bool)
        for table, tail in self._tails.items():
            edges = _edges(table, top_score)
            folds[table], known[table] = -tail.logs_at(edges, TUNING.carried), edges <= tail.reach
        return folds, known


def _edges(table: int, top_score: float) -> Array:
    return top_score * POINTS**2 if table >= CONTEXTS else POINTS
