"""Quantiles, tail probabilities and means without simulation.

These serve a class under strict or preemptive priority when it, and every class above it, has
Poisson arrivals. The classes below it may be bursty, or share the server by weights. Quantiles
and probabilities come from a numerical Laplace inversion that bounds its own error. It refuses
whatever it cannot vouch for to a relative error of 1e-3, and is usually far better than that.
"""

from pqtail._model import Model as _Model
from pqtail._model import check_number as _check_number
from pqtail._model import resolve_tail as _resolve_tail
from pqtail.exact._queue import Queue as _Queue
from pqtail.exact._solve import bounded_probability as _bounded_probability
from pqtail.exact._solve import bounded_quantile as _bounded_quantile

__all__ = ["mean", "quantile", "tail_probability"]


def quantile(
    model: _Model,
    job_class: str | int,
    *,
    p: float | None = None,
    tail: float | None = None,
    metric: str = "response",
) -> float:
    """Return the least time t for which P(delay > t) is at most ``tail``.

    Args:
        model: The queue.
        job_class: A name, or a position from 0. A class with no traffic gets the answer for a
            lone job of it.
        p: The level, such as 0.99999. Give exactly one of ``p`` and ``tail``.
        tail: One minus the level, such as 1e-5.
        metric: ``"response"``, or ``"wait"`` for the time before service first starts.

    Raises:
        UnsupportedModelError: No formula serves this class, or the inversion cannot vouch for
            its answer. `pqtail.quantile` serves every model.
    """
    return _bounded_quantile(model, job_class, _resolve_tail(p, tail), metric).value


def tail_probability(
    model: _Model, job_class: str | int, threshold: float, *, metric: str = "response"
) -> float:
    """Return P(delay > ``threshold``). The other arguments and errors are as for `quantile`."""
    threshold = _check_number("threshold", threshold, zero_ok=True)
    return _bounded_probability(model, job_class, threshold, metric).value


def mean(model: _Model, job_class: str | int, *, metric: str = "response") -> float:
    """Return the mean delay, by Cobham's formula. The arguments are as for `quantile`.

    It is infinite if a class that can delay this one has service times of infinite variance.
    """
    queue = _Queue(model, job_class, metric)
    return queue.mean() * queue.unit
