"""The guard against bursts that a run has not seen."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pqtail._run.sample import Sample
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array
from pqtail._sampling.traffic import Traffic

#: How far the visits to a phase may be from their long-run number, and the fewest to go by.
_TOLERANCE, _LEAST_VISITS = 0.3, 20
#: A phase with less than this times the tail, of its class's jobs, cannot move the tail.
NEGLIGIBLE_PHASE = 1e-3


def fast_phases(traffic: Traffic, least_share: float) -> NDArray[np.bool_]:
    """Which phases are faster than the mean, and bring over ``least_share`` of the jobs."""
    matters = traffic.phase_shares * traffic.phase_rates > least_share * traffic.rate
    return matters & (traffic.phase_rates > traffic.rate * (1 + 1e-9))


def unseen_bursts(
    layout: Layout,
    sample: Sample,
    least_share: float,
    boosts: Sequence[Array] = (),
    rough_visits: int = 0,
) -> list[str]:
    """A fast phase that the run has hardly visited may hide most of the tail.

    Phases with less than ``least_share`` of their class's jobs are let be. ``boosts`` say, by lane
    and phase, how many times as often as truly the plan visits each. With ``rough_visits``, about
    that many visits are enough.
    """
    for index in layout.relevant:
        lane = layout.lanes[index]
        traffic = lane.traffic
        if traffic.phases == 1:
            continue
        time = sample.sums.extras["elapsed"][0]
        expected = time * traffic.phase_shares * traffic.jumps.sum(axis=1)
        visits = sample.sums.extras["visits"][index, : traffic.phases]
        unseen = visits * (boosts[index] if boosts else 1) < (rough_visits or _LEAST_VISITS)
        if not rough_visits:
            unseen |= np.abs(visits - expected) > _TOLERANCE * expected
        if (unseen & fast_phases(traffic, least_share)).any():
            return [f"the run is too short to have seen the bursts of class {lane.name!r}"]
    return []
