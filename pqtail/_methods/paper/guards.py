"""Whether a sample of switching cycles has lost sight of some long delays.

Its weights cannot show what it never drew. Rates that are far too strong, or a search that settled
on the jobs behind its first levels, can leave them perfectly even.
"""

import math

import numpy as np

from pqtail._methods.paper.departures import Departures
from pqtail._methods.paper.planner import Rates, SwitchingPlanner
from pqtail._run.curve import Curve
from pqtail._run.sample import Sample, Steps, Streams
from pqtail._sampling.layout import Layout

#: Cycles under the workload's tilt can be very long. So their sample starts with a few, and stops
#: at so many events for each that it may have.
_FIRST_CYCLES, _EVENTS = 100, 20
#: It counts if it has so many effective cycles, and lies higher by so many standard errors.
_SEEN, _ERRORS = 10, 3.5
#: The long jobs of a class matter if they make this share of the tail's relative error. The run
#: must then expect to draw so many of them.
_MATTER, _LEAST_DRAWN = 0.5, 20


def workload_sample(layout: Layout, streams: Streams, level: float, most: int) -> Steps[Sample]:
    """Under the workload's tilt, which is never too strong."""
    planner = SwitchingPlanner(layout, "ldp", Departures())
    sample = planner.sample(
        streams, planner.plan(planner.workload_tilt(), level), np.array([level])
    )
    sample.plain_cycles, cycles = most, _FIRST_CYCLES
    while sample.cycles < most and sample.sums.events < _EVENTS * most:
        yield from sample.grow_to(min(cycles, most))
        cycles *= 3
    return sample


def falls_short(curve: Curve, workload: Curve) -> bool:
    """Whether the curve lies clearly below that of `workload_sample`."""
    tail, error = _read(curve, float(workload.levels[0]))
    least = workload.tail[0] * math.exp(-_ERRORS * math.hypot(workload.relative_error[0], error))
    return bool(workload.effective_cycles[0] >= _SEEN and tail < least)


def undrawn_class(
    planner: SwitchingPlanner, rates: Rates, sample: Sample, level: float
) -> str | None:
    """A class whose longest jobs make such a delay by themselves, and are hardly ever drawn."""
    layout, (tail, error) = planner.layout, _read(sample.curve(), level)
    size = level * (1 - layout.load(layout.higher))
    for lane in layout.relevant:
        law = planner.laws[lane]
        blocked = layout.lanes[lane].traffic.rate * float(law.excess(np.array([size]))[0])
        if blocked > _MATTER * error * tail:
            share = law.tilted(float(rates.thetas[lane]), math.inf)[1].beyond(size)
            opening = sample.cycles * rates.arrivals[lane] / sum(rates.arrivals)
            if opening * share < _LEAST_DRAWN:
                return layout.lanes[lane].name
    return None


def _read(curve: Curve, level: float) -> tuple[float, float]:
    """The tail and its relative error, which is taken to be at most 1."""
    at = min(int(np.searchsorted(curve.levels, level)), curve.levels.size - 1)
    return float(np.interp(level, curve.levels, curve.tail)), min(curve.relative_error[at], 1.0)
