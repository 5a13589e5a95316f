"""Losses, and the delays of the jobs delivered, against closed forms and a Markov chain."""

import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pqtail as pq
from pqtail._bounds import Bounds
from pqtail._estimate import quiet_loss, quiet_quantile
from pqtail._methods.splitting.port import PortPlanner
from pqtail._sampling import layout
from pqtail._sampling.settling import Settling

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    import markov_buffers
    import random_models


def single(load, jobs):
    law, buffer = pq.Exponential(mean=1), pq.Buffer(jobs=jobs)
    return pq.Model([pq.JobClass("a", arrivals=pq.Poisson(rate=load), service=law, buffer=buffer)])


def single_loss(load, jobs):
    return 1 / sum(load**-n for n in range(jobs + 2))


def pair(scheduler, scale=1.0):
    bursts = pq.OnOff(rate=0.15 * scale, mean_on=3, mean_off=6)
    batches = pq.Batch(rate=0.2 * scale, size=2)
    classes = [
        pq.JobClass(
            "a", arrivals=bursts, service=pq.Exponential(mean=1), buffer=pq.Buffer(jobs=14)
        ),
        pq.JobClass(
            "b", arrivals=batches, service=pq.Exponential(mean=1), buffer=pq.Buffer(jobs=9)
        ),
    ]
    return pq.Model(classes, scheduler)


def agrees(estimate, truth):
    assert estimate.converged
    assert estimate.reliable
    assert estimate.value == pytest.approx(truth, abs=4.5 * estimate.stderr)


@settings(max_examples=12)
@given(load=st.floats(0.1, 1.5), jobs=st.integers(1, 12))
def test_the_loss_of_one_class(load, jobs):
    agrees(pq.loss_probability(single(load, jobs), 0, rng=1), single_loss(load, jobs))


def test_a_loss_of_1e_12():
    agrees(pq.loss_probability(single(0.5, 38), 0, rtol=0.03, rng=1), single_loss(0.5, 38))


@pytest.mark.parametrize("scale", [1.0, 3.2], ids=["light", "overloaded"])
@pytest.mark.parametrize(
    "scheduler", [pq.StrictPriority(), pq.PreemptivePriority(), pq.WRR(weights={0: 2, 1: 1})]
)
def test_losses_and_quantiles_agree_with_the_chain(scheduler, scale):
    model = pair(scheduler, scale)
    solution = markov_buffers.Solution(model)
    for k in range(2):
        agrees(pq.loss_probability(model, k, rtol=0.08, rng=k), solution.loss(k))
    agrees(quiet_quantile(model, 1, tail=1e-6, rtol=0.01, rng=3), solution.quantile(1, 1e-6))


@pytest.mark.parametrize(
    "scheduler", [pq.DRR(quanta={0: 2, 1: 1}), pq.WFQ(weights={0: 2, 1: 1})], ids=["DRR", "WFQ"]
)
def test_splitting_agrees_with_a_plain_run_on_buffers_of_work_behind_a_ring(scheduler):
    laws = pq.LogNormal(mean=1, cv=1), pq.Discrete(values=[0.3, 2.4], probs=[2 / 3, 1 / 3])
    classes = [
        replace(each, service=law, buffer=pq.Buffer(work=14))
        for each, law in zip(pair(None).classes, laws, strict=True)
    ]
    model = pq.Model(classes, scheduler, tx_ring=2)
    for ask, options in ((quiet_loss, {}), (quiet_quantile, {"tail": 1e-3})):
        plain = ask(model, 1, method="naive", cycles=2 * 10**6, rng=1, **options)
        ours = ask(model, 1, rtol=0.01 if options else 0.05, rng=2, **options)
        assert ours.diagnostics["estimator"] == "splitting"
        assert abs(ours.value - plain.value) < 4.5 * math.hypot(ours.stderr, plain.stderr)


@pytest.mark.parametrize("ring", [1, 6])
def test_a_transmit_ring_delays_the_top_class(ring):
    model = replace(pq.Model.from_rates([0.1, 0.5], [1, 1]), tx_ring=ring)
    truth = markov_buffers.ring_quantile(0.1, 0.5, ring, 1e-7)
    agrees(pq.quantile(model, 0, tail=1e-7, rtol=0.01, rng=1), truth)


def test_a_buffer_too_large_to_fill_changes_nothing():
    unlimited = pq.Model.from_rates([0.1, 0.2], [1, 1])
    estimate = pq.quantile(unlimited.with_buffer(1, "1e9 jobs"), 1, tail=1e-8, rtol=0.01, rng=1)
    agrees(estimate, pq.exact.quantile(unlimited, 1, tail=1e-8))
    assert estimate.loss.value == estimate.loss.ci.low == 0 < estimate.loss.ci.high < 1e-12
    assert "< " in str(estimate)


def test_a_bound_is_given_only_where_the_loss_is_negligible(monkeypatch):
    monkeypatch.setattr(Bounds, "loss", 1.0)  # A run is to find the bound.
    estimate = pq.loss_probability(single(0.5, 200), 0, rng=1)
    assert estimate.diagnostics["upper_bound"]
    assert single_loss(0.5, 200) < estimate.ci.high <= 1e-15
    assert "upper_bound" not in pq.loss_probability(single(0.5, 48), 0, rng=1).diagnostics


def test_a_quantile_comes_with_its_loss_and_both_are_saved():
    table = pq.quantiles(pair(None).with_buffer("a", None), 0.999, rtol=0.03, rng=1)
    assert table[0].loss is None
    assert table[1].loss.value == pytest.approx(
        markov_buffers.Solution(pair(None)).loss(1), rel=0.5
    )
    assert f"{table[1].loss.value:.2g}" in str(table)
    assert table.to_pandas()["loss"].tolist() == [0.0, table[1].loss.value]
    assert pq.load_results(table.to_json()) == table
    assert pq.load_results(table[1].loss.to_json()) == table[1].loss


def test_the_interval_holds_a_quantile_just_under_the_longest_possible_delay():
    model = pq.Model([replace(single(0.9, 10).classes[0], service=pq.Deterministic(value=1))])
    estimate = quiet_quantile(model, 0, tail=1e-6, rtol=0.01, rng=1)
    assert estimate.reliable
    assert 10.9 < estimate.ci.low < 10.9999 < estimate.ci.high < 11.1


def test_bytes_count_with_padding_and_without_overhead():
    data = {"name": "a", "traffic": "300 Mbit/s", "size": "50 B"}
    port = pq.Model.from_link("1 Gbit/s", [data], overhead="20 B", min_frame="64 B")
    found = {
        size: quiet_loss(port.with_buffer(0, size), 0, rtol=0.03, rng=1)
        for size in ("3 packets", "192 B", "2 packets", "191 B")
    }
    for packets, size in (("3 packets", "192 B"), ("2 packets", "191 B")):
        assert found[size].value == pytest.approx(found[packets].value, rel=0.1)


def test_a_class_without_a_buffer_loses_nothing():
    estimate = pq.loss_probability(pq.Model.from_rates([0.5], [1]), 0)
    assert (estimate.value, estimate.ci, estimate.reliable) == (0, (0, 0), True)


def test_the_chance_of_waiting_is_not_the_load_where_jobs_are_dropped():
    truth = 1 - 1 / sum(0.9**n for n in range(3))
    agrees(pq.tail_probability(single(0.9, 2), 0, 0, metric="wait", rtol=0.01, rng=1), truth)


def test_batches_that_are_too_short_are_flagged(monkeypatch):
    monkeypatch.setattr(layout, "settling", lambda _: Settling(1.0, 1.0))
    with pytest.warns(pq.AccuracyWarning, match="settles more slowly"):
        assert not pq.loss_probability(single(1.05, 200), 0, cycles=20_000, rng=1).reliable


@pytest.mark.parametrize("model", [single(1.3, 8), replace(pair(None), tx_ring=3)])
def test_the_causes_add_up_to_the_delay(model):
    why = pq.explain(model, 0, 0.999, rtol=0.03, rng=1)
    parts = [why.in_service, why.own_service, *why.backlog.values(), *why.later_arrivals.values()]
    assert sum(part.value for part in parts) == pytest.approx(why.mean_delay.value)
    assert why.estimate.value < why.mean_delay.value < 1.3 * why.estimate.value
    assert sum(share.value for share in why.served_before.values()) == pytest.approx(1)


def test_any_number_of_workers_gives_the_same_bits():
    found = [quiet_loss(pair(None, 3.2), 0, rtol=0.2, rng=1, workers=n) for n in (1, 3)]
    np.testing.assert_equal(*((each.value, *each.ci) for each in found))


@pytest.mark.parametrize(
    "model", [single(0.5, 5), replace(pq.Model.from_rates([0.5], [1]), tx_ring=2)]
)
def test_the_methods_that_know_no_limits_refuse_them(model):
    for method in ("ce", "ldp"):
        with pytest.raises(pq.UnsupportedModelError, match=r"buffer|ring"):
            pq.quantile(model, 0, 0.999, method=method)
    with pytest.raises(pq.UnsupportedModelError, match=r"buffer|ring"):
        pq.exact.quantile(model, 0, p=0.999)
    with pytest.raises(pq.UnsupportedModelError, match=r"buffer|ring"):
        pq.best_order(model, pq.SLA(0, p=0.9, limit=9))


@settings(max_examples=12)
@example(seed=17, ring=0, by_work=False)
@given(seed=st.integers(0, 10**6), ring=st.sampled_from([0, 3]), by_work=st.booleans())
def test_any_buffered_model_gets_a_plan(seed, ring, by_work):
    """Theory has little to say of a class that is starved or overloaded."""
    model = random_models.buffered(seed)
    if by_work:
        model = model.with_buffer(0, pq.Buffer(work=5 * model.classes[0].service.mean))
    model = replace(model, tx_ring=0 if model.scheduler._preemptive else ring)
    for k in (0, 1):
        loss, delay = (PortPlanner(layout.Layout(model, k, m)) for m in ("loss", "response"))
        for planner, level in ((loss, 1.0), (delay, delay.first_level(1e-6))):
            assert 0 < planner.plan(level, 1e-6).level < math.inf
