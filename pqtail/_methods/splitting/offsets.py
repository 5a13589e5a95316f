"""The clumps of traces' offsets that replicas are drawn with (csrc/tapes.pxd).

Like those of periodic flows, they form a grid over the width of the window and over how rare the
clump is. All the traces share each, at one tilt for each unit of work.
"""

import math
from typing import NamedTuple

import numpy as np

from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array
from pqtail._sampling.replays import TILTS, Replayed
from pqtail._sampling.surges import traced

#: The narrowest window holds about so many jobs, unless it is then over the first share of the
#: lead; and it is never under the second.
_FEWEST_JOBS, _COARSE, _FINE = 2.0, 1 / 64, 2.0**-14
#: No tilt goes beyond this share of the cost of the very heaviest windows.
_FULLEST = 0.97
#: A replica that must start so far before its span, as a share of a trace, counts one whole loop.
_WHOLE = 0.25
#: A window may end at so many places within its own width.
STEPS = 4


class Clump(NamedTuple):
    #: By lane, as the core's Window; and the masses of each trace that has a part in it.
    windows: Array
    masses: tuple[Array | None, ...]
    width: float


def whole_loop(layout: Layout, lead: float) -> float:
    """The longest period of the lone traces that a replica plays whole; 0 if there is none."""
    return max(
        (t.profile.period for t in _traces(layout).values() if _is_whole(t, lead)), default=0
    )


def trace_clumps(layout: Layout, folds: float, lead: float, step: float) -> list[Clump]:
    """For a tail of about exp(-``folds``). Strengths are ``step`` standard deviations apart."""
    traces = {i: t for i, t in _traces(layout).items() if not _is_whole(t, lead)}
    if not traces:
        return []
    rate = sum(each.rate for each in traces.values())
    least = max(min(_FEWEST_JOBS / rate, _COARSE * lead), _FINE * lead)
    widest = min(math.floor(math.log2(lead)), max(t.profile.widest for t in traces.values()))
    powers = range(widest, min(math.floor(math.log2(least)), widest) - 1, -1)
    return [
        clump for power in powers for clump in _of_width(layout, traces, 2.0**power, folds, step)
    ]


def _traces(layout: Layout) -> dict[int, Replayed]:
    lanes = (layout.lanes[i].traffic for i in range(len(layout.lanes)))
    wanted = traced(layout, layout.relevant)
    return {i: t for i, t in enumerate(lanes) if i in wanted and isinstance(t, Replayed)}


def _is_whole(trace: Replayed, lead: float) -> bool:
    return trace.copies == 1 and lead >= _WHOLE * trace.profile.period


def _of_width(
    layout: Layout, traces: dict[int, Replayed], width: float, folds: float, step: float
) -> list[Clump]:
    traces = {i: t for i, t in traces.items() if width <= 2.0**t.profile.widest}
    spreads = {i: t.profile.spread(width) for i, t in traces.items()}
    thetas = {
        i: spreads[i].thetas * t.profile.mean / layout.lanes[i].law.mean for i, t in traces.items()
    }
    prices = np.unique(np.concatenate(list(thetas.values())))
    costs = sum(
        t.copies * np.interp(prices, thetas[i], spreads[i].costs) for i, t in traces.items()
    )
    costs = np.asarray(costs)
    # Where one clump brings many of the late jobs, it is rarer than they are.
    peaks = (spreads[i].most / (t.rate * t.profile.mean * width) for i, t in traces.items())
    top = min(folds + math.log(max(*peaks, 1.0)), _FULLEST * float(costs[-1]))
    strengths = np.arange(math.sqrt(2 * top), step / 2, -step)
    wanted = prices[np.minimum(np.searchsorted(costs, strengths**2 / 2), prices.size - 1)]
    tilts = {i: np.minimum(np.searchsorted(thetas[i], wanted), TILTS.size - 1) for i in traces}
    tables = {i: t.profile.tables(width, tilts[i].tolist()) for i, t in traces.items()}
    clumps = []
    for k in range(wanted.size):
        windows = np.zeros((len(layout.lanes), 4))
        masses: list[Array | None] = [None] * len(layout.lanes)
        for i, trace in traces.items():
            masses[i], log_mgf = tables[i][k]
            windows[i] = width, 0.0, spreads[i].thetas[tilts[i][k]], trace.copies * log_mgf
        clumps.append(Clump(windows, tuple(masses), width))
    return clumps
