"""The second generator: kinds of rarity that the first has not. `cells` lists them."""

from dataclasses import replace

import numpy as np
import rare_forms as forms
import rare_models as first
from rare_cases import TARGET, Case, Draw, stored_cells
from rare_forms import changed, job, named, put
from rare_models import Input, delay, giant, giant_law, host, loss, port, seldom, small_port
from rare_solvers import Chain, Exact, LoneJob, Transform
from study import Cell

import pqtail as pq


def _loss_or_delay(draw: Draw, model: pq.Model, rare: Input, order: int = 1) -> Case:
    if draw.seed % 2:
        return loss(draw, model, rare, order)
    model = model.with_buffer(TARGET, pq.Buffer(jobs=draw.whole(15, 40)))
    return delay(draw, model, rare, Chain, order)


def _mmpp(rates: list[float], moves: np.ndarray) -> pq.MMPP:
    return pq.MMPP(rates=rates, generator=moves - np.diag(moves.sum(axis=1)))


# Laws.


def outlier(draw: Draw) -> Case:
    """One sample in up to a million. Its share is fixed, so the tail follows from the weight."""
    model, count = port(draw, "al", "hal", smooth=True), round(draw.between(2e5, 1e6))
    own, size = draw.pick(*(c for c in model.classes if c.name != TARGET)), draw.between(40, 300)
    samples = np.ceil(8 * draw.rng.gamma(2, own.service.mean / 2, count)) / 8
    samples[0], rate = size, own.arrivals.rate / draw.pick(1, 30, 1000)
    draw.tail = float(f"{min(max(rate * size / count / draw.weight, 1e-10), 1e-4):.3g}")
    arrivals, law = pq.Poisson(rate=rate), pq.Empirical(samples=samples)
    model = changed(model, own.name, arrivals=arrivals, service=law)
    return put(draw, draw.as_it_is(model, Exact))


def far_bin(draw: Draw) -> Case:
    """A thin bin of a histogram, beyond an empty one."""
    draw.tail = max(draw.tail, 1e-9)  # Only pq.exact has this law's transform.
    model = port(draw)
    own, size, width = host(draw, model), giant(draw, model), draw.between(0.01, 1)
    edges = [0, own.service.mean, 3 * own.service.mean, size, size * (1 + width)]

    def add(model: pq.Model, x: float) -> pq.Model:
        law = pq.Histogram(edges=edges, probs=[0.7 * (1 - x), 0.3 * (1 - x), 0, x])
        return changed(model, own.name, service=law)

    return put(draw, delay(draw, model, add))


def class_with_atom(draw: Draw) -> Case:
    """A class that seldom sends, and whose jobs are harmless but for a rare one."""
    model = port(draw, smooth=True)
    size, chance = giant(draw, model), draw.between(1e-6, 1e-3)
    law = pq.Discrete(values=[1, size], probs=[1 - chance, chance])
    if draw.pick(True, False):
        law = pq.HyperExponential(probs=[1 - chance, chance], means=[1, size])
    return put(draw, delay(draw, model, seldom(law, draw.pick(True, False))))


def dust(draw: Draw) -> Case:
    """Dozens of far atoms, or of rare classes, none of which matters by itself."""
    model, count = port(draw, "a", "al", smooth=True), draw.whole(20, 40)
    sizes, own = giant(draw, model) * np.linspace(0.4, 1, count), host(draw, model)

    def atoms(model: pq.Model, x: float) -> pq.Model:
        law = pq.Discrete(values=[own.service.mean, *sizes], probs=[1 - x, *[x / count] * count])
        return changed(model, own.name, service=law)

    def classes(model: pq.Model, x: float) -> pq.Model:
        more = [job(f"r{i}", x / count, float(size)) for i, size in enumerate(sizes)]
        return replace(model, classes=[*model.classes, *more])

    return put(draw, delay(draw, model, draw.turn(atoms, classes)))


def staircase(draw: Draw) -> Case:
    """Components at several scales, each rarer than the last by more than it is longer."""
    model = port(draw, smooth=True)
    own, steps, fall = host(draw, model), np.arange(5), draw.between(300, 3000)
    probs, means = fall**-steps, own.service.mean * draw.between(3, 7) ** steps
    law = pq.HyperExponential(probs=probs / probs.sum(), means=means)
    return put(draw, draw.as_it_is(changed(model, own.name, service=law), Exact))


def spiky_gamma(draw: Draw) -> Case:
    """A light law of so small a shape that nearly all its work is in one job of thousands."""
    model = port(draw, smooth=True)
    shape, scale = draw.between(1e-4, 1e-2), giant(draw, model) / 3
    law = pq.Gamma(shape=shape, mean=shape * scale)
    return put(draw, delay(draw, model, seldom(law, draw.pick(True, False))))


def decoys(draw: Draw) -> Case:
    """The input that matters is neither the commonest of the rare ones nor the largest."""
    model = port(draw, smooth=True)
    usual = draw.quantile(model, Exact)
    model = seldom(pq.Exponential(mean=usual / 30), False, "small")(model, 1e-4)
    model = seldom(first.LONGEST, True, "huge")(model, 1e-3 * draw.tail / first.LONGEST)
    law = giant_law(draw, usual * draw.between(1.5, 10))
    return put(draw, delay(draw, model, seldom(law, draw.pick(True, False))))


# One rare thing inside another.


def giant_in_batch(draw: Draw) -> Case:
    """A rare job in the small batches of a class that seldom sends."""
    model, chance = port(draw, "a", "al", smooth=True), draw.between(1e-5, 1e-3)
    law = pq.HyperExponential(probs=[1 - chance, chance], means=[0.2, giant(draw, model)])
    return put(draw, delay(draw, model, seldom(law, True, batch=draw.whole(3, 8)), Transform))


def giant_in_burst(draw: Draw) -> Case:
    """A rare job in the mild bursts of a class that is seldom on."""
    model, chance = small_port(draw, "a", "al"), draw.between(1e-5, 1e-3)
    law = pq.HyperExponential(probs=[1 - chance, chance], means=[0.1, draw.between(50, 400)])
    burst = first.bursts(draw.between(0.1, 0.5), draw.between(5, 100), room=2)
    return _loss_or_delay(draw, model, lambda m, x: changed(burst(m, x), "r", service=law))


def second_phase(draw: Draw) -> Case:
    """A storm that is reached only through one or two rare phases, which are quiet."""
    model, gates = small_port(draw, "a", "al"), draw.whole(1, 2)
    rate, peak = named(model, TARGET).arrivals.rate, draw.between(0.9, 2.5)
    pause, length, onward = draw.between(1, 100), draw.between(20, 300), draw.between(1e-3, 3e-2)

    def add(model: pq.Model, x: float) -> pq.Model:
        moves = np.diag([x / pause, *[onward / pause] * gates], 1)
        moves[1:, 0] = *[1 / pause] * gates, 1 / length
        return changed(model, TARGET, arrivals=_mmpp([rate, *[rate / 2] * gates, peak], moves))

    return _loss_or_delay(draw, model, add)


# Arrivals.


def crowd(draw: Draw) -> Case:
    """Slow sources in one MMPP. Each is often on, and only several together overload the server."""
    model, sources = small_port(draw, "a"), draw.whole(6, 10)
    rate, needed, length = model.load, draw.whole(4, 6), draw.between(50, 500)
    on = np.arange(sources + 1)

    def add(model: pq.Model, x: float) -> pq.Model:
        moves = (np.diag(x * on[:0:-1], 1) + np.diag(on[1:], -1)) / length
        return changed(model, TARGET, arrivals=_mmpp(rate + on * (1.2 - rate) / needed, moves))

    return _loss_or_delay(draw, model, add, 3)


def slow_mix(draw: Draw) -> Case:
    """Three on-off classes, each on for a few percent of the time, whose bursts must all meet."""
    model = pq.Model([job(TARGET, draw.between(0.1, 0.2), 1, draw.whole(14, 20))])
    for name in "rst":
        burst = first.bursts(draw.between(0.33, 0.42), draw.between(200, 600), name, 2)
        model = burst(model, draw.between(0.01, 0.04))
    if draw.seed % 2:
        return Case(model, draw.known(lambda: Chain(model, TARGET, "wait", 1.0).loss()))
    draw.tail = draw.between(1e-8, 1e-6)
    return draw.as_it_is(model, Chain)


def flash(draw: Draw) -> Case:
    """A phase that is over within one service, at a rate that makes it a batch."""
    model, length = small_port(draw, "a", "al"), draw.between(0.05, 0.5)
    rare = first.phase_in(named(model, TARGET), draw.between(5, 20) / length, length)
    return _loss_or_delay(draw, model, rare)


def sleeper(draw: Draw) -> Case:
    """The target is nearly always off. Its jobs see a rare long job no oftener than time does."""
    model, length = small_port(draw, "al"), draw.between(20, 200)
    share, peak = draw.between(1e-6, 1e-3), named(model, TARGET).arrivals.rate
    arrivals = pq.OnOff(rate=peak * share, mean_on=length, mean_off=length * (1 - share) / share)
    return _loss_or_delay(draw, changed(model, TARGET, arrivals=arrivals), first.long_jobs(draw))


# Servers.


def ring(draw: Draw) -> Case:
    """A rare batch of the lowest class fills a transmit ring; or one long job gets into it."""
    model = replace(small_port(draw, "a", "a", "al"), tx_ring=draw.whole(1, 3))
    batch = seldom(draw.between(5, 30), False, batch=4, room=1)
    single = seldom(draw.between(30, 300), False, room=1)
    return _loss_or_delay(draw, model, draw.pick(batch, batch, single))


def overload(draw: Draw) -> Case:
    """Below the target is a class that sends more than the server can do."""
    model = small_port(draw, "al")
    flood = pq.Poisson(rate=draw.between(1, 4) / named(model, "l").service.mean)
    model = changed(model, "l", arrivals=flood, buffer=pq.Buffer(jobs=draw.whole(4, 10)))
    size, jobs = draw.between(30, 400), draw.whole(20, 40)
    inputs = seldom(size, True, room=1), first.component_in(named(model, "l"), size)
    return _loss_or_delay(draw, model, draw.turn(*inputs, first.batch_in(model.classes[0], jobs)))


def seized_pool(draw: Draw) -> Case:
    """One rare batch of long jobs, of the lowest class, takes nearly every server."""
    servers = draw.pick(3, 4, 8)
    rare = seldom(draw.between(30, 300), False, batch=servers - draw.whole(0, 1), room=2)
    return _loss_or_delay(draw, small_port(draw, "a", servers=servers), rare)


# Paths.


def flow_component(draw: Draw) -> Case:
    """Only the flow has the rare jobs. It waits as the class that it makes with the local one."""
    draw.metric, share = "wait", draw.between(0.01, 0.5)
    model = changed(port(draw, smooth=True), TARGET, service=pq.Exponential(mean=1))
    case = delay(draw, model, first.component_in(named(model, TARGET), giant(draw, model)))
    own = named(case.model, TARGET)
    x, rate = own.service.probs[1] / share, own.arrivals.rate
    law = pq.HyperExponential(probs=[1 - x, x], means=own.service.means)
    flow = pq.Flow(TARGET, arrivals=pq.Poisson(rate=share * rate), service=law)
    local = changed(model, TARGET, arrivals=pq.Poisson(rate=(1 - share) * rate))
    return replace(case, model=pq.Path(flow, [pq.Hop(local)]))


def flow_size(draw: Draw) -> Case:
    """A sparse flow whose rare large packet keeps its size on every link."""
    draw.metric, hops, size = "response", [], 1000 * draw.between(10, 300)
    for _ in range(draw.whole(2, 4)):
        arrivals, law = pq.Poisson(rate=draw.between(0.2, 0.6)), pq.Exponential(mean=1000)
        local = {"name": TARGET, "arrivals": arrivals, "size": law}
        hops.append(pq.Hop(pq.Model.from_link("8 Gbit/s", [local])))

    def build(x: float) -> pq.Path:
        law = pq.HyperExponential(probs=[1 - x, x], means=[200, size])
        return pq.Path(pq.Flow(TARGET, arrivals=pq.Poisson(rate=1e-7), size=law), hops)

    return draw.delay(build, LoneJob)


def long_path(draw: Draw) -> Case:
    """Each of many hops has a small part of the weight."""
    flow, hop = first.probes(draw)[0], port(draw, "a", "al", smooth=True)
    count, rare = draw.whole(8, 16), seldom(draw.between(50, 3000), False)
    return first.path_delay(draw, flow, [hop] * count, dict.fromkeys(range(count), rare))


def path_to_pool(draw: Draw) -> Case:
    """A loss at a hop with two servers, which two long jobs hold."""
    model = pq.Model([job(TARGET, draw.between(0.2, 0.6), 1)], servers=2)
    rare = seldom(draw.between(30, 300), False, room=2)
    return forms.behind_queues(draw, loss(draw, model, rare, 2))


FAMILIES = {
    outlier: 7,
    far_bin: 7,
    class_with_atom: 7,
    dust: 6,
    staircase: 5,
    spiky_gamma: 4,
    decoys: 4,
    giant_in_batch: 4,
    giant_in_burst: 6,
    second_phase: 6,
    crowd: 6,
    slow_mix: 4,
    flash: 4,
    sleeper: 4,
    ring: 8,
    overload: 6,
    seized_pool: 4,
    flow_component: 4,
    flow_size: 4,
    long_path: 3,
    path_to_pool: 3,
}


def cells() -> list[Cell]:
    return stored_cells(FAMILIES)
