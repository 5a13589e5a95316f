"""Quantiles, tail probabilities, losses and means without simulation.

These serve a class under strict or preemptive priority when it, and every class above it, has
Poisson arrivals. The classes below it may be bursty, or share the server by weights. They
also serve a pool with one exponential law or with no waiting room, and a lone class of equal
periodic flows, of renewal arrivals (GI/M/1) or of callers who give up (Erlang A). Most quantiles
and probabilities come from a numerical Laplace inversion that bounds its own error. It refuses
whatever it cannot vouch for to a relative error of 1e-3, and is usually far better than that.
"""

import warnings as _warnings

from pqtail._errors import AccuracyWarning as _AccuracyWarning
from pqtail._model import Model as _Model
from pqtail._model import check_number as _check_number
from pqtail._model import resolve_tail as _resolve_tail
from pqtail._model.subjects import poor_fits as _poor_fits
from pqtail._results.render import plain as _plain
from pqtail.exact._solve import bounded_loss as _bounded_loss
from pqtail.exact._solve import bounded_probability as _bounded_probability
from pqtail.exact._solve import bounded_quantile as _bounded_quantile
from pqtail.exact._solve import mean_delay as _mean_delay

__all__ = ["loss_probability", "mean", "quantile", "tail_probability"]


def quantile(
    model: _Model,
    job_class: str | int,
    *,
    p: float | None = None,
    tail: float | None = None,
    metric: str = "response",
) -> float:
    """Return the least time t for which P(delay > t) is at most ``tail``.

    Parameters
    ----------
    model : Model
        The server and its classes.
    job_class : str or int
        A name, or a position from 0. A class with no traffic gets the answer for a lone job of it.
    p, tail : float
        Exactly one of the two: the level, such as 0.99999, or one minus it, such as 1e-5.
    metric : {"response", "wait", "jitter"}, default "response"
        ``"wait"`` is the time before service first starts, and ``"jitter"`` the response time less
        the least possible one.

    Returns
    -------
    float
        The quantile, in the model's unit of time.

    Raises
    ------
    ModelError
        If an argument is invalid.
    UnsupportedModelError
        If no formula serves this class, or the inversion cannot vouch for its answer.
        `pqtail.quantile` serves every model.

    Examples
    --------
    >>> import pqtail as pq
    >>> model = pq.Model.from_rates([0.5], [1])
    >>> round(pq.exact.quantile(model, 0, p=0.999), 4)
    13.8155
    """
    return _with_fits(
        model, _bounded_quantile(model, job_class, _resolve_tail(p, tail), metric).value
    )


def tail_probability(
    model: _Model, job_class: str | int, threshold: float, *, metric: str = "response"
) -> float:
    """Return P(delay > ``threshold``).

    Parameters
    ----------
    model : Model
        The server and its classes.
    job_class : str or int
        A name, or a position from 0. A class with no traffic gets the answer for a lone job of it.
    threshold : float
        The time to exceed, in the model's unit.
    metric : {"response", "wait", "jitter"}, default "response"
        ``"wait"`` is the time before service first starts, and ``"jitter"`` the response time less
        the least possible one.

    Returns
    -------
    float
        The probability.

    Raises
    ------
    ModelError
        If an argument is invalid.
    UnsupportedModelError
        If no formula serves this class, or the inversion cannot vouch for its answer.

    Examples
    --------
    >>> import pqtail as pq
    >>> model = pq.Model.from_rates([0.5], [1])
    >>> round(pq.exact.tail_probability(model, 0, 2), 4)
    0.3679
    """
    threshold = _check_number("threshold", threshold, zero_ok=True)
    return _with_fits(model, _bounded_probability(model, job_class, threshold, metric).value)


def loss_probability(model: _Model, job_class: str | int) -> float:
    """Return the share of a class's jobs that are lost, by Erlang's B or A formula.

    Parameters
    ----------
    model : Model
        Poisson classes that all have a buffer of 0 jobs, with any laws of service; or one
        Poisson class whose service and patience are exponential.
    job_class : str or int
        A name, or a position from 0.

    Returns
    -------
    float
        The share. It is 0 for a class that has nothing to drop its jobs.

    Raises
    ------
    ModelError
        If an argument is invalid.
    UnsupportedModelError
        If no formula serves this class. `pqtail.loss_probability` serves every model.

    Examples
    --------
    >>> import pqtail as pq
    >>> model = pq.Model.from_rates([1], [1], servers=2).with_buffer(0, "0 jobs")
    >>> round(pq.exact.loss_probability(model, 0), 6)
    0.2
    """
    return _with_fits(model, _bounded_loss(model, job_class).value)


def mean(model: _Model, job_class: str | int, *, metric: str = "response") -> float:
    """Return the mean delay, by Cobham's formula.

    Parameters
    ----------
    model : Model
        The server and its classes.
    job_class : str or int
        A name, or a position from 0. A class with no traffic gets the answer for a lone job of it.
    metric : {"response", "wait", "jitter"}, default "response"
        ``"wait"`` is the time before service first starts, and ``"jitter"`` the response time less
        the least possible one.

    Returns
    -------
    float
        The mean; infinite if a class that can delay this one has infinite variance.

    Raises
    ------
    ModelError
        If an argument is invalid.
    UnsupportedModelError
        If no formula serves this class.

    Examples
    --------
    >>> import pqtail as pq
    >>> model = pq.Model.from_rates([0.5], [1])
    >>> round(pq.exact.mean(model, 0), 4)
    2.0
    """
    return _with_fits(model, _mean_delay(model, job_class, metric))


def _with_fits(model: _Model, value: float) -> float:
    """A number has no flag, so a poor fit is a warning."""
    for doubt in _poor_fits(model):
        _warnings.warn(_plain(doubt), _AccuracyWarning, stacklevel=3)
    return value
