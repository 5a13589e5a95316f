"""The general estimator against independent truths, closely enough to show a bias of 5%."""

import json
import math
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pqtail as pq
from pqtail._model import model_from_dict

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(BENCHMARKS), *sys.path])
    import markov
    from modulated import modulated_quantile
    from study import Cell

pytestmark = pytest.mark.filterwarnings("error")
SYSTEMS = {e["name"]: e for e in json.loads((BENCHMARKS / "systems.json").read_text())}
UNIT = pq.Exponential(mean=1)


def system(name):
    return model_from_dict(SYSTEMS[name]["model"])


def quantile_of(name, job_class, tail):
    rows = SYSTEMS[name]["rows"]
    return next(r["value"] for r in rows if (r["class"], r["tail"]) == (job_class, tail))


def assert_tail(model, job_class, level, truth, error=0.0, rtol=0.015, **options):
    """With the default ``rtol``, a bias of 5% is over five standard errors."""
    found = pq.tail_probability(model, job_class, level, rtol=rtol, rng=1, **options)
    assert found.diagnostics["estimator"] == "splitting"
    assert abs(found.value - truth) < 3.5 * math.hypot(found.stderr, error)


@pytest.mark.parametrize(
    ("name", "job_class"), [("burst_above", "a"), ("wrr_even", "a"), ("wrr_bursty_peer", "b")]
)
def test_strict_priority_and_wrr_have_no_bias_at_depth(name, job_class):
    assert_tail(system(name), job_class, quantile_of(name, job_class, 1e-9), 1e-9)


@pytest.mark.parametrize("metric", ["response", "wait"])
def test_preemption_has_no_bias_at_depth(metric):
    on_off = pq.OnOff(rate=0.15, mean_on=3, mean_off=3)
    classes = [
        pq.JobClass("a", arrivals=pq.Poisson(rate=0.1), service=UNIT),
        pq.JobClass("b", arrivals=on_off, service=UNIT),
    ]
    model = pq.Model(classes, pq.PreemptivePriority())
    level = markov.Solution(model, depth=1e-7).quantile("b", 1e-7, metric)
    assert_tail(model, "b", level, 1e-7, metric=metric)


@pytest.mark.parametrize(
    "scheduler", [pq.DRR(quanta={"a": 2, "b": 1}), pq.WFQ(weights={"a": 2, "b": 1})], ids=repr
)
@pytest.mark.long
def test_drr_and_wfq_agree_with_a_long_plain_run(scheduler):
    model = pq.Model.from_rates([0.05, 0.25, 0.2], [1, 1, 1], names=["top", "a", "b"])
    model = replace(model, scheduler=scheduler)
    plain = pq.tail_probability(model, "a", 11, method="naive", rtol=0.01, rng=1)
    assert plain.value < 0.01
    assert_tail(model, "a", 11, plain.value, plain.stderr, rtol=0.01)


def test_trap_a_delay_that_is_mostly_one_long_job():
    assert_tail(system("wrr_skew"), "a", quantile_of("wrr_skew", "a", 1e-9), 1e-9, rtol=0.03)


@pytest.mark.parametrize("job_class", "ab")
@pytest.mark.long
def test_trap_a_phase_that_no_plain_pilot_would_see(job_class):
    """Of class a's late jobs, 9% come just after the storm."""
    level = quantile_of("rare_storm", job_class, 1e-9)
    assert_tail(system("rare_storm"), job_class, level, 1e-9, rtol=0.03)


def alone(rates, generator, tail):
    job_class = pq.JobClass("a", arrivals=pq.MMPP(rates=rates, generator=generator), service=UNIT)
    return pq.Model([job_class]), modulated_quantile(rates, generator, tail)


def test_trap_bursts_that_pause():
    model, level = alone([1.2, 0], [[-0.005, 0.005], [0.002, -0.002]], 1e-6)
    assert_tail(model, "a", level, 1e-6, rtol=0.03)


def test_a_rare_long_spell_in_which_long_delays_are_common():
    """No one burst drives these delays, so no tilt finds them."""
    model, level = alone([0.2, 0.8], [[-2e-10, 2e-10], [1e-3, -1e-3]], 1e-8)
    assert_tail(model, "a", level, 1e-8, rtol=0.1, max_seconds=20)


def forced(model, job_class, tail, **options):
    """By splitting, though ladder cycles could serve."""
    found = Cell("", model, job_class, tail, splitting=True, options=options).estimate(0)
    assert found.reliable and found.converged
    truth = pq.exact.quantile(model, job_class, tail=tail, metric=found.metric)
    assert abs(found.value - truth) < 4 * found.stderr
    return found


@pytest.mark.parametrize(
    "law",
    [pq.Pareto(shape=3, mean=1), pq.LogNormal(mean=1, cv=2), pq.Weibull(shape=0.5, mean=1)],
    ids=repr,
)
@pytest.mark.parametrize("job_class", [0, 1])
def test_heavy_tails_are_reliable_and_agree_with_the_transform(law, job_class):
    classes = [
        pq.JobClass("a", arrivals=pq.Poisson(rate=0.3), service=UNIT),
        pq.JobClass("b", arrivals=pq.Poisson(rate=0.2), service=law),
    ]
    forced(pq.Model(classes), job_class, 1e-5, rtol=0.01)


def test_a_light_load_under_preemption():
    """A delay must be weighed before its class draws the next arrival, which seldom comes."""
    law = pq.Weibull(shape=3, mean=1)
    classes = [pq.JobClass("a", arrivals=pq.Poisson(rate=0.07), service=law)]
    forced(pq.Model(classes, pq.PreemptivePriority()), 0, 1e-8, rtol=0.002)


@settings(max_examples=15)
@given(
    classes=st.lists(st.tuples(st.floats(-3, 0), st.floats(0, 0.7)), min_size=1, max_size=5),
    load=st.floats(0.02, 0.85),
    depth=st.floats(3, 12),
    metric=st.sampled_from(["response", "wait"]),
    scheduler=st.sampled_from([pq.StrictPriority(), pq.PreemptivePriority()]),
    place=st.integers(0, 4),
)
@pytest.mark.long
def test_random_models_agree_with_the_transform(classes, load, depth, metric, scheduler, place):
    total = sum(10 ** (rate + mean) for rate, mean in classes)
    rates = [10**rate * load / total for rate, _ in classes]
    model = pq.Model.from_rates(rates, [10**-mean for _, mean in classes], scheduler=scheduler)
    job_class = place % len(classes)
    if pq.exact.quantile(model, job_class, tail=3 * 10**-depth, metric=metric):
        forced(model, job_class, 10**-depth, metric=metric, rtol=0.02)


def test_a_weighted_class_with_no_traffic_is_the_limit_of_one_with_little():
    def model(rate):
        built = pq.Model.from_rates([0.3, rate, 0.3], [1, 1, 1])
        return replace(built, scheduler=pq.WRR(weights={0: 2, 1: 1, 2: 1}))

    truth = markov.Solution(model(1e-5), depth=1e-4).quantile("class1", 1e-4, "response")
    found = pq.quantile(model(0), 1, tail=1e-4, rtol=0.01, rng=1)
    assert abs(found.value - truth) < 4 * found.stderr


def test_the_tails_that_are_not_rare_come_from_one_plain_run():
    model = system("wrr_skew")
    table, solution = pq.quantiles(model, p=[0.5, 0.9, 0.99], rng=1), markov.Solution(model, 1e-3)
    assert {(e.diagnostics["estimator"], e.cycles) for e in table} == {("plain", table[0].cycles)}
    for e in table:
        assert abs(e.value - solution.quantile(e.job_class, e.tail, "response")) < 4 * e.stderr


def test_a_loose_rtol_stops_early_with_a_finite_interval():
    model, events = pq.load_model(BENCHMARKS / "field" / "full_port.toml"), {}
    for rtol in (0.1, 0.01):
        found = [pq.quantile(model, "bulk", tail=1e-6, rtol=rtol, rng=seed) for seed in range(3)]
        assert all(e.reliable and e.ci.high < 1.1 * e.value for e in found)
        events[rtol] = sum(e.diagnostics["events"] for e in found)
    assert events[0.1] < events[0.01] / 2
