"""The least capacity, and the most traffic, at which the SLAs hold."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, Unpack

from pqtail._errors import ModelError, UnstableModelError, UnsupportedModelError
from pqtail._model import SLA, Model, Path, Subject, with_traffic
from pqtail._model.checks import METRICS
from pqtail._model.subjects import has_limits, scaled_names, traces_of
from pqtail._planning.answer import label, warn_if_flagged
from pqtail._planning.arguments import Keywords, resolve_slas, showing_options
from pqtail._planning.axes import Axis, Speed, Traffic, UnmeetableError
from pqtail._planning.budget import Budget
from pqtail._planning.copies import most_copies
from pqtail._planning.factors import Capacity, Headroom
from pqtail._planning.oracle import Oracle
from pqtail._planning.search import Outcome, solve
from pqtail._planning.stretches import leaving_time, with_data
from pqtail._results import Interval
from pqtail._results.summary import with_unit
from pqtail.exact._solve import bounded_quantile

#: The default precision of a simulated factor: links and traffic are seldom known better.
RTOL = 0.01
# More reasons than this would bury the advice that follows them.
_PROBLEMS_SHOWN = 2
# The most of the budget that may go to finding an SLA which no load meets, before the search.
_SCREENING_SHARE = 1 / 4


@showing_options
def min_capacity(
    model: Model | Path,
    slas: Iterable[SLA] | SLA | None = None,
    **options: Unpack[Keywords],
) -> Capacity:
    """Find the least factor on the server's speed at which every SLA holds.

    On a path it is the factor on every hop's speed; their fixed delays stay as they are.

    Parameters
    ----------
    model : Model or Path
        It may be the ``model`` of an `UnstableModelError`.
    slas : SLA or iterable of SLA, optional
        By default ``model.slas``.
    rtol : float, optional
        The relative precision of a simulated factor, by default 0.01.
    confidence : float, default 0.95
        The level of the factor's interval.
    method, rng, max_seconds, workers, executor, progress
        As for `check`.

    Returns
    -------
    Capacity
        A simulated ``value`` is as likely too small as too large; ``ci.high`` is the safe end.

    Raises
    ------
    ModelError
        If there are no SLAs, no speed meets one, or an argument is invalid.
    UnsupportedModelError
        If the method cannot serve the model.

    Warns
    -----
    AccuracyWarning
        If the search does not finish, or rests on unreliable estimates.

    Examples
    --------
    >>> import pqtail as pq
    >>> model = pq.Model.from_rates([0.1, 0.2], [1, 1], names=["high", "low"])
    >>> round(pq.min_capacity(model, pq.SLA("low", p=0.999, limit=12)).value, 4)
    0.9766
    """
    slas = resolve_slas(model, slas)
    _refuse_if_too_far(model, slas)
    with Oracle(RTOL, options, slas) as oracle:
        axis = Speed(model)
        with leaving_time(oracle, model):
            outcome = solve(oracle, axis, slas)
        result = Capacity(**capacity_fields(oracle, axis, outcome, model, slas))

        def search(other: Subject) -> float:
            axis = Speed(other)
            return found_factor(axis, solve(oracle, axis, slas, outcome.root.value))

        result = with_data(oracle, result, slas, search)
    warn_if_flagged(result)
    return result


@showing_options
def max_load(
    model: Model | Path,
    slas: Iterable[SLA] | SLA | None = None,
    scale: Iterable[str | int] | str | int | None = None,
    **options: Unpack[Keywords],
) -> Headroom:
    """Find the greatest factor on arrival rates at which every SLA holds.

    Parameters
    ----------
    model : Model or Path
        It may be the ``model`` of an `UnstableModelError`.
    slas : SLA or iterable of SLA, optional
        By default ``model.slas``.
    scale : str, int or iterable of them, optional
        The classes whose traffic grows; by default all. Bursts keep their timing, and batches
        their size. A trace gets more copies, so the factor then goes by whole ones. On a path,
        a name stands for that class at every hop, the flow included, and ``"flow"``
        for the flow alone.
    rtol : float, optional
        The relative precision of a simulated factor, by default 0.01.
    confidence : float, default 0.95
        The level of the factor's interval.
    method, rng, max_seconds, workers, executor, progress
        As for `check`.

    Returns
    -------
    Headroom
        The safe end of a simulated answer is ``ci.low``.

    Raises
    ------
    ModelError
        If there are no SLAs, one is violated even when the scaled classes send nothing, or an
        argument is invalid.
    UnsupportedModelError
        If the method cannot serve the model.

    Warns
    -----
    AccuracyWarning
        If the search does not finish, or rests on unreliable estimates.

    Examples
    --------
    >>> import pqtail as pq
    >>> model = pq.Model.from_rates([0.1, 0.2], [1, 1], names=["high", "low"])
    >>> round(pq.max_load(model, pq.SLA("low", p=0.999, limit=12)).value, 4)
    1.0609
    """
    slas, names = resolve_slas(model, slas), _names(model, scale)
    _refuse_if_too_far(model, slas)
    with Oracle(RTOL, options, slas) as oracle:
        try:
            emptied = with_traffic(model, 0, names)
        except UnstableModelError as error:
            raise UnmeetableError(
                f"no load meets the SLAs: with no traffic in the scaled classes, {error}"
            ) from None
        axis, present = (
            Traffic(model, names),
            max((t.copies for t in traces_of(model, names)), default=0),
        )
        with oracle.budget.portion(_SCREENING_SHARE):
            _refuse_if_hopeless(emptied, slas, oracle.budget)
        with leaving_time(oracle, model):
            if present:
                fields = _copies_fields(oracle, model, slas, names, present)
            else:
                fields = _traffic_fields(oracle, axis, model, slas)
        found, bit_rate = fields["model"], None
        if isinstance(found, Model) and found.link:
            bit_rate = found.link.rate * found.servers * found.load

        def search(other: Subject) -> float:
            if present:
                copies = most_copies(oracle, other, slas, names, present)
                return (
                    (copies.safe + copies.most) / 2 / present
                    if copies.most < math.inf
                    else math.nan
                )
            axis = Traffic(other, names)
            return found_factor(axis, solve(oracle, axis, slas))

        result = Headroom(**fields, scale=names, bit_rate=bit_rate)
        result = with_data(oracle, result, slas, search, rises=False, step=present and 1 / present)
    warn_if_flagged(result)
    return result


def found_factor(axis: Axis, outcome: Outcome) -> float:
    """The factor, unless the search has not bounded it."""
    bounded = outcome.converged or math.isfinite(outcome.root.unsafe - outcome.root.safe)
    return axis.factor(outcome.root.value) if bounded else math.nan


def _traffic_fields(
    oracle: Oracle, axis: Traffic, model: Subject, slas: tuple[SLA, ...]
) -> dict[str, Any]:
    outcome = solve(oracle, axis, slas)
    if outcome.unmeetable and outcome.binding:
        raise UnmeetableError(
            f"no load meets the SLA ({label(outcome.binding, model)}): it is violated even "
            f"at {axis.factor(outcome.root.unsafe):.0e} times the scaled traffic, so the "
            "delay comes from the class's own jobs or from the classes that are not scaled"
        )
    return factor_fields(oracle, axis, outcome, model, slas)


def _copies_fields(
    oracle: Oracle, model: Subject, slas: tuple[SLA, ...], names: tuple[str, ...], present: int
) -> dict[str, Any]:
    safe, most, trial = most_copies(oracle, model, slas, names, present)
    if not most:
        cause = f"violates the SLA ({trial.label})" if trial else "overloads the server"
        raise UnmeetableError(
            f"no load meets the SLAs: even one copy of the trace {cause}; min_capacity finds a "
            "speed that will do"
        )
    converged = most - safe <= oracle.rtol * safe
    reason = trial.reason() if trial and trial.verdict == "undecided" else f"{oracle.ending} first."
    problem = f"{safe:,} copies meet the SLAs, and it cannot tell whether more would. {reason}"
    return {
        "value": safe / present,
        "ci": Interval(safe / present, most / present),
        "binding": trial.sla if trial else None,
        "model": with_traffic(model, safe / present, names),
        "original": model,
        "slas": slas,
        "converged": converged,
        "reliable": bool(safe) and most < math.inf,
        **oracle.record([] if converged else [problem]),
    }


def _names(model: Subject, scale: Iterable[str | int] | str | int | None) -> tuple[str, ...]:
    if not (names := scaled_names(model, scale, "scale")):
        raise ModelError("scale is empty; name a class, or leave it out to scale them all")
    return names


def _refuse_if_too_far(model: Subject, slas: Iterable[SLA]) -> None:
    fixed = math.fsum(hop.delay for hop in model.hops) if isinstance(model, Path) else 0.0
    for sla in slas:
        if sla.metric == "response" and sla.limit <= fixed:
            raise UnmeetableError(
                f"nothing meets the SLA ({label(sla, model)}): the hops' fixed delays alone come "
                f"to {with_unit(f'{fixed:.6g}', model)}"
            )


def unmet_when_empty(
    emptied: Subject, slas: Iterable[SLA], budget: Budget
) -> tuple[SLA, float] | None:
    """An SLA that `pqtail.exact` shows the model to violate, with its quantile."""
    for sla in (each for each in slas if each.metric in METRICS):
        if budget.spent(exact=True):
            break
        try:
            value, error = bounded_quantile(
                emptied, sla.job_class, sla.tail, sla.metric, budget.exact_deadline
            )
        except TimeoutError:
            break
        except UnsupportedModelError:
            continue
        if value - error > sla.limit:
            return sla, value
    return None


def _refuse_if_hopeless(emptied: Subject, slas: Iterable[SLA], budget: Budget) -> None:
    if found := unmet_when_empty(emptied, slas, budget):
        sla, value = found
        cause = (
            "with no traffic in the scaled classes, the quantile is still"
            if emptied.load
            else "the class's own service time, with no queueing at all, has the quantile"
        )
        raise UnmeetableError(
            f"no load meets the SLA ({label(sla, emptied)}): {cause} "
            f"{with_unit(f'{value:.6g}', emptied)}; min_capacity finds a speed that meets it"
        )


def capacity_fields(
    oracle: Oracle,
    axis: Speed,
    outcome: Outcome,
    model: Subject,
    slas: tuple[SLA, ...],
    doubt: str | None = None,
) -> dict[str, Any]:
    """The fields of a `Capacity`. ``doubt`` is what else the call has left open."""
    if outcome.unmeetable and outcome.binding:
        advice = "check its unit of time"
        if outcome.root.unsafe > axis.span(exact=False)[0]:
            advice = "its buffer is too small for a batch or a job; min_buffer sizes it"
        elif has_limits(model):
            advice = "a bucket may hold it back whatever the link is, and min_rate sizes a shaper"
        raise UnmeetableError(
            f"no capacity meets the SLA ({label(outcome.binding, model)}): it is violated even "
            f"at {axis.factor(outcome.root.unsafe):.0e} times the speed; {advice}"
        )
    if outcome.binding is None and outcome.converged and not model.load:
        raise ModelError("the model has no traffic, so every speed meets these SLAs")
    fields = factor_fields(oracle, axis, outcome, model, slas, doubt)
    link = fields["model"].link
    return {**fields, "bit_rate": link and link.rate}


def factor_fields(
    oracle: Oracle,
    axis: Axis,
    outcome: Outcome,
    model: Subject,
    slas: tuple[SLA, ...],
    doubt: str | None = None,
) -> dict[str, Any]:
    safe, value, unsafe = map(axis.factor, outcome.root)
    problems = list(outcome.problems[:_PROBLEMS_SHOWN])
    if not outcome.converged:
        reason = oracle.ending or "The quantiles could not be made precise enough"
        reason += f" before the factor was known to {oracle.rtol:.3g} of itself"
        problems.insert(0, f"{reason}, and {doubt}." if doubt else f"{reason}.")
    elif doubt:
        problems.append(f"{oracle.ending or 'The estimates were not good enough'}, so {doubt}.")
    bounded = outcome.converged or math.isfinite(outcome.root.unsafe - outcome.root.safe)
    return {
        "value": value,
        "ci": Interval(min(safe, unsafe), max(safe, unsafe)),
        "binding": outcome.binding,
        "model": axis.model(outcome.root.value),
        "original": model,
        "slas": slas,
        "converged": outcome.converged and not doubt,
        "reliable": bounded and not outcome.problems,
        **oracle.record(problems),
    }
