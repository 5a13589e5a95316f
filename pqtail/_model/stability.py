"""Whether every queue is bounded or stable, in a model whose load may be 1 or more."""

import math

from pqtail._model.charges import charged_share
from pqtail._model.classes import JobClass, Port

#: Rates that sum to 1 in decimal may fall short of it in binary.
FULL_LOAD = 1 - 1e-14


def servers_text(model: Port) -> str:
    """What follows a class's load, or its sure share, in a message."""
    return "of the server" if model.servers == 1 else f"of the {model.servers} servers"


def sure_shares(model: Port) -> dict[str, float]:
    """The servers' worth that each class can count on, if the others drop nothing."""
    scheduler, sure, left = model.scheduler, {}, float(model.servers)
    works = {
        c.name: scheduler._shares[c.name] * _work_per_share(model, c)
        for c in model.classes
        if c.name in scheduler._shares
    }
    for each in model.classes:
        if each.name not in works:
            sure[each.name], left = left, max(left - each.load, 0.0)
    # Those who ask least for their weight get all of it, and the others share the rest.
    group = sorted(
        (c for c in model.classes if c.name in works), key=lambda c: c.load / works[c.name]
    )
    for own in group:
        room, weight = left, math.fsum(works.values())
        for peer in group:
            if peer is not own and peer.load < room * works[peer.name] / weight:
                room, weight = room - peer.load, max(weight - works[peer.name], works[own.name])
        sure[own.name] = room * works[own.name] / weight
    return sure


def _work_per_share(model: Port, job_class: JobClass) -> float:
    if model.scheduler._counts_jobs:
        return job_class.service.mean
    return 1 / charged_share(model, job_class.service)


def uncontained(model: Port) -> JobClass | None:
    """A class that loses no job, and whose queue may grow for ever, if there is one."""
    if model.load < FULL_LOAD:
        return None
    unlimited = [each for each in model.classes if not each._lossy]
    if len(unlimited) == len(model.classes):
        return max(unlimited, key=lambda each: each.load)
    sure = sure_shares(model)
    return next((each for each in unlimited if each.load >= FULL_LOAD * sure[each.name]), None)
