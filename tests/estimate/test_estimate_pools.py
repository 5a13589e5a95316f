"""Pools of servers, against Erlang's formulas, a Markov chain and plain runs."""

import math
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pqtail as pq
from pqtail._estimate import quiet_loss, quiet_quantile
from pqtail._methods.splitting.tuning import TUNING

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    from markov_pools import PoolSolution

EQUAL = pq.Model.from_rates([3, 3], [1, 1], names=["a", "b"], servers=8)
FINE = {"rtol": 0.01, "rng": 1}


def agrees(estimate, truth):
    assert estimate.converged
    assert estimate.reliable
    assert estimate.value == pytest.approx(truth, abs=4.5 * estimate.stderr)


def unequal(scheduler):
    bursts = pq.OnOff(rate=1, mean_on=2, mean_off=2)
    fast, slow = pq.Exponential(mean=0.6), pq.Exponential(mean=3)
    classes = [
        pq.JobClass("a", arrivals=bursts, service=fast, buffer=pq.Buffer(jobs=12)),
        pq.JobClass(
            "b", arrivals=pq.Batch(rate=0.4, size=2), service=slow, buffer=pq.Buffer(jobs=9)
        ),
    ]
    return pq.Model(classes, scheduler, servers=4)


@settings(max_examples=15)
@given(servers=st.integers(2, 40), load=st.floats(0.5, 0.95), time=st.floats(0, 3))
def test_the_formula_for_one_class_is_erlang_s(servers, load, time):
    terms = [(servers * load) ** n / math.factorial(n) for n in range(servers + 1)]
    full = terms[-1] / (1 - load)
    truth = full / (sum(terms[:-1]) + full) * math.exp(-servers * (1 - load) * time)
    model = pq.Model.from_rates([servers * load], [1], servers=servers)
    assert pq.exact.tail_probability(model, 0, time, metric="wait") == pytest.approx(
        truth, rel=1e-6
    )


@pytest.mark.parametrize("metric", ["wait", "response"])
def test_the_formula_agrees_with_the_chain(metric):
    model = pq.Model.from_rates([0.6, 0.6], [1, 1], servers=3)
    solution = PoolSolution(model.with_buffer(0, "30 jobs").with_buffer(1, "40 jobs"))
    for k in range(2):
        exact = pq.exact.quantile(model, k, tail=1e-5, metric=metric)
        assert exact == pytest.approx(solution.quantile(k, 1e-5, metric), rel=1e-5)


@pytest.mark.parametrize("metric", ["wait", "response"])
@pytest.mark.parametrize(("servers", "load"), [(2, 0.5), (8, 0.75), (64, 0.9)])
def test_far_quantiles_agree_with_the_formula(servers, load, metric):
    model = pq.Model.from_rates([servers * load / 2] * 2, [1, 1], servers=servers)
    for k in range(2):
        asked = {"tail": 1e-9, "metric": metric}
        agrees(pq.quantile(model, k, **asked, **FINE), pq.exact.quantile(model, k, **asked))


def test_a_wait_at_a_pool_that_is_seldom_full():
    model, asked = pq.Model.from_rates([16], [1], servers=40), {"tail": 1e-10, "metric": "wait"}
    agrees(pq.quantile(model, 0, rtol=0.03, rng=1, **asked), pq.exact.quantile(model, 0, **asked))


def test_a_wait_is_0_only_where_it_is_shown_to_be():
    model = pq.Model.from_rates([16], [1], servers=64)
    estimate = pq.quantile(model, 0, tail=1e-6, metric="wait", rng=1)
    assert (estimate.value, estimate.ci, estimate.reliable) == (0, (0, 0), True)
    assert estimate.cycles > 0


def test_a_probability():
    agrees(pq.tail_probability(EQUAL, "b", 20, rng=1), pq.exact.tail_probability(EQUAL, "b", 20))


def test_a_class_with_no_traffic_gets_the_answer_for_a_lone_job():
    model, asked = pq.Model.from_rates([6, 0], [1, 1], servers=8), {"tail": 1e-5, "metric": "wait"}
    agrees(pq.quantile(model, 1, rtol=0.03, rng=1, **asked), pq.exact.quantile(model, 1, **asked))


@pytest.mark.parametrize("scheduler", [pq.StrictPriority(), pq.WRR(weights={0: 2, 1: 1})])
@pytest.mark.long
def test_unequal_classes_with_bursts_and_buffers_agree_with_the_chain(scheduler):
    model = unequal(scheduler)
    solution = PoolSolution(model)
    for k, metric in enumerate(["wait", "response"]):
        agrees(pq.loss_probability(model, k, rtol=0.08, rng=k), solution.loss(k))
        found = quiet_quantile(model, k, tail=1e-6, metric=metric, **FINE)
        agrees(found, solution.quantile(k, 1e-6, metric))


@pytest.mark.parametrize(
    "scheduler",
    [pq.StrictPriority(), pq.DRR(quanta={0: 2, 1: 1}), pq.WFQ(weights={0: 2, 1: 1})],
    ids=["strict", "DRR", "WFQ"],
)
@pytest.mark.parametrize("metric", ["wait", "response"])
@pytest.mark.long
def test_other_laws_agree_with_a_plain_run(scheduler, metric):
    laws = pq.LogNormal(mean=1, cv=0.5), pq.Discrete(values=[0.3, 2.4], probs=[2 / 3, 1 / 3])
    classes = [
        pq.JobClass(name, arrivals=pq.Poisson(rate=1.2), service=law)
        for name, law in zip("ab", laws, strict=True)
    ]
    model, asked = pq.Model(classes, scheduler, servers=4), {"tail": 1e-3, "metric": metric}
    plain = quiet_quantile(model, 0, method="naive", **asked, **FINE)
    ours = quiet_quantile(model, 0, rtol=0.01, rng=2, **asked)
    assert ours.diagnostics["estimator"] == "splitting"
    assert abs(ours.value - plain.value) < 4.5 * math.hypot(ours.stderr, plain.stderr)


def test_a_run_that_has_seen_too_few_of_the_waits_is_flagged(monkeypatch):
    """With no floors and no tilts, it sees the responses that are long by their own service."""
    monkeypatch.setattr(TUNING, "floor", 1e-12)
    monkeypatch.setattr(TUNING, "onset", 0.0)
    with pytest.warns(pq.AccuracyWarning, match="not yet followed every route"):
        assert not pq.tail_probability(EQUAL, "b", 20, cycles=200, rng=1).reliable


def test_the_causes_add_up_and_a_job_that_did_not_wait_found_an_idle_server():
    why = pq.explain(EQUAL, "a", tail=1e-4, rtol=0.05, rng=1)
    parts = [why.in_service, why.own_service, *why.backlog.values(), *why.later_arrivals.values()]
    assert sum(part.value for part in parts) == pytest.approx(why.mean_delay.value)
    at_once = 1 - pq.exact.tail_probability(EQUAL, "a", 0, metric="wait")
    level = why.estimate.value
    share = at_once * math.exp(-level) / pq.exact.tail_probability(EQUAL, "a", level)
    idle = why.served_before[None]
    assert idle.value == pytest.approx(share, abs=4.5 * idle.stderr)


def test_any_number_of_workers_gives_the_same_bits():
    found = [quiet_loss(unequal(None), 0, rtol=0.2, rng=1, workers=n) for n in (1, 3)]
    assert (found[0].value, found[0].ci) == (found[1].value, found[1].ci)


def test_what_cannot_serve_a_pool_refuses_it():
    for method in ("ce", "ldp"):
        with pytest.raises(pq.UnsupportedModelError, match="several servers"):
            pq.quantile(EQUAL, 0, 0.999, method=method)
    preemptive = replace(EQUAL, scheduler=pq.PreemptivePriority())
    for call in (pq.quantile, pq.exact.quantile):
        with pytest.raises(pq.UnsupportedModelError, match="preemption"):
            call(preemptive, 0, p=0.999)
    with pytest.raises(pq.UnsupportedModelError, match="share one exponential law"):
        pq.exact.quantile(pq.Model.from_rates([1, 1], [1, 2], servers=3), 0, p=0.999)


def test_no_checkpoint_depends_on_when_a_hidden_job_will_end():
    """A copy draws that end again. The bias shows at a tail not far below the chance of a wait."""
    model = pq.Model.from_rates([11.7, 0.4, 2, 0.34], [1] * 4, servers=23)
    truth = pq.exact.quantile(model, 0, tail=0.0064, metric="wait")
    found = quiet_quantile(model, 0, tail=0.0064, metric="wait", rtol=0.01, rng=1)
    assert found.diagnostics["estimator"] == "splitting"
    assert abs(found.value - truth) < 4.5 * found.stderr
