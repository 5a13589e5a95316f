"""Plain ports that serve a class no better than a port with shapers and guarantees does.

docs/background/bounds.md has the arguments.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from pqtail._bounds.demands import (
    Buckets,
    Demand,
    Hindered,
    Owed,
    Shaping,
    behind_all,
    by_limited_share,
)
from pqtail._model import WFQ, Buffer, JobClass, Model, Poisson, StrictPriority, scale_law
from pqtail._model.changes import faster_model
from pqtail._model.charges import byte_time, overhead_time
from pqtail._model.limits import OF_CLASS, Bucket
from pqtail._model.model import Overloaded, remade
from pqtail._model.rules import Tokens, extreme_costs, thresholds_of, tokens_of
from pqtail._sampling.layout import Layout


class Plain(NamedTuple):
    model: Model
    #: If given, any job can be in the way, and the server may do so much work beyond any demand.
    latency: float | None = None
    #: If given, only the demand behind all holds, and the server has this much time in hand.
    credit: float | None = None
    #: If any is given, only the demand by share holds, with these. They are by class.
    owed: Mapping[str, Owed] = {}
    shapings: Mapping[str, Shaping] = {}

    def demands(self, name: str, metric: str) -> tuple[Layout, list[Demand] | None]:
        """The class's layout, and the demands that hold if not all do."""
        kind = Layout if self.latency is None else Hindered
        layout = kind(self.model, self.model._position(name), metric)
        if isinstance(layout, Hindered):
            layout.hindrance = self.latency or 0.0
        if self.owed or self.shapings:
            lanes = list(enumerate(lane.name for lane in layout.lanes))
            owed = {i: self.owed[each] for i, each in lanes if each in self.owed}
            shapings = {i: self.shapings[each] for i, each in lanes if each in self.shapings}
            return layout, by_limited_share(layout, Buckets(owed, shapings))
        if self.credit is None:
            return layout, None
        demand = behind_all(layout)
        finite = math.isfinite(demand.latency)
        return layout, [replace(demand, latency=demand.latency - self.credit)] * finite


#: Each way gives a bound: the sum over its parts, of the least over each part's ports.
Ways = list[list[list[Plain]]]


def ways(model: Model, own: JobClass, *, whole: bool = False) -> Ways:
    """The ports drop only at `most_held`. In ``whole`` ones, every class's work counts."""
    if not model.shaper:
        return [[list(_ports(model, own, 1.0, whole=whole))]]
    slow = max(1.0, *(slowness(model, model.shaper, c) for c in _present(model, own)))
    if math.isinf(slow):
        return []
    found = [[list(_ports(model, own, slow, whole=whole))]]
    # Either the port's tokens have not run out in this busy period, or its burst has been sent.
    depth, shaped = tokens_of(model, model.shaper).depth, _shaped_others(model, own)
    lasts = [_served_last(model, own, slow, [])]
    lasts += [_served_last(model, own, slow, shaped)] if shaped and not whole else []
    if spent := [each._replace(credit=depth) for each in lasts if each]:
        found.append([list(_ports(model, own, 1.0, whole=whole)), spent])
    return found


def slowness(model: Model, bucket: Bucket, c: JobClass) -> float:
    """The most time that a job's tokens take, over its own: that of the shortest or the longest."""
    tokens, overhead = tokens_of(model, bucket), overhead_time(model)
    least, most = c.service._range
    shortest = tokens.cost(least, least - overhead)
    if math.isinf(most) or (shortest and not least):
        return math.inf
    return max(tokens.cost(most, most - overhead) / most, shortest and shortest / least)


def token_speed(model: Model, tokens: Tokens, c: JobClass) -> float:
    """The most work for each unit of the tokens' time. A padded job may pay only for its size."""
    (least, most), (shortest, longest) = extreme_costs(model, tokens, c), c.service._range
    if len(c._sources) == 1 and c.service._padded:
        least = tokens.cost(shortest, min(c.service._padded[0]) * byte_time(model))
    if not (least > 0 and most > 0) or math.inf in (most, longest):
        return math.inf
    return max(shortest / least, longest / most)


def fixed_buffer(c: JobClass) -> Buffer | None:
    sized = c.buffer and (c.buffer.work or c.buffer.jobs is not None)
    return Buffer(jobs=c.buffer.jobs, work=c.buffer.work) if c.buffer and sized else None


def most_held(model: Model, c: JobClass) -> Buffer | None:
    """What its queue never passes: the least of its fixed buffer, and of where WRED drops all."""
    found, longest = [fixed_buffer(c)], c.service._range[1]
    if c.wred and math.isfinite(longest):
        most, by_work = thresholds_of(model, c)[1]
        lag = math.ceil(1 / c.wred.weight)
        found.append(Buffer(work=most + lag * longest) if by_work else Buffer(jobs=int(most) + lag))
    return min(filter(None, found), key=lambda buffer: most_work(buffer, c), default=None)


def most_work(buffer: Buffer, c: JobClass) -> float:
    return buffer.work or (buffer.jobs or 0) * c.service._range[1]


def bare_port(model: Model) -> Model:
    none: dict[str, Any] = dict.fromkeys(OF_CLASS)
    classes = [replace(c, buffer=most_held(model, c), **none) for c in model.classes]
    return remade(model, Overloaded, classes=classes, shaper=None, memory=None, slas=())


def _present(model: Model, own: JobClass) -> list[JobClass]:
    return [c for c in model.classes if c.arrivals.rate or c is own]


def _shaped_others(model: Model, own: JobClass) -> list[JobClass]:
    return [c for c in _present(model, own) if c.shaper and c is not own]


def _ports(model: Model, own: JobClass, slow: float, *, whole: bool) -> Iterator[Plain]:
    """On a link that is so many times as slow."""
    shares, present = model.scheduler._shares, _present(model, own)
    above = [c for c in present[: present.index(own)] if c.name not in shares]
    peers = [c for c in present if c.name in shares and own.name in shares]
    # Its own guarantee takes turns from its peers, whose backlogs it may meet later.
    owed = [
        c
        for c in present
        if c.guarantee and c not in above
        if c in peers or (c is not own and (c.name not in shares or c.guarantee.first))
    ]
    shaped = [c for c in present if c.shaper and c is not own and c in (*above, *peers, *owed)]
    found: list[Plain | None] = []
    if not whole:
        limited = [c for c in peers if c in owed or c.shaper] if peers[1:] else []
        if limited and not isinstance(model.scheduler, WFQ):
            found.append(_in_order(model, own, slow, shaped, owed, limited))
        if not limited or any(c in limited for c in (*shaped, *owed)):
            found.append(_in_order(model, own, slow, shaped, owed, []))
    if whole or own.shaper or shaped or owed:
        found.append(_served_last(model, own, slow, []))
    if own.shaper and not whole and (others := _shaped_others(model, own)):
        found.append(_served_last(model, own, slow, others))
    return filter(None, found)


def _in_order(
    model: Model,
    own: JobClass,
    slow: float,
    shaped: Sequence[JobClass],
    owed: Sequence[JobClass],
    kept: Sequence[JobClass],
) -> Plain | None:
    """The scheduler stays. The ``kept`` classes keep their buckets, as the class does its shaper.

    Any other that is ``shaped`` counts by its tokens alone, and one that is ``owed`` by them too.
    """
    gone = [c for c in shaped if c not in kept]
    buckets: list[tuple[JobClass, Bucket | None]] = [(c, c.shaper) for c in gone]
    buckets += [(c, c.guarantee) for c in owed if c not in (*gone, *kept)]
    bare, names = bare_port(model), [c.name for c in gone]
    classes = [_silent(c) if c.name in names else c for c in bare.classes]
    plain = _slowed(model, remade(bare, Overloaded, classes=classes), slow, slow, buckets, 0.0)
    if not plain:
        return None
    longer = plain.model.classes[model._position(own.name)].service.mean / own.service.mean
    guarantees = {c.name: _owed(model, c, longer) for c in kept if c.guarantee}
    if not math.isfinite(sum(map(sum, guarantees.values()))):
        return None
    shapings = {c.name: _shaping(model, c, longer) for c in (own, *kept) if c.shaper}
    return plain._replace(owed=guarantees, shapings=shapings)


def _shaping(model: Model, c: JobClass, longer: float) -> Shaping:
    """In a port whose jobs take so many times as long."""
    assert c.shaper
    tokens = tokens_of(model, c.shaper)
    longest = extreme_costs(model, tokens, c)[1]
    slack = tokens.depth if c.shaper.debt else tokens.depth - longest
    return Shaping(slowness(model, c.shaper, c) / longer, longest, slack)


def _owed(model: Model, c: JobClass, longer: float) -> Owed:
    """Likewise. A class that its shaper has held back may be owed as soon as it may send."""
    assert c.guarantee
    speed, burst = _let_by(model, c, c.guarantee, longer)
    floor = max(speed, _let_by(model, c, c.shaper, longer)[0] if c.shaper else 0.0)
    return Owed(speed, burst, floor, 2 * longer * c.service._range[1])


def _let_by(model: Model, c: JobClass, bucket: Bucket, longer: float) -> tuple[float, float]:
    """The most speed and burst, likewise."""
    tokens = tokens_of(model, bucket)
    speed = longer * token_speed(model, tokens, c)
    return speed, speed * tokens.depth + (model.tx_ring + 2) * longer * c.service._range[1]


def _served_last(
    model: Model, own: JobClass, slow: float, gone: Sequence[JobClass]
) -> Plain | None:
    """Whatever the order is, the server is busy with somebody, or idles for somebody's tokens.

    So a shaped class's job counts with its tokens' time. Those that are ``gone`` count by tokens.
    """
    shaped = [c for c in _present(model, own) if c.shaper and c not in gone]
    costs = {c.name: slow + max(slowness(model, c.shaper, c) - 1, 0) for c in shaped if c.shaper}
    if math.inf in costs.values():
        return None
    # A buffer goes by the link's framing, so the link is slowed as the class asked about is.
    bare, unit = bare_port(model), costs.get(own.name, slow)
    names, classes = [c.name for c in gone], []
    for c in bare.classes:
        if c.name != own.name:
            longer = scale_law(c.service, costs.get(c.name, slow) / unit)
            classes.append(
                _silent(c) if c.name in names else replace(c, buffer=None, service=longer)
            )
    classes.append(bare.classes[bare._position(own.name)])
    plain = remade(bare, Overloaded, classes=classes, scheduler=StrictPriority())
    owing = sum(costs[c.name] * c.service._range[1] for c in shaped)
    found = _slowed(model, plain, slow, unit, [(c, c.shaper) for c in gone], owing)
    return found and found._replace(credit=0.0)


def _slowed(
    model: Model,
    plain: Model,
    slow: float,
    unit: float,
    buckets: Sequence[tuple[JobClass, Bucket | None]],
    latency: float,
) -> Plain | None:
    """``plain`` so many times as slow as ``unit`` says, and less all that the buckets let by."""
    left = 1.0
    for c, bucket in buckets:
        assert bucket
        speed, burst = _let_by(model, c, bucket, slow)
        left, latency = left - speed, latency + burst
    if left <= 0 or math.isinf(latency):
        return None
    hindered = latency or slow > 1
    return Plain(faster_model(plain, left / unit, Overloaded), latency / left if hindered else None)


def _silent(c: JobClass) -> JobClass:
    return JobClass(c.name, arrivals=Poisson(rate=0), service=c.service)
