"""Algorithm 1 and its two benchmarks."""

import numpy as np
import pytest
import reference
from scipy import stats

import pqtail as pq
from pqtail._estimate import quiet_quantile
from pqtail._methods.paper.weights import pareto_k
from pqtail._run.chunks import heaviest

TWO = reference.model("two")


def errors_off(estimate, model=TWO):
    truth = pq.exact.quantile(model, estimate.job_class, tail=estimate.tail, metric=estimate.metric)
    return abs(estimate.value - truth) / estimate.stderr


@pytest.mark.parametrize("method", ["ce", "naive"])
@pytest.mark.parametrize("metric", ["response", "wait"])
def test_the_run_stops_at_the_precision_asked_for(method, metric):
    for estimate in pq.quantiles(TWO, 0.999, method=method, metric=metric, rtol=0.01, rng=1):
        assert (estimate.method, estimate.converged, estimate.reliable) == (method, True, True)
        assert estimate.ci.high - estimate.value <= 0.01 * estimate.value
        assert errors_off(estimate) < 4.5


@pytest.mark.parametrize(("job_class", "paper_mse"), [(0, 0.0035), (1, 0.027)])
def test_ce_at_1e_10_is_as_good_as_the_paper_reports(job_class, paper_mse):
    truth = pq.exact.quantile(TWO, job_class, tail=1e-10)
    found = [
        pq.quantile(TWO, job_class, tail=1e-10, method="ce", cycles=10**5, rng=seed)
        for seed in range(3)
    ]
    assert np.mean([(estimate.value - truth) ** 2 for estimate in found]) < 3 * paper_mse
    assert all(estimate.reliable and errors_off(estimate) < 4.5 for estimate in found)


def test_intervals_of_ce_cover():
    rows, method = reference.rows("two") * 8, pq.CrossEntropy(m1=20_000, pilot_cycles=1000)
    hits = 0
    for seed, row in enumerate(rows):
        estimate = quiet_quantile(TWO, row["class"], tail=row["tail"], method=method, rng=seed)
        hits += estimate.ci.low <= row["value"] <= estimate.ci.high
    assert stats.binomtest(hits, len(rows), 0.9, alternative="less").pvalue > 0.01


def test_the_printed_search_finds_about_the_printed_rates():
    method = pq.CrossEntropy(as_printed=True, gamma_max=9, m1=10**5)
    estimate = quiet_quantile(TWO, 0, 0.999, method=method, rng=1)
    rates = [*estimate.diagnostics["arrival_rates"].values()]
    rates += estimate.diagnostics["service_rates"].values()
    assert rates == pytest.approx([0.330, 0.224, 0.234, 0.238], rel=0.25)
    assert errors_off(estimate) < 5


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.5, 1.0])
def test_pareto_k_finds_the_shape_of_a_generalised_pareto_law(shape):
    weights = stats.genpareto(shape).rvs(100_000, random_state=np.random.default_rng(1))
    error = (1 + shape) / (3 * weights.size**0.5) ** 0.5
    assert pareto_k(heaviest(weights), weights.size) == pytest.approx(shape, abs=4 * error)


def test_equal_weights_have_no_pareto_k():
    assert pareto_k(np.ones(500), 500) is None
    assert pareto_k(np.empty(0), 0) is None


def tilt(strength, **settings):
    rates = [0.1 / (1 - strength), 0.2 / (1 - strength)]
    return pq.CrossEntropy(arrival_rates=rates, service_rates=[1 - strength] * 2, **settings)


def test_uneven_weights_are_flagged():
    with pytest.warns(pq.AccuracyWarning, match="Pareto k"):
        estimate = pq.quantile(TWO, 0, tail=1e-5, method=tilt(0.9, m1=50_000), rng=1)
    assert estimate.diagnostics["pareto_k"] > 0.7
    assert not estimate.reliable


def test_a_tilt_so_strong_that_its_weights_look_even_is_flagged():
    with pytest.warns(pq.AccuracyWarning, match="workload's tilt"):
        estimate = pq.quantile(TWO, 1, tail=1e-5, method=tilt(0.97, m1=20_000), rng=1)
    assert not estimate.reliable


def test_a_search_that_never_meets_a_rare_class_of_huge_jobs_is_flagged():
    model = pq.Model.from_rates([0.1, 0.01, 1e-7], [0.4, 0.2, 1 / 120], names=["a", "b", "huge"])
    with pytest.warns(pq.AccuracyWarning, match="long jobs of class 'huge'"):
        estimate = pq.quantile(model, "b", tail=1e-7, method="ce", cycles=20_000, rng=1)
    assert not estimate.reliable


def test_remark_1_stops_past_the_quantile_and_reports_what_it_learned():
    estimate = pq.quantile(TWO, 0, 0.99999, method="ce", cycles=10**5, rng=1)
    learned = estimate.diagnostics
    assert learned["levels"][0] < estimate.value < learned["levels"][-1] == learned["gamma_max"]
    assert learned["arrival_rates"]["class0"] > 0.1
    assert all(rate < 1 for rate in learned["service_rates"].values())


def test_every_setting_of_the_paper_can_be_set():
    settings = pq.CrossEntropy(
        m1=30_000, m2=50_000, pilot_cycles=5000, rho=0.05, gamma_max=13, batches=10
    )
    estimate = pq.quantile(TWO, 1, 0.999, method=settings, rng=1)
    assert (estimate.cycles, estimate.diagnostics["levels"][-1]) == (30_000, 13)
    assert estimate.options["cross_entropy"]["m2"] == 50_000
    assert estimate.ci.high - estimate.value == pytest.approx(
        stats.t(9).ppf(0.975) * estimate.stderr
    )
    assert errors_off(estimate) < 5


@pytest.mark.filterwarnings("ignore::pqtail.AccuracyWarning")
def test_ldp_tilts_by_the_workload_s_decay_rate():
    learned = pq.quantile(TWO, 0, 0.999, method="ldp", cycles=1000, rng=1).diagnostics
    assert list(learned["arrival_rates"].values()) == pytest.approx([1 / 3, 2 / 3])
    assert list(learned["service_rates"].values()) == pytest.approx([0.3, 0.3])


def test_ce_estimates_probabilities():
    estimate = pq.tail_probability(TWO, 0, 13.8090384, method="ce", rng=1)
    assert abs(estimate.value - 1e-5) < 4.5 * estimate.stderr


@pytest.mark.parametrize(
    ("name", "job_class"), [("mixed_laws", 1), ("imix_1g", 2), ("blocking_preemptive", 1)]
)
def test_ce_serves_light_laws_and_preemption(name, job_class):
    model = reference.model(name)
    estimate = pq.quantile(model, job_class, 0.999, method="ce", rtol=0.02, rng=1)
    assert errors_off(estimate, model) < 4.5


@pytest.mark.filterwarnings("ignore::pqtail.AccuracyWarning")
def test_ce_finds_rates_for_a_class_that_plain_cycles_hardly_hold():
    estimate = pq.quantile(reference.model("rare_top"), 0, 0.999, method="ce", cycles=20_000, rng=1)
    assert estimate.diagnostics["arrival_rates"]["class0"] > 1e-3
    assert not estimate.reliable  # 20,000 plain cycles cannot give its denominator


@pytest.mark.parametrize("method", ["ce", "ldp"])
def test_models_that_the_paper_cannot_serve_are_refused(method):
    heavy = pq.JobClass("a", arrivals=pq.Poisson(rate=0.1), service=pq.Pareto(shape=3, mean=1))
    for model in (reference.model("drr"), reference.model("onoff"), pq.Model([heavy])):
        with pytest.raises(pq.UnsupportedModelError, match='use method="auto"'):
            pq.quantile(model, 0, 0.999, method=method)


def test_naive_never_gives_a_confident_number_out_of_its_reach():
    with pytest.raises(pq.UnsupportedModelError, match="cannot reach"):
        pq.quantile(TWO, 1, tail=1e-10, method="naive")
    with pytest.warns(pq.AccuracyWarning, match="effective cycles"):
        estimate = pq.quantile(TWO, 1, tail=1e-10, method="naive", cycles=10**5, rng=1)
    assert not estimate.reliable
    assert estimate.ci.low <= 44.2228 <= estimate.ci.high
    with pytest.warns(pq.AccuracyWarning):
        assert pq.tail_probability(TWO, 1, 44.2, method="naive", cycles=10**5, rng=1).ci == (0, 1)


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"rho": 10}, "rho"),
        ({"batches": 1}, "batches"),
        ({"m1": 5}, "m1"),
        ({"as_printed": "yes"}, "as_printed"),
        ({"gamma_max": -1}, "gamma_max"),
        ({"arrival_rates": [1, 1]}, "service_rates"),
        ({"arrival_rates": [1], "service_rates": [1]}, "2 entries"),
        ({"arrival_rates": [1, 0], "service_rates": [1, 1]}, "arrival_rates"),
    ],
)
def test_bad_settings_are_named(settings, field):
    with pytest.raises(pq.ModelError, match=field):
        pq.quantile(TWO, 0, 0.999, method=pq.CrossEntropy(**settings))
