"""A few periodic flows below a Poisson class, all with unit exponential service.

Given the phases, the number in the system is a Markov chain from one periodic arrival to the next.
The phases are integrated by Gauss's rule. This shares no code with the samplers.
"""

import itertools

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

_STATES, _POINTS = 160, 8


def _gaps(flows):
    """Points of the simplex of the gaps, as shares of the period, each with its weight."""
    nodes, weights = np.polynomial.legendre.leggauss(_POINTS)
    for picks in itertools.product(range(_POINTS), repeat=flows - 1):
        gaps, left, weight = [], 1.0, 1.0
        for i, pick in enumerate(picks):
            share, later = (nodes[pick] + 1) / 2, flows - 1 - i
            weight *= weights[pick] / 2 * later * (1 - share) ** (later - 1)
            gaps.append(left * share)
            left *= 1 - share
        yield [*gaps, left], weight


def periodic_quantile(rate, period, flows, tail, metric="response"):
    """Of the periodic class. ``rate`` is that of the class above it."""
    generator = np.eye(_STATES, k=1) * rate + np.eye(_STATES, k=-1)
    generator -= np.diag(generator.sum(axis=1))
    arrive, found = np.eye(_STATES, k=1), np.zeros(_STATES)
    arrive[-1, -1] = 1
    for gaps, weight in _gaps(flows):
        step = np.linalg.multi_dot(
            [np.eye(_STATES), *(arrive @ expm(generator * gap * period) for gap in gaps)]
        )
        for _ in range(24):
            step = step @ step
            step /= step.sum(axis=1, keepdims=True)
        found += weight * step[0]
    # It waits until those that it found, and all that come above it, have gone.
    generator[0] = 0
    generator[0, 0] = -1

    def log_gap(time):
        return np.log((found @ expm(generator * time))[int(metric == "wait") :].sum() / tail)

    high = 1.0
    while log_gap(high) > 0:
        high *= 2
    return brentq(log_gap, 0, high) if log_gap(0) > 0 else 0.0
