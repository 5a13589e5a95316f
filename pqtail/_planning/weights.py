"""The quanta or weights of the weighted group that need the least capacity."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Unpack

import numpy as np

from pqtail._errors import ModelError, UnsupportedModelError
from pqtail._estimate import guessed_quantile
from pqtail._model import SLA, Model, Scheduler
from pqtail._model.model import Overloaded, remade
from pqtail._model.schedulers import Weighted
from pqtail._model.subjects import single
from pqtail._planning.answer import warn_if_flagged
from pqtail._planning.arguments import Keywords, resolve_slas, showing_options
from pqtail._planning.axes import Speed
from pqtail._planning.balance import Balance
from pqtail._planning.factors import Capacity
from pqtail._planning.oracle import Oracle
from pqtail._planning.search import USUAL_LOOKS, Search, solve
from pqtail._planning.settings import Settings
from pqtail._planning.sizing import RTOL, capacity_fields, found_factor
from pqtail._planning.stretches import leaving_time, with_data
from pqtail._results import render
from pqtail._sampling.plans import Array

# Shares of the time left: for the search, and then for confirming what it found. The present
# weights get the rest.
_SEARCH_SHARE, _CONFIRMING_SHARE = 0.5, 0.8
_MOST_STEPS, _USUAL_STEPS = 16, 7
# A class whose share falls below its load leaps, and is then slow to estimate. So a step is halved,
# at most so many times, while theory says that it opens a gap this wide.
_HALVINGS, _LEAP = 4, 0.5


@dataclass(frozen=True, kw_only=True, repr=False)
class Weights(Capacity):
    """The quanta or weights that need the least capacity, and the `Capacity` that they need.

    Attributes
    ----------
    weights
        By class, in numbers that a switch accepts. Quanta are in bytes on a link.
    present
        The factor that the model's own weights need; None if it was not found in time.
    """

    _kind: ClassVar[str] = "weights"
    _title: ClassVar[str] = "Weights that need the least capacity"

    weights: dict[str, float] = field(hash=False)
    present: float | None

    @property
    def scheduler(self) -> Scheduler:
        """The scheduler with those weights, as `Model.with_scheduler` takes it."""
        scheduler = single(self.original, "best_weights").scheduler
        assert isinstance(scheduler, Weighted)
        return scheduler._with_shares(self.weights)

    def _details(self) -> tuple[dict[str, Any], list[str]]:
        if not self._found:
            return {"weights": None, "present": self.present}, ["No weights were found."]
        model = single(self.original, "best_weights")
        scheduler = model.scheduler
        assert isinstance(scheduler, Weighted)
        unit = ("B" if model.link else model.time_unit) if scheduler._in_work else None
        listed = ", ".join(
            f"{name} {share:.10g}{f' {unit}' * bool(unit)}" for name, share in self.weights.items()
        )
        notes = [f"Best {scheduler._field}{'' if self.converged else ' so far'}: {listed}"]
        if self.weights == Settings(model).present:
            notes.append("Those are the present ones.")
        elif self.present is not None:
            present = render.rounded(self.present, render.half_width(self.ci))
            notes.append(f"The present ones need a speed factor of {present}.")
        return {"weights": listed, "present": self.present}, notes


@showing_options
def best_weights(
    model: Model,
    slas: Iterable[SLA] | SLA | None = None,
    **options: Unpack[Keywords],
) -> Weights:
    """Find the quanta or weights that meet every SLA with the least capacity.

    The factor is found anew once they are chosen, on fresh random numbers. The present ones are
    kept if they need no more.

    Parameters
    ----------
    model : Model
        The server and its classes, under `DRR`, `WFQ` or `WRR`. It may be the ``model`` of an
        `UnstableModelError`.
    slas : SLA or iterable of SLA, optional
        By default ``model.slas``. A class of the group that has none gets the least weight.
    rtol : float, optional
        The relative precision of the factor, by default 0.01.
    confidence : float, default 0.95
        The level of the factor's interval.
    method, rng, max_seconds, workers, executor, progress
        As for `check`.

    Returns
    -------
    Weights
        The ``weights``, their ``scheduler``, and the `Capacity` that they need.

    Raises
    ------
    ModelError
        As for `min_capacity`; or if no class of the group has an SLA.
    UnsupportedModelError
        If fewer than two classes share the server by weights.

    Warns
    -----
    AccuracyWarning
        If the search does not finish, or rests on unreliable estimates.

    Examples
    --------
    >>> import pqtail as pq
    >>> even = pq.WFQ(weights={"a": 1, "b": 1})
    >>> model = pq.Model.from_rates([0.3, 0.3], [1, 1], names=["a", "b"], scheduler=even)
    >>> slas = [pq.SLA("a", p=0.999, limit=12), pq.SLA("b", p=0.999, limit=40)]
    >>> best = pq.best_weights(model, slas, rtol=0.03, rng=1)
    >>> best.weights["a"] > best.weights["b"], best.value < best.present
    (True, True)
    """
    slas = resolve_slas(single(model, "best_weights"), slas)
    settings = Settings(model)
    if not any(sla.job_class in settings.present for sla in slas):
        raise ModelError("no class of the weighted group has an SLA, so any weights will do")
    with Oracle(RTOL, options, slas) as oracle:
        if oracle.only_exact:
            raise UnsupportedModelError("pq.exact has no formula for a weighted group")
        with leaving_time(oracle, model):
            result, pressure = _best(oracle, model, settings, slas)

        def needed(other: Any) -> float:
            axis = Speed(_with_weights(other, settings, result.weights))
            return found_factor(axis, solve(oracle, axis, slas, pressure))

        result = with_data(oracle, result, slas, needed)
    warn_if_flagged(result)
    return result


def _best(
    oracle: Oracle, model: Model, settings: Settings, slas: tuple[SLA, ...]
) -> tuple[Weights, float]:
    """And the pressure at which they just meet the SLAs."""
    confirming = USUAL_LOOKS + 2 * len(slas)
    with oracle.stage(_SEARCH_SHARE, later=2 * confirming):
        search = _Search(oracle, model, settings, slas)
        weights = search.run()
    oracle.renew_seed()
    with oracle.stage(1 if weights == settings.present else _CONFIRMING_SHARE, later=confirming):
        axis = Speed(_with_weights(model, settings, weights))
        outcome = present = solve(oracle, axis, slas, search.pressure)
    ending, old_axis = oracle.ending, axis
    if weights != settings.present:
        old_axis = Speed(model)
        present = solve(oracle, old_axis, slas, search.first_pressure)
    factor = old_axis.factor(present.root.value) if present.converged else None
    if factor and not (outcome.converged and axis.factor(outcome.root.value) < factor):
        search.complete &= outcome.converged
        axis, outcome, weights = old_axis, present, settings.present
    oracle.ending = ending
    doubt = None if search.complete else "better weights may exist"
    fields = capacity_fields(oracle, axis, outcome, model, slas, doubt)
    return Weights(**fields, weights=weights, present=factor), outcome.root.value


def _with_weights(model: Model, settings: Settings, weights: dict[str, float]) -> Model:
    """It need not be stable at the present speed."""
    return remade(model, Overloaded, scheduler=settings.scheduler(weights))


class _Trial(NamedTuple):
    weights: dict[str, float]
    pressure: float
    gaps: Array
    guesses: Array


class _Search:
    """Moves the weights and the speed together, to where the group's SLAs all just hold."""

    def __init__(
        self, oracle: Oracle, model: Model, settings: Settings, slas: Sequence[SLA]
    ) -> None:
        self._oracle, self._model, self._settings = oracle, model, settings
        names = list(settings.present)
        self._slas = [sla for sla in slas if sla.job_class in names]
        self._balance = Balance([names.index(str(s.job_class)) for s in self._slas], len(names))
        #: Where the SLAs seem to give way: under the best weights, and under the present ones.
        self.pressure = self.first_pressure = Speed.start
        self.complete = False

    def run(self) -> dict[str, float]:
        weights, pressure = self._settings.present, Speed.start
        trials: list[_Trial] = []
        for step in range(_MOST_STEPS):
            self._oracle.tracker.expected = max(_USUAL_STEPS - step, 1) * len(self._slas)
            axis = self._axis(weights)
            pressure = min(pressure, axis.span(exact=False)[1])
            if (gaps := self._gaps(axis, pressure)) is None:
                break
            trials.append(_Trial(weights, pressure, gaps, self._guesses(axis, pressure)))
            self._balance.add(np.log(list(weights.values())), pressure, gaps)
            logs, pressure, gain = self._balance.propose()
            if gain * axis.stretch(pressure) < self._oracle.rtol / 4:
                self.complete = True
                break
            weights, pressure = self._short_of_leaps(trials[self._balance.best()], logs, pressure)
        else:
            self.complete = True
        if not trials:
            return self._settings.present
        roots = self._balance.roots()
        best = self._balance.best()
        self.pressure, self.first_pressure = float(roots[best]), float(roots[0])
        return trials[best].weights

    def _axis(self, weights: dict[str, float]) -> Speed:
        return Speed(_with_weights(self._model, self._settings, weights))

    def _short_of_leaps(
        self, start: _Trial, logs: Array, pressure: float
    ) -> tuple[dict[str, float], float]:
        for _ in range(_HALVINGS):
            rises = self._guesses(self._axis(self._settings.rounded(logs)), pressure)
            if (np.minimum(start.gaps, 0) + rises - start.guesses).max() < _LEAP:
                break
            logs = (logs + np.log(list(start.weights.values()))) / 2
            pressure = (pressure + start.pressure) / 2
        return self._settings.rounded(logs), pressure

    def _guesses(self, axis: Speed, pressure: float) -> Array:
        """The logs of the quantiles, by theory; 0 for a loss."""
        model = single(axis.model(min(pressure, axis.span(exact=False)[1])), "best_weights")
        return np.log(
            [
                1.0 if sla.loss else guessed_quantile(model, sla.job_class, sla.tail, sla.metric)
                for sla in self._slas
            ]
        )

    def _gaps(self, axis: Speed, pressure: float) -> Array | None:
        gaps = []
        for sla in self._slas:
            if (probe := Search(self._oracle, axis, sla).probe(pressure, rough=True)) is None:
                return None
            gaps.append(probe.gap)
        return np.array(gaps) if all(map(math.isfinite, gaps)) else None
