"""What planning knows of one SLA in one model, and how a loss enters into that.

Searches are tuned to quantiles, which move gently. A loss moves by many factors of e for the same
change of load. So it is turned into a stand-in for a quantile, which meets its limit just when the
loss does, and moves about as fast.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pqtail._model import SLA
from pqtail._results import Estimate

#: No loss is asked for more loosely than this.
_LOOSEST = 0.5
#: Where drops count as late, the delivered jobs are allowed at least this share of the tail. A loss
#: that leaves them less is not shown to be met.
_LEAST_LEFT = 0.02


class Observation(NamedTuple):
    """The quantile that an SLA limits, or its stand-in, with its interval."""

    #: NaN if no run is behind it.
    value: float
    low: float
    high: float
    method: str
    reliable: bool = True
    #: Why it is unreliable; empty if it was only cut short.
    problems: str = ""
    #: Whether its time ran out.
    cut_short: bool = False
    #: For a stand-in, the value and the interval that it stands for.
    true: tuple[float, float, float] | None = None


Figures = tuple[float, float, float]


def figures(estimate: Estimate) -> Figures:
    return (estimate.value if estimate._has_run else math.nan, *estimate.ci)


def folds(sla: SLA) -> float:
    """How many times as fast as its stand-in a loss moves."""
    return max(-math.log(sla.tail), 1.0)


def loss_rtol(sla: SLA, rtol: float) -> float:
    """The precision of a loss that gives its stand-in the precision ``rtol``."""
    return min(rtol * folds(sla), _LOOSEST)


def stand_in(sla: SLA, loss: Estimate, share: float = 1.0) -> Figures:
    """For a loss that may be ``share`` of the SLA's tail. A bound stands at its upper end."""
    found = (loss.ci.high,) * 3 if loss._is_bound else figures(loss)
    value, low, high = (sla.limit * (x / (share * sla.tail)) ** (1 / folds(sla)) for x in found)
    return value, low, high


def tails_left(sla: SLA, loss: Estimate) -> list[float]:
    """What the loss, and each end of its interval, leaves to the delivered jobs."""
    least = _LEAST_LEFT * sla.tail
    return [max((sla.tail - x) / (1 - x), least) if x < sla.tail else least for x in figures(loss)]


def with_drops(sla: SLA, loss: Estimate, delays: Sequence[Estimate]) -> tuple[Figures, Figures]:
    """The stand-in and the quantile, if dropped jobs are late. ``delays`` are at `tails_left`."""
    value, low, high = figures(delays[0])[0], delays[1].ci.low, delays[2].ci.high
    lost, least, _ = stand_in(sla, loss)
    most = stand_in(sla, loss, 1 - _LEAST_LEFT)[2]
    true = (
        value if lost <= sla.limit else math.inf,
        low,
        max(high, value) if most <= sla.limit else math.inf,
    )
    if loss._is_bound and most <= sla.limit:
        return true, true
    return (max(value, lost), max(low, least), max(high, value, most)), true
