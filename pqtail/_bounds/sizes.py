"""Upper bounds on the moment generating functions of the service laws."""

import math
from functools import lru_cache

import numpy as np

from pqtail._model import (
    Deterministic,
    Discrete,
    Empirical,
    Exponential,
    Framed,
    Gamma,
    Histogram,
    HyperExponential,
    Law,
)
from pqtail._sampling.plans import Array

#: A law with more values than this has them rounded up, to as many.
_POINTS = 256
#: An exponent is not used if it would weigh a job by more than e to this power.
MOST_LOG_Z = 200.0
#: The exponents of a table, in units of one over the law's mean. They are 2% apart where it bends.
_TABLED = np.r_[np.geomspace(1e-9, 1e-3, 60)[:-1], np.geomspace(1e-3, MOST_LOG_Z, 600)]


def log_mgf(law: Law, thetas: Array) -> Array:
    """At least log E[exp(theta X)]. It is infinite for a law that has no formula here."""
    if atoms := _rounded_up(law):
        return log_mean(thetas, *atoms)
    if type(law) is Framed:
        padded = np.logaddexp(log_mgf(law.base, thetas), _log_expm1(thetas * law.minimum))
        return np.asarray(padded + thetas * law.overhead)
    if type(law) is Exponential:
        return _log_gamma(thetas * law.mean, 1.0)
    if type(law) is Gamma:
        return _log_gamma(thetas * law.mean / law.shape, law.shape)
    if type(law) is HyperExponential:
        probs, means = np.array(law.probs), np.array(law.means)
        logs = _log_gamma(thetas[:, None] * means[probs > 0], 1.0) + np.log(probs[probs > 0])
        return np.asarray(np.logaddexp.reduce(logs, axis=1))
    return np.full(thetas.size, math.inf)


def tabled_log_mgf(law: Law, thetas: Array) -> Array:
    """The same, for many calls. It is convex, so a chord between two of its bounds is one too."""
    grid, logs = _table(law)
    return np.interp(thetas, grid, logs, right=math.inf)


@lru_cache(maxsize=64)
def _table(law: Law) -> tuple[Array, Array]:
    grid = _TABLED / law.mean
    with np.errstate(all="ignore"):
        logs = log_mgf(law, grid)
    return np.r_[0.0, grid[np.isfinite(logs)]], np.r_[0.0, logs[np.isfinite(logs)]]


def log_mean(thetas: Array, values: Array, probs: Array) -> Array:
    """Of exp(theta X), for a finite law."""
    kept = probs > 0
    values, probs = values[kept], probs[kept] / probs.sum()
    logs = np.logaddexp.reduce(thetas[:, None] * values + np.log(probs), axis=1)
    # Near 0 that has lost its digits.
    small = np.log1p(np.expm1(np.minimum(thetas[:, None] * values, 1.0)) @ probs)
    return np.asarray(np.where(thetas * values.max() < 1, small, logs))


@lru_cache(maxsize=64)
def _rounded_up(law: Law) -> tuple[Array, Array] | None:
    """The values and the weights of a finite law that is no smaller."""
    if type(law) is Framed:
        base = _rounded_up(law.base)
        return base and (np.maximum(base[0], law.minimum) + law.overhead, base[1])
    if type(law) is Deterministic:
        return np.array([law.value]), np.ones(1)
    if type(law) is Discrete:
        return _thinned(np.array(law.values), np.array(law.probs))
    if type(law) is Empirical:
        return _thinned(law.samples, np.ones(law.samples.size))
    if type(law) is Histogram:
        given = np.array(law.edges)
        edges = np.union1d(given, _grid(law.mean, given[-1]).clip(given[0]))
        densities = (np.array(law.probs) / np.diff(given))[np.searchsorted(given, edges[1:]) - 1]
        return _thinned(edges[1:], densities * np.diff(edges))
    return None


def _thinned(values: Array, weights: Array) -> tuple[Array, Array]:
    if values.size <= _POINTS:
        return values, weights
    tops = _grid(float(values @ weights / weights.sum()), float(values.max()))
    return tops, np.bincount(np.searchsorted(tops, values), weights, tops.size).astype(float)


def _grid(mean: float, top: float) -> Array:
    grid = np.geomspace(mean / 16, top, _POINTS)
    grid[-1] = top
    return grid


def _log_gamma(scaled: Array, shape: float) -> Array:
    return np.where(scaled < 1, -shape * np.log1p(-np.minimum(scaled, 1)), math.inf)


def _log_expm1(x: Array) -> Array:
    return np.asarray(x + np.log(-np.expm1(-x)))
