"""Buffers that a class is sure of in a shared memory.

docs/background/bounds.md has the arguments.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from pqtail._bounds.relaxed import most_held, most_work
from pqtail._model import Batch, Buffer, JobClass, Model, OnOff, Poisson
from pqtail._model.charges import overhead_time
from pqtail._model.rules import cells_of, reserved_cells

#: A chance that is far under any SLA on a loss.
RARE = 1e-18


class Modest(NamedTuple):
    """At any time, a class has more than so many cells with at most this chance."""

    cells: float
    chance: float


def holds_a_job(model: Model, own: JobClass, work: float) -> Buffer | None:
    return Buffer(work=work) if work >= own.service._range[1] - overhead_time(model) else None


def _sharers(model: Model, own: JobClass | None = None) -> dict[JobClass, float]:
    """With their alphas."""
    present = (c for c in model.classes if c.arrivals.rate or c is own)
    return {c: c.buffer.alpha for c in present if c.buffer and c.buffer.alpha}


def _least_work(model: Model, c: JobClass) -> float:
    """For each cell that its jobs take. One that just spills into a further cell wastes most."""
    cell, (least, most) = cells_of(model).cell, (x - overhead_time(model) for x in c.service._range)
    if not cell:
        return 1.0
    count = math.ceil(least / cell * (1 + 1e-9)) or 1
    return min(least / count, cell * count / (count + 1) if most >= cell * count else math.inf)


def _as_buffer(model: Model, c: JobClass, cells: float) -> Buffer | None:
    """Whatever fits in it takes no more cells."""
    if not cells_of(model).by_work:
        return Buffer(jobs=math.floor(cells)) if cells >= 1 else None
    return holds_a_job(model, c, cells * _least_work(model, c))


def sure_memory(model: Model, own: JobClass, modest: Mapping[JobClass, Modest]) -> Buffer | None:
    """The room that it has even if the others, but the modest, have filled their shares in turn."""
    cells, alphas = cells_of(model), _sharers(model, own)
    alpha, filling = alphas.pop(own), [c for c in alphas if c not in modest]
    free = cells.size / math.prod(1 + alphas[c] for c in filling)
    free -= sum(each.cells for each in modest.values())
    for c in filling:
        longest = c.service._range[1] - overhead_time(model)
        free -= longest / cells.cell + 1 if cells.cell else longest if cells.by_work else 1
    return _as_buffer(model, own, reserved_cells(model, own) + max(free, 0.0) * alpha / (1 + alpha))


def modest_sharers(
    model: Model, overflow: Callable[[JobClass, Buffer | None], float]
) -> dict[JobClass, Modest]:
    """They share half of what the others may leave. ``overflow`` bounds a class's at its arrivals.

    With these processes, that bound holds at any time too.
    """
    alphas = _sharers(model)
    tried = [c for c in alphas if isinstance(c.arrivals, Poisson | Batch | OnOff)]
    while tried:
        left = cells_of(model).size / math.prod(1 + alphas[c] for c in alphas if c not in tried)
        cells = left / (2 * len(tried))
        found: dict[JobClass, Modest] = {}
        for c in tried:
            room, most = _as_buffer(model, c, cells), most_held(model, c)
            chance = 0.0 if _covers(room, most, c) else overflow(c, room)
            found |= {c: Modest(cells, chance)} if chance <= RARE else {}
        if len(found) == len(tried):
            return found
        tried = list(found)
    return {}


def _covers(room: Buffer | None, most: Buffer | None, c: JobClass) -> bool:
    if not (room and most):
        return False
    if room.work:
        return most_work(most, c) <= room.work
    return most.jobs is not None and most.jobs <= (room.jobs or 0)


def beside_modest(
    model: Model, own: JobClass, modest: Mapping[JobClass, Modest]
) -> tuple[float, Buffer | None] | None:
    """The share of its jobs that find one of them with more cells, and the others' room."""
    if not isinstance(own.arrivals, Poisson | Batch | OnOff):
        return None
    bursts = own.arrivals if isinstance(own.arrivals, OnOff) else None
    peak = 1 + bursts.mean_off / bursts.mean_on if bursts else 1.0
    return peak * sum(each.chance for each in modest.values()), sure_memory(model, own, modest)


def crowded_memory(model: Model, own: JobClass) -> Buffer | None:
    """The work that waits in all the classes together, with a job that the memory refuses."""
    cells, alphas = cells_of(model), _sharers(model, own)
    if not cells.by_work or own.shaper:
        return None
    least = min(_least_work(model, c) for c in alphas)
    return holds_a_job(model, own, cells.size * alphas[own] / (1 + alphas[own]) * least)
