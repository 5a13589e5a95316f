"""The first generator of models whose tail comes from a rare input. `cells` lists them."""

from collections.abc import Callable
from dataclasses import replace

import rare_forms as forms
from rare_cases import TARGET, Case, Draw, stored_cells
from rare_forms import changed, job, named, put
from rare_solvers import PROBE, Chain, Exact, Solver, Transform
from study import Cell

import pqtail as pq
from pqtail._model import class_index

#: Adds a rare input to a model, as rare as the number says.
Input = Callable[[pq.Model, float], pq.Model]

#: No rare job is longer, in mean services.
LONGEST = 1e4


def usual_law(draw: Draw, mean: float, smooth: bool) -> object:
    laws = [pq.Exponential(mean=mean), pq.Gamma(shape=draw.between(0.7, 5), mean=mean)]
    mix = pq.Discrete(values=[mean / 2, 3 * mean], probs=[0.8, 0.2])
    return draw.pick(*laws, *([] if smooth else [pq.Deterministic(value=mean), mix]))


def port(draw: Draw, *orders: str, smooth: bool = False, preemptive: bool = False) -> pq.Model:
    """Poisson classes, each named by a letter of one of the ``orders``."""
    names = draw.pick(*orders or ("a", "al", "al", "ha", "hal"))
    load, classes = draw.between(0.2, 0.75), []
    for name, share in zip(names, draw.rng.dirichlet([3] * len(names)), strict=True):
        mean = 1.0 if name == TARGET else draw.between(0.5, 3)
        rate = float(f"{share * load / mean:.3g}")
        classes.append(job(name, rate, usual_law(draw, mean, smooth)))
    return pq.Model(classes, pq.PreemptivePriority() if preemptive else None)


def giant(draw: Draw, model: pq.Model) -> float:
    """A size that makes a long delay by itself."""
    return min(draw.quantile(model, Exact) * draw.between(1.2, draw.pick(5, 300)), LONGEST)


def giant_law(draw: Draw, size: float) -> object:
    laws = pq.Deterministic(value=size), pq.Exponential(mean=size), pq.Gamma(shape=4, mean=size)
    return draw.pick(*laws)


def host(draw: Draw, model: pq.Model) -> pq.JobClass:
    """A class that can delay the target."""
    preemptive = isinstance(model.scheduler, pq.PreemptivePriority)
    return draw.pick(*model.classes[: class_index(model, TARGET) + 1 if preemptive else None])


def seldom(
    law: object, above: bool, name: str = "r", batch: int = 1, room: int | None = None
) -> Input:
    """A class that seldom sends."""

    def add(model: pq.Model, x: float) -> pq.Model:
        own = job(name, pq.Batch(rate=x * batch, size=batch) if batch > 1 else x, law, room)
        return replace(model, classes=[own, *model.classes] if above else [*model.classes, own])

    return add


def atom_in(own: pq.JobClass, size: float) -> Input:
    def add(model: pq.Model, x: float) -> pq.Model:
        values = [own.service.mean / 2, 3 * own.service.mean, size]
        law = pq.Discrete(values=values, probs=[0.8 * (1 - x), 0.2 * (1 - x), x])
        return changed(model, own.name, service=law)

    return add


def component_in(own: pq.JobClass, size: float) -> Input:
    def add(model: pq.Model, x: float) -> pq.Model:
        law = pq.HyperExponential(probs=[1 - x, x], means=[own.service.mean, size])
        return changed(model, own.name, service=law)

    return add


def batch_in(own: pq.JobClass, jobs: int, usual: int = 1) -> Input:
    def add(model: pq.Model, x: float) -> pq.Model:
        size = pq.Discrete(values=[usual, jobs], probs=[1 - x, x])
        return changed(model, own.name, arrivals=pq.Batch(rate=own.arrivals.rate, size=size))

    return add


def phase_in(own: pq.JobClass, peak: float, length: float) -> Input:
    """The rarity is the phase's share of the time."""

    def add(model: pq.Model, x: float) -> pq.Model:
        generator = [[-x / length, x / length], [1 / length, -1 / length]]
        arrivals = pq.MMPP(rates=[own.arrivals.rate, peak], generator=generator)
        return changed(model, own.name, arrivals=arrivals)

    return add


def bursts(peak: float, length: float, name: str = "r", room: int = 3) -> Input:
    """An on-off class above the others, which is seldom on."""

    def add(model: pq.Model, x: float) -> pq.Model:
        arrivals = pq.OnOff(rate=peak * x, mean_on=length, mean_off=length * (1 - x) / x)
        return replace(model, classes=[job(name, arrivals, 1, room), *model.classes])

    return add


def both(first: Input, second: Input, ratio: float = 1.0) -> Input:
    return lambda model, x: second(first(model, x), x * ratio)


def sized_input(draw: Draw, model: pq.Model, size: float) -> Input:
    """Any input that brings one job of about that size."""
    own, preemptive = host(draw, model), isinstance(model.scheduler, pq.PreemptivePriority)
    alone = seldom(giant_law(draw, size), above=preemptive or draw.pick(True, False))
    return draw.pick(alone, atom_in(own, size), component_in(own, size))


def delay(
    draw: Draw, model: pq.Model, rare: Input, solver: type[Solver] = Exact, order: int = 1
) -> Case:
    return draw.delay(lambda x: rare(model, x), solver, order)


def loss(draw: Draw, model: pq.Model, rare: Input, order: int = 1) -> Case:
    return draw.loss(lambda x: rare(model, x), order)


# Ports with a formula.


def class_below(draw: Draw) -> Case:
    model = port(draw)
    return put(draw, delay(draw, model, seldom(giant_law(draw, giant(draw, model)), False)))


def class_above(draw: Draw) -> Case:
    model = port(draw)
    return put(draw, delay(draw, model, seldom(giant_law(draw, giant(draw, model)), True)))


def rare_target(draw: Draw) -> Case:
    """The target seldom sends. It waits for a giant of its own, or of another rare class."""
    model, own_giant = port(draw, "al", "ha", "hal"), draw.seed % 2
    draw.metric = "wait" if own_giant else draw.metric
    model = changed(model, TARGET, arrivals=pq.Poisson(rate=draw.between(1e-9, 1e-4)))
    law = giant_law(draw, giant(draw, model))

    def own(model: pq.Model, x: float) -> pq.Model:
        return changed(model, TARGET, arrivals=pq.Poisson(rate=x), service=law)

    case = delay(draw, model, own if own_giant else seldom(law, draw.pick(True, False)))
    return put(draw, case, forms.unfilled, forms.equal_phases, forms.one_hop)


def atom(draw: Draw) -> Case:
    model = port(draw)
    return put(draw, delay(draw, model, atom_in(host(draw, model), giant(draw, model))))


def component(draw: Draw) -> Case:
    model = port(draw)
    return put(draw, delay(draw, model, component_in(host(draw, model), giant(draw, model))))


def heavy_law(draw: Draw, mean: float) -> object:
    return draw.pick(
        pq.LogNormal(mean=mean, cv=draw.between(0.6, 2)),
        pq.Pareto(shape=draw.between(3.5, 6), mean=mean),
        pq.Weibull(shape=draw.between(0.35, 0.8), mean=mean),
    )


def heavy(draw: Draw) -> Case:
    """The far bands of a smooth tail, in a usual class or in one that seldom sends."""
    model = port(draw)
    if draw.seed % 3 == 2:
        rare = seldom(heavy_law(draw, draw.between(5, 50)), draw.pick(True, False))
        return put(draw, delay(draw, model, rare))
    own = host(draw, model)
    model = changed(model, own.name, service=heavy_law(draw, own.service.mean))
    return put(draw, draw.as_it_is(model, Exact))


def preemptive(draw: Draw) -> Case:
    model = port(draw, "ha", "hal", preemptive=True)
    case = delay(draw, model, sized_input(draw, model, giant(draw, model)))
    return put(draw, case, forms.unfilled, forms.equal_phases, forms.one_hop)


def climb(draw: Draw) -> Case:
    """A rare job that is too short by itself, and needs an ordinary climb as well."""
    model = port(draw)
    size, own = draw.quantile(model, Exact) * draw.between(0.25, 0.7), host(draw, model)
    alone = seldom(pq.Deterministic(value=size), draw.pick(True, False))
    return put(draw, delay(draw, model, draw.pick(alone, alone, atom_in(own, size))))


def either(draw: Draw) -> Case:
    """Two rare inputs of like weight, each of which is enough."""
    model = port(draw)
    size, factor = giant(draw, model), draw.between(1, 10)
    other = seldom(giant_law(draw, min(size * factor, LONGEST)), draw.pick(True, False), "s")
    rare = both(sized_input(draw, model, size), other, draw.between(0.1, 1) / factor)
    return put(draw, delay(draw, model, rare))


def two_at_once(draw: Draw) -> Case:
    """Jobs of a fixed size, of which the tail needs two: the weight is that of their meeting."""
    model = port(draw, smooth=True)
    size = min(draw.quantile(model, Exact) * draw.between(2, 20), LONGEST / 2)
    law, x = pq.Deterministic(value=size), (draw.weight * draw.tail) ** 0.5 / size
    rare = both(seldom(law, True), seldom(law, draw.pick(True, False), "s"))
    return put(draw, draw.as_it_is(rare(model, x), Exact))


def periodic_blocker(draw: Draw) -> Case:
    """The classes below the target are periodic, the rare one too if it is there."""
    model = port(draw, "al", "hal")
    case = delay(draw, model, sized_input(draw, model, giant(draw, model)))
    return put(draw, case, forms.periodic_below)


def weighted(draw: Draw) -> Case:
    """The target itself is under DRR or WFQ."""
    model = port(draw, "al", "ha")
    size, own = giant(draw, model), host(draw, model)
    rare = draw.pick(atom_in, component_in)(own, size)
    if draw.seed % 3 == 2:
        model, rare = port(draw, "a"), seldom(giant_law(draw, size), draw.pick(True, False))
    return put(draw, delay(draw, model, rare), forms.lopsided)


def _batch_jobs(draw: Draw, model: pq.Model) -> int:
    return max(round(min(draw.quantile(model, Exact) * draw.between(0.5, 20), 2000)), 5)


def batch_size(draw: Draw) -> Case:
    model = port(draw, smooth=True, preemptive=draw.seed % 4 == 3)
    own = draw.pick(*model.classes[: class_index(model, TARGET) + 1])
    case = delay(draw, model, batch_in(own, _batch_jobs(draw, model), draw.whole(1, 2)), Transform)
    return put(draw, case, forms.unfilled, forms.one_hop, forms.group_below)


def batch_class(draw: Draw) -> Case:
    model = port(draw, smooth=True, preemptive=draw.seed % 4 == 3)
    rare = seldom(usual_law(draw, 1.0, True), True, batch=_batch_jobs(draw, model))
    return put(draw, delay(draw, model, rare, Transform))


# Markov chains.


def small_port(draw: Draw, *orders: str, servers: int = 1) -> pq.Model:
    """Exponential classes. All but the target have small buffers."""
    names = draw.pick(*orders or ("a", "al", "ha"))
    load = servers * draw.between(0.2, 0.5)
    classes = []
    for name, share in zip(names, draw.rng.dirichlet([5] * len(names)), strict=True):
        mean, room = (1.0, None) if name == TARGET else (draw.between(0.5, 1.5), draw.whole(2, 4))
        classes.append(job(name, float(f"{share * load / mean:.3g}"), mean, room))
    return pq.Model(classes, servers=servers)


def with_room(draw: Draw, model: pq.Model) -> pq.Model:
    return model.with_buffer(TARGET, pq.Buffer(jobs=draw.whole(10, 40)))


def long_jobs(draw: Draw, longest: float = 500) -> Input:
    return seldom(draw.between(20, longest), draw.pick(True, False), room=2)


def some_phase(draw: Draw, model: pq.Model) -> Input:
    peak, length = model.servers * draw.between(0.7, 2), draw.between(10, 300)
    own = draw.pick(*model.classes[: class_index(model, TARGET) + 1])
    return draw.pick(phase_in(own, peak / own.service.mean, length), bursts(peak, length))


def some_batch(draw: Draw, model: pq.Model) -> Input:
    jobs = draw.whole(15, 60)
    above = seldom(draw.between(1, 3), True, batch=jobs, room=jobs)
    return draw.pick(batch_in(named(model, TARGET), jobs), above)


def phase(draw: Draw) -> Case:
    model = small_port(draw, "a", "a", "al")
    rare = phase_in(named(model, TARGET), draw.between(0.7, 1.5), draw.between(10, 200))
    if draw.seed % 2:
        model = with_room(draw, small_port(draw))
        rare = some_phase(draw, model)
    return delay(draw, model, rare, Chain)


def buffered(draw: Draw) -> Case:
    """The delay of the jobs that a small buffer lets in."""
    model = with_room(draw, small_port(draw, "a", "al"))
    mixed = component_in(host(draw, model), draw.between(20, 500))
    batch = seldom(draw.between(1, 3), True, batch=(jobs := draw.whole(20, 60)), room=jobs)
    return delay(draw, model, draw.turn(long_jobs(draw), mixed, batch), Chain)


def loss_long_job(draw: Draw) -> Case:
    model = small_port(draw)
    mixed = component_in(host(draw, model), draw.between(10, 3000))
    return loss(draw, model, draw.turn(long_jobs(draw, 3000), mixed))


def loss_batch(draw: Draw) -> Case:
    model = small_port(draw, "a", "al")
    return loss(draw, model, some_batch(draw, model))


def loss_phase(draw: Draw) -> Case:
    model = small_port(draw)
    return loss(draw, model, some_phase(draw, model))


def loss_two_bursts(draw: Draw) -> Case:
    """Neither burst overloads the server by itself."""
    model, length = pq.Model([job(TARGET, draw.between(0.05, 0.15), 1)]), draw.between(50, 500)
    peak = draw.between(0.4, 0.55)
    return loss(draw, model, both(bursts(peak, length, "r", 4), bursts(peak, length, "s", 4)), 2)


def among_short_jobs(draw: Draw) -> Case:
    """A light class above many short jobs. A climb of a few long ones rivals its rare batch."""
    servers, draw.weight = draw.turn(1, 1, 1, 1, 2), draw.between(0.3, 10)
    rate, short = servers * draw.between(0.03, 0.5), draw.between(0.02, 0.5)
    flood = float(f"{draw.between(0.4, 3) * (servers - rate) / short:.3g}")
    classes = [job(TARGET, rate, 1), job("l", flood, short, draw.whole(3, 8))]
    model, rare = pq.Model(classes, servers=servers), batch_in(classes[0], draw.whole(20, 40))
    if draw.seed % 4 == 3:
        return delay(draw, with_room(draw, model), rare, Chain)
    case = loss(draw, model, rare)
    return put(draw, case, forms.one_hop) if draw.seed % 8 == 1 else case


def light_loss(draw: Draw) -> Case:
    """A buffer of a few jobs fills within one service, about as often as through a rare input."""
    draw.weight, short = draw.between(0.3, 10), draw.between(0.05, 0.5)
    own = job(TARGET, draw.between(0.02, 0.1), 1)
    other = job("o", float(f"{draw.between(0.1, 0.5) / short:.3g}"), short, draw.whole(3, 6))
    model = draw.turn(
        pq.Model([own, other]),
        pq.Model([other, own], pq.PreemptivePriority()),
        pq.Model([own, other], tx_ring=1),
    )
    burst = phase_in(own, draw.between(0.7, 3), draw.between(10, 100))
    return loss(draw, model, draw.pick(burst, batch_in(own, draw.whole(6, 30))))


def _scheduled(draw: Draw, model: pq.Model, rare: Input, scheduler: Callable) -> Case:
    def add(model: pq.Model, x: float) -> pq.Model:
        model = rare(model, x)
        return replace(model, scheduler=scheduler(model))

    if draw.seed % 2:
        return loss(draw, model, add)
    return delay(draw, model.with_buffer(TARGET, pq.Buffer(jobs=draw.whole(6, 14))), add, Chain)


def round_robin(draw: Draw) -> Case:
    """Losses and delays of a class under WRR. The rare class is in the round, or above it."""
    model = small_port(draw, "al")
    weights = {"a": draw.whole(1, 3), "l": draw.whole(1, 2), "r": draw.pick(0, 1)}

    def scheduler(model: pq.Model) -> pq.WRR:
        return pq.WRR(weights={c.name: weights[c.name] for c in model.classes if weights[c.name]})

    jobs = draw.whole(8, 14)
    batch = draw.pick(batch_in(named(model, TARGET), 3 * jobs), seldom(5, True, "r", jobs, jobs))
    rare = draw.turn(seldom(draw.between(20, 500), True, room=1), some_phase(draw, model), batch)
    return _scheduled(draw, model, rare, scheduler)


def preempted(draw: Draw) -> Case:
    """Losses and delays of a class with a buffer, under preemption."""
    model = small_port(draw, "ha")
    rare = draw.turn(seldom(draw.between(20, 500), True, room=2), some_phase(draw, model))
    rare = draw.pick(rare, rare, some_batch(draw, model))
    return _scheduled(draw, model, rare, lambda _: pq.PreemptivePriority())


def _pool_of_long_jobs(draw: Draw) -> tuple[pq.Model, Input]:
    model, size = small_port(draw, "a", servers=draw.pick(2, 2, 3, 4)), draw.between(20, 150)
    alone = seldom(size, draw.pick(True, False), room=2)
    return model, draw.turn(alone, component_in(model.classes[0], size))


def pool_long_jobs(draw: Draw) -> Case:
    """Long jobs must hold several servers at once. A response would just be one's own length."""
    model, rare = _pool_of_long_jobs(draw)
    draw.metric = "wait" if draw.seed % 2 else draw.metric
    model = with_room(draw, model) if draw.seed % 3 == 0 else model
    return delay(draw, model, rare, Chain, model.servers)


def pool_loss(draw: Draw) -> Case:
    model, rare = _pool_of_long_jobs(draw)
    return loss(draw, model, rare, model.servers)


def pool_surge(draw: Draw) -> Case:
    """A rare phase or batch at a pool of up to 12: losses and delays."""
    model = small_port(draw, "a", "a", "al", servers=draw.pick(2, 3, 6, 12))
    rare = draw.pick(some_phase(draw, model), some_batch(draw, model))
    if draw.seed % 2:
        return loss(draw, model, rare)
    return delay(draw, model.with_buffer(TARGET, pq.Buffer(jobs=60)), rare, Chain)


# Paths.


def hop_input(draw: Draw, hop: pq.Model, size: float) -> Input:
    above = seldom(1.0, True, batch=max(round(min(size, 1000)), 5))
    own = draw.pick(*(each for each in hop.classes if each.name != TARGET), hop.classes[0])
    alone = seldom(giant_law(draw, size), draw.pick(True, False))
    return draw.pick(alone, above, *([component_in(own, size)] if own.name != TARGET else []))


def path_delay(draw: Draw, flow: pq.Flow, hops: list[pq.Model], inputs: dict[int, Input]) -> Case:
    def build(x: float) -> pq.Path:
        models = (inputs[i](hop, x) if i in inputs else hop for i, hop in enumerate(hops))
        return pq.Path(flow, map(pq.Hop, models))

    return draw.delay(build, Transform)


def probes(draw: Draw) -> tuple[pq.Flow, list[pq.Model]]:
    flow = pq.Flow(TARGET, arrivals=pq.Poisson(rate=draw.between(0.01, 0.3)), service=PROBE)
    return flow, [port(draw, "a", "a", "al", "ha", smooth=True) for _ in range(draw.whole(2, 4))]


def _probed_input(draw: Draw, hop: pq.Model, size: float) -> Input:
    own = named(hop, TARGET)
    batch = batch_in(own, max(round(min(size, 1000)), 5))
    return draw.pick(hop_input(draw, hop, size), component_in(own, size), batch)


def path_probe(draw: Draw) -> Case:
    """A flow of probes, and a rare input at any one hop."""
    flow, hops = probes(draw)
    at = draw.pick(draw.whole(0, len(hops) - 1), len(hops) - 1)
    rare = _probed_input(draw, hops[at], draw.between(30, LONGEST))
    return path_delay(draw, flow, hops, {at: rare})


def path_pair(draw: Draw) -> Case:
    """Rare inputs at two hops. On odd seeds they have one fixed size, and the tail needs both."""
    (flow, hops), size = probes(draw), draw.between(100, 1000)
    if draw.seed % 2 == 0:
        inputs = {at: _probed_input(draw, hops[at], size) for at in (0, len(hops) - 1)}
        return path_delay(draw, flow, hops, inputs)
    rare, x = seldom(pq.Gamma(shape=50, mean=size), False), (draw.weight * draw.tail) ** 0.5 / size
    hops = [rare(hops[0], x), *hops[1:-1], rare(hops[-1], x)]
    return draw.as_it_is(pq.Path(flow, map(pq.Hop, hops)), Transform)


def path_flow(draw: Draw) -> Case:
    """A flow with a load of its own passes M/M/1 queues, and meets a rare input at the last hop."""
    draw.metric, rate, law = "response", draw.between(0.02, 0.2), pq.Exponential(mean=1)
    hops = [pq.Model([job(TARGET, draw.between(0.1, 0.5), law)]) for _ in range(draw.whole(1, 3))]
    hops.append(changed(port(draw, smooth=True), TARGET, service=law))
    rare = hop_input(draw, hops[-1], draw.between(30, LONGEST))
    flow = pq.Flow(TARGET, arrivals=pq.Poisson(rate=rate), service=law)
    return path_delay(draw, flow, hops, {len(hops) - 1: rare})


def path_loss(draw: Draw) -> Case:
    model, jobs = small_port(draw, "a", "al"), draw.whole(20, 60)
    burst = bursts(draw.between(0.7, 2), draw.between(10, 300))
    rare = draw.turn(long_jobs(draw), seldom(1.0, True, batch=jobs, room=jobs), burst)
    return forms.behind_queues(draw, loss(draw, model, rare))


FAMILIES = {
    class_below: 14,
    class_above: 14,
    rare_target: 8,
    atom: 14,
    component: 14,
    heavy: 15,
    preemptive: 9,
    climb: 14,
    either: 8,
    two_at_once: 8,
    periodic_blocker: 8,
    weighted: 12,
    batch_size: 10,
    batch_class: 8,
    phase: 12,
    buffered: 9,
    loss_long_job: 10,
    loss_batch: 8,
    loss_phase: 8,
    loss_two_bursts: 4,
    among_short_jobs: 16,
    light_loss: 12,
    round_robin: 12,
    preempted: 6,
    pool_long_jobs: 12,
    pool_loss: 8,
    pool_surge: 8,
    path_probe: 14,
    path_pair: 8,
    path_flow: 8,
    path_loss: 9,
}


def cells() -> list[Cell]:
    return stored_cells(FAMILIES)
