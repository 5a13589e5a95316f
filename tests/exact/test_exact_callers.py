"""Erlang's B and A formulas and GI/M/1, against chains and closed forms."""

import math
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import pqtail as pq

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    from callers_truths import erlang_a_wait

UNIT = pq.Exponential(mean=1)


def lone(arrivals, servers=1, service=UNIT, **limits):
    arrivals = pq.Poisson(rate=arrivals) if isinstance(arrivals, int | float) else arrivals
    own = pq.JobClass("a", arrivals=arrivals, service=service, **limits)
    return pq.Model([own], servers=servers)


@pytest.mark.parametrize("service", [UNIT, pq.LogNormal(mean=1, cv=3)])
def test_erlang_b_depends_only_on_the_mean(service):
    terms = [17**n / math.factorial(n) for n in range(41)]
    model = lone(17, 40, service, buffer=pq.Buffer(jobs=0))
    assert pq.exact.loss_probability(model, 0) == pytest.approx(terms[-1] / sum(terms), rel=1e-9)


@settings(max_examples=12)
@given(st.integers(1, 30), st.floats(0.2, 1.4), st.floats(0.05, 5), st.floats(0, 2))
def test_erlang_a_is_that_of_its_chain(servers, load, patience, wait):
    model = lone(servers * load, servers, patience=pq.Exponential(mean=patience))
    found = pq.exact.tail_probability(model, 0, wait, metric="wait")
    truth = erlang_a_wait(servers, servers * load, patience, wait)
    assert found == pytest.approx(truth, rel=1e-6, abs=1e-14)


def test_a_patience_of_one_mean_service_makes_the_count_poisson():
    from scipy.stats import poisson

    model = lone(8, 10, patience=UNIT)
    waiting = sum((n - 10) * poisson.pmf(n, 8) for n in range(11, 99))
    assert pq.exact.loss_probability(model, 0) == pytest.approx(waiting / 8, rel=1e-9)


@pytest.mark.parametrize("metric", ["wait", "response"])
def test_callers_who_all_but_never_give_up_see_erlang_c(metric):
    patient, plain = lone(3, 4, patience=pq.Exponential(mean=1e9)), lone(3, 4)
    for figure, asked in ((pq.exact.quantile, {"tail": 1e-9}), (pq.exact.mean, {})):
        found, truth = (figure(each, 0, metric=metric, **asked) for each in (patient, plain))
        assert found == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize(
    ("gaps", "transform"),
    [
        (pq.Gamma(shape=4, mean=1.25), lambda s: (1 + s * 1.25 / 4) ** -4),
        (pq.Deterministic(value=2), lambda s: math.exp(-2 * s)),
        (pq.Histogram(edges=[0, 3], probs=[1]), lambda s: -math.expm1(-3 * s) / (3 * s)),
        (pq.Weibull(shape=1, mean=1.5), lambda s: 1 / (1 + 1.5 * s)),
    ],
)
def test_gi_m_1(gaps, transform):
    busy = brentq(lambda x: transform(1 - x) - x, 0, 1 - 1e-6)
    model = lone(pq.Renewal(gaps=gaps))
    assert pq.exact.quantile(model, 0, tail=1e-9) == pytest.approx(-math.log(1e-9) / (1 - busy))
    assert pq.exact.mean(model, 0, metric="wait") == pytest.approx(busy / (1 - busy))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lone(1, buffer=pq.Buffer(jobs=1)), "only if no class has any waiting room"),
        (lone(pq.Batch(rate=1, size=2), buffer=pq.Buffer(jobs=0)), "bursty arrivals"),
        (lone(1, patience=pq.Deterministic(value=1)), "must be exponential"),
        (lone(1, patience=UNIT, buffer=pq.Buffer(jobs=3)), "has a buffer"),
    ],
)
def test_a_loss_without_a_formula_is_refused(model, cause):
    with pytest.raises(pq.UnsupportedModelError, match=cause):
        pq.exact.loss_probability(model, 0)


@pytest.mark.parametrize(
    "model",
    [
        lone(pq.Periodic(period=9, flows=2, burst=2), service=pq.Deterministic(value=1)),
        lone(pq.Renewal(gaps=pq.Gamma(shape=2, mean=1)), 2),
        lone(pq.Renewal(gaps=pq.Gamma(shape=2, mean=2)), service=pq.Deterministic(value=1)),
        lone(0.5, buffer=pq.Buffer(jobs=0)),
    ],
)
def test_no_new_part_is_taken_for_an_old_one(model):
    with pytest.raises(pq.UnsupportedModelError):
        pq.exact.quantile(model, 0, tail=1e-3)
