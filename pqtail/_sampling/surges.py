"""How long, and how far, the traces of a layout can outrun the servers. It only steers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from pqtail._sampling.replays import Replayed, Spread

if TYPE_CHECKING:
    from pqtail._sampling.layout import Layout

#: No window is narrower than this share of a job's mean time at all the servers.
_NARROWEST = 0.25


def traced(layout: Layout, lanes: Sequence[int]) -> list[int]:
    return [i for i in lanes if isinstance(layout.lanes[i].traffic, Replayed)]


class Surges:
    """Of one lane, which has the mean of its own load and ``slack`` more, as shares."""

    def __init__(self, layout: Layout, index: int, slack: float) -> None:
        lane = layout.lanes[index]
        assert isinstance(lane.traffic, Replayed)
        self._profile, self._copies = lane.traffic.profile, lane.traffic.copies
        #: The time that the servers take for a unit of the trace's amounts.
        self.pace = lane.law.mean / self._profile.mean / layout.servers
        self._load, self._slack = lane.load, slack
        self._narrowest = math.floor(math.log2(_NARROWEST * lane.law.mean / layout.servers))

    def busy_time(self, folds: float) -> float:
        """It outruns its share for longer only with a chance of about exp(-``folds``)."""
        for width, spread in self._spreads():
            if self._folds(spread, width) <= folds:
                return min(2 * width, self._profile.period)
        return 0.0

    def folds(self, delay: float) -> float:
        """By which it is rare that it is so far ahead."""
        found = (self._folds(spread, width + delay) for width, spread in self._spreads())
        return min(found, default=math.inf)

    def worst_alone(self) -> float:
        """About the longest delay that one copy makes, beside the mean of the others."""
        share = self._load / self._copies + self._slack
        delays = (spread.most * self.pace / share - width for width, spread in self._spreads())
        return max(delays, default=0.0)

    def _folds(self, spread: Spread, time: float) -> float:
        served = time * (self._load + self._slack) / self.pace
        return self._copies * spread.folds(served / self._copies)

    def _spreads(self) -> Iterator[tuple[float, Spread]]:
        widest = self._profile.widest
        for power in range(widest, min(self._narrowest, widest) - 1, -1):
            yield 2.0**power, self._profile.spread(2.0**power)


def surges(layout: Layout, lanes: Sequence[int], *, shared: bool = False) -> list[Surges]:
    """If the slack is ``shared``, each trace has one part of it, and the random lanes one more."""
    own = traced(layout, lanes)
    parts = len(own) + any(layout.lanes[i].traffic.rate for i in lanes if i not in own)
    return [Surges(layout, i, layout.spare(lanes) / (parts if shared else 1)) for i in own]
