"""A quick version of benchmarks/accuracy.py. Bounds are about four standard errors wide."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pqtail as pq
from pqtail._run.student import critical_value

pytestmark = pytest.mark.filterwarnings("error")
TWO = reference.model("two")


def assert_near(estimate, truth, error=0.0):
    assert estimate.reliable and estimate.converged
    assert abs(estimate.value - truth) <= 4.2 * math.hypot(estimate.stderr, error) + 1e-9 * truth


def assert_covers(estimates, truths, level=0.95):
    hits = sum(e.ci.low <= truth <= e.ci.high for e, truth in zip(estimates, truths, strict=True))
    assert stats.binomtest(hits, len(truths), level).pvalue > 1e-4


def served_by(law, load=0.5, scheduler=None):
    classes = [
        pq.JobClass(name, arrivals=pq.Poisson(rate=load / 2 / law.mean), service=law)
        for name in ("high", "low")
    ]
    return pq.Model(classes, scheduler or pq.StrictPriority())


@pytest.mark.parametrize("name", reference.NAMES)
def test_every_reference_row(name):
    model, rtol = reference.model(name), 0.015 if name in ("drr", "onoff") else 0.005
    for seed, row in enumerate(reference.rows(name)):
        estimate = pq.quantile(model, row["class"], tail=row["tail"], rng=seed, rtol=rtol)
        assert_near(estimate, row["value"], row["error"])
        assert estimate.ci.high - estimate.ci.low <= 2 * rtol * estimate.value


@pytest.mark.long
def test_intervals_cover_as_often_as_they_say():
    rows = reference.rows("two") * 60
    found = [
        pq.quantile(TWO, r["class"], tail=r["tail"], rng=i, workers=1) for i, r in enumerate(rows)
    ]
    assert_covers(found, [row["value"] for row in rows])
    found = [
        pq.tail_probability(TWO, r["class"], r["value"], rng=i, workers=1, confidence=0.8)
        for i, r in enumerate(rows)
    ]
    assert_covers(found, [row["tail"] for row in rows], 0.8)


def test_the_mean_square_error_is_below_the_paper_s():
    paper = (5e-4, 8e-4, 3.5e-3, 4e-4, 1.7e-2, 2.7e-2)
    for row, limit in zip(reference.rows("two"), paper, strict=True):
        found = [
            pq.quantile(TWO, row["class"], tail=row["tail"], cycles=10**5, rng=i) for i in range(12)
        ]
        assert {estimate.cycles for estimate in found} == {10**5}
        assert np.mean([(e.value - row["value"]) ** 2 for e in found]) < min(limit, 1e-3)


@settings(max_examples=40)
@given(
    classes=st.lists(st.tuples(st.floats(-5, 0), st.floats(0, 3)), min_size=1, max_size=16),
    load=st.floats(0.01, 0.95),
    depth=st.floats(0.31, 15),
    metric=st.sampled_from(["response", "wait"]),
    data=st.data(),
)
@pytest.mark.long
def test_random_models_agree_with_the_transform(classes, load, depth, metric, data):
    rates, means = 10 ** np.array(classes).T
    model = pq.Model.from_rates(
        arrival_rates=rates * load / (rates @ means), service_rates=1 / means
    )
    job_class, seed = data.draw(st.integers(0, len(classes) - 1)), data.draw(st.integers(0, 2**30))
    level = pq.exact.quantile(model, job_class, tail=10**-depth, metric=metric)
    truth = pq.exact.tail_probability(model, job_class, level, metric=metric)
    assert_near(pq.tail_probability(model, job_class, level, metric=metric, rng=seed), truth)


@pytest.mark.parametrize(
    "law",
    [
        pq.LogNormal(mean=1, cv=2),
        pq.LogNormal(mean=1, cv=0.6),
        pq.Pareto(shape=2.2, mean=1),
        pq.Weibull(shape=0.5, mean=1),
        pq.Weibull(shape=2, mean=1),
        pq.Histogram(edges=[0, 1, 4], probs=[0.8, 0.2]),
    ],
    ids=repr,
)
def test_general_laws_agree_with_the_transform(law):
    model = served_by(law)
    for estimate in pq.quantiles(model, tail=1e-6, rtol=0.01, rng=1):
        assert_near(estimate, pq.exact.quantile(model, estimate.job_class, tail=1e-6))


def test_a_million_samples_of_an_exponential_act_like_one():
    samples = stats.expon.ppf((np.arange(10**6) + 0.5) / 10**6)
    estimate = pq.quantile(served_by(pq.Empirical(samples=samples), 0.8), "low", tail=1e-6, rng=1)
    assert_near(estimate, pq.exact.quantile(served_by(pq.Exponential(mean=1), 0.8), 1, tail=1e-6))


def test_a_modulated_class_with_equal_rates_is_poisson():
    even = pq.MMPP(rates=[0.1, 0.1], generator=[[-0.2, 0.2], [0.5, -0.5]])
    model = pq.Model([replace(TWO.classes[0], arrivals=even), TWO.classes[1]])
    for estimate in pq.quantiles(model, tail=1e-10, rng=1):
        assert estimate.diagnostics["estimator"] == "splitting"
        assert_near(estimate, pq.exact.quantile(TWO, estimate.job_class, tail=1e-10))


def test_batches_of_exponentials_wait_like_one_erlang_job():
    """The first of two jobs waits as in M/E2/1, and the second for one more service as well."""
    exponential, erlang = pq.Exponential(mean=1), pq.Gamma(shape=2, mean=2)
    batched = pq.Model([pq.JobClass("a", arrivals=pq.Batch(rate=0.5, size=2), service=exponential)])
    whole = pq.Model([pq.JobClass("a", arrivals=pq.Poisson(rate=0.25), service=erlang)])
    # Far out every tail has the decay rate theta, and an added service multiplies it by its MGF.
    theta = (1.75 - math.sqrt(1.0625)) / 2
    wait = pq.exact.tail_probability(whole, 0, 60, metric="wait")
    estimate = pq.tail_probability(batched, 0, 60, metric="wait", rng=1)
    assert_near(estimate, wait * (1 + 1 / (1 - theta)) / 2)


@pytest.mark.parametrize("name", ["two", "mixed_laws", "drr"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_only_rescales_the_answer(name, unit):
    from pqtail._model import with_speed, with_traffic

    model = reference.model(name)
    slow, fast = (with_traffic, with_speed) if unit > 1 else (with_speed, with_traffic)
    scaled = fast(slow(model, 1 / unit), 1 / unit)
    before, after = (pq.quantile(m, 1, tail=1e-7, rtol=0.02, rng=1) for m in (model, scaled))
    assert after.cycles == before.cycles
    assert np.array([after.value, *after.ci]) / unit == pytest.approx([before.value, *before.ci])


@pytest.mark.parametrize("rtol", [0.005, 1e-6])
@pytest.mark.parametrize("method", ["auto", "naive"])
def test_a_quantile_at_an_atom_is_the_atom(rtol, method):
    model = served_by(pq.Deterministic(value=1.3), load=0.02)
    estimate = pq.quantile(model, "low", tail=0.2, rtol=rtol, method=method, rng=1)
    assert estimate.value == 1.3
    assert estimate.ci.low <= 1.3 <= estimate.ci.high <= 1.3 * (1 + rtol)


def test_a_wait_that_is_mostly_zero():
    assert pq.quantile(TWO, 1, tail=0.5, metric="wait").ci == (0, 0)
    assert pq.tail_probability(TWO, 1, 0, metric="wait").value == pytest.approx(0.3)
    bursty = pq.quantile(reference.model("onoff"), 0, tail=0.9, metric="wait", rng=1)
    assert (bursty.value, *bursty.ci) == (0, 0, 0)


def test_a_tail_curve_holds_the_exact_tail():
    curve = pq.tail_curve(TWO, "class1", down_to=1e-10, rng=1)
    assert (curve.tails[0], curve.tails[-1]) == (0.5, 1e-10)
    assert (np.diff(curve.values) > 0).all()
    for estimate in curve:
        assert_near(estimate, pq.exact.quantile(TWO, 1, tail=estimate.tail))
    assert len({estimate.cycles for estimate in curve}) < len(curve) / 3


@pytest.mark.parametrize("service_rate", [0.02, 3.0])
def test_a_deliberately_bad_tilt_is_not_reliable(service_rate):
    bad = pq.CrossEntropy(arrival_rates=[5, 5], service_rates=[service_rate] * 2, m1=20_000)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = [pq.quantile(TWO, 1, tail=1e-8, method=bad, rng=seed) for seed in range(10)]
    assert not any(estimate.reliable for estimate in found)
    assert [warning.category for warning in caught] == [pq.AccuracyWarning] * 10


@given(st.floats(0.5, 1 - 1e-9), st.floats(1, 1e6))
def test_the_critical_value_is_student_s(confidence, freedom):
    truth = stats.t(freedom).isf((1 - confidence) / 2)
    assert critical_value(confidence, freedom) == pytest.approx(truth, rel=1e-3)
