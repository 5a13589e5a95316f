"""The least capacity, and the most traffic, at which the SLAs hold."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, Unpack

from pqtail._errors import ModelError, UnsupportedModelError
from pqtail._model import SLA, Model, class_index
from pqtail._model.checks import check_items
from pqtail._planning.axes import Axis, Speed, Traffic
from pqtail._planning.factors import Capacity, Headroom
from pqtail._planning.gauge import Gauge, Keywords, label, resolve_slas, warn_if_flagged
from pqtail._planning.search import Outcome, solve
from pqtail._results import Interval
from pqtail._results.summary import with_unit
from pqtail.exact._solve import bounded_quantile

RTOL = 0.01


class UnmeetableError(ModelError):
    """An SLA is violated however little traffic, or however much capacity, there is."""


def min_capacity(
    model: Model,
    slas: Iterable[SLA] | SLA | None = None,
    **options: Unpack[Keywords],
) -> Capacity:
    """Find the least factor on the server's speed at which every SLA holds.

    ``rtol``, by default 0.01, is the relative precision of a simulated factor. The other
    arguments are as for `check`. A simulated ``value`` is as likely too small as too large;
    ``ci.high`` is the safe end.
    """
    slas = resolve_slas(model, slas)
    with Gauge(RTOL, options) as gauge:
        axis = Speed(model)
        result = Capacity(**capacity_fields(gauge, axis, solve(gauge, axis, slas), model, slas))
    warn_if_flagged(result)
    return result


def max_load(
    model: Model,
    slas: Iterable[SLA] | SLA | None = None,
    scale: Iterable[str | int] | str | int | None = None,
    **options: Unpack[Keywords],
) -> Headroom:
    """Find the greatest factor on arrival rates at which every SLA holds.

    ``scale`` names the class or classes whose traffic grows; by default all do. Bursts keep their
    timing, and batches their size. The other arguments are as for `min_capacity`. The safe end
    of a simulated answer is ``ci.low``.

    Raises:
        ModelError: An SLA is violated even when those classes send nothing.
    """
    slas, names = resolve_slas(model, slas), _names(model, scale)
    with Gauge(RTOL, options) as gauge:
        axis = Traffic(model, names)
        _refuse_if_hopeless(axis.model(-math.inf), slas)
        outcome = solve(gauge, axis, slas)
        if outcome.unmeetable and outcome.binding:
            raise UnmeetableError(
                f"no load meets the SLA ({label(outcome.binding, model)}): it is violated even "
                f"at {axis.factor(outcome.root.unsafe):.0e} times the scaled traffic, so the "
                "delay comes from the class's own jobs or from the classes that are not scaled"
            )
        fields = _fields(gauge, axis, outcome, model, slas)
    found: Model = fields["model"]
    bit_rate = found.link.rate * found.load if found.link else None
    result = Headroom(**fields, scale=names, bit_rate=bit_rate)
    warn_if_flagged(result)
    return result


def _names(model: Model, scale: Iterable[str | int] | str | int | None) -> tuple[str, ...]:
    if scale is None:
        scale = range(len(model.classes))
    chosen = check_items("scale", [scale] if isinstance(scale, str | int) else scale)
    if not chosen:
        raise ModelError("scale is empty; name a class, or leave it out to scale them all")
    positions = sorted({class_index(model, each, "scale: ") for each in chosen})
    return tuple(model.classes[i].name for i in positions)


def _refuse_if_hopeless(emptied: Model, slas: Iterable[SLA]) -> None:
    for sla in slas:
        try:
            value, error = bounded_quantile(emptied, sla.job_class, sla.tail, sla.metric)
        except UnsupportedModelError:
            continue
        if value - error > sla.limit:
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
    gauge: Gauge, axis: Speed, outcome: Outcome, model: Model, slas: tuple[SLA, ...]
) -> dict[str, Any]:
    """The fields of a `Capacity`."""
    if outcome.unmeetable and outcome.binding:
        raise UnmeetableError(
            f"no capacity meets the SLA ({label(outcome.binding, model)}): it is violated even "
            f"at {axis.factor(outcome.root.unsafe):.0e} times the speed; check its unit of time"
        )
    if outcome.binding is None and not model.load:
        raise ModelError("the model has no traffic, so every speed meets these SLAs")
    fields = _fields(gauge, axis, outcome, model, slas)
    link = fields["model"].link
    return {**fields, "bit_rate": link and link.rate}


def _fields(
    gauge: Gauge, axis: Axis, outcome: Outcome, model: Model, slas: tuple[SLA, ...]
) -> dict[str, Any]:
    safe, value, unsafe = map(axis.factor, outcome.root)
    problems = [f"An estimate was unreliable: {problem}." for problem in outcome.problems[:2]]
    if not outcome.converged:
        reason = gauge.ending or "The quantiles could not be made precise enough"
        problems.insert(0, f"{reason} before the factor was known to {gauge.rtol:.3g} of itself.")
    bounded = outcome.converged or math.isfinite(outcome.root.unsafe - outcome.root.safe)
    return {
        "value": value,
        "ci": Interval(min(safe, unsafe), max(safe, unsafe)),
        "binding": outcome.binding,
        "model": axis.model(outcome.root.value),
        "original": model,
        "slas": slas,
        "converged": outcome.converged,
        "reliable": bounded and not outcome.problems,
        **gauge.record(problems),
    }
