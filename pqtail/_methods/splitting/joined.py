"""The sources of one class as a single lane, for theory. They all bear one tilt of the work."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from pqtail._sampling.plans import Array, Sampler
from pqtail._sampling.processes import Inflow, Traffic

#: Takes log z, and returns the growth rate kappa.
Growth: TypeAlias = Callable[[Array], Array]
HUGE = 1e150


class Joined(Traffic):
    """Each of the ``growths`` is that of one source, at the log z of the first."""

    def __init__(self, rate: float, growths: Sequence[Growth]) -> None:
        self._one_phase(rate, rate)
        self._growths = growths

    def growth(self, log_z: Array) -> Array:
        return np.asarray(sum(np.fmin(growth(log_z), HUGE) for growth in self._growths))

    def inflow(self, size: Sampler, log_z: float, log_jumps: Array | None = None) -> Inflow:
        raise TypeError("each source is drawn by itself")
