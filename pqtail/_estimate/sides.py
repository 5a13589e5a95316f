"""Estimates that are wanted only for the side of a limit on which they lie."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

from pqtail._estimate.api import (
    PROBABILITY_RTOL,
    QUANTILE_RTOL,
    Keywords,
    check_keywords,
    check_tail,
)
from pqtail._estimate.call import execute
from pqtail._estimate.choice import guessed_quantile, runs_for
from pqtail._estimate.losses import loss_job, loss_of
from pqtail._estimate.means import mean_of
from pqtail._estimate.models import ModelRun
from pqtail._estimate.options import Options
from pqtail._estimate.run import Run
from pqtail._methods.base import Question
from pqtail._methods.plain.shared import SharedPlain
from pqtail._model import Model, Subject, class_index
from pqtail._model.subjects import has_trace, left_out
from pqtail._results import Estimate
from pqtail._run.sample import Streams
from pqtail._sampling.layout import Layout

#: Plain batches serve a pool of so many servers, down to this tail.
_MANY_SERVERS, _LEAST_TAIL = 100, 1e-3
#: They are not tried for a share of late jobs that seems so many times less than the tail.
_FAINTEST = 10.0


def quantiles_beside(
    model: Subject,
    job_class: str | int,
    tails: list[float],
    *,
    limit: float | None,
    rough: bool = False,
    scale: float = 0.0,
    **keywords: Unpack[Keywords],
) -> list[Estimate]:
    """`quiet_quantile` at several tails, which may be wider than ``rtol`` if clear of ``limit``.

    `Options` explains ``rough`` and ``scale``.
    """
    tails = [check_tail(None, tail) for tail in tails]
    options = replace(check_keywords(QUANTILE_RTOL, keywords), rough=rough, scale=scale)
    runs = runs_for(model, [class_index(model, job_class)], options, tails)
    _execute(runs, limit and limit + left_out(model, job_class, options.metric), options)
    found = {question.tail: run.estimate(question) for run in runs for question in run.answers}
    return [found[tail] for tail in tails]


def loss_beside(
    model: Subject,
    job_class: str | int,
    negligible: float,
    *,
    limit: float | None,
    **keywords: Unpack[Keywords],
) -> Estimate:
    """`quiet_loss`, likewise."""
    options = check_keywords(PROBABILITY_RTOL, keywords)
    run = loss_job(model, class_index(model, job_class), options, negligible)
    _execute([run], limit, options)
    return loss_of(run)


def mean_beside(
    model: Subject, job_class: str | int, *, limit: float | None, **keywords: Unpack[Keywords]
) -> Estimate:
    """`mean`, likewise."""
    options = check_keywords(QUANTILE_RTOL, keywords)
    return mean_of(model, class_index(model, job_class), options, limit)


def _execute(runs: Sequence[Run], limit: float | None, options: Options) -> None:
    for run in runs:
        if isinstance(run, ModelRun):
            run.limit = limit
    execute(runs, options)


def suits_batches(model: Subject, tail: float, metric: str) -> bool:
    """Whether `late_in_batches` is quicker than splitting, whose copies cost a pool's size."""
    large = isinstance(model, Model) and model.servers >= _MANY_SERVERS and not model._buffered
    return large and not has_trace(model) and metric == "wait" and tail >= _LEAST_TAIL


def is_in_sight(model: Subject, job_class: str | int, threshold: float, tail: float) -> bool:
    """Whether theory expects enough waits beyond ``threshold`` for a plain run to count them."""
    assert isinstance(model, Model)
    return guessed_quantile(model, job_class, tail / _FAINTEST, "wait") > threshold


def late_in_batches(
    model: Subject,
    job_class: str | int,
    threshold: float,
    tail: float,
    **keywords: Unpack[Keywords],
) -> Estimate:
    """P(delay > ``threshold``) from a plain run, which stops once that is clear of ``tail``."""
    assert isinstance(model, Model)
    options, index = check_keywords(PROBABILITY_RTOL, keywords), class_index(model, job_class)
    estimator = SharedPlain(Layout(model, index, options.metric), Streams(options.seed, index))
    estimator.goal = estimator.least_tail = tail
    question = Question(model.classes[index].name, 0.0, threshold)
    run = ModelRun(model, estimator, "auto", [question], options)
    _execute([run], tail, options)
    return run.estimate(question)
