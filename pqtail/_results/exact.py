"""The answers of `pqtail.exact` as estimates, so that they print, save and plot like the rest."""

from typing import Any

from pqtail._model import Model, class_index
from pqtail._results.estimates import Estimate
from pqtail._results.interval import Interval
from pqtail.exact._solve import Bounded, bounded_probability, bounded_quantile


def exact_quantile(model: Model, job_class: str | int, *, tail: float, metric: str) -> Estimate:
    """The quantile, with the bounds of its numerical error as its interval."""
    answer = bounded_quantile(model, job_class, tail, metric)
    return _estimate(model, job_class, answer, metric=metric, tail=tail)


def exact_probability(
    model: Model, job_class: str | int, threshold: float, *, metric: str
) -> Estimate:
    """The tail probability, with the bounds of its numerical error as its interval."""
    answer = bounded_probability(model, job_class, threshold, metric)
    return _estimate(model, job_class, answer, metric=metric, threshold=threshold)


def _estimate(model: Model, job_class: str | int, answer: Bounded, **question: Any) -> Estimate:
    return Estimate(
        model=model,
        job_class=model.classes[class_index(model, job_class)].name,
        value=answer.value,
        stderr=0.0,
        ci=Interval(answer.value - answer.error, answer.value + answer.error),
        confidence=1.0,
        cycles=0,
        method="exact",
        seed=None,
        converged=True,
        reliable=True,
        diagnostics={"problems": []},
        options={"metric": question["metric"]},
        **question,
    )
