"""Decisions for replayed traces, against replays that are worked out without pqtail."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pqtail as pq

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    import trace_truths as truths

TIMES, AMOUNTS = truths.synthetic("bursts", np.random.default_rng(1), 3000)
SERVICES = 0.4 * AMOUNTS
QUANTILE = truths.upper_quantile(truths.steady_responses(TIMES, SERVICES), 0.01)
MODEL = pq.Model([pq.JobClass("a", trace=pq.Trace(times=TIMES, durations=SERVICES))])


def within(limit, **others):
    return pq.SLA("a", limit=limit, **{"p": 0.99} | others)


@pytest.mark.parametrize(
    ("factor", "verdict", "may_differ"),
    [(20, "met", False), (1.05, "met", True), (0.95, "violated", True), (0.1, "violated", False)],
)
def test_a_verdict_says_if_another_capture_may_differ(factor, verdict, may_differ):
    found = pq.check(MODEL, within(factor * QUANTILE), rng=1)
    assert (found.verdict, found.rows[0].may_differ) == (verdict, may_differ)
    assert ("may differ" in str(found)) == may_differ


def test_a_trace_that_is_too_short_can_show_a_violation_but_not_the_opposite():
    with pytest.warns(pq.AccuracyWarning, match="beyond what the trace"):
        assert pq.check(MODEL, within(50 * QUANTILE, p=0.999999), rng=1).verdict == "undecided"
    assert pq.check(MODEL, within(QUANTILE, p=0.999999), rng=1).verdict == "violated"


def test_the_least_capacity(tmp_path):
    found = pq.min_capacity(MODEL, within(QUANTILE / 2), rng=1)
    truth = truths.least_speed(TIMES, SERVICES, 0.01, QUANTILE / 2)
    assert found.value == pytest.approx(truth, rel=0.01)
    assert truth / 2 < found.data_ci.low < found.ci.low < found.data_ci.high < 2 * truth
    found.to_json(tmp_path / "saved.json")
    assert pq.load_results(tmp_path / "saved.json").data_ci == found.data_ci


def test_the_fewest_servers():
    trace = pq.Trace(times=TIMES, durations=6 * AMOUNTS)
    model = pq.Model([pq.JobClass("a", trace=trace)], servers=20)
    found = pq.min_servers(model, within(3, metric="wait"), rng=1)
    looped = truths.looped(TIMES, 6 * AMOUNTS)
    fewer, enough = (
        truths.upper_quantile(truths.pool_waits(*looped, found.value + more)[3000:], 0.01)
        for more in (-1, 0)
    )
    assert enough <= 3 < fewer
    assert found.data_ci.low <= found.value < found.data_ci.high


def test_the_least_buffer():
    found = pq.min_buffer(MODEL, "a", loss=0.01, rng=1)
    fewer, enough = (
        truths.dropped(*truths.looped(TIMES, SERVICES), found.value + more)[3000:].mean()
        for more in (-1, 0)
    )
    assert enough <= 0.01 < fewer
    assert found.data_ci.low < found.value < found.data_ci.high
    with pytest.warns(pq.AccuracyWarning, match="beyond what the trace"):
        assert not pq.min_buffer(MODEL, "a", loss=1e-9, rng=1).reliable


@pytest.mark.long
def test_how_many_copies_fit():
    trace = pq.Trace(times=6.0 * np.arange(40), durations=np.ones(40), copies=2)
    model = pq.Model([pq.JobClass("a", trace=trace)])
    flows = replace(
        model.classes[0], arrivals=pq.Poisson(rate=0), service=pq.Deterministic(value=1)
    )
    three, four = (
        pq.exact.quantile(
            pq.Model([replace(flows, arrivals=pq.Periodic(period=6, flows=n))]), 0, p=0.9
        )
        for n in (3, 4)
    )
    found = pq.max_load(model, within((three + four) / 2, p=0.9), rng=1)
    assert (found.value, found.model.classes[0].arrivals.copies) == (1.5, 3)
