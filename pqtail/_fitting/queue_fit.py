"""Sums of on-off sources whose queue matches the replayed capture's, at several loads.

Likelihood follows the gaps, so it misses the slow swings that fill a queue, and all memory in the
sizes. Here bursts of arrivals stand in for runs of large jobs as well. Times are in mean gaps, and
delays in mean jobs.
"""

import math

import numpy as np

from pqtail._fitting.captures import Capture
from pqtail._fitting.mmpp_fit import Fit, Floats, Tick
from pqtail._model import stationary

_LOADS = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8)
#: The deepest tail that is matched has so many jobs, within the limits.
_LATE, _DEEPEST, _SHALLOWEST = 10, 1e-4, 0.03
_WAITS = np.geomspace(1e-3, 1e9, 160)
#: The search starts from the best few of so many random points.
_POINTS, _STARTS, _STEPS = 60, 3, 25
#: A source should have so many bursts in the capture, and at most so many for each job. This is the
#: weight of the log of any shortfall, beside that of a delay.
_FEWEST_BURSTS, _MOST_BURSTS, _PENALTY = 15, 0.25, 0.5


def fit_queue(capture: Capture, sources: int, rng: np.random.Generator, tick: Tick) -> Fit:
    """Poisson traffic and so many on-off sources, of mean rate 1."""
    from scipy.optimize import least_squares

    count = capture.times.size
    tails = np.geomspace(0.1, min(max(_LATE / count, _DEEPEST), _SHALLOWEST), 3)
    # A job's own size is added to both sides, so that a wait counts only as far as it shows.
    own, variation = np.quantile(capture.sizes, 1 - tails) + 1e-3, float(capture.sizes.var())
    observed = own + [np.quantile(capture.waits(load), 1 - tails) for load in _LOADS]

    def residuals(point: Floats) -> Floats:
        tick()
        _, on, memories = parts = _parts(point)
        fit, bursts = _superposed(*parts), np.log(on * (1 - on) / memories)
        waits = [wait_quantiles(fit, load, variation, tails) for load in _LOADS]
        odd = math.log(_FEWEST_BURSTS / count) - bursts, bursts - math.log(_MOST_BURSTS)
        return np.append(np.log((own + waits) / observed), _PENALTY * np.maximum(odd, 0))

    low = np.repeat([-7.0, -3.0, -6.0], sources)
    high = np.repeat([5.0, 9.0, math.log(count / 10)], sources)
    points = low + (high - low) * rng.uniform(0.15, 0.95, (_POINTS, low.size))
    starts = sorted(points, key=lambda point: float(np.square(residuals(point)).sum()))[:_STARTS]
    found = [
        least_squares(residuals, start, bounds=(low, high), max_nfev=_STEPS, ftol=1e-3)
        for start in starts
    ]
    return _superposed(*_parts(min(found, key=lambda each: each.cost).x))


def wait_quantiles(fit: Fit, load: float, variation: float, tails: Floats) -> Floats:
    """For jobs whose squared coefficient of variation is ``variation``.

    They stand as exponential jobs with the same first two moments of the work. The work's tail is
    then a sum of exponentials, whose rates solve a quadratic eigenvalue problem.
    """
    size, mean, shares = fit.rates.size, (1 + variation) / 2, stationary(fit.generator)
    moves, identity = fit.generator.T * load * mean, np.eye(size)
    linear = moves + identity - np.diag(fit.rates * load)
    roots, vectors = np.linalg.eig(np.block([[0 * identity, identity], [-moves, linear]]))
    kept = np.argsort(-roots.real)[:size]
    decays, modes = np.clip(roots[kept].real, 1e-14, 1 - 1e-14), vectors[:size, kept].real
    weights = np.linalg.lstsq(modes, shares, rcond=None)[0] * (1 - decays) * (fit.rates @ modes)
    found = np.minimum.accumulate(np.exp(-np.outer(_WAITS, decays)) @ weights)
    return mean * np.asarray(np.interp(-np.log(tails), -np.log(np.maximum(found, 1e-300)), _WAITS))


def _parts(point: Floats) -> tuple[Floats, Floats, Floats]:
    """By source: its share of the jobs, its share of the time on, and its memory."""
    shares, odds, memories = np.exp(point).reshape(3, -1)
    return shares / (1 + shares.sum()), 1 / (1 + odds), memories


def _superposed(shares: Floats, ons: Floats, memories: Floats) -> Fit:
    rates, moves = np.array([1 - shares.sum()]), np.zeros((1, 1))
    for share, on, memory in zip(shares, ons, memories, strict=True):
        switches = np.array([[0, 1 - on], [on, 0]]) / memory
        moves = np.kron(moves, np.eye(2)) + np.kron(np.eye(rates.size), switches)
        rates = np.add.outer(rates, [share / on, 0]).ravel()
    return Fit(rates, moves)
