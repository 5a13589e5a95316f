"""The least pressure at which a short plain run shows some SLA to be violated.

No search needs to look beyond it, and it bounds the answer even if every estimate runs out of time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pqtail._model import SLA
from pqtail._planning.axes import Axis
from pqtail._planning.oracle import Oracle
from pqtail._planning.probes import FARTHEST_FLANK, FLANK
from pqtail._planning.screens import screen

#: Of each run: as small as that of a look's sure side, since a wrong one would mislead the search.
_RISK = 3e-5
#: Jobs all but never meet so far below the model's own pressure: a factor of half a million. Much
#: further, and the clock of a plain run would lose their sizes.
_DEEPEST = 13.0
#: The most of the time left that the runs take.
_SHARE = 0.25


class Fence(NamedTuple):
    pressure: float = math.inf
    sla: SLA | None = None
    #: Whether it drops too many jobs even when they all but never meet.
    hopeless: bool = False


def find_fence(oracle: Oracle, axis: Axis, slas: Sequence[SLA], start: float) -> Fence:
    """Every SLA is known to hold just below ``start``, or else nothing is known."""
    (floor, ceiling), fence = axis.span(exact=False), Fence()
    pressure, step, clear = start, FARTHEST_FLANK, -math.inf
    with oracle.budget.portion(_SHARE):
        while not oracle.budget.spent():
            pressure = min(max(pressure, floor), ceiling)
            found = screen(oracle, axis.model(pressure), slas, _RISK / len(slas), quick=True)
            if not found:
                clear = pressure
            else:
                drops = [sla for sla, seen in found.items() if sla.loss or math.isinf(seen.low)]
                alone = pressure < axis.start - _DEEPEST
                fence = Fence(pressure, next(iter(drops or found)), alone and bool(drops))
                if alone or pressure == floor:
                    break
            if clear == ceiling or fence.pressure - clear <= FLANK:
                break
            if math.isfinite(fence.pressure - clear):
                pressure = (clear + fence.pressure) / 2
            else:
                pressure, step = pressure + (-step if found else step), min(2 * step, 4.0)
    return fence
