"""Laplace inversion by a filtered Fourier series, with a bound on each source of error."""

import math

import numpy as np

from pqtail.exact._delay import DelayTransform
from pqtail.exact._queue import Queue
from pqtail.exact._transforms import Complexes, Meter, NoAnswer

#: The fewest terms that resolve a smooth tail to rounding.
FEWEST_TERMS = 256

# In multiples of the centre: the times served, where laws may be cut off, and the period.
_NEAREST, _FARTHEST, _HORIZON, _PERIOD = 0.7, 1.3, 2.2, 6.0
# The next period weighs exp(-_DAMPING), and rounding grows by exp(_DAMPING / _PERIOD).
_DAMPING = 30.0
# The filter falls from 1 to 0 like erfc, whose argument runs from -_STEEPNESS to _STEEPNESS.
_STEEPNESS = 6.0
_UNDERFLOW = -750.0
_EPSILON = float(np.finfo(np.float64).eps)


def _filter(terms: int) -> Complexes:
    from scipy.special import erfc

    weights: Complexes = erfc(_STEEPNESS * (2 * np.arange(terms) / terms - 1)) / 2
    weights[0] /= 2
    return weights


class FourierSeries:
    """P(delay > t) - ``queue.direct(t)`` for t near ``centre``."""

    def __init__(self, queue: Queue, centre: float, meter: Meter) -> None:
        if not 1e-140 < centre < 1e140:
            raise NoAnswer("the time is beyond the range of floating point")
        self._queue, self._centre, self._meter = queue, centre, meter
        self._transform = DelayTransform(queue, _HORIZON * centre, meter)
        self._tilts, self._logs = self._transform.tilts(centre)
        self._best = int(np.argmin(self._logs + self._tilts * centre))
        self._shift = float(self._tilts[self._best]) + _DAMPING / (_PERIOD * centre)
        self._step = 2 * math.pi / (_PERIOD * centre)
        self._values: Complexes = np.zeros(0, dtype=np.complex128)
        self._noise: Complexes = np.zeros(0)
        self._terms: dict[int, Complexes] = {}

    def serves(self, t: float) -> bool:
        """Whether this series is about as good at t as one centred there."""
        sizes = self._logs + self._tilts * t
        near = _NEAREST < t / self._centre < _FARTHEST
        return near and bool(sizes[self._best] < sizes.min() + 2)

    def value(self, t: float, terms: int) -> float:
        """The sum of the first ``terms`` terms."""
        if self._log_ceiling(t) < _UNDERFLOW:
            return 0.0
        return float((self._filtered(terms) * self._phases(t, terms)).real.sum()) * self._gain(t)

    def bounded(self, t: float, terms: int) -> tuple[float, float, float]:
        """The value, the error that more terms would lessen, and the error that they would not."""
        if self._log_ceiling(t) < _UNDERFLOW:
            return 0.0, 0.0, 0.0
        half, phases, gain = terms // 2, self._phases(t, terms), self._gain(t)
        total = (self._filtered(terms) * phases).sum()
        # The modulus is the envelope of the change, which a chance crossing of zero cannot hide.
        # At a jump, the worst case, the error is 2.3 times that.
        change = abs(total - (self._filtered(half) * phases[:half]).sum())
        slope = abs(self.value(0.95 * t, half) - self.value(1.05 * t, half)) / (0.1 * t)
        unseen = slope * self._queue.ripple(_PERIOD * self._centre / (0.45 * terms))
        noise = np.abs(self._filtered(terms)) * self._noise[:terms]
        rounding = _EPSILON * (4 * math.sqrt((noise**2).sum()) * gain + 1000 * abs(total * gain))
        aliasing = math.exp(min(self._log_ceiling(t), 0.0) - _DAMPING)
        return total.real * gain, 3 * change * gain + unseen, rounding + aliasing

    def _log_ceiling(self, t: float) -> float:
        """Chernoff's bound on the value. Times exp(-_DAMPING), it bounds the later periods too."""
        tilt = float(self._tilts[self._best])
        return float(self._logs[self._best]) + tilt * t + math.log(1 / t - tilt)

    def _gain(self, t: float) -> float:
        return math.exp(self._logs[self._best] + self._shift * t + math.log(self._step / math.pi))

    def _phases(self, t: float, terms: int) -> Complexes:
        self._meter.work += terms / 4
        turns = (1j * self._step * t) * np.arange(max(terms // 64, 64))
        return np.outer(np.exp(64 * turns[: terms // 64]), np.exp(turns[:64])).ravel()

    def _filtered(self, terms: int) -> Complexes:
        if terms > self._values.size:
            index = np.arange(self._values.size, terms, dtype=np.float64)
            values, magnification = self._transform.along(self._shift, self._step * index)
            if not np.isfinite(values).all():
                raise NoAnswer("its transform is beyond the range of floating point")
            self._values = np.append(self._values, values / math.exp(self._logs[self._best]))
            self._noise = np.append(self._noise, 4 + 2 * magnification + index)
        if terms not in self._terms:
            self._terms[terms] = self._values[:terms] * _filter(terms)
        return self._terms[terms]
