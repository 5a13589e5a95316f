"""Forms of a solved model that have the same answer, and that only the general estimator takes."""

from collections.abc import Callable
from dataclasses import replace

from paths import as_path
from rare_cases import TARGET, Case, Draw, Subject

import pqtail as pq
from pqtail._model import class_index

Form = Callable[[Draw, pq.Model], Subject]

_MOST_FLOWS = 1_000_000


def job(name: str, arrivals: object, law: object, room: int | None = None) -> pq.JobClass:
    """Numbers stand for a Poisson rate and an exponential mean."""
    return pq.JobClass(
        name,
        arrivals=pq.Poisson(rate=arrivals) if isinstance(arrivals, int | float) else arrivals,
        service=pq.Exponential(mean=law) if isinstance(law, int | float) else law,
        buffer=room and pq.Buffer(jobs=room),
    )


def changed(model: pq.Model, name: str, **changes: object) -> pq.Model:
    classes = [replace(each, **changes) if each.name == name else each for each in model.classes]
    return replace(model, classes=classes)


def named(model: pq.Model, name: str) -> pq.JobClass:
    return model.classes[class_index(model, name)]


def unfilled(draw: Draw, model: pq.Model) -> pq.Model:
    """A buffer that never fills."""
    return model.with_buffer(TARGET, draw.pick(pq.Buffer(jobs=10**9), pq.Buffer(work=1e9)))


def equal_phases(draw: Draw, model: pq.Model) -> pq.Model:
    """An MMPP whose rates are equal."""
    arrivals, leave = named(model, TARGET).arrivals, 1 / draw.between(2, 50)
    if not isinstance(arrivals, pq.Poisson):
        return model
    generator = [[-leave, leave], [2 * leave, -2 * leave]]
    return changed(model, TARGET, arrivals=pq.MMPP(rates=[arrivals.rate] * 2, generator=generator))


def one_hop(draw: Draw, model: pq.Model) -> pq.Path:
    return as_path(model, class_index(model, TARGET), draw.pick(1, 0.3, 0.01))


def group_below(draw: Draw, model: pq.Model) -> Subject:
    """The classes below the target are each cut in two, and share the server by weights."""
    k = class_index(model, TARGET) + 1
    halves = [
        replace(each, name=each.name + half, arrivals=each.arrivals._scaled(0.5))
        for each in model.classes[k:]
        for half in "12"
    ]
    if halves and isinstance(model.scheduler, pq.StrictPriority):
        shares = {each.name: draw.whole(1, 4) for each in halves}
        scheduler = draw.pick(pq.DRR(quanta=shares), pq.WFQ(weights=shares), pq.WRR(weights=shares))
        model = pq.Model([*model.classes[:k], *halves], scheduler)
    return draw.pick(unfilled, equal_phases)(draw, model)


def many_flows(draw: Draw, model: pq.Model) -> pq.Model:
    """A million periodic flows, which are Poisson over any time that is short of their period."""
    arrivals = named(model, TARGET).arrivals
    if not isinstance(arrivals, pq.Poisson):
        return model
    flows = pq.Periodic(period=_MOST_FLOWS / arrivals.rate, flows=_MOST_FLOWS)
    return changed(model, TARGET, arrivals=flows)


def periodic_below(draw: Draw, model: pq.Model) -> pq.Model:
    """A class below a Poisson target bears on it only by its rate and its law."""
    for each in model.classes[class_index(model, TARGET) + 1 :]:
        flows = draw.whole(1, 20)
        arrivals = pq.Periodic(period=flows / each.arrivals.rate, flows=flows)
        model = changed(model, each.name, arrivals=arrivals)
    return unfilled(draw, model)


def lopsided(draw: Draw, model: pq.Model) -> pq.Model:
    """Two classes whose shares are so far apart that the first has strict priority."""
    high, low = (each.name for each in model.classes)
    schedulers = pq.DRR(quanta={high: 1e7, low: 1e-5}), pq.WFQ(weights={high: 1e8, low: 1})
    return replace(model, scheduler=draw.turn(*schedulers))


def put(draw: Draw, case: Case, *forms: Form) -> Case:
    """In each of the forms in turn; by default, of those that suit any port."""
    forms = forms or (unfilled, equal_phases, one_hop, group_below, unfilled, many_flows, one_hop)
    return replace(case, model=draw.turn(*forms)(draw, case.model))


def behind_queues(draw: Draw, case: Case) -> Case:
    """A loss at one hop of a path. M/M/1 queues before it leave the flow a Poisson stream."""
    path = as_path(case.model, class_index(case.model, TARGET), draw.pick(1, 0.5))
    law = path.flow.service
    spare = (0.7 - path.flow.arrivals.rate * law.mean) / law.mean
    hops = [
        pq.Hop(pq.Model([job(TARGET, spare * draw.between(0.2, 1), law)]))
        for _ in range(draw.whole(1, 2))
    ]
    hops.insert(draw.pick(0, 1, len(hops)), path.hops[0])
    return replace(case, model=pq.Path(path.flow, hops))
