"""Verdicts that rest on a proved upper bound, or on a short run's lower one."""

import math
from pathlib import Path

import numpy as np
import pytest

import pqtail as pq
from pqtail._estimate.screening import least_tails
from pqtail._estimate.sides import quantiles_beside
from pqtail._planning.oracle import Oracle
from pqtail._planning.screens import screen
from pqtail._run.curve import Curve

INPUTS = Path(__file__).with_name("ports")
#: Poisson arrivals that `pq.exact` does not know for such.
EVEN = pq.MMPP(rates=[0.5, 0.5], generator=[[-1, 1], [1, -1]])
MM1 = pq.Model([pq.JobClass("a", arrivals=EVEN, service=pq.Exponential(mean=1))])


def quantile(tail):
    return -2 * math.log(tail)


def loss(room):
    return 0.5 ** (room + 2) / (1 - 0.5 ** (room + 2))


@pytest.mark.parametrize("name", ["voice_buffer", "leaf_false_violated"])
def test_a_buffer_that_never_fills_is_met_without_a_run(name):
    result = pq.check(pq.load_model(INPUTS / f"{name}.toml"))
    assert (result.verdict, result.method, result.cycles, result.seed) == ("met", "bound", 0, None)
    assert result[0].value == 0 < result[0].ci.high < 1e-9
    assert "proved bounds, without simulation" in str(result)


@pytest.mark.parametrize("name", ["leaf", "false_violated"])
def test_a_port_and_a_path_are_met_by_bounds_alone(name):
    result = pq.check(pq.load_model(INPUTS / f"{name}.toml"))
    assert (result.verdict, result.method, result.cycles) == ("met", "bound", 0)


def test_a_buffer_that_never_fills_costs_a_quantile_nothing():
    model = pq.Model.from_rates([0.5], [1])
    bare, roomy, tight = (
        pq.quantile(each, 0, tail=1e-6, rtol=0.05, rng=1)
        for each in (model, model.with_buffer(0, "200 jobs"), model.with_buffer(0, "25 jobs"))
    )
    assert (roomy.value, roomy.cycles, roomy.loss.cycles) == (bare.value, bare.cycles, 0)
    assert roomy.model.classes[0].buffer
    assert tight.diagnostics["estimator"] != bare.diagnostics["estimator"]


def test_a_few_large_counts_refute_a_tail_and_seldom_the_true_one():
    """One replica in 50 has a count, of a skewed size. The mean is 0.02."""
    rng, lows = np.random.default_rng(0), []
    for counts in (rng.random((3000, 150)) < 0.02) * rng.exponential(size=(3000, 150)):
        if total := counts.sum():
            effective, error = total**2 / (counts @ counts), counts.std() / total * 150**0.5
            figures = 0, total / 150, error, effective, counts.max() / total, 1
            lows += least_tails(Curve(*np.array(figures)[:, None]), 150, 0.05)
    assert np.sum(np.greater(lows, 0.02)) < 0.05 * 3000
    assert 0.05 < np.quantile(lows, 0.75) / 0.02 < 0.3


def test_a_look_stops_once_it_is_clear_of_its_limit():
    truth = quantile(1e-6)
    far, near = (
        quantiles_beside(MM1, "a", [1e-6], limit=share * truth, rtol=0.005, rng=1)[0]
        for share in (0.7, 1.002)
    )
    assert far.reliable
    assert far.ci.low > 0.7 * truth
    assert 5 * far.cycles < near.cycles
    assert near.ci.high < 1.005 * near.value


def test_a_bound_on_a_delay_says_so_and_by_what_margin(tmp_path):
    result = pq.check(MM1, pq.SLA("a", tail=1e-9, limit=200))
    (row,) = result
    assert (row.verdict, row.method, row.ci) == ("met", "bound", (0, row.value))
    assert quantile(1e-9) < row.value < 1.1 * quantile(1e-9)
    assert row.margin == pytest.approx(1 - row.value / 200)
    assert "proved" in str(result).split("Source")[0]
    result.to_json(tmp_path / "check.json")
    assert pq.load_results(tmp_path / "check.json") == result


def test_an_sla_within_the_slack_of_its_bound_is_simulated():
    """The bound on a loss is some tens of times too high."""
    (row,) = pq.check(MM1.with_buffer("a", "20 jobs"), pq.SLA("a", loss=3 * loss(20)), rng=1)
    assert (row.verdict, row.method) == ("met", "auto")


def test_a_method_that_is_named_simulates_everything():
    slas = [pq.SLA("a", tail=1e-9, limit=200), pq.SLA("a", tail=1e-6, limit=3)]
    assert [row.method for row in pq.check(MM1, slas, method="auto", rng=1)] == ["auto"] * 2


def test_a_dropped_job_is_late_for_a_bound_too():
    model, delay = MM1.with_buffer("a", "12 jobs"), pq.SLA("a", tail=1e-9, limit=500)
    assert pq.check(model, delay, rng=1)[0].value == math.inf
    assert pq.check(model, [delay, pq.SLA("a", loss=0.5)], rng=1)[0].verdict == "met"


def test_a_loss_far_below_any_sla_is_bounded_at_once():
    found = pq.loss_probability(MM1.with_buffer("a", "200 jobs"), "a")
    assert (found.cycles, found.reliable, found.converged) == (0, True, True)
    assert found.diagnostics["upper_bound"]
    assert loss(200) < found.ci.high < 1e-40


def test_one_short_run_refutes_several_slas():
    model = MM1.with_buffer("a", "9 jobs")
    delay, dropped = pq.SLA("a", tail=1e-3, limit=4), pq.SLA("a", loss=1e-6)
    result = pq.check(model, [delay, dropped], rng=1)
    assert [(row.verdict, row.method) for row in result] == [("violated", "lower bound")] * 2
    assert result.diagnostics["simulated_quantiles"] == 1
    assert 0.85 * quantile(1e-3) < result[0].value < quantile(1e-3)
    assert 0.3 * loss(9) < result[1].value < loss(9)
    assert "at least" in str(result)


@pytest.mark.parametrize("metric", ["response", "wait"])
def test_a_short_run_refutes_no_sla_that_is_just_met(metric):
    """Two strict classes, one of them periodic in name only."""
    twin = pq.Model.from_rates([0.3, 0.3], [1, 1], names=["a", "b"])
    flows = pq.Periodic(period=1e6 / 0.3, flows=10**6)
    model = pq.Model(
        [twin.classes[0], pq.JobClass("b", arrivals=flows, service=pq.Exponential(mean=1))]
    )
    truths = {name: pq.exact.quantile(twin, name, tail=0.01, metric=metric) for name in "ab"}
    met, broken = (
        [pq.SLA(name, tail=0.01, limit=share * x, metric=metric) for name, x in truths.items()]
        for share in (1.0, 0.9)
    )
    with Oracle(0.01, {"rng": 1}) as oracle:
        assert set(screen(oracle, model, met + broken, 1e-4)) == set(broken)


def test_a_search_simulates_only_the_sla_that_binds(monkeypatch):
    tight, loose = pq.SLA("a", tail=1e-6, limit=20), pq.SLA("a", tail=1e-9, limit=400)
    simulate, asked, loads = Oracle.simulate, set(), []

    def noting(oracle, model, sla, *args, **options):
        asked.add(sla)
        loads.append(model.load)
        return simulate(oracle, model, sla, *args, **options)

    monkeypatch.setattr(Oracle, "simulate", noting)
    found = pq.min_capacity(MM1, [loose, tight], rng=1, rtol=0.02)
    assert loads[0] == pytest.approx(found.model.load, abs=0.05)  # It starts by the bound.
    assert asked == {found.binding} == {tight}
    assert found.value == pytest.approx(0.5 - math.log(1e-6) / 20, rel=0.03)
