"""Upper bounds on log E[z^N], where N counts a lane's jobs in a window of time."""

import math

import numpy as np

from pqtail._bounds.sizes import log_mean
from pqtail._sampling.pieces import SCORE
from pqtail._sampling.plans import Array
from pqtail._sampling.traffic import Batched, Modulated, Traffic

#: The least entry of an eigenvector, beside its largest. Any positive vector gives a bound.
_LEAST_ENTRY = 1e-12


class Counts:
    """For each of ``log_z``, which are finite and not negative.

    The log is at most ``slope`` times the window's length, plus ``offset``. If the window ends at
    one of the lane's own jobs, and counts those before it, it is at most ``before_own`` more.
    """

    def __init__(self, traffic: Traffic, log_z: Array) -> None:
        self._traffic, self._log_z = traffic, log_z
        self._peak = float(traffic.phase_rates.max()) * np.expm1(log_z)
        self.slope, self.offset, self.before_own = self._peak, 0 * log_z, 0 * log_z
        if traffic.flows:
            self.slope, self.offset = traffic.rate * log_z, traffic.flows * log_z
        elif isinstance(traffic, Batched):
            batches = log_mean(log_z, traffic.sizes.rows[:, SCORE], traffic.sizes.probs)
            self.slope = traffic.batch_rate * np.expm1(batches)
            self.before_own = np.log(np.where(log_z > 0, self.slope / self._peak, 1.0))
        elif isinstance(traffic, Modulated):
            self.slope, self.offset = _perron(traffic, log_z)
            self.before_own += math.log(traffic.phase_rates.max() / traffic.rate)

    def within(self, lengths: Array) -> Array:
        """By length and z."""
        traffic, lengths = self._traffic, lengths[:, None]
        if traffic.flows:
            periods, part = np.divmod(lengths / traffic.period, 1)
            each = periods * self._log_z + np.log1p(part * np.expm1(self._log_z))
            return np.asarray(traffic.flows * each)
        logs = self.slope * lengths + self.offset
        return np.asarray(np.fmin(logs, self._peak * lengths) if traffic.phases > 1 else logs)


def _perron(traffic: Modulated, log_z: Array) -> tuple[Array, Array]:
    """If A h <= k h for a positive h, then exp(A t) h <= exp(k t) h; so h need not be exact."""
    matrices = traffic.generator + np.expm1(log_z)[:, None, None] * np.diag(traffic.phase_rates)
    values, vectors = np.linalg.eig(matrices)
    h = np.abs(vectors[np.arange(log_z.size), :, values.real.argmax(axis=1)])
    h = np.maximum(h / h.max(axis=1, keepdims=True), _LEAST_ENTRY)
    slopes = (np.einsum("zij,zj->zi", matrices, h) / h).max(axis=1)
    return np.maximum(slopes, traffic.rate * log_z), np.log(
        h @ traffic.phase_shares / h.min(axis=1)
    )
