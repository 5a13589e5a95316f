"""pq.exact with exponential service: reference figures, closed forms and 60-digit inversion."""

import math

import numpy as np
import pytest
import reference
from exact_helpers import queue, truth
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import pqtail as pq
from pqtail.exact._solve import bounded_probability

EXPONENTIAL = ["two", "blocking", "ciw", "load_095", "rare_top", "eight", "blocking_preemptive"]
METRICS = st.sampled_from(["response", "wait"])
TAILS = st.floats(0.3, 15).map(lambda digits: 10**-digits)


@st.composite
def classes(draw, most=16):
    """A model with means up to 1000 times apart, rare and idle classes, and one of its classes."""
    count = draw(st.integers(1, most))
    means = 10 ** np.array(draw(st.lists(st.floats(0, 3), min_size=count, max_size=count)))
    share = st.sampled_from([0, 1e-5, 1]) | st.floats(0.01, 1)
    rates = np.array(draw(st.lists(share, min_size=count, max_size=count)), dtype=float)
    rates[draw(st.integers(0, count - 1))] = 1
    rates *= draw(st.floats(0.01, 0.98)) / (rates @ means)
    unit = draw(st.sampled_from([1, 1e-9, 1e9]))
    scheduler = draw(st.sampled_from([pq.StrictPriority(), pq.PreemptivePriority()]))
    model = pq.Model.from_rates(rates / unit, 1 / means / unit, scheduler=scheduler)
    return model, draw(st.integers(0, count - 1))


@pytest.mark.parametrize("name", EXPONENTIAL)
def test_reference_rows(name):
    model = reference.model(name)
    for row in reference.rows(name):
        value = pq.exact.quantile(model, row["class"], tail=row["tail"])
        assert value == pytest.approx(row["value"], abs=row["error"])


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.9999])
@pytest.mark.parametrize("tail", [0.999, 0.5, 1e-15, 1e-200])
def test_one_class_is_an_mm1_queue(load, tail):
    model = pq.Model.from_rates([2 * load], [2])
    decay = 2 * (1 - load)
    response = pq.exact.quantile(model, 0, tail=tail)
    wait = pq.exact.quantile(model, 0, tail=tail, metric="wait")
    assert response == pytest.approx(-math.log(tail) / decay, rel=1e-7)
    assert wait == pytest.approx(max(math.log(load / tail), 0) / decay, rel=1e-7, abs=0)


@settings(max_examples=5)
@given(classes(most=5), TAILS, METRICS)
def test_agrees_with_multiple_precision_within_its_own_bound(case, tail, metric):
    model, k = case
    value = pq.exact.quantile(model, k, tail=tail, metric=metric)
    t = value or model.classes[k].service.mean
    probability, error = bounded_probability(model, k, t, metric)
    assert abs(probability - truth.precise_tail(model, k, t, metric)) <= error + 1e-25


@settings(max_examples=40)
@given(classes(), TAILS, METRICS)
def test_quantile_inverts_tail_probability(case, tail, metric):
    model, k = case
    value = pq.exact.quantile(model, k, tail=tail, metric=metric)
    probability = pq.exact.tail_probability(model, k, value, metric=metric)
    if value:
        assert probability == pytest.approx(tail, rel=1e-6, abs=0)
    else:
        assert metric == "wait"
        assert probability <= tail * (1 + 1e-9)


@pytest.mark.parametrize("name", ["blocking", "blocking_preemptive"])
@pytest.mark.parametrize("metric", ["response", "wait"])
def test_mean_is_the_integral_of_the_tail(name, metric):
    model = reference.model(name)
    area, _ = quad(lambda t: pq.exact.tail_probability(model, 1, t, metric=metric), 0, 70)
    assert pq.exact.mean(model, 1, metric=metric) == pytest.approx(area, rel=1e-7)


def test_the_wait_is_zero_down_to_the_load():
    model = reference.model("two")
    assert pq.exact.tail_probability(model, 1, 0, metric="wait") == pytest.approx(0.3)
    assert pq.exact.quantile(model, 1, tail=0.3, metric="wait") == 0
    assert 0 < pq.exact.quantile(model, 1, tail=0.2999, metric="wait") < 1e-3


def test_with_no_traffic_the_delay_is_the_service_time():
    model = queue([pq.Exponential(mean=3)], [0])
    assert pq.exact.quantile(model, 0, tail=1e-9) == pytest.approx(-3 * math.log(1e-9))
    assert pq.exact.quantile(model, 0, tail=1e-9, metric="wait") == 0
    assert pq.exact.mean(model, 0) == 3


@pytest.mark.parametrize(("t", "expected"), [(0, 1), (1e-300, 1), (1e6, 0), (1e308, 0)])
def test_extreme_thresholds(t, expected):
    assert pq.exact.tail_probability(reference.model("two"), 1, t) == expected


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: pq.exact.quantile(m, 0), "exactly one of p and tail"),
        (lambda m: pq.exact.quantile(m, 0, p=99.9), "0.999"),
        (lambda m: pq.exact.quantile(m, "top", p=0.9), "unknown class"),
        (lambda m: pq.exact.quantile("two.toml", 0, p=0.9), "model"),
        (lambda m: pq.exact.mean(m, 0, metric="sojourn"), "metric"),
        (lambda m: pq.exact.tail_probability(m, 0, -1), "threshold"),
        (lambda m: pq.exact.tail_probability(m, 0, math.nan), "threshold"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(pq.ModelError, match=message):
        call(reference.model("two"))
