"""Laplace transforms of service laws, in closed form.

With B(z) the transform of a service time X, the queueing formulas need 1 - B(z) and
B(z) - 1 + z E[X], both of which cancel at small z. So laws offer these instead:

- ``survival``, (1 - B(z)) / z: the transform of P(X > x).
- ``excess``, (B(z) - 1 + z E[X]) / z**2: the transform of E[max(X - x, 0)].
"""

import math
import time
from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[Any]  # real or complex

#: The end of every refusal.
ADVICE = "simulate it with pq.quantile or pq.tail_probability (method='auto')"
#: How large the exponent of a tilted weight, exp(-z x), may grow.
MAX_EXPONENT = 600.0
#: The most numbers that one intermediate matrix holds.
BLOCK = 1 << 16


class NoAnswer(Exception):
    """The inversion cannot go on. The message says why."""


class Meter:
    """Counts work, in complex exponentials, so that refusals do not depend on the clock."""

    def __init__(self, deadline: float = math.inf) -> None:
        self.work, self._deadline = 0.0, deadline

    def check_time(self) -> None:
        if time.monotonic() >= self._deadline:
            raise TimeoutError


class Transform(Protocol):
    """A law's transforms, valid where the real part of z exceeds ``-reach``."""

    reach: float

    def survival(self, z: Complexes, meter: Meter) -> Complexes: ...
    def excess(self, z: Complexes, meter: Meter) -> Complexes: ...


def _ramp(w: Complexes) -> Complexes:
    """(1 - exp(-w)) / w."""
    tiny = np.abs(w) < 1e-20
    return np.where(tiny, 1.0, -np.expm1(-w) / np.where(tiny, 1.0, w))


def _bend(w: Complexes) -> Complexes:
    """(exp(-w) - 1 + w) / w**2."""
    small = np.abs(w) < 0.5
    out: Complexes = (1 - _ramp(w)) / np.where(small, 1.0, w)
    out[small] = np.polyval([1 / math.factorial(j) for j in range(16, 1, -1)], -w[small])
    return out


def _log_parts(w: Complexes) -> tuple[Complexes, Complexes]:
    """log(1 + w) / w and (w - log(1 + w)) / w**2. NumPy's complex log1p loses digits."""
    small = np.abs(w) < 0.25
    safe = np.where(small, 1.0, w)
    ratio = np.log(1 + safe) / safe
    bend = (1 - ratio) / safe
    bend[small] = np.polyval([1 / j for j in range(28, 1, -1)], -w[small])
    ratio[small] = 1 - w[small] * bend[small]
    return ratio, bend


class Phases:
    """A mixture of times ``shifts[i]`` plus an exponential of mean ``means[i]``, which may be 0."""

    def __init__(self, weights: Reals, shifts: Reals, means: Reals) -> None:
        self.weights, self.shifts, self.means = weights, shifts, means
        self._shifted = bool(shifts.any())
        self.reach = 1 / max(float(means.max()), float(shifts.max()) / MAX_EXPONENT)

    def survival(self, z: Complexes, meter: Meter) -> Complexes:
        return self._evaluate(z, meter, excess=False)

    def excess(self, z: Complexes, meter: Meter) -> Complexes:
        return self._evaluate(z, meter, excess=True)

    def _evaluate(self, z: Complexes, meter: Meter, *, excess: bool) -> Complexes:
        shifts, means = self.shifts, self.means
        meter.work += z.size * means.size * (2 if self._shifted else 0.2)
        out = np.empty_like(z)
        rows = max(1, BLOCK // means.size)
        for start in range(0, z.size, rows):
            column = z[start : start + rows, None]
            terms = (means**2 if excess else means) / (1 + column * means)
            if self._shifted:
                w = column * shifts
                first = shifts * _ramp(w)
                if excess:
                    first = shifts**2 * _bend(w) + first * means
                terms = first + np.exp(-w) * terms if means.any() else first
            out[start : start + rows] = np.einsum("ij,j->i", terms, self.weights)
        return out


class GammaTransform:
    """The gamma law, for which B(z) = (1 + z mean / shape) ** -shape."""

    def __init__(self, shape: float, mean: float) -> None:
        self._shape, self._mean = shape, mean
        self.reach = -math.expm1(-MAX_EXPONENT / shape) * shape / mean

    def survival(self, z: Complexes, meter: Meter) -> Complexes:
        meter.work += 5 * z.size
        ratio, _ = _log_parts(z * (self._mean / self._shape))
        return np.asarray(self._mean * ratio * _ramp(self._mean * z * ratio))

    def excess(self, z: Complexes, meter: Meter) -> Complexes:
        meter.work += 5 * z.size
        ratio, bend = _log_parts(z * (self._mean / self._shape))
        scaled = ratio**2 * _bend(self._mean * z * ratio) + bend / self._shape
        return np.asarray(self._mean**2 * scaled)


class Mixture:
    """The sum of several laws' transforms, each times its arrival rate."""

    def __init__(self, parts: Sequence[tuple[float, Transform]]) -> None:
        self._parts = [(rate, part) for rate, part in parts if not isinstance(part, Phases)]
        for shifted in (False, True):
            alike = [
                (rate * part.weights, part.shifts, part.means)
                for rate, part in parts
                if isinstance(part, Phases) and part._shifted == shifted
            ]
            if alike:
                self._parts.append((1.0, Phases(*map(np.concatenate, zip(*alike, strict=True)))))
        self.reach = min((part.reach for _, part in parts), default=math.inf)

    def survival(self, z: Complexes, meter: Meter) -> Complexes:
        return sum((r * part.survival(z, meter) for r, part in self._parts), np.zeros_like(z))

    def excess(self, z: Complexes, meter: Meter) -> Complexes:
        return sum((r * part.excess(z, meter) for r, part in self._parts), np.zeros_like(z))
