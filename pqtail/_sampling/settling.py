"""How long an overloaded system, or a pool, takes to forget its state, and to settle from empty.

Each lane's backlog is taken for a Brownian motion between 0 and its buffer. A pool also remembers
its long jobs. The figures only size the batches; `_methods/batches.py` checks that a run bears
them out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pqtail._sampling.layout import Layout

#: The warm-up lasts so many times as long as the buffers take to fill, and so many memories more.
_FILLINGS, _MEMORIES = 3, 10
#: A size counts towards the variance up to these multiples of its mean, as a heavy tail has none.
_SIZES = np.r_[0.0, np.geomspace(1e-2, 1e3, 60)]
#: A pool's memory of its jobs is a third of the time in which all but e^-3 of its servers have
#: ended those that they hold. Its warm-up lasts until only the last share have not.
_JOB_FOLDS, _STILL_HELD = 3, 1e-3


@dataclass(frozen=True)
class Settling:
    memory: float  # the time in which the state is forgotten by a factor e
    warm_up: float


def settling(layout: Layout) -> Settling:
    variances = [_work_variance(layout, i) / layout.servers**2 for i in range(len(layout.lanes))]
    memory, filling = max(lane.traffic.memory for lane in layout.lanes), 0.0
    for i, lane in enumerate(layout.lanes):
        if not variances[i]:
            continue
        drift = lane.load - layout.sure_shares[i]
        # All that is served before it or beside it shakes its backlog.
        shaking = math.fsum(variances[: i + 1] if i < layout.strict else variances)
        rate = drift * drift / (2 * shaking)
        if lane.buffer:
            held = lane.buffer.capacity / lane.room * lane.law.mean / layout.servers
            rate += (math.pi / held) ** 2 * variances[i] / 2
            if drift > 0:
                filling += min(held / drift, held * held / variances[i])
        memory = max(memory, 1 / max(rate, 1e-300), lane.law.mean)
    lasting = 0.0
    if layout.servers > 1:
        memory = max(memory, _time_until(layout, math.exp(-_JOB_FOLDS)) / _JOB_FOLDS)
        lasting = _time_until(layout, _STILL_HELD)
    return Settling(memory, max(_FILLINGS * filling + _MEMORIES * memory, lasting))


def _time_until(layout: Layout, share: float) -> float:
    """Until only this share of the busy servers still hold the same jobs; at most a far size."""
    times = max(lane.law.mean for lane in layout.lanes) * _SIZES
    held = sum(
        lane.traffic.rate * layout.cut(i, lane.law.mean * _SIZES[-1]).whole.excess(times)
        for i, lane in enumerate(layout.lanes)
    )
    gone = np.flatnonzero(held <= share * layout.servers * layout.load())
    return float(times[gone[0] if gone.size else -1])


def _work_variance(layout: Layout, index: int) -> float:
    """Of the work that the lane brings, for each unit of a long time."""
    lane = layout.lanes[index]
    mean, sizes = lane.law.mean, lane.law.mean * _SIZES
    excess = layout.cut(index, float(sizes[-1])).whole.excess(sizes)
    square = float((excess[1:] + excess[:-1]) @ np.diff(sizes))
    return lane.traffic.rate * max(square - mean * mean, 0.0) + lane.traffic.variance * mean * mean
