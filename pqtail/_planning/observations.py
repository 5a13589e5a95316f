"""What planning knows of one SLA in one model, and how a loss enters into that.

Searches are tuned to quantiles, which move gently. A loss moves by many factors of e for the same
change of load. So it is turned into a stand-in for a quantile, which meets its limit just when the
loss does, and moves about as fast.

An upper bound can show that an SLA is met, and nothing else. One that is too high for that is
*loose*: it says nothing of the side on which the SLA lies.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pqtail._model import SLA
from pqtail._results import Estimate, render

#: The precision of a first look.
COARSE = 0.04
#: No loss is asked for more loosely than this.
_LOOSEST = 0.5
#: Where drops count as late, the delivered jobs are allowed at least this share of the tail. A loss
#: that leaves them less is not shown to be met.
_LEAST_LEFT = 0.02


class Observation(NamedTuple):
    """The quantile that an SLA limits, or its stand-in, with its interval."""

    #: NaN if no run is behind it, or only a loose bound.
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
    #: Whether only the upper end is known. The value then stands at that end.
    bound: bool = False
    #: The loose bound on a share of the jobs, if one leaves the SLA open.
    loose: float | None = None

    @property
    def complaint(self) -> str:
        """Why it cannot decide its SLA however precise it is; empty if it was only cut short."""
        if self.problems and not self.reliable:
            return f"An estimate was unreliable: {self.problems}."
        if self.loose and not self.cut_short:
            return (
                "The share of jobs that are dropped or late is only known to be "
                f"{render.below(self.loose)}, which does not decide the SLA."
            )
        return ""


Figures = tuple[float, float, float]


def figures(estimate: Estimate) -> Figures:
    return (estimate.value if estimate._has_run else math.nan, *estimate.ci)


def upper_figures(estimate: Estimate) -> Figures:
    """The same, but a bound stands at its upper end."""
    if estimate._is_bound and estimate._has_run:
        return estimate.ci.high, 0.0, estimate.ci.high
    return figures(estimate)


def loose_bound(sla: SLA, estimates: Sequence[Estimate]) -> float | None:
    """The sum of the bounds among a look's shares, if it is too high to show the SLA met."""
    total = sum(each.ci.high for each in estimates if each._is_bound and each._has_run)
    return min(total, 1.0) if total > sla.tail * (1 if sla.loss else 1 - _LEAST_LEFT) else None


def folds(sla: SLA) -> float:
    """How many times as fast as its stand-in a loss moves."""
    return max(-math.log(sla.tail), 1.0)


def loss_rtol(sla: SLA, rtol: float) -> float:
    """The precision of a loss that gives its stand-in the precision ``rtol``."""
    return min(rtol * folds(sla), _LOOSEST)


def stand_in(sla: SLA, loss: Estimate, share: float = 1.0) -> Figures:
    """For a loss that may be ``share`` of the SLA's tail."""
    found = upper_figures(loss)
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
    lost = 0.0 if loss._is_bound else lost
    true = (
        value if lost <= sla.limit else math.inf,
        low,
        max(high, value) if most <= sla.limit else math.inf,
    )
    if loss._is_bound and most <= sla.limit:
        return true, true
    return (max(value, lost), max(low, least), max(high, value, most)), true
