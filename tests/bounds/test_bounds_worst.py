"""The worst case: against published formulas, against delays that reach it, and at random."""

import math
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import pqtail as pq
from pqtail._bounds import worst as worst_module
from pqtail._bounds import worst_of

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    import timed

ONE, RANDOM = pq.Deterministic(value=1), pq.Poisson(rate=0.1)
LOWER = pq.JobClass("lower", arrivals=RANDOM, service=pq.Deterministic(value=3))


def flows(name, count, period=100, offset=None, **more):
    arrivals = pq.Periodic(period=period, flows=count, offset=offset)
    return pq.JobClass(name, arrivals=arrivals, service=ONE, **more)


def random(name, **more):
    return pq.JobClass(name, arrivals=RANDOM, service=ONE, **more)


def worst(*classes, metric="response", **port):
    return pq.worst_case(pq.Model(classes, **port), "a", metric=metric)


@pytest.mark.parametrize("seed", range(8))
def test_one_strict_hop_reaches_it(seed):
    assert 1 <= timed._one_hop(seed) < 1.001


def test_periodic_policed_and_buffered_traffic_behind_a_lower_job():
    assert worst(flows("a", 5), LOWER) == pytest.approx(3 + 5)
    assert worst(flows("a", 5), LOWER, metric="wait") == pytest.approx(3 + 4)
    assert worst(flows("a", 5), LOWER, metric="jitter") == pytest.approx(3 + 4)
    assert worst(random("a", policer=pq.Policer(rate=0.2, burst=6)), LOWER) == pytest.approx(3 + 6)
    assert worst(random("a", buffer=pq.Buffer(jobs=7)), LOWER) == pytest.approx(3 + 7)
    # The job starts at 3 + 4 + 3, when the higher class has sent at 0, 4 and 8.
    assert worst(flows("high", 1, 4), flows("a", 5), LOWER) == pytest.approx(11)


def test_there_is_none_where_the_traffic_has_none():
    spared = pq.Policer(rate=0.2, burst=6, congested=True)
    assert worst(random("a")) == worst(random("a", policer=spared)) == math.inf
    assert worst(random("high", buffer=pq.Buffer(jobs=2)), flows("a", 1)) == math.inf
    assert worst(flows("a", 1), replace(LOWER, service=pq.Exponential(mean=1))) == math.inf


def test_a_credit_shaper_has_its_published_service_curve():
    """The top class has the idle slope as its rate, and the longest lower job as its latency."""
    own = flows("a", 5, shaper=pq.Shaper(idle_slope=0.25))
    assert worst(own, LOWER) == pytest.approx(3 + 4 / 0.25 + 1)
    # Above another class it sends at most its slope, with its highest credit and a job more.
    high = random("high", shaper=pq.Shaper(idle_slope=0.25))
    assert worst(high, flows("a", 5)) == pytest.approx((1 + 0.25 + 1 + 4) / 0.75 + 1)


def test_a_gate_is_missed_by_a_hair_unless_an_offset_rules_that_out():
    gates = [pq.Gate(2, "a"), pq.Gate(48, [])]
    assert worst(flows("a", 2), gates=gates) == pytest.approx(49 + 2)
    assert worst(flows("a", 3), gates=gates) == pytest.approx(49 + 50 + 1)
    assert 49 + 2 <= worst(flows("a", 2, 50), gates=gates) < 100  # It fills its windows.
    assert worst(flows("a", 3, offset=45), gates=gates) == pytest.approx(5 + 50 + 1)


def test_a_peer_takes_only_its_turns():
    found = worst(flows("a", 6), LOWER, scheduler=pq.DRR(quanta={"a": 3, "lower": 3}))
    assert 6 + 2 * 3 <= found < 25


def test_an_express_frame_waits_for_what_cannot_be_cut():
    own = {"name": "a", "size": "100 B", "arrivals": pq.Periodic(period=9000)}
    rest = {"name": "b", "traffic": "1 Mbit/s", "size": "1500 B"}
    port = pq.Model.from_link("8 Mbit/s", [rest, own], express=["a"])
    assert pq.worst_case(port, "a", metric="wait") == pytest.approx(144)


@pytest.mark.parametrize("seed", [*range(14), 15, 19, 23])
@pytest.mark.long
def test_no_forced_delay_of_a_random_model_passes_it(seed):
    assert all(ratio >= 1 for _, ratio in timed._judged(seed))


def fronthaul(buffer):
    """Four flows and two local ones of one unit each, and a lower job that may be in the way."""
    hop = pq.Hop(pq.Model([flows("a", 2, 12, buffer=buffer), random("b")]), 5)
    return pq.Path(pq.Flow("a", arrivals=pq.Periodic(period=12, flows=4), service=ONE), [hop] * 2)


def test_the_work_on_a_path_does_not_double_with_each_hop(monkeypatch):
    calls, jobs_of = [], worst_module.jobs_of

    def counted(arrivals):
        curve = jobs_of(arrivals)
        return replace(curve, at=lambda times: calls.append(1) or curve.at(times))

    def evaluations(hops):
        calls.clear()
        path = fronthaul(None)
        flow = replace(path.flow, arrivals=pq.Periodic(period=100, flows=4))
        assert math.isfinite(worst_module._along(pq.Path(flow, path.hops[:1] * hops), "wait")[0])
        return len(calls)

    monkeypatch.setattr(worst_module, "jobs_of", counted)
    assert 0 < evaluations(12) <= 4 * evaluations(6)


def test_on_a_path_the_first_link_spaces_the_flow():
    """The first hop may hold all six and the lower job. The second gets the flow one by one."""
    found = pq.worst_case(fronthaul(None), "a")
    assert 7 + 4 + 10 <= found < 7 + 7 + 10
    deep = pq.quantile(fronthaul(None), 0, tail=1e-2, rtol=0.05, rng=1)
    assert 0.5 * found < deep.ci.high < found
    assert pq.loss_probability(fronthaul(pq.Buffer(jobs=14)), "a").ci == (0, 0)
    assert not worst_of(fronthaul(pq.Buffer(jobs=4)), "a", "response").never_drops
    path = replace(fronthaul(None), flow=pq.Flow("a", arrivals=RANDOM, service=ONE))
    assert worst_of(path, "a", "response") == (math.inf, 1.0)


SHAPED = pq.Model([flows("a", 5, shaper=pq.Shaper(idle_slope=0.25)), LOWER])


def test_a_threshold_beyond_it_has_a_probability_of_0_with_no_run():
    found = pq.tail_probability(SHAPED, "a", 20)
    assert (found.value, found.ci, found.cycles, found.reliable) == (0, (0, 0), 0, True)


def test_check_goes_by_it_where_it_suffices():
    (row,) = (found := pq.check(SHAPED, pq.SLA("a", tail=1e-12, limit=20))).rows
    assert (row.verdict, found.cycles) == ("met", 0)


def test_a_quantile_within_reach_of_it_ends_there():
    """A lower job is in service for 3 in 10 of the time, so the wait is uniform near its end."""
    model = pq.Model([flows("a", 1), LOWER])
    found = pq.quantile(model, "a", tail=1e-9, rng=1, workers=1)
    assert found.reliable
    assert 3.9 < found.ci.low < 4 - 1e-8 < found.ci.high < 4.0001
    assert not pq.quantile(model, "a", tail=0.03, rng=1, workers=1).ci.high > 3.8


def test_one_that_is_too_near_it_to_be_seen_gets_it_as_its_upper_end():
    """It needs three flows to meet just as a lower job starts."""
    model = pq.Model([flows("a", 3, shaper=pq.Shaper(idle_slope=0.1)), LOWER])
    found = pq.quantile(model, "a", tail=1e-20, rtol=0.05, rng=1, workers=1)
    assert found.reliable
    assert found.diagnostics["at_worst_case"]
    assert 0.9 * 24 < found.ci.low < found.ci.high == pytest.approx(3 + 2 * 10 + 1)


def test_tables_and_plots_show_it():
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    table = pq.quantiles(SHAPED, p=0.9, rtol=0.1, rng=1, workers=1)
    assert "worst case" in str(pq.load_results(table.to_json()))
    axes = table.plot(Figure().subplots())
    assert any(list(line.get_ydata()) == pytest.approx([20, 20]) for line in axes.lines)
    assert "worst case" in [text.get_text() for text in axes.get_legend().get_texts()]
