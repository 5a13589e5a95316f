"""Control variates: figures of each cycle whose means are known to be 0.

Any multiples of them can be added to the denominator D. That leaves the ratio's mean as it is, and
where they follow the cycle's weight, it cancels most of the noise.
"""

import numpy as np

from pqtail._sampling.plans import Array

#: Only this share of the fitted multiples is used. The noise that is left then still outweighs that
#: of the rarer routes to a long delay, which a run may be too short to have measured.
_SHARE = 0.9
#: The fit needs this many effective cycles, and is used if it would remove this share of variance.
_LEAST_EFFECTIVE, _WORTHWHILE = 20.0, 0.5


def best_denominator(y: float, y2: float, yd: Array, d: Array, d2: Array) -> Array:
    """The multiples of D and of the controls, from the sums at one level."""
    plain: Array = np.eye(d.size)[0]
    scales = np.sqrt(np.diag(d2)[1:])
    if not (scales.all() and y * y >= _LEAST_EFFECTIVE * y2 > 0):
        return plain
    ratio = d[0] / y
    shared = ratio * yd[1:] - d2[0, 1:]
    among = d2[1:, 1:] / np.outer(scales, scales)
    fit = np.linalg.lstsq(among, shared / scales, rcond=1e-6)[0] / scales
    variance = ratio * (ratio * y2 - 2 * yd[0]) + d2[0, 0]
    mixed: Array = np.r_[1.0, _SHARE * fit]
    return mixed if fit @ shared >= _WORTHWHILE * variance and mixed @ d > 0 else plain
