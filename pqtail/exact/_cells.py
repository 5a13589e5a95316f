"""Laplace transforms of laws that have no closed form: large tables, and heavy tails."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pqtail.exact._transforms import BLOCK, MAX_EXPONENT, Complexes, Meter, NoAnswer, Reals

# Over a cell, |z| times the width is at most _SPAN, so that _ORDER terms give exp(-z x) in full.
_SPAN, _ORDER = 3.0, 28
_FEWEST_LEVEL, _MOST_LEVEL = 4, 17
# Past this exponent, exp(-z x) is lost in rounding.
_NEGLIGIBLE = 40.0


class Pieces(NamedTuple):
    """Mass ``probs[i]``, uniform from ``low[i]`` to ``high[i]``, in rising order. Atoms count."""

    low: Reals
    high: Reals
    probs: Reals


class Cells:
    """Transforms cut off at ``extent``, by a Taylor series in each of 2**level equal cells.

    The cut leaves P(delay > t) as it is for every t below ``extent``, and gives even a heavy
    tail a transform on the whole plane. ``pieces(edges)`` must give the law in pieces none of
    which crosses an edge. Of the law beyond the last edge, only the mass and the mean matter.
    """

    def __init__(self, extent: float, pieces: Callable[[Reals], Pieces]) -> None:
        self.extent, self._pieces = extent, pieces
        self._levels: dict[int, tuple[Reals, Reals]] = {}
        self.reach = MAX_EXPONENT / extent

    def survival(self, z: Complexes, meter: Meter) -> Complexes:
        return self._evaluate(z, meter, 0)

    def excess(self, z: Complexes, meter: Meter) -> Complexes:
        return self._evaluate(z, meter, 1)

    def _evaluate(self, z: Complexes, meter: Meter, which: int) -> Complexes:
        needed = np.maximum(np.abs(z) * (self.extent / _SPAN), 2**_FEWEST_LEVEL)
        levels = np.ceil(np.log2(needed))
        if not (levels <= _MOST_LEVEL).all():
            raise NoAnswer("the service laws would need too fine a grid")
        out = np.empty_like(z)
        for level in map(int, np.unique(levels)):
            if level not in self._levels:
                self._levels[level] = self._coefficients(level)
            table = self._levels[level][which]
            chosen = np.flatnonzero(levels == level)
            w = z[chosen] * (-self.extent / 2**level)
            decay = -float(w.real.max())
            if decay * len(table) > _NEGLIGIBLE:
                table = table[: math.ceil(_NEGLIGIBLE / decay)]
            meter.work += w.size * (5 + len(table) / 5)
            rows = max(16, BLOCK // len(table))
            for start in range(0, w.size, rows):
                meter.check_time()
                out[chosen[start : start + rows]] = _sum_cells(table, w[start : start + rows])
        return out

    def _coefficients(self, level: int) -> tuple[Reals, Reals]:
        """For each cell and power j, the integral of u**j / j! times the function, u in [0, 1]."""
        count = 2**level
        width = self.extent / count
        edges = np.arange(count + 1) * width
        low, high, probs = self._pieces(edges)
        starts = np.searchsorted(low, edges)
        inside = int(starts[-1])
        mass_beyond = probs[inside:].sum()
        excess_beyond = (probs[inside:] * ((low[inside:] + high[inside:]) / 2 - edges[-1])).sum()

        origins = np.repeat(edges[:-1], np.diff(starts))
        a, b = (low[:inside] - origins) / width, (high[:inside] - origins) / width
        filled = np.flatnonzero(np.diff(starts))
        moments = np.zeros((count, _ORDER + 2))
        power, total = probs[:inside].copy(), probs[:inside].copy()
        for j in range(_ORDER + 2 if inside else 0):
            # The j-th moment of a uniform law on [a, b] is the mean of a**i b**(j - i).
            moments[filled, j] = np.add.reduceat(total, starts[filled]) / (j + 1)
            power *= a
            total *= b
            total += power

        mass_after = _after(moments[:, 0], mass_beyond)[:, None]
        excess_after = _after(moments[:, 1] + mass_after[:, 0], excess_beyond / width)[:, None]
        factorials = np.array([float(math.factorial(j)) for j in range(_ORDER + 2)])
        survival = (moments[:, 1:-1] + mass_after) / factorials[1:-1]
        excess = (moments[:, 2:] + mass_after) / factorials[2:] + excess_after / factorials[1:-1]
        return survival * width, excess * width * width


def _after(values: Reals, beyond: float) -> Reals:
    """For each cell, the sum over the later cells and what lies beyond them all."""
    return np.cumsum(np.append(values[1:], beyond)[::-1])[::-1]


def _sum_cells(table: Reals, w: Complexes) -> Complexes:
    """The sum over cells i and powers j of ``table[i, j] * exp(i w) * w**j``."""
    side = math.isqrt(len(table)) + 1
    steps = np.arange(side)[:, None] * w
    starts = (np.exp(side * steps)[:, None] * np.exp(steps)).reshape(-1, w.size)[: len(table)]
    by_power = (table.T @ starts.view(np.float64)).view(w.dtype)
    total: Complexes = by_power[-1]
    for row in by_power[-2::-1]:
        total = total * w + row
    return total
