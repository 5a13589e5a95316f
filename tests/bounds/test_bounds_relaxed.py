"""What holds in a plain port that stands in for one with buckets, in every history of the twin."""

import itertools
import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pqtail as pq
from pqtail._bounds import bounds_of
from pqtail._bounds.demands import committed, demands, turns
from pqtail._bounds.leftovers import Choice, Leftovers
from pqtail._bounds.relaxed import most_held, ways

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[1] / "core"), *sys.path])
    import twin_limits as twin

POINTS, SPELL = 150, 6000
#: The chances of a class's guarantee, of its shaper, and of the port's.
KINDS = {
    "guarantees": (0.7, 0, 0),
    "shapers": (0, 0.6, 0),
    "port": (0, 0, 1),
    "all": (0.5, 0.4, 0.4),
}


def bucket(kind, rate, burst, **more):
    """A byte takes a microsecond. Returns the model's part, and the twin's."""
    rate, burst = float(rate), float(burst)
    part = kind(rate=f"{8e6 * rate} bit/s", burst=f"{burst} B", **more)
    return part, twin.Bucket(rate, burst, more.get("debt", kind is pq.Guarantee))


def at_random(rng, kind):
    """Each class is silent, steady or flooding, spell by spell."""
    owed, shaped, _ = KINDS[kind]
    for i, load in enumerate(rng.uniform(0.02, [0.15, 0.3, 0.3, 0.3])):
        rates = rng.choice([0, load, load, load, rng.uniform(0, 1.2)], 6)
        guarantee = load * rng.uniform(0.3, 1.5) * (i > 0) * (rng.random() < owed)
        shaper = load * rng.uniform(1.2, 4) * (rng.random() < shaped / (1 + 2 * (not i)))
        yield load, rates, guarantee, shaper, rng.choice([30, 30, 120])


def catching_up(rng, kind):
    """The third class is steady. It falls behind the others' floods, and then catches up."""
    load, silent = rng.uniform(0.2, 0.32), np.zeros(6)
    if kind == "shapers":
        yield 0.5, np.r_[1.0, np.zeros(5)], 0, 0, 0
        yield 0.01, np.r_[np.zeros(5), 0.01], 0, 0, 30
        yield load / 2, silent + load / 2, 0, load / 2 * rng.uniform(1.1, 1.5), 120
        yield 0.01, silent, 0, 0, 30
        return
    yield 0.001, silent, 0, 0, 0
    for i in range(3):
        owed = 0.3 * (i != 1) * rng.choice([0.02, 1])
        yield load, np.repeat([0.45, 0], [2, 4]) if i != 1 else silent + load, owed, 0, 30


def history(seed, kind):
    """A strict class above three in turns. Returns the model, and each one's packets and load."""
    rng = np.random.default_rng([seed, len(kind)])
    speed, port = rng.choice([0.2, 0.6]) if rng.random() < KINDS[kind][2] else 1.0, (None, None)
    if speed < 1:
        port = bucket(pq.Shaper, speed, rng.choice([200, 2000]), debt=bool(rng.integers(2)))
    drawn, classes, twins = list((at_random, catching_up)[seed % 2](rng, kind)), [], []
    for i, (_, rates, owed, shaped, quantum) in enumerate(drawn):
        size, first = int(rng.choice([20, 30, 150 if kind == "port" else 25])), rng.random() < 0.3
        guarantee = shaper = None, None
        if owed:
            guarantee = bucket(pq.Guarantee, speed * owed, rng.choice([60, 3000]), first=first)
        if shaped:
            burst, debt = rng.choice([60, 300, 1500]), bool(rng.integers(2))
            shaper = bucket(pq.Shaper, speed * shaped, burst, debt=debt)
        start = rng.uniform(0, 50)
        times = [k * SPELL + np.arange(0, SPELL, size / x) for k, x in enumerate(rates) if x]
        packets = [twin.Packet(float((start + t) / speed), size) for each in times for t in each]
        quantum = float(quantum) if i else None
        twins.append(twin.Class(packets, quantum, shaper[1], guarantee=guarantee[1], first=first))
        parts = {"shaper": shaper[0], "guarantee": guarantee[0]}
        own = {"name": f"c{i}", "arrivals": pq.Poisson(rate=1e-9), "size": f"{size} B"}
        classes.append(own | {key: part for key, part in parts.items() if part})
    debt = bool(rng.random() < 0.25)
    drr = pq.DRR(quanta={f"c{i}": c.quantum for i, c in enumerate(twins) if i}, debt=debt)
    twin.Port(twins, 1.0, shaper=port[1], debt=debt).run()
    model = pq.Model.from_link("8 Mbit/s", classes, scheduler=drr, shaper=port[0])
    return model, [c.packets for c in twins], speed * np.array([each[0] for each in drawn])


def workload(times, size, speeds, now):
    """At a server of each speed, with the jobs that have come by now."""
    times = times[times <= now]
    work = size * np.arange(times.size, 0, -1) - np.outer(speeds, now - times)
    return work.max(axis=1, initial=0.0)


def spare_of_demand(layout, demand, times, count, end):
    """The most by which it passes the time that it must account for."""
    starts = np.unique(np.concatenate(times))
    starts = starts[starts <= times[layout.target][count - 1]]
    ahead = np.maximum(count - np.searchsorted(times[layout.target], starts), 0)
    work = demand.cost(layout.own.law.mean) * ahead + demand.latency
    for i in demand.overtaking:
        jobs = np.searchsorted(times[i], end, "right") - np.searchsorted(times[i], starts)
        work = work + layout.lanes[i].law.mean * jobs
    return (work - (end - starts)).max()


def choices(layout, demand, loads, rng):
    """Random ones, with the speeds, the terms and the gain. Most speeds leave no slack."""
    free = layout.peers
    leftovers, tracked = Leftovers(layout, free, demand), np.zeros((len(free) + 1, POINTS))
    tracked[leftovers.trackable] = rng.integers(2, size=(len(leftovers.trackable), POINTS))
    ranks = rng.uniform(-1, 2, (len(free), POINTS))
    choice = Choice(ranks, ranks.clip(0, 1), tracked)
    speeds = loads[:, None] * rng.choice([0.3, 1, 1, 1, 2], (len(loads), POINTS))
    higher = speeds[layout.higher].sum(axis=0)
    with np.errstate(all="ignore"):
        terms = leftovers.terms(choice, speeds[free], higher, speeds[layout.target])
    return choice, speeds, terms, leftovers.costs(choice)[0]


def spare_of_leftovers(layout, demand, times, count, end, loads, rng):
    """The least, over the choices that hold."""
    (choice, speeds, terms, gain), free = choices(layout, demand, loads, rng), layout.peers
    own, sizes = speeds[layout.target], [lane.law.mean for lane in layout.lanes]
    mine = times[layout.target][:count]
    work = terms.latency + gain * workload(mine, sizes[layout.target], own, mine[-1])
    for i, weight in [*zip(free, choice.weights, strict=True), *((i, 1) for i in layout.higher)]:
        work += weight * workload(times[i], sizes[i], speeds[i], end)
    holds = (terms.excess == 0) & (gain * own <= 1 - terms.taken)
    return (work - (1 - terms.taken) * (end - mine[-1]))[holds].min(initial=math.inf)


def ports(seed, kind):
    """Each class's that must hold alone: a layout, a demand, and each lane's packets and load."""
    model, packets, loads = history(seed, kind)
    for own, sent in zip(model.classes, packets, strict=True):
        for plain in ways(model, own)[0][0] if sent else ():
            layout, given = plain.demands(own.name, "response")
            places = [model._position(lane.name) for lane in layout.lanes]
            sizes = np.array([lane.law.mean for lane in layout.lanes])
            longer = sizes / [model.classes[i].service.mean for i in places]
            for demand in demands(layout) if given is None else given:
                yield layout, demand, [packets[i] for i in places], loads[places] * longer


def is_shared(layout, demand):
    return layout.peers and layout.peers[0] not in demand.overtaking


def spares(seed, kind):
    """For some jobs of each class, in units of one."""
    rng = np.random.default_rng(seed)
    for layout, demand, packets, loads in ports(seed, kind):
        times, sent = [np.array([p.arrival for p in x]) for x in packets], packets[layout.target]
        for count in range(1, len(sent) + 1, len(sent) // 14 + 1):
            asked = layout, demand, times, count, sent[count - 1].start + sent[count - 1].size
            if not (demand.buckets and demand.buckets.owed):
                yield spare_of_demand(*asked) / layout.own.law.mean
            if is_shared(layout, demand):
                yield spare_of_leftovers(*asked, loads, rng) / layout.own.law.mean


def unsent(seed, kind):
    """What the others could have sent more, outside their turns, in any time."""
    rng = np.random.default_rng(seed)
    for layout, demand, packets, loads in (x for x in ports(seed, kind) if is_shared(*x[:2])):
        choice, speeds, terms, _ = choices(layout, demand, loads, rng)
        own, sizes = layout.target, [lane.law.mean for lane in layout.lanes]
        times, starts, owed = (
            [np.array([getattr(p, key) for p in x]) for x in packets]
            for key in ("arrival", "start", "owed")
        )
        # A slower link may stand for a guarantee.
        owed = [x * bool(demand.buckets and i in demand.buckets.owed) for i, x in enumerate(owed)]
        taken = [turns(layout, layout.own, layout.lanes[i]).latency for i in layout.peers]
        held = terms.latency - demand.latency + taken @ choice.parts + committed(layout, [own])
        lanes = [*zip(layout.peers, choice.parts, choice.weights, strict=True)]
        lanes += [(i, 1, 1) for i in layout.higher]
        moments = np.linspace(0, max(x.max(initial=0) for x in starts), 19)
        works = {
            x: [workload(*each, x) for each in zip(times, sizes, speeds, strict=True)]
            for x in moments
        }
        for since, until in itertools.combinations(moments, 2):
            spare = held + terms.taken * (until - since) + choice.tracked[-1] * works[since][own]
            for i, part, weight in lanes:
                sent = (since < starts[i]) & (starts[i] <= until)
                spare += weight * works[until][i]
                spare -= sizes[i] * (part * sent.sum() + (1 - part) * owed[i][sent].sum())
            yield spare[terms.excess == 0].min(initial=math.inf) / sizes[own]


@pytest.mark.parametrize("kind", KINDS)
def test_no_history_keeps_a_job_longer_than_its_plain_ports_allow(kind):
    tightest = {seed: min(spares(seed, kind), default=math.inf) for seed in range(12)}
    assert -1e-6 < min(tightest.values()) < 3, tightest


@pytest.mark.parametrize("kind", ["guarantees", "shapers"])
def test_no_peer_with_buckets_sends_more_than_its_envelope_and_what_it_may_have_held(kind):
    tightest = {seed: min(unsent(seed, kind), default=math.inf) for seed in range(25)}
    assert 0 < min(tightest.values()) < 5, tightest


def by_share_with(name, quanta, **parts):
    """The layout and the demand of a class, in a port of 20 B packets that keeps its buckets."""
    classes = [
        {"name": each, "arrivals": pq.Poisson(rate=1e-9), "size": "20 B"} | parts.get(each, {})
        for each in ("top", *quanta)
    ]
    model = pq.Model.from_link("8 Mbit/s", classes, scheduler=pq.DRR(quanta=quanta))
    own = model.classes[model._position(name)]
    layout, (demand,) = ways(model, own)[0][0][0].demands(name, "response")
    return layout, demand


@pytest.mark.parametrize(("rate", "burst"), [(0.2, 3000), (0.2, 60), (0.4, 100), (0.9, 3000)])
def test_a_shaped_class_beside_a_flood_gets_the_speed_that_is_counted_on(rate, burst):
    """A shallow bucket fills during the peer's long turn, so it gives far less than its rate."""
    part, shaper = bucket(pq.Shaper, rate, burst)
    shaped, flood = ([twin.Packet(19.0 * k, 20) for k in range(5000)] for _ in range(2))
    floods = [twin.Class(shaped, 600.0, shaper, most_jobs=9), twin.Class(flood, 600.0, most_jobs=9)]
    twin.Port(floods, 1.0).run()
    speed = np.mean([p.fate == "served" for p in shaped[1000:]]) * 20 / 19
    port = {"quanta": {"a": 600.0, "b": 600.0}, "a": {"shaper": part}}
    assert 0.3 * speed < 1 / by_share_with("a", **port)[1].gain < 1.02 * speed

    layout, demand = by_share_with("b", **port)
    whole, speeds = np.ones((1, 2)), speed * np.array([[0.3, 1.02]])
    leftovers = Leftovers(layout, layout.peers, demand)
    choice = Choice(whole, whole, np.zeros((2, 2)))
    keeps_up = leftovers.terms(choice, speeds, np.zeros(2), np.zeros(2)).excess == 0
    assert keeps_up.tolist() == [True, False]


def test_a_peer_s_guarantee_counts_by_its_arrivals_or_by_its_tokens_in_a_worked_example():
    guarantee = {"guarantee": bucket(pq.Guarantee, 0.2, 1000, first=True)[0]}
    layout, demand = by_share_with("a", {"a": 30.0, "b": 30.0}, b=guarantee)
    tracked = np.array([[1, 1, 0, 0], [0, 0, 0, 0]])
    speeds, higher = np.array([[0.3, 0.1, 0.1, 0.1]]), np.array([0, 0, 0, 0.4])
    choice = Choice(0 * speeds, 0 * speeds, tracked)
    terms = Leftovers(layout, layout.peers, demand).terms(choice, speeds, higher, 0 * higher)
    # A backlog goes at the guarantee's rate, however slowly it came.
    assert terms.taken == pytest.approx([0.3, 0.2, 0.2, 0.6])
    # The burst and two packets last 1040 / (1 - 0.2), and the strict class's work piles up.
    assert terms.latency[3] - terms.latency[2] == pytest.approx(0.4 * 1300)


@pytest.mark.parametrize("weight", [1, 0.1])
@pytest.mark.parametrize("most", ["7 packets", "700 B"])
def test_no_flood_passes_what_wred_is_taken_to_hold(most, weight):
    wred = pq.WRED(min=most, max=most, weight=weight)
    own = {"name": "a", "traffic": "1 kbit/s", "size": "100 B", "wred": wred}
    model, size = pq.Model.from_link("8 Mbit/s", [own]), float(most.split()[0])
    packets = [twin.Packet(k * 1e-3, 100) for k in range(200)]
    twin.Port([twin.Class(packets, wred=(size, weight, "B" in most))], 1.0).run()
    held = most_held(model, model.classes[0])
    waiting = sum(p.fate == "served" for p in packets) - 1
    assert 0.8 < waiting / (held.jobs or held.work / 100) <= 1


def shared(second):
    """A memory whose other two classes could leave the first next to nothing."""
    classes = [
        {"name": name, "traffic": "200 Mbit/s", "size": "IMIX", "buffer": {"alpha": 8}}
        for name in "abc"
    ]
    classes[1] |= second
    classes[2] |= {"shaper": pq.Shaper(rate="250 Mbit/s", burst="30000 B")}
    options = {"scheduler": pq.DRR(quanta=dict.fromkeys("abc", 12.5)), "min_frame": "64 B"}
    return pq.Model.from_link("1 Gbit/s", classes, memory=pq.Memory(size="1 MB"), **options)


def test_classes_that_hold_little_leave_the_memory_free():
    assert bounds_of(shared({}), "a", "response").loss < 1e-15


def test_a_class_that_fills_the_memory_is_not_taken_to_hold_little():
    model = shared({"traffic": "2 Gbit/s", "buffer": {"alpha": 64}})
    model = replace(model, memory=pq.Memory(size="300 kB"))
    found = pq.loss_probability(model, "a", method="naive", rtol=0.2, rng=1)
    assert 0 < found.ci.low < bounds_of(model, "a", "response").loss


def test_the_delivered_jobs_of_an_overloaded_class_are_bounded_beside_a_guarantee():
    guarantee = pq.Guarantee(rate="100 Mbit/s", burst="3000 B")
    classes = [
        {"name": "a", "traffic": "900 Mbit/s", "size": "1000 B", "buffer": "20 packets"},
        {"name": "b", "traffic": "300 Mbit/s", "size": "IMIX", "guarantee": guarantee},
    ]
    options = {"scheduler": pq.DRR(quanta={"a": 12.5, "b": 12.5}), "min_frame": "64 B"}
    model = pq.Model.from_link("1 Gbit/s", classes, **options)
    most = bounds_of(model, "a", "response").quantile(1e4, 1e-3, drops_are_late=False)
    found = pq.quantile(model, "a", tail=1e-3, method="naive", rtol=0.02, rng=1)
    assert found.ci.low < most < 2 * found.value


def test_a_peer_that_is_let_off_its_debts_counts_with_all_it_may_send():
    """It empties after each packet, so it gets half of the link with a tenth of the quanta."""
    classes = [
        {"name": "a", "arrivals": pq.Periodic(period=1e5, burst=200), "size": "100 B"},
        {"name": "b", "arrivals": pq.Periodic(period=2000), "size": "1000 B"},
    ]
    drr = pq.DRR(quanta={"a": 90.0, "b": 10.0}, debt=True)
    model = pq.Model.from_link("8 Mbit/s", classes, scheduler=drr)
    found = pq.quantile(model, "a", tail=0.01, method="naive", rng=1)
    assert found.value > 38_000
    assert found.ci.low < pq.worst_case(model, "a")
    assert found.ci.low < bounds_of(model, "a", "response").quantile(1e6, 0.01, drops_are_late=True)
