"""How many of a pool's servers are busy, if arrivals are Poisson. It only steers the sampling."""

import math

import numpy as np

from pqtail._sampling.plans import Array

#: Buffers can allow more, but for planning a pool's load is at most this.
_MOST_LOAD = 0.999


def log_occupancy(servers: int, load: float) -> Array:
    """The logs of the shares of time with 0 to all the servers busy.

    They are exact for exponential service, and near for any law.
    """
    load = min(max(load, 1e-300), _MOST_LOAD)
    logs = np.r_[0.0, np.cumsum(np.log(servers * load / np.arange(1, servers + 1)))]
    logs[-1] -= math.log1p(-load)
    return np.asarray(logs - np.logaddexp.reduce(logs))


def log_idle_at_most(servers: int, load: float) -> Array:
    """The logs of the shares of time with at most 0 to all the servers idle."""
    return np.logaddexp.accumulate(log_occupancy(servers, load)[::-1])
