"""pq.exact with atoms, tables, framing and heavy tails, against other methods."""

import math

import numpy as np
import pytest
import reference
from exact_helpers import queue, truth
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pqtail as pq
from pqtail._model import Framed
from pqtail.exact._solve import bounded_probability

ONE = pq.Deterministic(value=1)


@pytest.mark.parametrize("name", ["mixed_laws", "imix_1g"])
def test_reference_rows(name):
    model = reference.model(name)
    for row in reference.rows(name):
        value = pq.exact.quantile(model, row["class"], tail=row["tail"])
        assert value == pytest.approx(row["value"], abs=2 * row["error"])


@pytest.mark.parametrize("t", [0.3, 1, 2.5, 6])
def test_md1_wait_follows_erlangs_formula(t):
    terms = (
        (0.6 * (k - t)) ** k / math.factorial(k) * math.exp(0.6 * (t - k))
        for k in range(int(t) + 1)
    )
    value, error = bounded_probability(queue([ONE], [0.6]), 0, t, "wait")
    assert abs(value - (1 - 0.4 * math.fsum(terms))) <= error + 1e-13


@st.composite
def lattice_laws(draw):
    values = draw(st.lists(st.integers(1, 4), min_size=1, max_size=3, unique=True))
    return pq.Discrete(values=values, probs=[1 / len(values)] * len(values))


@settings(max_examples=8)
@given(
    st.lists(st.tuples(lattice_laws(), st.floats(0.05, 0.3)), min_size=3, max_size=3),
    st.integers(0, 2),
    st.sampled_from([pq.StrictPriority(), pq.PreemptivePriority()]),
    st.sampled_from(["response", "wait"]),
    st.integers(0, 7),
)
def test_atoms_agree_with_convolution(classes, k, scheduler, metric, whole):
    model, t = queue(*zip(*classes, strict=True), scheduler), whole + 0.5
    coarse, fine = (
        truth.lattice_tail(model, k, 1 / n, 8 * n, metric)[int(t * n)] for n in (16, 32)
    )
    value, error = bounded_probability(model, k, t, metric)
    assert abs(value - fine) <= error + abs(fine - coarse) + 1e-12


def test_a_quantile_at_an_atom_is_that_atom():
    model = queue([pq.Discrete(values=[0.3, 0.7, 9], probs=[0.5, 0.49, 0.01])], [0.05])
    assert pq.exact.quantile(model, 0, tail=0.6) == 0.3
    assert pq.exact.quantile(model, 0, tail=0.3) == 0.7
    assert pq.exact.tail_probability(model, 0, 0.29) == 1
    assert pq.exact.tail_probability(model, 0, 0.3) == pytest.approx(1 - 0.95 * 0.5)


def test_a_lone_top_job_waits_for_one_service_at_most():
    model = queue([ONE, pq.Deterministic(value=2)], [0, 0.5])
    assert pq.exact.tail_probability(model, 0, 2) == pytest.approx(0.25, rel=1e-6)
    assert pq.exact.tail_probability(model, 0, 3) == 0
    assert pq.exact.quantile(model, 0, tail=1e-12) == pytest.approx(3, rel=1e-3)


def test_steps_finer_than_the_first_series_are_not_smoothed_away():
    # Here every job that finds the server free ends at a whole time, so the tail is a staircase.
    model = queue([ONE, ONE], [0.8, 0.01], pq.PreemptivePriority())
    coarse, fine = (truth.lattice_tail(model, 1, 1 / n, 61 * n)[241 * n // 4] for n in (4, 8))
    extrapolated = (4 * fine - coarse) / 3
    assert pq.exact.tail_probability(model, 1, 60.25) == pytest.approx(extrapolated, rel=1e-4)


def test_a_probability_at_a_jump_is_refused_and_not_averaged(monkeypatch):
    monkeypatch.setattr("pqtail.exact._solve._MOST_TERMS", 1 << 15)
    model = queue([ONE, ONE], [0.3, 0.3], pq.PreemptivePriority())
    assert pq.exact.tail_probability(model, 1, 1) == pytest.approx(1 - 0.4 * math.exp(-0.3))
    with pytest.raises(pq.UnsupportedModelError, match="jump.*pq.quantile"):
        pq.exact.tail_probability(model, 1, 3)


@pytest.mark.parametrize(
    "law",
    [
        pq.LogNormal(mean=1, cv=2),
        pq.Pareto(shape=1.5, mean=1),
        pq.Weibull(shape=0.5, mean=1),
        pq.Weibull(shape=3, mean=1),
        pq.Gamma(shape=0.2, mean=1),
    ],
    ids=repr,
)
@pytest.mark.parametrize("k", [0, 2])
def test_densities_agree_with_rotated_rays(law, k):
    model = queue([law, pq.Exponential(mean=0.5), law], [0.2, 0.2, 0.3])
    value = pq.exact.quantile(model, k, tail=1e-6)
    assert truth.heavy_tail(model, k, value) == pytest.approx(1e-6, rel=2e-5)


def test_a_far_pareto_tail_is_that_of_one_big_job():
    law = pq.Pareto(shape=2.5, mean=1)
    t, least = 1e9, 0.6
    one_big_job = 0.5 / (1 - 0.5) * least**2.5 * t**-1.5 / 1.5
    value = pq.exact.tail_probability(queue([law], [0.5]), 0, t, metric="wait")
    assert value == pytest.approx(one_big_job, rel=1e-5, abs=0)


def _many_atoms(distribution, minimum=0.0, overhead=0.0):
    """The law, in 20,000 slices of equal probability."""
    middles = distribution.ppf((np.arange(20_000) + 0.5) / 20_000)
    return pq.Empirical(samples=np.maximum(middles, minimum) + overhead)


EDGES, PROBS = [0, 0.5, 1, 4], [0.3, 0.5, 0.2]
BINS = stats.rv_histogram((PROBS, EDGES), density=False)
WEIBULL = stats.weibull_min(2, scale=1 / math.gamma(1.5))


@pytest.mark.parametrize(
    ("law", "sliced"),
    [
        (pq.Histogram(edges=EDGES, probs=PROBS), (BINS,)),
        (
            Framed(base=pq.Histogram(edges=EDGES, probs=PROBS), minimum=0.7, overhead=0.2),
            (BINS, 0.7, 0.2),
        ),
        (Framed(base=pq.Weibull(shape=2, mean=1), minimum=0.7, overhead=0.2), (WEIBULL, 0.7, 0.2)),
        (
            Framed(base=pq.Gamma(shape=4, mean=1), minimum=0, overhead=0.2),
            (stats.gamma(4, scale=0.25), 0, 0.2),
        ),
    ],
)
def test_bins_and_frames_agree_with_a_table_of_their_quantiles(law, sliced):
    model, twin = (queue([each, each], [0.3, 0.3]) for each in (law, _many_atoms(*sliced)))
    assert pq.exact.mean(model, 1) == pytest.approx(pq.exact.mean(twin, 1), rel=2e-4)
    value = pq.exact.quantile(model, 0, tail=0.02)
    assert value == pytest.approx(pq.exact.quantile(twin, 0, tail=0.02), rel=2e-4)


@pytest.mark.parametrize("minimum", [0, 0.4, 3])
def test_quadrature_gives_the_closed_form_of_a_framed_exponential(minimum):
    bases = pq.Exponential(mean=1), pq.Weibull(shape=1, mean=1)
    closed, numerical = (
        queue([Framed(base=base, minimum=minimum, overhead=0.1)] * 2, [0.3, 0.4]) for base in bases
    )
    assert pq.exact.mean(numerical, 1) == pytest.approx(pq.exact.mean(closed, 1), rel=1e-12)
    expected = pq.exact.quantile(closed, 0, tail=1e-15)
    assert pq.exact.quantile(numerical, 0, tail=1e-15) == pytest.approx(expected, rel=1e-9)


def test_jobs_of_size_zero_only_thin_the_stream():
    model = queue([pq.Discrete(values=[0, 1], probs=[0.5, 0.5])], [0.6])
    expected = pq.exact.quantile(queue([ONE], [0.6]), 0, tail=1e-6, metric="wait")
    assert pq.exact.quantile(model, 0, tail=1e-6, metric="wait") == pytest.approx(expected)
    assert pq.exact.quantile(model, 0, tail=0.85) == 0


def test_the_mean_is_infinite_when_a_blocking_variance_is():
    laws = [ONE, pq.Pareto(shape=2, mean=1)]
    assert pq.exact.mean(queue(laws, [0.2, 0.2]), 0) == math.inf
    assert pq.exact.mean(queue(laws, [0.2, 0.2], pq.PreemptivePriority()), 0) == 1.125
    assert pq.exact.mean(queue(laws, [0.2, 0]), 0) == 1.125


def test_an_answer_lost_in_rounding_is_refused():
    model = queue([pq.LogNormal(mean=1, cv=2)], [0.5])
    with pytest.raises(pq.UnsupportedModelError, match="cannot vouch"):
        pq.exact.tail_probability(model, 0, 1e12)
