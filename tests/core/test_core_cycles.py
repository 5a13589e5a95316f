"""Each kind of cycle against theory, and the ways in which a chunk ends early."""

import math
from dataclasses import replace

import numpy as np
import pytest
from core_helpers import chunk, scheduler

import pqtail as pq
from pqtail._methods.ladder.planner import LadderPlanner
from pqtail._methods.paper.departures import Departures
from pqtail._methods.paper.planner import SwitchingPlanner
from pqtail._methods.plain.plan import Plain
from pqtail._methods.splitting.plan import CONTEXTS, SHOOT, TRUNK, Accounts
from pqtail._methods.splitting.port import PortPlanner
from pqtail._methods.splitting.scores import POINTS
from pqtail._run.chunks import Task, run_chunk
from pqtail._run.curve import cycle_curve
from pqtail._sampling.layout import Layout

BURSTY = [
    pq.JobClass(
        "a", arrivals=pq.OnOff(rate=0.1, mean_on=3, mean_off=6), service=pq.Gamma(shape=2, mean=1)
    ),
    pq.JobClass(
        "b",
        arrivals=pq.Batch(rate=0.2, size=pq.Discrete(values=[1, 4], probs=[0.7, 0.3])),
        service=pq.Exponential(mean=1),
    ),
    pq.JobClass(
        "c",
        arrivals=pq.MMPP(rates=[0.1, 0.5], generator=[[-0.1, 0.1], [0.3, -0.3]]),
        service=pq.Discrete(values=[0.5, 2], probs=[0.5, 0.5]),
    ),
]


def run(plan, level, cycles):
    return run_chunk(Task(plan, [np.array([float(level)])], 0.0, 1, (), cycles), lambda: False)


def tail(plan, level, cycles):
    curve = cycle_curve(np.array([level]), 0.0, run(plan, level, cycles))
    return curve.tail[0], curve.tail[0] * curve.relative_error[0]


def splitting(layout, level, probability):
    """A plan whose floors take the tail to be exponential, so that every rule has work to do."""
    plan = PortPlanner(layout).plan(level, probability)
    floors = np.zeros_like(plan.windows.floors)
    floors[CONTEXTS:] = 0.1 * probability ** -np.minimum(2 * POINTS**2, 1)
    return with_windows(plan, floors=floors, ceilings=3 * floors)


def with_windows(plan, **changes):
    return replace(plan, windows=replace(plan.windows, **changes))


def with_station(plan, **changes):
    return replace(plan, stations=(replace(plan.stations[0], **changes),))


def single(load):
    return Layout(pq.Model.from_rates(arrival_rates=[load], service_rates=[1]), 0, "response")


@pytest.mark.parametrize("load", [0.05, 0.6, 0.97])
def test_ladder_cycles_give_the_mm1_tail(load):
    level = 20 / (1 - load)
    value, error = tail(LadderPlanner(single(load)).plan(level), level, 40_000)
    assert error < 0.05 * value
    assert abs(value - math.exp(-20)) < 4 * error


def with_more_trials(plan):
    inputs = [replace(each, share=10 * each.share) for each in plan.stations[0].inputs]
    assert sum(each.share for each in inputs) > 1
    return with_station(plan, inputs=tuple(inputs))


CHANGES = {
    "planned": lambda plan: plan,
    "no tilt": lambda plan: with_station(plan, onsets=0 * plan.stations[0].onsets),
    "no floors": lambda plan: with_windows(plan, floors=0 * plan.windows.floors),
    "much roulette": lambda plan: with_windows(plan, top=30.0, ceilings=2 * plan.windows.floors),
    "no trials": lambda plan: with_station(plan, inputs=()),
    "many trials": with_more_trials,
    "merged": lambda plan: replace(plan, allowance=3.0, budget=300.0),
    "long strides": lambda plan: with_station(plan, stride=7),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
@pytest.mark.long
def test_splitting_cycles_give_the_mm1_tail_whatever_their_windows(change):
    value, error = tail(change(splitting(single(0.5), 14, math.exp(-7))), 14, 150_000)
    assert error < 0.025 * value
    assert abs(value - math.exp(-7)) < 4 * error


def test_the_accounts_show_whether_copies_were_merged():
    plan = splitting(single(0.5), 14, math.exp(-7))
    whole, starved = (run(each, 14, 5000).extras for each in (plan, CHANGES["merged"](plan)))
    assert Accounts.of(whole).merged == 0
    assert Accounts.of(starved).merged > 50


def test_floors_that_are_far_too_high_cost_a_bounded_time():
    plan = splitting(single(0.5), 14, 1e-30)
    sums = run(replace(plan, budget=1e4), 14, 200)
    events = Accounts.of(sums.extras).events
    assert events[SHOOT] > 10 * events[TRUNK]
    assert sums.events < 2e7


@pytest.mark.parametrize(
    "law",
    [
        pq.Empirical(samples=np.random.default_rng(0).gamma(2, size=2000) / 2),
        pq.Gamma(shape=0.5, mean=1),
        pq.Histogram(edges=[0, 1, 4], probs=[0.8, 0.2]),
    ],
    ids=repr,
)
def test_splitting_cycles_weigh_the_trunk_s_sizes_as_they_weigh_their_own(law):
    model = pq.Model([pq.JobClass(n, arrivals=pq.Poisson(rate=0.3), service=law) for n in "ab"])
    level = pq.exact.quantile(model, 0, tail=2e-3)
    value, error = tail(splitting(Layout(model, 0, "response"), level, 2e-3), level, 40_000)
    assert error < 0.03 * value
    assert abs(value - 2e-3) < 4 * error


def test_pooled_small_jobs_give_the_exact_tail():
    small = pq.JobClass("a", arrivals=pq.Poisson(rate=400), service=pq.Gamma(shape=3, mean=1e-3))
    large = pq.JobClass("b", arrivals=pq.Poisson(rate=0.2), service=pq.Exponential(mean=1))
    model = pq.Model([small, large])
    level = pq.exact.quantile(model, 1, tail=1e-6)
    plan = LadderPlanner(Layout(model, 1, "response")).plan(level)
    assert len(plan.natural.trickles) == 1
    value, error = tail(plan, level, 40_000)
    assert error < 0.02 * value
    assert abs(value - 1e-6) < 4 * error


@pytest.mark.parametrize("metric", ["response", "wait"])
def test_small_jobs_served_in_bulk_give_the_exact_tail(metric):
    model = pq.Model.from_rates(arrival_rates=[300, 0.1, 0.2], service_rates=[1000, 1, 1])
    level = pq.exact.quantile(model, 2, tail=1e-6, metric=metric)
    plan = LadderPlanner(Layout(model, 2, metric)).plan(level)
    assert len(plan.natural.trickles) == 1
    value, error = tail(plan, level, 20_000)
    assert error < 0.03 * value
    assert abs(value - 1e-6) < 4 * error


@pytest.mark.parametrize("kind", ["strict", "preemptive", "drr", "wrr", "wfq"])
@pytest.mark.parametrize(("target", "metric"), [(1, "response"), (2, "wait")])
def test_splitting_cycles_agree_with_plain_ones(kind, target, metric):
    layout = Layout(pq.Model(BURSTY, scheduler(kind, {1: 2, 2: 1})), target, metric)
    ours, our_error = tail(splitting(layout, 14, 0.02), 14, 15_000)
    plain, plain_error = tail(Plain.of(layout), 14, 500_000)
    assert our_error < 0.06 * ours
    assert abs(ours - plain) < 4 * math.hypot(our_error, plain_error)


@pytest.mark.parametrize("target", range(3))
def test_cycles_regenerate_with_the_right_rate_of_jobs(target):
    """Over whole cycles, the target's share of the jobs is its share of the rates."""
    counts = []
    for lane in range(3):
        plan = Plain.of(Layout(pq.Model(BURSTY), lane, "response"))
        runs = [chunk(seed, [math.inf]) for seed in range(30)]
        assert all(each.run_plain(plan, 2000) for each in runs)
        counts.append([each.denominators[0][0][0] for each in runs])
    shares = np.array(counts)[target] / np.sum(counts, axis=0)
    expected = BURSTY[target].arrivals.rate / sum(c.arrivals.rate for c in BURSTY)
    assert abs(shares.mean() - expected) < 4 * shares.std(ddof=1) / 30**0.5


@pytest.mark.long
def test_batches_stand_in_for_cycles_where_the_home_phases_never_coincide():
    """Thirty sources with two equal rates are one Poisson stream, all at home once in 1e9 times."""
    even = pq.MMPP(rates=[0.02, 0.02], generator=[[-0.1, 0.1], [0.1, -0.1]])
    law = pq.Exponential(mean=1)
    model = pq.Model([pq.JobClass(f"c{i}", arrivals=even, service=law) for i in range(30)])
    poisson = pq.Model.from_rates([0.02] * 30, [1] * 30)
    layout, level = Layout(model, 20, "response"), pq.exact.quantile(poisson, 20, tail=0.01)
    for plan, cycles in ((Plain.of(layout), 20_000), (splitting(layout, level, 0.01), 3000)):
        assert (plan if isinstance(plan, Plain) else plan.stations[0]).cycles.first_phases
        value, error = tail(plan, level, cycles)
        assert error < 0.06 * value
        assert abs(value - 0.01) < 4 * error


def test_a_poll_halts_a_chunk_and_its_exception_comes_through():
    layout = single(0.5)
    for plan in (Plain.of(layout), splitting(layout, 14, 1e-3), LadderPlanner(layout).plan(14)):
        assert plan.run(chunk(poll=lambda: True), 10**15, 0.0) is None
        with pytest.raises(ZeroDivisionError):
            plan.run(chunk(poll=lambda: 1 / 0), 10**15, 0.0)


def test_a_backlog_that_outgrows_its_bound_is_reported():
    planner = SwitchingPlanner(single(0.95), "ce", Departures())
    plan = planner.plan(planner.natural, 200)
    assert run(replace(plan, system=replace(plan.system, bound=64)), 200, 10**6).overflowed


@pytest.mark.parametrize("kind", ["strict", "preemptive", "drr", "wrr", "wfq"])
def test_a_backlog_of_any_length_needs_no_room(kind):
    """Bursts queue some 50,000 jobs, and no store may hold more than 64."""
    flood = pq.OnOff(rate=0.5, mean_on=5e4, mean_off=15e4)
    classes = [replace(c, service=pq.Deterministic(value=1)) for c in BURSTY]
    classes[1] = replace(classes[1], arrivals=flood)
    plan = Plain.of(Layout(pq.Model(classes, scheduler(kind, {1: 1, 2: 1})), 1, "response"))
    sums = run(replace(plan, system=replace(plan.system, bound=64)), 5e4, 400_000)
    assert not sums.overflowed
    assert sums.tallies[0].table[0, 0] > 0
