"""The estimates that make up one simulated look at an SLA."""

import math
from typing import Any, NamedTuple

from pqtail._estimate import quiet_tail_probability
from pqtail._estimate.sides import late_in_batches, loss_beside, mean_beside, quantiles_beside
from pqtail._model import SLA, Subject, class_index
from pqtail._model.subjects import has_pool
from pqtail._planning.budget import Budget
from pqtail._planning.observations import (
    COARSE,
    Figures,
    figures,
    loose_bound,
    loss_rtol,
    stand_in,
    tails_left,
    upper_figures,
    with_drops,
)
from pqtail._results import Estimate

#: A bound will do for a loss under this share of its limit: for a verdict, and for a search, which
#: needs its slope.
_CLEAR_LOSS, _NEGLIGIBLE_LOSS = 1e-2, 1e-4
#: Where drops are late, it will if it takes this share of the precision from the tail.
_NEGLIGIBLE_DROPS = 0.25
#: From this share of the tail on, it is the loss that steers a search, unless the delay is near.
_STEERING_LOSS = 0.25


class Look(NamedTuple):
    estimates: list[Estimate]
    figures: Figures
    #: What the figures stand in for, if they do.
    true: Figures | None = None
    #: These two are as in an `Observation`.
    bound: bool = False
    loose: float | None = None

    def judged(self, sla: SLA, limit: float) -> "Look":
        """It has no value if a loose bound leaves it open on which side of ``limit`` it lies."""
        _, low, high = self.figures
        loose = loose_bound(sla, self.estimates)
        if loose is None or not low <= limit < high:
            return self
        true = self.true and (math.nan, self.true[1], self.true[2])
        return self._replace(figures=(math.nan, low, high), true=true, loose=loose)


def take_look(
    model: Subject,
    sla: SLA,
    rtol: float,
    budget: Budget,
    keywords: dict[str, Any],
    probability: bool,
    drops_are_late: bool,
    rough: bool = False,
    verdict: bool = False,
) -> Look:
    """Of the quantile; or with ``probability``, of the share of jobs that are late.

    A ``rough`` look only steers, and need not be reliable. A ``verdict`` needs only the side.
    """
    name, own = sla.job_class, model.classes[class_index(model, sla.job_class)]

    def options(rtol: float, parts: int = 1) -> Any:
        return keywords | {"rtol": rtol, "max_seconds": budget.share(parts)}

    def delays(tails: list[float], *, sided: bool = verdict) -> list[Estimate]:
        chosen = options(rtol) | {"metric": sla.metric}
        if probability and verdict:
            return [late_in_batches(model, name, sla.limit, sla.tail, **chosen)]
        if probability:
            return [quiet_tail_probability(model, name, sla.limit, **chosen)]
        scale = sla.limit if has_pool(model) and sla.metric == "wait" else 0.0
        limit = sla.limit if sided else None
        return quantiles_beside(model, name, tails, limit=limit, rough=rough, scale=scale, **chosen)

    def lost(negligible: float, rtol: float, parts: int, *, sided: bool) -> Estimate:
        limit = sla.tail if sided else None
        return loss_beside(model, name, negligible * sla.tail, limit=limit, **options(rtol, parts))

    if sla.loss:
        loss = lost(
            _CLEAR_LOSS if verdict else _NEGLIGIBLE_LOSS, loss_rtol(sla, rtol), 1, sided=verdict
        )
        return Look([loss], stand_in(sla, loss), figures(loss), loss._is_bound)
    if sla.metric == "mean":
        found = [mean_beside(model, name, limit=sla.limit if verdict else None, **options(rtol))]
        return Look(found, figures(found[0]))
    if not (own._lossy and own.arrivals.rate and drops_are_late):
        found = delays([sla.tail])
        return Look(found, upper_figures(found[0]), bound=found[0]._is_bound)

    # The two intervals must hold together.
    keywords = keywords | {"confidence": (1 + keywords["confidence"]) / 2}
    fine = rtol if probability else loss_rtol(sla, rtol)
    # A finer look also needs what the loss leaves of the tail.
    loss = lost(_NEGLIGIBLE_DROPS * fine, fine, 2, sided=verdict and rtol >= COARSE)
    if not loss._has_run:
        # The delivered jobs alone may break it.
        for late in delays([sla.tail]) if verdict else ():
            if late.reliable and late.ci.low > sla.limit:
                return Look([late], (late.value, late.ci.low, math.inf))
        return Look([loss], (math.nan, 0.0, math.inf))
    if probability:
        (late,) = delays([])
        read = upper_figures if late._is_bound else figures
        shares = zip(read(loss), read(late), strict=True)
        value, low, high = (x + (1 - x) * p for x, p in shares)
        return Look([loss, late], (value, low, high), bound=late._is_bound and not low)
    if loss.ci.low > sla.tail:
        return Look([loss], stand_in(sla, loss), (math.inf,) * 3)
    found = delays(tails_left(sla, loss), sided=verdict or loss.value > _STEERING_LOSS * sla.tail)
    return Look([loss, *found], *with_drops(sla, loss, found))
