"""The routes to a long delay that a run of splitting cycles must have seen."""

import math

import numpy as np

from pqtail._methods.bursts import NEGLIGIBLE_PHASE, unseen_bursts
from pqtail._methods.splitting.plan import GIANTS, Splitting
from pqtail._methods.splitting.planner import GIANTS_MATTER
from pqtail._run.sample import Sample
from pqtail._sampling.layout import Layout

#: A pilot must meet each fast phase about this often.
_PILOT_VISITS = 5
#: Where giant jobs matter, a pilot must meet the first number of them, and the main run the second.
_PILOT_GIANTS, _LEAST_GIANTS = 8, 30


def unseen_routes(
    layout: Layout, sample: Sample, plan: Splitting, *, rough: bool = False
) -> list[str]:
    """Bursts and giant jobs. A ``rough`` look, as a pilot's is, needs fewer."""
    least = NEGLIGIBLE_PHASE * math.exp(sample.log_scale)
    boosts = [np.exp(weighing.log_boost) for weighing in plan.weighings]
    found = unseen_bursts(layout, sample, least, boosts, _PILOT_VISITS * rough)
    giants = sample.sums.extras["accounts"][:, GIANTS].sum()
    if plan.giant_share > GIANTS_MATTER and giants < (_PILOT_GIANTS if rough else _LEAST_GIANTS):
        found.append("the run has met too few of the jobs that make such a delay by themselves")
    return found
