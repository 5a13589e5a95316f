"""pq.min_capacity and pq.max_load: closed forms, simulation, and awkward shapes of quantile."""

import math
from pathlib import Path

import numpy as np
import pytest
import reference
from hypothesis import example, given, settings
from hypothesis import strategies as st
from planning_helpers import mm1, use_noisy_estimates

import pqtail as pq

TWO = reference.model("two")
SLAS = [pq.SLA("class0", p=0.99999, limit=15), pq.SLA("class1", p=0.999, limit=12)]
MM1 = pq.Model.from_rates([0.5], [1])
BOTH = pytest.mark.parametrize("size", [pq.min_capacity, pq.max_load])


def mm1_factor(size, rate, sla):
    decay = -math.log(sla.tail) / sla.limit
    return rate + decay if size is pq.min_capacity else (1 - decay) / rate


@BOTH
@settings(max_examples=3)
@example(rate=0.25, digits=1.0, slack=353.0)
@given(st.floats(1e-4, 0.999), st.floats(1, 12), st.floats(1.01, 1e3))
def test_mm1_closed_forms(size, rate, digits, slack):
    sla = pq.SLA(0, tail=10**-digits, limit=slack * digits * math.log(10))
    result = size(pq.Model.from_rates([rate], [1]), [sla])
    assert result.exact
    assert result.ci.low <= mm1_factor(size, rate, sla) <= result.ci.high
    assert result.ci.high / result.ci.low < 1 + 1e-5
    assert pq.check(result.model, [sla]).verdict == "met"


@BOTH
def test_the_binding_sla_is_just_met_and_the_other_has_room(size):
    result = size(TWO, SLAS)
    assert result.binding == SLAS[1]
    assert result.original == TWO
    high, low = pq.check(result.model, SLAS)
    assert high.margin > 0.01
    assert 0 <= low.margin < 1e-6


@BOTH
@pytest.mark.parametrize("slas", [SLAS, [pq.SLA(0, tail=0.5, limit=0.01, metric="wait")]])
def test_simulation_agrees_with_the_exact_answer(size, slas):
    exact, result = size(TWO, slas), size(TWO, slas, method="auto", rng=1, confidence=0.999)
    assert result.ci.low <= exact.value <= result.ci.high
    assert result.value == pytest.approx(exact.value, rel=0.01)
    assert (result.method, result.binding) == ("auto", exact.binding)


def test_the_seed_repeats_a_search_on_any_number_of_threads():
    first = pq.min_capacity(TWO, SLAS, method="auto", rng=np.random.default_rng(1), workers=1)
    assert pq.min_capacity(TWO, SLAS, method="auto", rng=first.seed, workers=2) == first


@pytest.mark.parametrize(("name", "size"), [("drr", pq.min_capacity), ("onoff", pq.max_load)])
def test_a_limit_at_the_reference_quantile_needs_a_factor_of_one(name, size):
    row = reference.rows(name)[2]
    sla = pq.SLA(row["class"], tail=row["tail"], limit=row["value"])
    result = size(reference.model(name), [sla], rng=1, rtol=0.05, confidence=0.999)
    assert result.ci.low < 1 < result.ci.high
    assert not result.exact


def test_scale_changes_only_the_named_classes():
    result = pq.max_load(TWO, SLAS, scale="class1")
    assert [c.arrivals.rate for c in result.model.classes] == [0.1, 0.2 * result.value]
    assert pq.exact.quantile(result.model, 1, p=0.999) == pytest.approx(12)
    assert pq.max_load(TWO, SLAS, scale=[1]) == result


def test_a_link_gets_bit_rates():
    port = pq.load_model(Path(__file__).parents[2] / "examples/switch_port.toml")
    capacity, headroom = pq.min_capacity(port), pq.max_load(port)
    assert capacity.bit_rate == capacity.model.link.rate == pytest.approx(3e9 * capacity.value)
    assert headroom.bit_rate == pytest.approx(1.28e9 * headroom.value)
    assert "Gbit/s" in str(capacity)


def test_only_stability_binds_a_loose_sla_on_the_top_class():
    loose = [pq.SLA(0, p=0.999, limit=100)]
    capacity, headroom = pq.min_capacity(TWO, loose), pq.max_load(TWO, loose)
    assert (capacity.binding, headroom.binding) == (None, None)
    assert capacity.value == pytest.approx(0.3, rel=1e-5)
    assert headroom.value == pytest.approx(1 / 0.3, rel=1e-5)
    assert "stability" in str(headroom)


@pytest.mark.parametrize("method", [None, "auto"])
def test_an_sla_that_no_load_meets_says_why(method):
    with pytest.raises(pq.ModelError, match="class0.*own service time.*6.907"):
        pq.max_load(TWO, [pq.SLA(0, p=0.999, limit=5)], method=method)
    with pytest.raises(pq.ModelError, match="no traffic in the scaled classes"):
        pq.max_load(TWO, [pq.SLA(0, p=0.999, limit=7.3)], scale=1, method=method)


def test_simulation_too_finds_that_no_load_will_do(monkeypatch):
    use_noisy_estimates(monkeypatch, mm1)
    with pytest.raises(pq.ModelError, match="no load meets.*violated even at"):
        pq.max_load(reference.model("onoff"), [pq.SLA(0, p=0.999, limit=1)], rng=1)


@BOTH
@pytest.mark.parametrize(("shared", "ties"), [(False, 1), (True, 1), (False, 4)])
def test_intervals_cover_under_known_noise(monkeypatch, size, shared, ties):
    use_noisy_estimates(monkeypatch, mm1, shared=shared)
    model, runs = pq.Model.from_rates([0.5 / ties] * ties, [1] * ties), 40
    slas = [pq.SLA(k, tail=1e-3, limit=10) for k in range(ties)]
    true = mm1_factor(size, 0.5, slas[0])
    results = [size(model, slas, method="auto", rng=seed) for seed in range(runs)]
    covered = sum(r.ci.low <= true <= r.ci.high for r in results) / runs
    assert covered >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / runs)
    assert max(r.diagnostics["simulated_quantiles"] for r in results) <= 10 * ties


@pytest.mark.parametrize(
    "shape",
    [
        lambda load: 8.0 if load < 0.7 else 30.0,
        lambda load: 9 + load if load < 0.7 else 20 + load,
        lambda load: max(9.0, 10 + 50 * (load - 0.7)),
        lambda load: max(0.0, 10 + 500 * (load - 0.7)),
        lambda load: 10 * (load / 0.7) ** 0.03,
    ],
    ids=["step", "jump", "plateau", "zero", "nearly flat"],
)
def test_awkward_quantiles(monkeypatch, shape):
    use_noisy_estimates(monkeypatch, lambda model, job_class, tail: shape(model.load))
    for seed in range(10):
        sla = pq.SLA(0, p=0.9, limit=10)
        result = pq.max_load(MM1, [sla], method="auto", rng=seed, confidence=0.9999)
        assert result.converged
        assert result.ci.low <= 1.4 <= result.ci.high


def test_unreliable_estimates_never_bound_the_answer(monkeypatch):
    use_noisy_estimates(monkeypatch, mm1, reliable=lambda model: model.load < 0.6)
    with pytest.warns(pq.AccuracyWarning, match="one cycle dominates"):
        result = pq.max_load(MM1, [pq.SLA(0, tail=1e-3, limit=50)], method="auto", rng=1)
    assert not result.reliable
    assert not result.converged
    assert result.ci.low < 1.2
    assert result.ci.high == 2


@BOTH
def test_a_spent_budget_gives_a_flagged_result(size):
    with pytest.warns(pq.AccuracyWarning, match="budget"):
        result = size(TWO, SLAS, method="auto", rng=1, max_seconds=1e-9)
    assert not result.converged
    assert not result.reliable
    assert result.ci.low <= size(TWO, SLAS).value <= result.ci.high
    assert pq.load_results(result.to_json()) == result
    assert "UNRELIABLE" in str(result)


@BOTH
@pytest.mark.parametrize("rate", [1, 1.28, 1e4])
@pytest.mark.parametrize("method", [None, "auto"])
def test_an_overloaded_model_is_sized(monkeypatch, size, rate, method):
    use_noisy_estimates(monkeypatch, mm1)
    with pytest.raises(pq.UnstableModelError) as caught:
        pq.Model.from_rates([rate], [1])
    sla = pq.SLA(0, tail=1e-3, limit=20)
    result = size(caught.value.model, sla, method=method, rng=1, confidence=0.9999)
    assert result.ci.low <= mm1_factor(size, rate, sla) <= result.ci.high
    assert result.converged and type(result.model) is pq.Model
    assert pq.load_results(result.to_json()) == result


def test_an_overload_by_the_classes_that_are_not_scaled_cannot_be_met():
    with pytest.raises(pq.UnstableModelError) as caught:
        pq.Model.from_rates([1.5, 0.2], [1, 1])
    with pytest.raises(pq.ModelError, match="no load meets.*the load is 1.5"):
        pq.max_load(caught.value.model, SLAS, scale=1)
