"""A service-level agreement: a limit on one quantile of one class."""

import numbers
from dataclasses import dataclass

from pqtail._errors import ModelError
from pqtail._model.checks import Metric, brief, check_metric, check_parameter, resolve_tail, store


@dataclass(frozen=True, init=False)
class SLA:
    """At most a share ``tail`` of the jobs of ``job_class`` may take longer than ``limit``.

    Parameters
    ----------
    job_class
        The class's name, or its position from 0.
    p, tail
        Exactly one of the two: ``p=0.999`` is ``tail=1e-3``.
    limit
        In the model's unit of time.
    metric
        ``"response"``, or ``"wait"`` for the time before service starts.
    """

    job_class: str | int
    tail: float
    limit: float
    metric: Metric

    def __init__(
        self,
        job_class: str | int,
        *,
        p: float | None = None,
        tail: float | None = None,
        limit: float,
        metric: str = "response",
    ) -> None:
        if isinstance(job_class, bool) or not isinstance(job_class, str | numbers.Integral):
            raise ModelError(f"SLA job_class must be a name or a position, not {brief(job_class)}")
        store(
            self,
            job_class=str(job_class) if isinstance(job_class, str) else int(job_class),
            tail=resolve_tail(p, tail),
            limit=check_parameter("SLA limit", limit),
            metric=check_metric(metric),
        )
