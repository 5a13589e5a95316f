"""A search for the parameters of a bound. Wherever it stops, the bound holds."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from pqtail._sampling.plans import Array

#: Each step tries so many points, and draws the next ones like the best so many.
_POINTS, _BEST = 384, 32
#: The next points spread by this factor more than the best lie from the last centre.
_SPREAD = 1.0
#: It ends after so many steps; or once so many in a row have gained less than this share.
_MOST_STEPS, _PATIENCE, _GAIN = 40, 4, 0.004


def least(
    cost: Callable[[Array], tuple[Array, Array]], centre: Array, spread: Array, enough: float
) -> float:
    """The least cost of an allowed point that it finds, or the first that is under ``enough``.

    ``cost`` takes a point in each column. It returns their costs, and how far each is from allowed.
    """
    factor, history = np.diag(spread), [(math.inf, math.inf)] * _PATIENCE
    for normals in _normals(centre.size):
        points = centre[:, None] + factor @ normals
        costs, excess = (np.where(np.isnan(each), math.inf, each) for each in cost(points))
        order = np.lexsort((costs, np.maximum(excess, 0)))[:_BEST]
        best = max(float(excess[order[0]]), 0.0), float(costs[order[0]])
        history.append(min(history[-1], best))
        (far, found), (was_far, was) = history[-1], history[-1 - _PATIENCE]
        if far >= (1 - _GAIN) * was_far and (far or found >= was - _GAIN * abs(was)):
            break
        if not far and found < enough:
            break
        steps = points[:, order] - centre[:, None]
        shape = (_SPREAD * steps @ steps.T / _BEST + 0.3 * factor @ factor.T) / 1.3
        centre, factor = points[:, order].mean(axis=1), np.linalg.cholesky(shape)
    far, found = history[-1]
    return math.inf if far else found


@lru_cache(maxsize=8)
def _normals(size: int) -> Array:
    """Always the same, so that a bound is."""
    return np.random.default_rng(0).standard_normal((_MOST_STEPS, size, _POINTS))
