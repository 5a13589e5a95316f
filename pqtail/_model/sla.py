"""A service-level agreement: a limit on one quantile of one class, on its mean, or on its loss."""

import numbers
import warnings
from dataclasses import dataclass
from typing import Literal

from pqtail._errors import AccuracyWarning, ModelError
from pqtail._model.checks import (
    Metric,
    brief,
    check_loss,
    check_metric,
    check_parameter,
    resolve_tail,
    store,
)

#: A level this low is more likely to be a tail, given in the wrong place, than meant.
LOW_LEVEL = 0.1
#: Stands for the tail of a mean, where one is needed: that of an exponential law, about.
MEAN_TAIL = 0.37


@dataclass(frozen=True, init=False, repr=False)
class SLA:
    """At most a share ``tail`` of the jobs of ``job_class`` may take longer than ``limit``.

    A dropped job counts as late, unless the class also has an SLA on its ``loss``.

    Parameters
    ----------
    job_class
        The class's name, or its position from 0.
    p, tail
        Exactly one of the two: ``p=0.999`` is ``tail=1e-3``.
    limit
        In the model's unit of time.
    metric
        ``"response"``; ``"wait"``, for the time before service starts; or ``"jitter"``, for the
        response time less the least possible one.
    loss
        In place of all those: at most this share of its jobs may be dropped. The SLA's ``metric``
        is then ``"loss"``, and its ``tail`` and ``limit`` are both that share.
    mean
        Or else: the mean response time of the jobs delivered may be at most this. The SLA's
        ``metric`` is then ``"mean"``, its ``limit`` is this time, and its ``tail`` has no meaning.
    """

    job_class: str | int
    tail: float
    limit: float
    metric: Metric | Literal["loss", "mean"]

    def __init__(
        self,
        job_class: str | int,
        *,
        p: float | None = None,
        tail: float | None = None,
        limit: float | None = None,
        metric: str = "response",
        loss: float | None = None,
        mean: float | None = None,
    ) -> None:
        if isinstance(job_class, bool) or not isinstance(job_class, str | numbers.Integral):
            raise ModelError(f"SLA job_class must be a name or a position, not {brief(job_class)}")
        store(self, job_class=str(job_class) if isinstance(job_class, str) else int(job_class))
        if isinstance(metric, str) and metric == "mean" and tail in (None, MEAN_TAIL):
            mean, tail, limit, metric = limit if mean is None else mean, None, None, "response"
            if mean is None:
                raise ModelError("an SLA on the mean needs a limit")
        if mean is not None:
            if (p, tail, limit, loss, metric) != (None, None, None, None, "response"):
                raise ModelError(
                    "an SLA on the mean response time takes nothing else; give two SLAs"
                )
            store(self, tail=MEAN_TAIL, limit=check_parameter("SLA mean", mean), metric="mean")
            return
        if isinstance(metric, str) and metric == "loss" and p is None and tail == limit:
            # A copy's own fields, or its saved ones.
            loss, tail, limit, metric = tail if loss is None else loss, None, None, "response"
        if loss is not None:
            if not (p is None and tail is None and limit is None and metric == "response"):
                raise ModelError("an SLA limits either the loss or a delay; give two SLAs for both")
            share = check_loss("SLA loss", loss)
            store(self, tail=share, limit=share, metric="loss")
            return
        if limit is None:
            raise ModelError("an SLA needs a limit with its p or tail, or else a loss")
        store(
            self,
            tail=resolve_tail(p, tail),
            limit=check_parameter("SLA limit", limit),
            metric=check_metric(metric),
        )
        if p is not None and p <= LOW_LEVEL:
            warnings.warn(
                f"p = {p:.6g} in the SLA of {brief(job_class)} asks about the quickest "
                f"{100 * p:.6g}% of jobs; did you mean tail = {p:.6g}?",
                AccuracyWarning,
                stacklevel=2,
            )

    @property
    def loss(self) -> float | None:
        """The share of jobs that may be dropped; None for an SLA on a delay."""
        return self.limit if self.metric == "loss" else None

    def __repr__(self) -> str:
        terms = f"tail={self.tail!r}, limit={self.limit!r}, metric={self.metric!r}"
        terms = f"mean={self.limit!r}" if self.metric == "mean" else terms
        return f"SLA(job_class={self.job_class!r}, {f'loss={self.loss!r}' if self.loss else terms})"
