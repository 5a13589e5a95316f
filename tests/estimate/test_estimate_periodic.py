"""Periodic flows, against the formula for equal flows, a Markov chain and plain runs."""

import math
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pqtail as pq
from pqtail._bounds import Bounds
from pqtail._estimate import quiet_loss, quiet_quantile
from pqtail._methods.splitting import clumps
from pqtail._methods.splitting.tuning import TUNING
from pqtail._sampling import layout
from pqtail._sampling.settling import Settling

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    from periodic_chain import periodic_quantile

PORT = pq.load_model(Path(__file__).parents[2] / "examples" / "fronthaul_port.toml")
UNIT = pq.Exponential(mean=1)


@pytest.fixture(autouse=True)
def by_replicas(monkeypatch):
    """Neither Poisson traffic nor a proved bound answers for them here."""
    monkeypatch.setattr(TUNING, "even_load", 0.0)
    monkeypatch.setattr(TUNING, "plain_replicas", 0.0)
    monkeypatch.setattr(Bounds, "loss", 1.0)


def lone(flows, period):
    arrivals = pq.Periodic(period=period, flows=flows)
    return pq.Model([pq.JobClass("a", arrivals=arrivals, service=pq.Deterministic(value=1))])


def agrees(estimate, truth):
    assert estimate.converged
    assert estimate.reliable
    assert estimate.value == pytest.approx(truth, abs=4.5 * estimate.stderr)


@settings(max_examples=10)
@given(flows=st.integers(2, 30), load=st.floats(0.2, 0.98))
def test_the_formula_agrees_with_lindley_s_recursion(flows, load):
    """A job's wait depends only on the period before it, in which each other flow sends once."""
    model, count = lone(flows, flows / load), 20_000
    ago = np.sort(np.random.default_rng(1).uniform(0, flows / load, (count, flows - 1)))
    waits = np.maximum((np.arange(1, flows) - ago).max(axis=1), 0)
    mean = pq.exact.mean(model, 0, metric="wait")
    assert waits.mean() == pytest.approx(mean, abs=4.5 * waits.std() / count**0.5)
    late = np.mean(waits > pq.exact.quantile(model, 0, tail=0.05, metric="wait"))
    assert late == pytest.approx(0.05, abs=4.5 * (0.05 / count) ** 0.5)


def test_the_formula_at_its_ends():
    assert pq.exact.quantile(lone(80, 100), 0, tail=1e-9) == pytest.approx(22.62249, rel=1e-6)
    assert pq.exact.quantile(lone(1, 2), 0, tail=1e-9) == 1
    assert [pq.exact.tail_probability(lone(3, 4), 0, t) for t in (0.5, 3)] == [1, 0]
    assert pq.exact.tail_probability(lone(3, 4), 0, 0, metric="wait") == pytest.approx(0.5)


@pytest.mark.parametrize(("flows", "period"), [(80, 100), (8, 10), (80, 20_000)])
def test_far_quantiles_agree_with_the_formula(flows, period):
    model = lone(flows, period)
    truth = pq.exact.quantile(model, 0, tail=1e-9)
    agrees(pq.quantile(model, 0, tail=1e-9, rtol=0.01, rng=1), truth)


def test_a_probability_and_a_plain_run():
    model = lone(8, 10)
    agrees(pq.tail_probability(model, 0, 7, rng=1), pq.exact.tail_probability(model, 0, 7))
    plain = pq.quantile(model, 0, 0.99, method="naive", rng=1)
    agrees(plain, pq.exact.quantile(model, 0, p=0.99))


@pytest.mark.parametrize(("flows", "metric"), [(1, "wait"), (2, "response")])
def test_random_sizes_below_a_poisson_class_agree_with_the_chain(flows, metric):
    classes = [
        pq.JobClass("a", arrivals=pq.Poisson(rate=0.2), service=UNIT),
        pq.JobClass("b", arrivals=pq.Periodic(period=3 * flows, flows=flows), service=UNIT),
    ]
    found = pq.quantile(pq.Model(classes), 1, tail=1e-8, metric=metric, rtol=0.01, rng=1)
    agrees(found, periodic_quantile(0.2, 3 * flows, flows, 1e-8, metric))


def test_a_million_flows_in_a_pool_are_as_good_as_poisson():
    model, asked = pq.Model.from_rates([2], [1], servers=4), {"tail": 1e-5, "metric": "wait"}
    flows = replace(model.classes[0], arrivals=pq.Periodic(period=5e5, flows=10**6))
    found = pq.quantile(replace(model, classes=[flows]), 0, rtol=0.02, rng=1, **asked)
    agrees(found, pq.exact.quantile(model, 0, **asked))


@pytest.mark.parametrize("kind", ["strict", "drr", "wfq"])
def test_beside_random_traffic_it_agrees_with_a_plain_run(kind):
    shares = {"weights": {"fronthaul": 3, "background": 1}} if kind != "strict" else {}
    model = PORT.with_scheduler({"kind": kind} | shares)
    for k in range(2):
        plain = quiet_quantile(model, k, tail=0.003, method="naive", rtol=0.02, rng=1)
        ours = quiet_quantile(model, k, tail=0.003, rtol=0.01, rng=2)
        assert abs(ours.value - plain.value) < 4.5 * math.hypot(ours.stderr, plain.stderr)


def test_the_loss_of_three_flows():
    """One of them is dropped just when all three come within one service."""
    model = lone(3, 1000).with_buffer(0, "1 job")
    agrees(pq.loss_probability(model, 0, rng=1), 1e-6)
    assert pq.loss_probability(model.with_buffer(0, "3 jobs"), 0).ci == (0, 0)


def test_a_loss_agrees_with_a_plain_run():
    model = PORT.with_buffer(0, "2 packets")
    plain, ours = (quiet_loss(model, 0, method=each, rng=1) for each in ("naive", "auto"))
    assert abs(ours.value - plain.value) < 4.5 * math.hypot(ours.stderr, plain.stderr)


@pytest.mark.long
def test_a_buffer_that_the_flows_cannot_fill_gets_a_bound():
    found = quiet_loss(lone(3, 1000).with_buffer(0, "2 jobs"), 0, rng=1)
    assert found.value == 0
    assert 1e-6 < found.ci.high < 3e-6
    assert "no smaller bound" in found.diagnostics["problems"][0]


def test_a_start_that_is_too_early_is_flagged(monkeypatch):
    classes = [
        pq.JobClass("a", arrivals=pq.Periodic(period=100), service=UNIT),
        pq.JobClass("b", arrivals=pq.Poisson(rate=0.97), service=UNIT),
    ]
    for module in (layout, clumps):
        monkeypatch.setattr(module, "settling", lambda *_: Settling(1.0, 1.0))
    with pytest.warns(pq.AccuracyWarning, match="settles more slowly"):
        found = pq.quantile(pq.Model(classes), 1, 0.9, method="naive", cycles=5000, rng=1)
    assert not found.reliable


def test_the_causes_add_up_and_results_are_saved():
    why = pq.explain(PORT, 0, tail=1e-4, rtol=0.05, rng=1)
    parts = [why.in_service, why.own_service, *why.backlog.values(), *why.later_arrivals.values()]
    assert sum(part.value for part in parts) == pytest.approx(why.mean_delay.value)
    assert why.estimate.value < why.mean_delay.value < 1.2 * why.estimate.value
    assert pq.load_results(why.to_json()) == why


def test_any_number_of_workers_gives_the_same_bits():
    found = [pq.quantile(PORT, 0, tail=1e-6, rtol=0.02, rng=1, workers=n) for n in (1, 3)]
    assert (found[0].value, found[0].ci) == (found[1].value, found[1].ci)


def test_what_cannot_serve_periodic_flows_refuses_them():
    for method in ("ce", "ldp"):
        with pytest.raises(pq.UnsupportedModelError, match="periodic arrivals"):
            pq.quantile(PORT, 0, 0.999, method=method)
    for k in range(2):
        with pytest.raises(pq.UnsupportedModelError, match="Periodic"):
            pq.exact.quantile(PORT, k, p=0.999)


def test_more_traffic_means_more_flows():
    model = lone(40, 100)
    limit = pq.exact.quantile(lone(60, 100), 0, tail=1e-6)
    found = pq.max_load(model, pq.SLA(0, tail=1e-6, limit=limit))
    assert found.value == pytest.approx(1.5, rel=1e-5)
    assert found.model.classes[0].arrivals.flows == 60
