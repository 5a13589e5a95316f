"""Arrivals with independent gaps, and their tilts.

A tilt favours short gaps: it multiplies a gap's density by z exp(-kappa gap), where kappa is the
growth rate that goes with z. The next gap is drawn when a job comes, and is weighed at once.
"""

import math

import numpy as np

from pqtail._model import Law
from pqtail._sampling.laws import cut
from pqtail._sampling.plans import Array, Sampler, Source
from pqtail._sampling.processes import Inflow, Traffic

#: Growth rates, 6% apart, in units of the rate of jobs.
_KAPPAS = np.geomspace(1e-7, 1e12, 750)
#: A gap counts towards the variance up to these multiples of its mean, as a heavy tail has none.
_GAPS = np.r_[0.0, np.geomspace(1e-2, 1e3, 200)]


class Renewing(Traffic):
    memoryless = False

    def __init__(self, law: Law) -> None:
        self._one_phase(1 / law.mean, 1 / law.mean)
        pieces = cut(law, law.mean)
        self._gaps, self.first_gap = pieces.whole, pieces.residual.sampler()
        self._kappas = self.rate * _KAPPAS
        log_zs = -self._gaps.log_mgf(-self._kappas, math.inf)
        self._log_zs = np.maximum.accumulate(np.clip(log_zs, 1e-300, _KAPPAS))

    @property
    def variance(self) -> float:
        excess = self._gaps.excess(gaps := _GAPS / self.rate)
        square = float((excess[1:] + excess[:-1]) @ np.diff(gaps))
        return self.rate * max(square * self.rate**2 - 1, 0.0)

    def growth(self, log_z: Array) -> Array:
        logs = np.log(np.maximum(log_z, 1e-300))
        table = np.interp(logs, np.log(self._log_zs), np.log(self._kappas), right=math.inf)
        return np.where(log_z < self._log_zs[0], self.rate * log_z, np.exp(table))

    def inflow(self, size: Sampler, log_z: float, log_jumps: Array | None = None) -> Inflow:
        kappa = min(float(self.growth(np.array(log_z))), self._kappas[-1]) if log_z > 0 else 0.0
        gap = self._gaps.sampler(-kappa)
        source = Source(size, (math.inf,), -gap.log_norm, gap=gap)
        return Inflow(source, np.zeros(1), np.array([[gap.theta]]))
