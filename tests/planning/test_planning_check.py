"""pq.check: its verdicts, and how often they are wrong."""

import math
from dataclasses import replace

import pytest
import reference
from planning_helpers import mm1, use_noisy_estimates

import pqtail as pq

TWO = reference.model("two")
HIGH, LOW = 13.8090384, 11.5408133  # at tails 1e-5 and 1e-3
MM1 = pq.Model.from_rates([0.5], [1])
TRUE = mm1(MM1, 0, 1e-3)


def slas(high, low):
    return [pq.SLA(0, tail=1e-5, limit=HIGH * high), pq.SLA(1, tail=1e-3, limit=LOW * low)]


@pytest.mark.parametrize("method", [None, "auto"])
@pytest.mark.parametrize(("low", "verdict"), [(1.03, "met"), (0.97, "violated")])
def test_verdicts_and_margins(method, low, verdict):
    result = pq.check(TWO, slas(1.25, low), method=method, rng=1)
    assert result.verdict == verdict
    assert bool(result) == (verdict == "met")
    assert [row.verdict for row in result] == ["met", verdict]
    assert [row.sla.job_class for row in result.rows] == ["class0", "class1"]
    assert result[0].margin == pytest.approx(0.2, abs=0.03 if method else 1e-8)
    assert result.exact == (method is None) == (result.seed is None)
    assert result.converged
    assert result.reliable


def test_exact_verdicts_are_sharp():
    result = pq.check(replace(TWO, slas=slas(1 + 1e-7, 1 - 1e-7)))
    assert [row.verdict for row in result] == ["met", "violated"]


def test_a_limit_equal_to_a_fixed_service_time_is_met():
    job = pq.JobClass("a", arrivals=pq.Poisson(rate=0.01), service=pq.Deterministic(value=0.3))
    assert pq.check(pq.Model([job]), pq.SLA("a", p=0.99, limit=0.3)).verdict == "met"


def test_only_the_classes_without_a_formula_are_simulated():
    model = reference.model("drr")
    asked = [pq.SLA(0, tail=1e-3, limit=7.2), pq.SLA(2, tail=1e-3, limit=20)]
    result = pq.check(model, asked, rng=1)
    found = [(row.verdict, row.method) for row in result]
    assert found == [("met", "exact"), ("violated", "lower bound")]
    assert result.method == "exact+auto"
    with pytest.raises(pq.UnsupportedModelError, match="DRR"):
        pq.check(model, asked, method="exact")


def test_the_budget_leaves_a_close_call_undecided_without_starving_the_others():
    with pytest.warns(pq.AccuracyWarning, match="Undecided: class0.*budget"):
        result = pq.check(TWO, slas(1, 0.5), method="auto", rng=1, max_seconds=1, confidence=0.9999)
    assert [row.verdict for row in result] == ["undecided", "violated"]
    assert result.verdict == "violated"
    assert not result.converged


def test_cancelling_ends_the_whole_call():
    with pytest.warns(pq.AccuracyWarning, match="cancelled"):
        result = pq.check(TWO, slas(1, 2), method="auto", rng=1, progress=lambda report: True)
    assert result.verdict == "undecided"
    assert result.rows[1].value is None
    assert result.diagnostics["simulated_quantiles"] == 1


def test_an_unreliable_estimate_never_decides(monkeypatch):
    use_noisy_estimates(monkeypatch, mm1, reliable=lambda model: False)
    with pytest.warns(pq.AccuracyWarning, match="one cycle dominates"):
        result = pq.check(MM1, pq.SLA(0, tail=1e-3, limit=100 * TRUE), method="auto")
    assert result.verdict == "undecided"
    assert not result.reliable


def test_all_the_looks_together_spend_no_more_than_the_risk(monkeypatch):
    calls = use_noisy_estimates(monkeypatch, mm1)
    close = [pq.SLA(0, tail=1e-3, limit=TRUE * (1 + i * 1e-4)) for i in range(1, 5)]
    assert pq.check(MM1, close, method="auto", rng=1, confidence=0.99).verdict == "met"
    assert len(calls) > 3 * len(close)
    assert sum(1 - call["confidence"] for call in calls) <= 0.01
    assert len({call["rng"] for call in calls}) == len(calls)


@pytest.mark.filterwarnings("ignore::pqtail.AccuracyWarning")
def test_wrong_verdicts_are_rare_with_many_limits_at_the_truth(monkeypatch):
    use_noisy_estimates(monkeypatch, mm1)
    asked, runs = [pq.SLA(0, tail=1e-3, limit=TRUE * (1 + 1e-9))] * 5, 100
    results = [pq.check(MM1, asked, method="auto", rng=i, confidence=0.8) for i in range(runs)]
    wrong = sum(result.verdict == "violated" for result in results)
    # Each interval can err on two sides, and only one of them gives a wrong verdict.
    assert wrong / runs <= 0.1 + 3 * math.sqrt(0.1 * 0.9 / runs)
