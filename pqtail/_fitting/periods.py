"""Tells whether timestamps are those of periodic flows."""

import numpy as np

from pqtail._fitting.mmpp_fit import Floats

#: A capture must hold so many periods. Of a long one, so many timestamps are read.
_LEAST_PERIODS, _MOST_READ = 4, 1 << 21
#: The time that N gaps take varies by at most this share of what fewer gaps' does, on average. For
#: a Poisson process the share is 2.
_DIP = 0.05
#: A single flow's gaps have at most this squared coefficient of variation.
_EVEN = 0.01


def periodic_flows(times: Floats) -> int:
    """The least N for which any N gaps in a row take the same time, or 0 if there is none."""
    from scipy.signal import correlate

    times = times[:_MOST_READ]
    count, lags = times.size, np.arange(1, times.size // _LEAST_PERIODS + 1)
    early = np.arange(count) - (times - times[0]) * ((count - 1) / (times[-1] - times[0]))
    early -= early.mean()
    squares = np.r_[0.0, np.cumsum(early * early)]
    products = correlate(early, early, method="fft")[count - 1 + lags]
    spreads = (squares[-1] - squares[lags] + squares[count - lags] - 2 * products) / (count - lags)
    if spreads[0] < _EVEN:
        return 1
    dips = np.flatnonzero(spreads < _DIP * spreads.cumsum() / lags)
    if not dips.size:
        return 0
    # With many flows, N - 1 gaps are nearly as steady as N.
    first = int(dips[0])
    return first + 1 + int(np.argmin(spreads[first : first + first // 2 + 1]))
