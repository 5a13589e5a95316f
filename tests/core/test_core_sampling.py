"""The core's draws against the laws that they stand for."""

import math

import numpy as np
import pytest
from core_helpers import seed
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pqtail as pq
from pqtail import _core
from pqtail._model import Framed
from pqtail._sampling.laws import cut, whole_law

DRAWS = 100_000
SAMPLES = np.random.default_rng(0).gamma(2, size=3000)


def _hyper(x):
    return 0.9 * np.exp(-x) + 0.1 * np.exp(-x / 6)


# Each law with its survival function.
LAWS = [
    (pq.Exponential(mean=2), stats.expon(scale=2).sf),
    (pq.Deterministic(value=1.5), lambda x: 1.0 * (x < 1.5)),
    (pq.Gamma(shape=4, mean=2), stats.gamma(4, scale=0.5).sf),
    (pq.Gamma(shape=0.05, mean=1), stats.gamma(0.05, scale=20).sf),
    (pq.HyperExponential(probs=[0.9, 0.1], means=[1, 6]), _hyper),
    (pq.Discrete(values=[0, 1, 4], probs=[0.2, 0.5, 0.3]), lambda x: 0.5 * (x < 1) + 0.3 * (x < 4)),
    (
        pq.Histogram(edges=[0, 1, 5], probs=[0.7, 0.3]),
        lambda x: np.interp(x, [0, 1, 5], [1, 0.3, 0]),
    ),
    (
        pq.Empirical(samples=SAMPLES),
        lambda x: 1 - np.searchsorted(np.sort(SAMPLES), x, "right") / SAMPLES.size,
    ),
    (pq.LogNormal(mean=2, cv=3**0.5), stats.lognorm(math.log(4) ** 0.5).sf),
    (pq.Weibull(shape=0.5, mean=2), stats.weibull_min(0.5).sf),
    (pq.Weibull(shape=20, mean=2), stats.weibull_min(20, scale=2 / math.gamma(1.05)).sf),
    (pq.Pareto(shape=1.5, mean=3), stats.pareto(1.5).sf),
]
LAWS += [
    (
        Framed(base=law, minimum=1.2, overhead=0.4),
        lambda x, sf=sf: np.where(x < 1.6, 1, sf(x - 0.4)),
    )
    for law, sf in (LAWS[2], LAWS[4], LAWS[6], LAWS[11])
]
IDS = [type(law).__name__ for law, _ in LAWS]
POINTS = np.array([0.3, 0.9, 1.7, 1.95, 3.0, 4.5, 8.0])


def assert_weighted_tail(sampler, expected):
    sizes, logs = _core.draws(sampler, seed(1), DRAWS)
    terms = np.exp(-logs) * (sizes > np.r_[-1, POINTS][:, None])
    errors = terms.std(axis=1) / DRAWS**0.5
    assert (np.abs(terms.mean(axis=1) - np.r_[1, expected]) <= 4.5 * errors + 3e-5).all()


@pytest.mark.parametrize(("law", "survival"), LAWS, ids=IDS)
@pytest.mark.parametrize("theta", [None, 0.1, 0.7])
def test_weighted_draws_have_the_true_law(law, survival, theta):
    sampler = cut(law, 10).whole.sampler(theta, 6.0) if theta else whole_law(law).sampler()
    assert_weighted_tail(sampler, survival(POINTS))


@pytest.mark.parametrize(("law", "survival"), LAWS, ids=IDS)
@pytest.mark.parametrize("theta", [0.0, 0.7])
def test_weighted_residuals_have_the_equilibrium_law(law, survival, theta):
    step = 1e-4
    served = np.cumsum(survival((np.arange(80_000) + 0.5) * step)) * step
    expected = 1 - served[np.rint(POINTS / step).astype(int) - 1] / law.mean
    assert_weighted_tail(cut(law, 10).residual.sampler(theta, 6.0), expected)


def test_a_tilt_reaches_the_far_tail_of_a_heavy_law():
    sampler = cut(pq.Pareto(shape=3, mean=1.5), 1e4).whole.sampler(math.log(1e12) / 1e4, 1e4)
    sizes, logs = _core.draws(sampler, seed(2), DRAWS)
    terms = np.exp(-logs) * (sizes > 1e4)
    assert terms.std() < 2 * terms.mean()
    assert abs(terms.mean() - 1e-12) < 4 * terms.std() / DRAWS**0.5


def test_variates_have_their_laws_and_are_independent():
    exponentials, uniforms = _core.variates(seed(3), 400_000)
    assert stats.kstest(exponentials, "expon").pvalue > 1e-4
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-4
    for lag in (1, 8, 256):
        assert abs(np.corrcoef(uniforms[lag:], uniforms[:-lag])[0, 1]) < 4.5 / 400_000**0.5


def test_the_wide_and_the_portable_blocks_have_the_same_bits():
    np.testing.assert_array_equal(
        _core.variates(seed(4), 9999), _core.variates(seed(4), 9999, True)
    )


def test_the_vector_logarithm_is_accurate():
    # After 256 exponentials the stream's second block is uniforms; after 512 it is exponentials.
    uniforms, exponentials = _core.variates(seed(5), 256)[1], _core.variates(seed(5), 512)[0, 256:]
    np.testing.assert_allclose(exponentials, -np.log(uniforms), rtol=1e-14)


@pytest.mark.parametrize("rate", [0.5, 15, 16, 300, 1e7])
def test_bulk_work_is_compound_poisson(rate):
    counts = _core.bulk_draws(rate, 1, 0, seed(6), 40_000)
    edges = np.unique(stats.poisson(rate).ppf(np.linspace(0.02, 0.98, 20))) + 0.5
    expected = np.diff(np.r_[0, stats.poisson(rate).cdf(edges), 1]) * counts.size
    assert stats.chisquare(np.bincount(np.searchsorted(edges, counts)), expected).pvalue > 1e-4

    work = _core.bulk_draws(rate, 0, 2, seed(7), 40_000)
    for moment, truth in ((work, 2 * rate), ((work - 2 * rate) ** 2, 8 * rate)):
        assert abs(moment.mean() - truth) < 4.5 * moment.std() / 200


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=40).filter(lambda w: sum(w) > 1e-6))
def test_an_alias_table_holds_its_law(weights):
    keep, other = _core.alias_table(np.array(weights)).T
    keep = np.minimum(keep, 1)
    found = keep + np.bincount(other.astype(int), 1 - keep, len(weights))
    np.testing.assert_allclose(found / len(weights), np.array(weights) / sum(weights), atol=1e-12)
