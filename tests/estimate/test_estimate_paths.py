"""Paths, against Jackson's closed form, single models, and a slow twin."""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import path_twin
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pqtail as pq
from pqtail._estimate import quiet_quantile, quiet_tail_probability
from pqtail._methods.inputs import unseen
from pqtail._methods.path import planner
from pqtail._methods.splitting import guards
from pqtail._methods.splitting.estimator import SplittingEstimator
from pqtail._methods.splitting.tuning import TUNING

ROOT = Path(__file__).parents[2]
with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(ROOT / "benchmarks"), *sys.path])
    from random_paths import jackson_path, jackson_quantile, jackson_tail

UNIT, FIXED = pq.Exponential(mean=1), pq.Deterministic(value=1)
SMALL = jackson_path(0.2, [0.4, 0.3], delay=1.5)


def agrees(estimate, truth, error=0.0):
    assert estimate.converged
    assert estimate.reliable
    assert estimate.value == pytest.approx(truth, abs=4.5 * math.hypot(estimate.stderr, error))


def job(name, rate, law=UNIT, **more):
    arrivals = pq.Poisson(rate=rate) if isinstance(rate, float | int) else rate
    return pq.JobClass(name, arrivals=arrivals, service=law, **more)


def through(arrivals, *models, law=UNIT):
    flow = job("a", arrivals)
    return pq.Path(pq.Flow("a", arrivals=flow.arrivals, service=law), map(pq.Hop, models))


@pytest.mark.parametrize(
    ("flow", "loads"),
    [(0.5, [0.5, 0.5]), (0.1, [0.15, 0.2, 0.1]), (1e-4, [0.5, 0.3]), (0, [0.2, 0.4])],
    ids=["two bottlenecks", "light", "sparse", "probe"],
)
def test_far_quantiles_of_jackson_paths(flow, loads):
    path = jackson_path(flow, loads, delay=2)
    agrees(pq.quantile(path, "a", tail=1e-9, rtol=0.02, rng=1), jackson_quantile(path, 1e-9))


@settings(max_examples=5)
@given(loads=st.lists(st.floats(0.1, 0.6), min_size=1, max_size=3), share=st.floats(1e-6, 1))
def test_probabilities_of_random_jackson_paths(loads, share):
    path = jackson_path(share * min(loads), loads)
    time = jackson_quantile(path, 1e-4)
    agrees(pq.tail_probability(path, 0, time, rtol=0.1, rng=1), jackson_tail(path, time))


def test_a_whole_curve_and_plain_simulation():
    for estimate in pq.tail_curve(SMALL, "a", down_to=1e-3, rtol=0.02, rng=1):
        agrees(estimate, jackson_quantile(SMALL, estimate.tail))
    plain = pq.quantile(SMALL, "a", tail=0.01, method="naive", rtol=0.01, rng=1)
    agrees(plain, jackson_quantile(SMALL, 0.01))
    assert plain.method == "naive"


def test_equal_packets_wait_only_at_the_slowest_link():
    def hop(link):
        silent = {"name": "a", "traffic": "0 Mbit/s", "size": "1250 B"}
        return pq.Hop(pq.Model.from_link(link, [silent]), delay=5)

    flow = pq.Flow("a", arrivals=pq.Poisson(rate=0.5), size=pq.Deterministic(value=1250))
    path = pq.Path(flow, map(hop, ["25G", "10G", "10G", "100G"]))
    wait = pq.exact.quantile(pq.Model([job("a", 0.5, FIXED)]), 0, tail=1e-8, metric="wait")
    agrees(pq.quantile(path, 0, tail=1e-8, rtol=0.02, rng=1), wait + 22.5)
    agrees(pq.quantile(path, 0, tail=1e-8, metric="wait", rtol=0.02, rng=1), wait)
    assert pq.quantile(path, 0, tail=0.6, rng=1).value == pytest.approx(22.5)
    assert pq.tail_probability(path, 0, 22.4).value == 1
    agrees(pq.tail_probability(path, 0, 22.5, rng=1), 0.5)
    why = pq.explain(path, 0, tail=1e-4, rtol=0.05, rng=1)
    assert why.waits[2].value == why.waits[3].value == pytest.approx(0, abs=1e-9)
    assert [each.value for each in why.services] == pytest.approx([0.4, 1, 1, 0.1])


@pytest.mark.parametrize("scheduler", [pq.StrictPriority(), pq.PreemptivePriority()])
@pytest.mark.parametrize("law", [FIXED, pq.LogNormal(mean=1, cv=1)], ids=["fixed", "heavy"])
def test_one_hop_gives_the_model_s_answer(scheduler, law):
    def model(rate):
        return pq.Model([job("high", 0.2), job("a", rate, law), job("low", 0.1)], scheduler)

    found = pq.quantile(through(0.15, model(0.05), law=law), 0, tail=1e-6, rtol=0.03, rng=1)
    agrees(found, pq.exact.quantile(model(0.2), "a", tail=1e-6))


@pytest.mark.long
def test_a_pool_as_a_hop_gives_the_model_s_far_quantile():
    def model(rate):
        return pq.Model([job("a", rate), job("low", 2)], servers=4)

    found = pq.quantile(through(0.3, model(0.7)), 0, tail=1e-9, rtol=0.05, rng=1)
    agrees(found, pq.exact.quantile(model(1), "a", tail=1e-9))


@pytest.mark.parametrize("own", [1, 8, 20])
@pytest.mark.parametrize("pool_first", [False, True], ids=["hop by hop", "job by job"])
def test_periodic_flows_meet_at_a_later_hop(own, pool_first):
    """The first hop only delays every job alike, so the second sees 20 flows of random phases."""

    def model(flows, **more):
        return pq.Model([job("a", pq.Periodic(period=40, flows=flows), FIXED)], **more)

    first = [model(0, servers=64)] * pool_first
    path = through(pq.Periodic(period=40, flows=own), *first, model(20 - own), law=FIXED)
    tail = 1e-4 if pool_first else 1e-6
    truth = pq.exact.quantile(model(20), 0, tail=tail) + pool_first
    agrees(pq.quantile(path, 0, tail=tail, rtol=0.03, rng=1), truth)


@pytest.mark.parametrize(
    ("arrivals", "place", "tail"),
    [(pq.OnOff(rate=0.15, mean_on=8, mean_off=24), 0, 1e-3), (2e-4, 1, 1e-9)],
)
def test_bursts_of_the_flow_and_above_it(arrivals, place, tail):
    """The truths are those of a Markov chain: burst_above in benchmarks/systems.json."""
    bursts = pq.OnOff(rate=0.15, mean_on=8, mean_off=24)
    classes = [[job("a", 0), job("b", 0.2)], [job("b", bursts), job("a", 0.2 - 2e-4)]][place]
    found = pq.quantile(
        through(arrivals, pq.Model(classes)), 0, tail=tail, rtol=0.01 * (1 + 2 * place), rng=1
    )
    agrees(found, [14.05466, 116.2451][place])


def test_a_rare_phase_is_found():
    storm = pq.MMPP(rates=[0.2, 0.75], generator=[[-1e-8, 1e-8], [1e-2, -1e-2]])
    path = through(0.2, pq.Model([job("storm", storm), job("a", 0)]))
    truth = pq.quantile(
        pq.Model([job("storm", storm), job("a", 0.2)]), "a", tail=1e-8, rtol=0.03, rng=1
    )
    agrees(pq.quantile(path, 0, tail=1e-8, rtol=0.05, rng=1), truth.value, truth.stderr)


@pytest.mark.long
def test_a_loss_is_at_any_hop():
    """Hop 1 is M/M/1/K. It loses so little that hop 2 sees all but Poisson arrivals."""

    def lost(load, room):
        return (1 - load) * load ** (room + 1) / (1 - load ** (room + 2))

    def hop(rate, room):
        return pq.Model([job("a", rate, buffer=room and pq.Buffer(jobs=room))])

    for flow in (0.3, 1e-3):
        path = through(flow, hop(0.5 - flow, 25), hop(0.1, None), hop(0.4 - flow, 19), hop(0, None))
        agrees(pq.loss_probability(path, 0, rtol=0.1, rng=1), lost(0.5, 25) + lost(0.4, 19))
    assert pq.loss_probability(SMALL, 0).ci == (0, 0)
    bound = pq.loss_probability(through(0.3, hop(0, 60)), 0, rng=1)
    assert bound.converged
    assert bound.value == 0
    assert lost(0.3, 60) < bound.ci.high <= 1e-15


def port(scheduler="strict", buffer=None, **more):
    classes = [
        {"name": "top", "arrivals": pq.Periodic(period=9, flows=3), "size": "500 B"},
        {"name": "a", "arrivals": pq.Batch(rate=0.6, size=2), "size": pq.IMIX, "buffer": buffer},
        {"name": "b", "traffic": "2 Gbit/s", "size": pq.Exponential(mean=900)},
    ]
    return pq.Model.from_link("10G", classes, overhead="20 B", scheduler=scheduler, **more)


SHARES, BURSTS = {"a": 2, "b": 1}, pq.OnOff(rate=0.5, mean_on=3, mean_off=3)
MIXED = {
    "DRR, ring": (BURSTS, port(pq.DRR(quanta={"a": 900, "b": 600}), "2500 B"), port(tx_ring=2)),
    "WFQ, WRR": (
        pq.Poisson(rate=0.5),
        port(pq.WFQ(weights=SHARES)),
        port(pq.WRR(weights=SHARES), "5 packets"),
    ),
    "pool, preemption": (
        pq.Batch(rate=0.5, size=2),
        port(buffer="2 packets", servers=2),
        port("preemptive", "3 kB"),
    ),
    "periodic": (
        pq.Periodic(period=8, flows=4),
        port(buffer="1600 B"),
        port(pq.WFQ(weights=SHARES), "6 packets"),
    ),
}


@pytest.mark.parametrize("name", MIXED)
@pytest.mark.long
def test_any_hops_agree_with_the_twin(name):
    arrivals, first, second = MIXED[name]
    hops = [pq.Hop(first, 0.5), pq.Hop(second.with_link("9.7G"))]
    path, rng = (
        pq.Path(pq.Flow("a", arrivals=arrivals, size=pq.IMIX), hops),
        np.random.default_rng(1),
    )
    runs = [path_twin.replica(path, 50, 450, rng) for _ in range(50)]

    def agree(estimate, counts, totals):
        share = sum(counts) / sum(totals)
        error = np.linalg.norm(np.subtract(counts, np.multiply(share, totals))) / sum(totals)
        agrees(estimate, share, error)

    sent, delivered = (
        [np.count_nonzero(f(r[0])) for r in runs] for f in (np.ones_like, np.isfinite)
    )
    agree(pq.loss_probability(path, 0, rng=1), np.subtract(sent, delivered), sent)
    for k, (metric, time) in enumerate([("response", 3.5), ("wait", 1.5)]):
        found = pq.tail_probability(path, 0, time, metric=metric, rtol=0.03, rng=1)
        agree(found, [np.count_nonzero(run[k] > time) for run in runs], delivered)
        assert found.loss.value > 0


def test_long_delays_are_split_by_hop():
    """Given their sum, the response at the lighter hop has a rate that is the gap of the two."""
    why = pq.explain(jackson_path(0.2, [0.6, 0.2], delay=1), 0, tail=1e-7, rtol=0.02, rng=1)
    assert why.reliable
    second = why.waits[1].value + why.services[1].value
    assert second == pytest.approx(2.5, abs=4.5 * (why.waits[1].stderr + why.services[1].stderr))
    assert why.mean_delay.value == pytest.approx(why.estimate.value + 2.5, rel=0.02)
    parts = (*why.waits, *why.services, *why.delays)
    assert sum(map(float, parts)) == pytest.approx(why.mean_delay.value)
    assert "wait at hop 2" in str(why)
    assert list(why.to_pandas()["hop"][:4]) == [1, 1, 1, 2]
    assert pq.load_results(why.to_json()) == why
    assert len(why.plot().patches) == 6


def test_the_seed_alone_decides_the_bits():
    asked = {"tail": 1e-4, "rtol": 0.03, "rng": 5}
    one = pq.quantile(SMALL, 0, workers=1, **asked)
    with ProcessPoolExecutor(2) as pool:
        others = (
            pq.quantile(SMALL, 0, executor=pool, **asked),
            pq.quantile(SMALL, 0, workers=3, **asked),
        )
    assert [other.ci for other in others] == [one.ci] * 2
    assert pq.load_results(one.to_json()) == one


def test_a_rare_wait_is_not_taken_for_none():
    """One job in a million waits, for up to 1."""
    path = through(0, pq.Model([job("a", 0, FIXED), job("low", 1e-6, FIXED)]), law=FIXED)
    agrees(pq.quantile(path, 0, tail=5e-7, rtol=0.05, rng=1), 1.5)
    alone = through(pq.Periodic(period=3), pq.Model([job("a", 0)]), law=FIXED)
    assert pq.quantile(alone, 0, tail=1e-9).ci == (1, 1)
    assert pq.quantile(jackson_path(0, [0, 0]), 0, p=0.5, metric="wait").ci == (0, 0)


def test_a_path_that_is_still_filling_is_flagged(monkeypatch):
    path = jackson_path(0.97, [0.97])
    monkeypatch.setattr(planner, "lead_time", lambda *_: 20.0)
    monkeypatch.setattr("pqtail._sampling.settling._MEMORIES", 0)
    found = quiet_quantile(path, 0, tail=0.1, cycles=2000, rng=1)
    assert "settles more slowly" in " ".join(found.diagnostics["problems"])


def test_a_run_that_has_met_no_giant_job_is_flagged(monkeypatch):
    """Most of the tail at 25 is behind one job of a rare class."""

    def heeding_only_it(tried, allowed):
        return unseen([each for each in tried if "'rare'" in each[0]], allowed)

    rare = job("rare", 1e-9, pq.LogNormal(mean=1000, cv=1))
    path = through(0.1, pq.Model([job("a", 0.1), rare]))
    monkeypatch.setattr(TUNING, "forcing", 0.0)
    monkeypatch.setattr(guards, "unseen", heeding_only_it)
    monkeypatch.setattr(SplittingEstimator, "_suffices", lambda *_: True)
    found = quiet_quantile(path, 0, tail=1e-2, cycles=100, rng=1)
    assert "class 'rare'" not in " ".join(found.diagnostics["problems"])
    found = quiet_tail_probability(path, 0, 25, cycles=100, rng=1)
    assert "long jobs of class 'rare' at hop 1" in " ".join(found.diagnostics["problems"])


def test_too_heavy_a_tail_is_flagged():
    path = through(0.2, pq.Model([job("a", 0.1, pq.Pareto(shape=1.4, mean=1))]))
    found = quiet_quantile(path, 0, tail=0.05, cycles=60, rng=1)
    assert "long jobs of class 'a' at hop 1" in " ".join(found.diagnostics["problems"])


def test_what_cannot_serve_a_path_says_so():
    sla = pq.SLA("a", p=0.99, limit=20)
    for call in (
        lambda: pq.exact.quantile(SMALL, 0, p=0.99),
        lambda: pq.exact.tail_probability(SMALL, 0, 1),
        lambda: pq.exact.mean(SMALL, 0),
        lambda: pq.quantile(SMALL, 0, 0.99, method="ce"),
        lambda: pq.quantile(SMALL, 0, 0.99, method="ldp"),
        lambda: pq.check(SMALL, sla, method="exact"),
        lambda: pq.best_order(SMALL, sla),
        lambda: pq.best_weights(SMALL, sla),
        lambda: pq.min_servers(SMALL, sla),
        lambda: pq.min_buffer(SMALL, 0, loss=1e-3),
    ):
        with pytest.raises(pq.UnsupportedModelError, match="not a path"):
            call()
