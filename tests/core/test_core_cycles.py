"""Each kind of cycle against theory, and the ways in which a chunk ends early."""

import math
from dataclasses import replace

import numpy as np
import pytest
from core_helpers import chunk, scheduler

import pqtail as pq
from pqtail._estimate.chunks import Task, run_chunk
from pqtail._estimate.curve import cycle_curve
from pqtail._sampling.branching import BranchingDesign
from pqtail._sampling.ladder import LadderDesign
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Switching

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


def tail(plan, level, cycles):
    levels = np.array([float(level)])
    sums = run_chunk(Task(plan, levels, 0.0, 1, (), cycles), lambda: False)
    curve = cycle_curve(levels, 0.0, sums)
    return curve.tail[0], curve.tail[0] * curve.relative_error[0]


def single(load):
    return Layout(pq.Model.from_rates(arrival_rates=[load], service_rates=[1]), 0, "response")


@pytest.mark.parametrize("load", [0.05, 0.6, 0.97])
def test_ladder_cycles_give_the_mm1_tail(load):
    level = 20 / (1 - load)
    value, error = tail(LadderDesign(single(load)).plan(level), level, 40_000)
    assert error < 0.05 * value
    assert abs(value - math.exp(-20)) < 4 * error


def test_branching_cycles_give_the_mm1_tail():
    value, error = tail(BranchingDesign(single(0.5)).plan(30), 30, 200_000)
    assert error < 0.1 * value
    assert abs(value - math.exp(-15)) < 4 * error


@pytest.mark.parametrize(
    "law",
    [
        pq.Empirical(samples=np.random.default_rng(0).gamma(2, size=2000) / 2),
        pq.Gamma(shape=0.5, mean=1),
        pq.Histogram(edges=[0, 1, 4], probs=[0.8, 0.2]),
    ],
    ids=repr,
)
def test_branching_cycles_weigh_the_trunk_s_sizes_as_they_weigh_their_own(law):
    model = pq.Model([pq.JobClass(n, arrivals=pq.Poisson(rate=0.3), service=law) for n in "ab"])
    level = pq.exact.quantile(model, 0, tail=2e-3)
    value, error = tail(BranchingDesign(Layout(model, 0, "response")).plan(level), level, 100_000)
    assert error < 0.03 * value
    assert abs(value - 2e-3) < 4 * error


def test_pooled_small_jobs_give_the_exact_tail():
    small = pq.JobClass("a", arrivals=pq.Poisson(rate=400), service=pq.Gamma(shape=3, mean=1e-3))
    large = pq.JobClass("b", arrivals=pq.Poisson(rate=0.2), service=pq.Exponential(mean=1))
    model = pq.Model([small, large])
    level = pq.exact.quantile(model, 1, tail=1e-6)
    plan = LadderDesign(Layout(model, 1, "response")).plan(level)
    assert len(plan.natural_trickles) == 1
    value, error = tail(plan, level, 40_000)
    assert error < 0.02 * value
    assert abs(value - 1e-6) < 4 * error


@pytest.mark.parametrize("metric", ["response", "wait"])
def test_small_jobs_served_in_bulk_give_the_exact_tail(metric):
    model = pq.Model.from_rates(arrival_rates=[300, 0.1, 0.2], service_rates=[1000, 1, 1])
    level = pq.exact.quantile(model, 2, tail=1e-6, metric=metric)
    plan = LadderDesign(Layout(model, 2, metric)).plan(level)
    assert len(plan.natural_trickles) == 1
    value, error = tail(plan, level, 20_000)
    assert error < 0.03 * value
    assert abs(value - 1e-6) < 4 * error


@pytest.mark.parametrize("kind", ["strict", "preemptive", "drr", "wrr", "wfq"])
@pytest.mark.parametrize(("target", "metric"), [(1, "response"), (2, "wait")])
def test_branching_cycles_agree_with_plain_ones(kind, target, metric):
    layout = Layout(pq.Model(BURSTY, scheduler(kind, {1: 2, 2: 1})), target, metric)
    ours, our_error = tail(BranchingDesign(layout).plan(12), 12, 60_000)
    plain, plain_error = tail(Switching(layout.system()), 12, 200_000)
    assert our_error < 0.06 * ours
    assert abs(ours - plain) < 4 * math.hypot(our_error, plain_error)


@pytest.mark.parametrize("target", range(3))
def test_cycles_regenerate_with_the_right_rate_of_jobs(target):
    """Over whole cycles, the target's share of the jobs is its share of the rates."""
    counts = []
    for lane in range(3):
        plan = Switching(Layout(pq.Model(BURSTY), lane, "response").system())
        runs = [chunk(plan.system, seed, [math.inf]) for seed in range(30)]
        assert all(run.run_switching(plan, 2000) for run in runs)
        counts.append([run.totals[0] for run in runs])
    shares = np.array(counts)[target] / np.sum(counts, axis=0)
    expected = BURSTY[target].arrivals.rate / sum(c.arrivals.rate for c in BURSTY)
    assert abs(shares.mean() - expected) < 4 * shares.std(ddof=1) / 30**0.5


def test_a_poll_halts_a_chunk_and_its_exception_comes_through():
    plan = Switching(single(0.5).system())
    assert not chunk(plan.system, poll=lambda: True).run_switching(plan, 10**15)
    with pytest.raises(ZeroDivisionError):
        chunk(plan.system, poll=lambda: 1 / 0).run_switching(plan, 10**15)


def test_a_cycle_that_outgrows_its_bound_is_reported():
    layout = single(0.95)
    for plan in (Switching(layout.system()), BranchingDesign(layout).plan(200)):
        plan = replace(plan, system=replace(plan.system, bound=64))
        assert run_chunk(Task(plan, np.array([200.0]), 0.0, 1, (), 10**6), lambda: False).overflowed
