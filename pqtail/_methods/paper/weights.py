"""How heavy the tail of a sample's weights is."""

import math

import numpy as np

from pqtail._sampling.plans import Array

#: With fewer distinct weights in the tail than this, there is nothing to fit.
_FEWEST = 10
_GRID = 60


def pareto_k(largest: Array, count: float) -> float | None:
    """The shape of a generalised Pareto law, fitted to the top of ``count`` positive weights.

    Their variance is finite if it is under 1/2. The fit is Zhang and Stephens's (2009): the mean of
    shape / scale over a grid, weighted by the profile likelihood.
    """
    size = min(int(min(count / 5, 3 * math.sqrt(count))), largest.size - 1)
    top = np.sort(largest)[largest.size - size - 1 :]
    excess = top[top > top[:1] * (1 + 1e-9)] - top[:1]
    if excess.size < _FEWEST:
        return None
    excess /= excess[excess.size // 4]
    ratios = (np.sqrt(_GRID / np.arange(0.5, _GRID)) - 1) / 3 - 1 / excess[-1]
    shapes = np.log1p(np.outer(ratios, excess)).mean(axis=1)
    likelihoods = excess.size * (np.log(ratios / shapes) - shapes - 1)
    ratio = np.average(ratios, weights=np.exp(likelihoods - likelihoods.max()))
    return float(np.log1p(ratio * excess).mean())
