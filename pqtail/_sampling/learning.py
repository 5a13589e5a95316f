"""The cross-entropy update of one proposal: match its rates and mean sizes to the long delays'."""

from dataclasses import dataclass, replace

import numpy as np

from pqtail._sampling.plans import Array
from pqtail._sampling.proposals import Proposals, Recipe, Stage

# What the old proposal counts for, in paths and in sizes, so that a thin sample moves it little.
_PRIOR_PATHS, _PRIOR_SIZES = 4.0, 3.0


@dataclass(frozen=True)
class Credit:
    """One row of csrc/credit.pxd, scaled so that its weight counts effective paths."""

    anchors: Array
    cells: Array
    times: Array
    own_score: float
    lanes: Array  # by stage and lane: arrivals, sizes drawn, total score

    @classmethod
    def read(cls, row: Array, lanes: int) -> "Credit":
        anchors, cells, times, own, sums = np.split(
            row, [lanes + 1, -6 * lanes - 3, -6 * lanes - 1, -6 * lanes]
        )
        return cls(anchors, cells, times, float(own[0]), sums.reshape(2, lanes, 3))

    @property
    def paths(self) -> float:
        return float(self.anchors.sum())


def refit(recipe: Recipe, credit: Credit, proposals: Proposals) -> Recipe:
    if credit.paths < 1:
        return recipe
    fluid, layout = proposals.fluid, proposals.layout

    def size_tilt(lane: int, old: float, sizes: float, total: float) -> float:
        return _moved(fluid.thetas, fluid.log_mgf[lane], old, sizes, total, _PRIOR_SIZES)

    stages: list[Stage] = []
    for stage, old in enumerate([recipe.before, recipe.after]):
        stages.append({})
        time = float(credit.times[stage])
        paths = credit.paths if stage else float(credit.anchors[:-1].sum())
        for lane, (log_z, theta) in old.items():
            arrived, sized, total = credit.lanes[stage, lane].tolist()
            if time > 0 and paths > 0 and layout.queues[lane].traffic.rate > 0:
                prior = _PRIOR_PATHS * time / paths
                log_z = _moved(
                    *layout.queues[lane].traffic.growth_table, log_z, time, arrived, prior
                )
            stages[stage][lane] = log_z, size_tilt(lane, theta, sized, total)
    own = size_tilt(layout.target, recipe.own, credit.paths, credit.own_score)
    return replace(recipe, before=stages[0], after=stages[1], own=own)


def _moved(
    tilts: Array, table: Array, old: float, count: float, total: float, prior: float
) -> float:
    """The tilt at which a convex table's slope is total / count, drawn towards its old slope."""
    middles = (tilts[1:] + tilts[:-1]) / 2
    with np.errstate(invalid="ignore"):
        slopes = np.diff(table) / np.diff(tilts)
    usable = np.isfinite(slopes) & (middles > 0)
    middles, slopes = middles[usable], np.maximum.accumulate(slopes[usable])
    if not slopes.size or slopes[-1] <= slopes[0] * (1 + 1e-6):
        return old
    wanted = (total + prior * np.interp(old, middles, slopes)) / (count + prior)
    # The slope of a bounded law levels off, and the tilt must not run away along it.
    return min(float(np.interp(wanted, slopes, middles, left=0)), 3 * old + float(tilts[-1]) / 100)
