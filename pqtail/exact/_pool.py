"""Pools whose classes share one exponential law.

The number in the system is then that of M/M/c, whatever the order of service. While all the servers
are busy, they end jobs as one server of c times the speed would. So a job waits with Erlang's
probability, and then as long as it would wait at that server, given that it had to.
"""

import math

from pqtail._errors import UnsupportedModelError
from pqtail._model import Exponential, JobClass, Model
from pqtail._model.checks import brief
from pqtail.exact._transforms import ADVICE

#: Means that differ by less than this share are one, but for the rounding of units.
_SAME_MEAN = 1e-12


def shares_one_exponential(model: Model) -> bool:
    laws = [each.service for each in model.classes if each.arrivals.rate]
    return all(
        type(law) is Exponential and math.isclose(law.mean, laws[0].mean, rel_tol=_SAME_MEAN)
        for law in laws
    )


def check_pool(model: Model, own: JobClass) -> None:
    """Refuse a pool that has no formula."""
    scheduler = model.scheduler
    bursty = [c for c in model.classes if c.arrivals.rate and not c.arrivals._poisson]
    if scheduler._preemptive:
        why = "under preemption"
    elif scheduler._shares and not scheduler._counts_jobs:
        why = f"under {scheduler._rule}, which goes by the jobs' sizes"
    elif not shares_one_exponential(model):
        why = "unless all its classes share one exponential law"
    elif bursty:
        why = (
            f"where class {brief(bursty[0].name)} has {type(bursty[0].arrivals).__name__} arrivals"
        )
    else:
        return
    raise UnsupportedModelError(
        f"pq.exact has no formula for class {brief(own.name)} in a pool {why}; {ADVICE}"
    )


def chance_of_blocking(servers: int, offered: float) -> float:
    """Erlang's B formula, by a recursion that subtracts nothing."""
    blocked = 1.0
    for count in range(1, servers + 1):
        blocked = offered * blocked / (count + offered * blocked)
    return blocked


def chance_of_waiting(servers: int, load: float) -> float:
    """Erlang's C formula."""
    blocked = chance_of_blocking(servers, servers * load)
    return blocked / (1 - load * (1 - blocked))
