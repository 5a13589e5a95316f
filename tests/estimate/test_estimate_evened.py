"""Periodic flows as Poisson traffic. Lone equal flows have a formula, and so has their twin."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pqtail as pq
from pqtail._estimate.evened import Change
from pqtail._estimate.sides import quantiles_beside
from pqtail._methods.splitting.tuning import TUNING
from pqtail._sampling.layout import Layout

ONE = pq.Deterministic(value=1)


def lone(flows, load, buffer=None):
    arrivals = pq.Periodic(period=flows / load, flows=flows)
    return pq.Model([pq.JobClass("a", arrivals=arrivals, service=ONE, buffer=buffer)])


@settings(max_examples=6)
@given(flows=st.integers(100, 1000), load=st.floats(0.1, 0.5), tail=st.sampled_from([1e-4, 1e-9]))
def test_the_change_is_not_underrated(flows, load, tail):
    model = lone(flows, load)
    twin = pq.Model([pq.JobClass("a", arrivals=pq.Poisson(rate=load), service=ONE)])
    low, level, high = (pq.exact.quantile(twin, 0, tail=tail * math.exp(x)) for x in (0.7, 0, -0.7))
    truth = math.log(tail / pq.exact.tail_probability(model, 0, level))
    change, slope = Change(Layout(model, 0, "response")), 1.4 / (high - low)
    assert 0 < truth < change.of_delay(level, tail, slope)
    moved = math.log(level / pq.exact.quantile(model, 0, tail=tail))
    assert moved < change.of_quantile(level, tail, slope)


@pytest.mark.parametrize(("flows", "evened"), [(200_000, True), (30, False)])
def test_flows_are_taken_for_poisson_only_where_they_are_as_good(flows, evened):
    model = lone(flows, 0.4)
    found = pq.quantile(model, 0, tail=1e-6, rng=1, rtol=0.01)
    assert found.diagnostics.get("flows_as_poisson", False) == evened
    assert abs(found.value - pq.exact.quantile(model, 0, tail=1e-6)) < 4.5 * found.stderr


@pytest.mark.parametrize(("share", "evened"), [(2.0, True), (1.0, False)])
def test_a_verdict_keeps_poisson_traffic_while_that_leaves_the_side_clear(share, evened):
    model = lone(150, 0.4)
    truth = pq.exact.quantile(model, 0, tail=1e-6)
    (found,) = quantiles_beside(model, 0, [1e-6], limit=share * truth, rtol=0.02, rng=1)
    assert found.diagnostics.get("flows_as_poisson", False) == evened
    assert found.ci.low - 2 * found.stderr * (not evened) < truth < found.ci.high + 2 * found.stderr


def test_the_interval_takes_in_the_change():
    twin = pq.Model([pq.JobClass("a", arrivals=pq.Poisson(rate=0.4), service=ONE)])
    found, plain = (pq.quantile(m, 0, tail=1e-6, rng=1, rtol=0.3) for m in (lone(8000, 0.4), twin))
    assert found.diagnostics["flows_as_poisson"]
    assert found.ci.high == pytest.approx(plain.ci.high)
    assert found.ci.low < 0.998 * plain.ci.low


@pytest.mark.parametrize(("flows", "evened"), [(100_000, True), (12, False)])
def test_a_loss_agrees_with_that_of_replicas(flows, evened, monkeypatch):
    model = lone(flows, 0.4, pq.Buffer(jobs=4))
    found = pq.loss_probability(model, 0, rng=1, rtol=0.1)
    monkeypatch.setattr(TUNING, "even_load", 0.0)
    judge = pq.loss_probability(model, 0, rng=2, rtol=0.1)
    assert found.diagnostics.get("flows_as_poisson", False) == evened
    assert abs(found.value - judge.value) < 4.5 * math.hypot(found.stderr, judge.stderr)
