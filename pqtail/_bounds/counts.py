"""Upper bounds on log E[z^N], where N counts a lane's jobs in a window of time."""

import math

import numpy as np

from pqtail._bounds.sizes import log_mean
from pqtail._sampling.pieces import SCORE
from pqtail._sampling.plans import Array
from pqtail._sampling.processes import Traffic
from pqtail._sampling.traffic import Batched, Modulated

#: An eigenvalue is off by less than this share of the largest in size.
_ROUNDING = 1e-14


class Counts:
    """For each of ``log_z``, which are finite and not negative.

    The log is at most ``slope`` times the window's length, plus ``offset``. If the window ends at
    one of the lane's own jobs, and counts those before it, it is at most ``before_own`` more.
    """

    def __init__(self, traffic: Traffic, log_z: Array) -> None:
        self._traffic, self._log_z = traffic, log_z
        peak = float(traffic.phase_rates.max()) * np.expm1(log_z)
        self.slope, self.offset, self.before_own = peak, 0 * log_z, 0 * log_z
        if traffic.flows:
            self.slope, self.offset = traffic.rate * log_z, traffic.flows * log_z
        elif isinstance(traffic, Batched):
            batches = log_mean(log_z, traffic.sizes.rows[:, SCORE], traffic.sizes.probs)
            self.slope = traffic.batch_rate * np.expm1(batches)
            self.before_own = np.log(np.where(log_z > 0, self.slope / peak, 1.0))
        elif isinstance(traffic, Modulated):
            self.slope = np.fmin(_growth(traffic, log_z), peak)
            squares = float(traffic.phase_shares @ traffic.phase_rates**2)
            self.before_own += math.log(math.sqrt(squares) / traffic.rate)

    def within(self, lengths: Array) -> Array:
        """By length and z."""
        traffic, lengths = self._traffic, lengths[:, None]
        if traffic.flows:
            periods, part = np.divmod(lengths / traffic.period, 1)
            each = periods * self._log_z + np.log1p(part * np.expm1(self._log_z))
            return np.asarray(traffic.flows * each)
        return self.slope * lengths


def _growth(traffic: Modulated, log_z: Array) -> Array:
    """In the norm of the phases' long-run law, exp(A t) grows no faster than A's symmetric part."""
    roots = np.sqrt(traffic.phase_shares)
    scaled = roots[:, None] * traffic.generator / roots
    gains = np.expm1(log_z)[:, None, None] * np.diag(traffic.phase_rates)
    if not np.isfinite(matrices := (scaled + scaled.T) / 2 + gains).all():
        return np.full(log_z.size, math.inf)
    values = np.linalg.eigvalsh(matrices)
    return np.asarray(values[:, -1] + _ROUNDING * np.abs(values).max(axis=1))
