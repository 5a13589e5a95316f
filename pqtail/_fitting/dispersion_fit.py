"""Sums of on-off sources whose index of dispersion matches a capture's over time scales.

Likelihood follows the gaps, so on real traffic it can miss the slow swings that fill a queue.
A source with a share s of the jobs, on for a share p of the time, and with memory m, adds
2 m s^2 (1 - p) / p * (1 - (1 - exp(-w / m)) m / w) to the index over a window w. All times are
in mean gaps.
"""

import math
from collections.abc import Iterator

import numpy as np

from pqtail._fitting.burst_checks import MIN_WINDOWS, dispersion
from pqtail._fitting.mmpp_fit import Fit, Floats

# The index leaves each source's share of the jobs open, and a small share means tall, rare
# bursts. These are the shares to try: of the slowest source, and of the others together.
_SHARES = ((0.9, 0.1), (0.7, 0.3), (0.5, 0.5), (0.3, 0.7), (0.5, 0.2), (0.3, 0.3), (0.1, 0.3))


def fit_dispersion(times: Floats, max_phases: int) -> Iterator[Fit]:
    """Yield processes of mean rate 1 that share the best-fitting index of dispersion."""
    from scipy.optimize import least_squares

    sources = max_phases.bit_length() - 1
    if not sources:
        return
    windows = np.geomspace(0.25, len(times) / MIN_WINDOWS, 16)
    observed = dispersion(times, windows)

    def residuals(logs: Floats) -> Floats:
        heights, memories = np.exp(logs).reshape(2, -1)
        ratio = windows[:, None] / memories
        misses: Floats = np.log((1 + (1 + np.expm1(-ratio) / ratio) @ heights) / observed)
        return misses

    memories = np.geomspace(windows[-1] / 2, windows[0], sources)
    heights = np.maximum(np.interp(2 * memories, windows, observed) - 1, 0.1)
    low = np.log(np.repeat([1e-3, windows[0] / 4], sources))
    high = np.log(np.repeat([1e3 * len(times), windows[-1]], sources))
    best = least_squares(residuals, np.log([*heights, *memories]), bounds=(low, high))
    heights, memories = np.exp(best.x).reshape(2, -1)
    slowest = np.arange(sources) == np.argmax(memories)
    for slow, rest in _SHARES:
        yield _superposed(heights, memories, np.where(slowest, slow, rest / max(sources - 1, 1)))


def _superposed(heights: Floats, memories: Floats, shares: Floats) -> Fit:
    rates, moves = np.array([max(1 - math.fsum(shares), 0)]), np.zeros((1, 1))
    for height, memory, share in zip(heights, memories, shares, strict=True):
        on = 1 / (1 + height / (2 * memory * share**2))
        switches = np.array([[0, 1 - on], [on, 0]]) / memory
        moves = np.kron(moves, np.eye(2)) + np.kron(np.eye(rates.size), switches)
        rates = np.add.outer(rates, [share / on, 0]).ravel()
    return Fit(rates, moves)
