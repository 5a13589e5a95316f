"""Bounds for a port with buckets, WRED or a memory, from a plain port that does no better.

docs/background/bounds.md has the arguments.
"""

import math
from dataclasses import replace
from typing import Any

from pqtail._model import Buffer, JobClass, Model, StrictPriority
from pqtail._model.changes import faster_model
from pqtail._model.charges import overhead_time
from pqtail._model.limits import OF_CLASS, Bucket
from pqtail._model.model import Overloaded, remade
from pqtail._model.rules import cells_of, extreme_costs, reserved_cells, thresholds_of, tokens_of

#: A port's shaper holds a job up for at most so many more jobs than a slow link does.
_HELD = 2
#: An average that lags is bounded by the queue's excess over this share of its threshold.
_UNDER_AVERAGE = 0.95


def plain_port(model: Model, own: JobClass) -> Model | None:
    """With the fixed buffers alone. None if a shaper can hold back a class that delays ``own``."""
    shares, place = model.scheduler._shares, model.classes.index(own)
    present = [c for c in model.classes if c.arrivals.rate or c is own]
    above = [c for c in model.classes[:place] if c.name not in shares]
    rivals = present if own.name in shares else [*above, own]
    ranked = not any(c.guarantee for c in present if c is not own and c not in above)
    if any(c.shaper for c in (rivals if ranked else present) if c in present):
        return None
    none: dict[str, Any] = dict.fromkeys(OF_CLASS)
    classes = [replace(c, buffer=_fixed(c), **none) for c in model.classes]
    plain: dict[str, Any] = {"classes": classes, "shaper": None, "memory": None, "slas": ()}
    if not ranked:  # Whatever the order is, the server is busy with somebody.
        classes.append(classes.pop(place))
        plain["scheduler"] = StrictPriority()
    found = remade(model, Overloaded, **plain)
    if not model.shaper:
        return found
    if math.isinf(slowness := max(_slowness(model, model.shaper, c) for c in present)):
        return None
    found = remade(found, Overloaded, tx_ring=model.tx_ring + _HELD)
    return faster_model(found, 1 / max(slowness, 1.0), Overloaded)


def loss_ports(model: Model, own: JobClass) -> list[tuple[float, Model]] | None:
    """The class's loss is at most the sum of its losses in these, each times its factor.

    None if that is not known.
    """
    found = []
    if own.policer:
        if (alone := _policed(model, own)) is None:
            return None
        found.append((1.0, alone))
    rooms = [(1.0, room) for room in (_fixed(own),) if room]
    if own.wred:
        factor, room = _below_wred(model, own)
        if room is None:
            return None
        rooms.append((factor, room))
    if own.buffer and own.buffer.alpha:
        if (room := _sure_memory(model, own)) is None:
            return None
        rooms.append((1.0, room))
    if not rooms:
        return found
    if (plain := plain_port(model, own)) is None:
        return None
    index = plain._position(own.name)
    slowness = plain.classes[index].service.mean / own.service.mean
    return found + [(x, _with_room(plain, index, room._scaled(slowness))) for x, room in rooms]


def _fixed(c: JobClass) -> Buffer | None:
    sized = c.buffer and (c.buffer.work or c.buffer.jobs is not None)
    return Buffer(jobs=c.buffer.jobs, work=c.buffer.work) if c.buffer and sized else None


def _with_room(plain: Model, index: int, room: Buffer) -> Model:
    classes = list(plain.classes)
    classes[index] = replace(classes[index], buffer=room)
    return remade(plain, Overloaded, classes=classes)


def _slowness(model: Model, bucket: Bucket, c: JobClass) -> float:
    """The most time that a job's tokens take, over its own: that of the shortest or the longest."""
    tokens, overhead = tokens_of(model, bucket), overhead_time(model)
    least, most = c.service._range
    if math.isinf(most):
        return math.inf
    shortest = tokens.cost(least, least - overhead)
    return max(tokens.cost(most, most - overhead) / most, shortest and shortest / (least or 1e-300))


def _holds_a_job(model: Model, own: JobClass, work: float) -> Buffer | None:
    return Buffer(work=work) if work >= own.service._range[1] - overhead_time(model) else None


def _policed(model: Model, own: JobClass) -> Model | None:
    """Its tokens are no fewer than the room at a server of their rate, with one job in service."""
    assert own.policer
    tokens, slowness = tokens_of(model, own.policer), _slowness(model, own.policer, own)
    if not 0 < slowness < math.inf:
        return None
    alone: Model = Overloaded(
        [JobClass(own.name, arrivals=own.arrivals, service=own.service)], time_unit=model.time_unit
    )
    alone = faster_model(alone, 1 / slowness, Overloaded)
    longest = max(alone.classes[0].service._range[1], extreme_costs(model, tokens, own)[1])
    if tokens.depth < 2 * longest:
        return None
    return _with_room(alone, 0, Buffer(work=tokens.depth - longest))


def _below_wred(model: Model, own: JobClass) -> tuple[float, Buffer | None]:
    """It drops at most so many jobs for each that finds this room full."""
    (least, _), (most, by_work) = thresholds_of(model, own)
    assert own.wred
    least = least if own.wred.probability else most
    lags = own.wred.weight < 1
    size = least * _UNDER_AVERAGE if lags else least
    if by_work:
        room, step = _holds_a_job(model, own, size), own.service._range[1]
    else:
        size, step = math.floor(size), 1.0
        room = Buffer(jobs=int(size)) if size else None
    if not (lags and room):
        return 1.0, room
    return (most + step / own.wred.weight - size) / (least - size), room


def _sure_memory(model: Model, own: JobClass) -> Buffer | None:
    """The room that it has even if the others have filled their shares in turn."""
    cells, overhead = cells_of(model), overhead_time(model)

    def cells_for(time: float) -> float:
        return (
            (time - overhead) / cells.cell + 1
            if cells.cell
            else time - overhead
            if cells.by_work
            else 1
        )

    free, over, alpha = cells.size, 0.0, 0.0
    for c in model.classes:
        if c.buffer and c.buffer.alpha and c is own:
            alpha = c.buffer.alpha
        elif c.buffer and c.buffer.alpha and c.arrivals.rate:
            free, over = free / (1 + c.buffer.alpha), over + cells_for(c.service._range[1])
    room = reserved_cells(model, own) + max(free - over, 0.0) * alpha / (1 + alpha)
    if not cells.by_work:
        return Buffer(jobs=math.floor(room)) if room >= 1 else None
    least = own.service._range[0]
    if cells.cell:  # The shortest jobs waste most of their cells.
        room *= (least - overhead) / cells_for(least)
    return _holds_a_job(model, own, room)
