"""Kingman's bound on the work that a lane would have waiting at a server of its own.

Look back in time. If a job weighs z on average, then z^N(s) exp(-kappa s) h(phase) is a
supermartingale, for a kappa and an h that depend on z. So at a server of speed kappa / theta, more
work than x waits with a probability of at most C exp(-theta x), where C is the mean of h over its
least value in a phase that sends.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pqtail._bounds.counts import Counts
from pqtail._bounds.sizes import MOST_LOG_Z
from pqtail._sampling.plans import Array
from pqtail._sampling.processes import Traffic
from pqtail._sampling.traffic import Modulated, Steady

#: Each log z is rounded up to one of these, which are 2% apart.
_LOG_ZS = np.geomspace(1e-8, MOST_LOG_Z, 1200)
#: A process with more phases than this is taken to send at its peak, as its table would be slow.
_MOST_PHASES = 8
#: The terms of a kappa are off by less than this share of their sizes.
_ROUNDING = 1e-14


class Kingman(NamedTuple):
    kappa: Array
    #: log C at any time; and at one of the lane's jobs, for the work of those before it.
    anytime: Array
    before_own: Array


class Workload:
    """Periodic flows get the figures of Poisson traffic, which bound only E[exp(theta x)]."""

    def __init__(self, traffic: Traffic) -> None:
        if isinstance(traffic, Modulated) and traffic.phases <= _MOST_PHASES:
            table = _modulated(traffic.phase_rates.tobytes(), traffic.generator.tobytes())
        else:
            even = traffic.flows or traffic.phases > 1
            peak = float(traffic.phase_rates.max())
            with np.errstate(all="ignore"):
                counts = Counts(Steady(peak) if even else traffic, _LOG_ZS)
            table = Kingman(counts.slope, 0 * _LOG_ZS, counts.before_own)
        # A power under 1 of a supermartingale is one too, so a row serves any less z in proportion.
        self._rows = np.c_[np.array(table) / _LOG_ZS, np.full(3, math.inf)]

    def at(self, log_z: Array) -> Kingman:
        return Kingman(*self._rows[:, np.searchsorted(_LOG_ZS, log_z)] * log_z)


@lru_cache(maxsize=64)
def _modulated(phase_rates: bytes, generator: bytes) -> Kingman:
    """Any positive h will do, with the kappa that it calls for. The eigenvector has the least."""
    rates = np.frombuffer(phase_rates)
    traffic = Modulated(rates, np.frombuffer(generator).reshape(rates.size, -1))
    shares = traffic.phase_shares
    with np.errstate(all="ignore"):
        backwards = traffic.generator.T * shares / shares[:, None]
        matrices = backwards + np.expm1(_LOG_ZS)[:, None, None] * np.diag(rates)
        values, vectors = np.linalg.eig(np.nan_to_num(matrices, posinf=0.0, neginf=0.0))
        h = np.abs(vectors[np.arange(_LOG_ZS.size), :, values.real.argmax(axis=1)]) + 1e-300
        terms = matrices * h[:, None, :] / h[:, :, None]
        kappa = (terms.sum(axis=2) + _ROUNDING * np.abs(terms).sum(axis=2)).max(axis=1)
        h /= h[:, rates > 0].min(axis=1, keepdims=True)
        return Kingman(kappa, np.log(h @ shares), np.log(h @ (shares * rates) / traffic.rate))
