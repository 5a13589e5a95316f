"""Patience, no waiting room, renewal arrivals and periodic bursts, against theory."""

import math
import sys
from pathlib import Path

import pytest

import pqtail as pq
from pqtail._estimate import quiet_loss, quiet_quantile

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    from callers_truths import AnyPatience, burst_quantile, two_class_losses

UNIT, NO_ROOM = pq.Exponential(mean=1), pq.Buffer(jobs=0)
REGULAR = pq.Renewal(gaps=pq.Gamma(shape=4, mean=1.25))
FRAMES = pq.Periodic(period=600, flows=30, burst=8)


def job(name, arrivals, service=UNIT, **limits):
    arrivals = pq.Poisson(rate=arrivals) if isinstance(arrivals, int | float) else arrivals
    return pq.JobClass(name, arrivals=arrivals, service=service, **limits)


def agrees(estimate, truth):
    assert estimate.converged
    assert estimate.reliable
    assert estimate.value == pytest.approx(truth, abs=4.5 * estimate.stderr)


def test_erlang_b_at_a_far_loss():
    model = pq.Model([job("a", 2, buffer=NO_ROOM)], servers=14)
    agrees(quiet_loss(model, 0, rtol=0.1, rng=1), pq.exact.loss_probability(model, 0))
    assert pq.check(model, pq.SLA("a", loss=1e-7)).exact


def test_a_job_that_has_no_room_never_waits():
    model = pq.Model([job("low", 0.3), job("a", 0.3, buffer=NO_ROOM)])
    found = quiet_quantile(model, "a", tail=1e-9, metric="wait")
    assert (found.value, found.cycles, found.reliable) == (0, 0, True)


@pytest.mark.parametrize(("rate", "servers", "patience"), [(12, 10, 1), (0.5, 1, 0.1)])
def test_erlang_a_at_a_far_wait(rate, servers, patience):
    model = pq.Model([job("a", rate, patience=pq.Exponential(mean=patience))], servers=servers)
    asked = {"tail": 1e-9, "metric": "wait"}
    found = pq.quantile(model, 0, rtol=0.01, rng=1, **asked)
    agrees(found, pq.exact.quantile(model, 0, **asked))
    agrees(found.loss, pq.exact.loss_probability(model, 0))


def test_a_very_rare_patience_makes_the_tail():
    rare = pq.Discrete(values=[0.5, 60], probs=[1 - 1e-7, 1e-7])
    model = pq.Model([job("a", 0.5, patience=rare)])
    truth = AnyPatience(model).quantile(1e-10)
    assert truth > 5
    agrees(quiet_quantile(model, 0, tail=1e-10, metric="wait", rtol=0.03, rng=1), truth)


def test_a_very_rare_haste_makes_the_loss():
    rare = pq.Discrete(values=[0.5, 200], probs=[1e-9, 1 - 1e-9])
    model = pq.Model([job("a", 0.5, patience=rare)])
    agrees(quiet_loss(model, 0, rtol=0.1, rng=1), AnyPatience(model).loss())


@pytest.mark.parametrize("method", ["auto", "naive"])
def test_a_job_that_gives_up_frees_its_room_at_once(method):
    limits = {"buffer": pq.Buffer(jobs=2), "patience": pq.Exponential(mean=1)}
    model = pq.Model([job("a", 0.8, buffer=pq.Buffer(jobs=9)), job("b", 3, **limits)], servers=2)
    found = quiet_loss(model, "b", rtol=0.01, rng=1, method=method)
    agrees(found, two_class_losses(model)[1])


def test_a_job_that_gives_up_costs_its_class_no_deficit():
    hasty, full = job("a", 5, patience=pq.Deterministic(value=30)), pq.Buffer(jobs=50)
    model = pq.Model([hasty, job("b", 1, buffer=full)], pq.WRR(weights={"a": 3, "b": 1}))
    agrees(quiet_loss(model, "b", rtol=0.02, rng=1), 1 - 1 / 4)


def test_those_who_give_up_count_as_late():
    model = pq.Model([job("a", 0.5, patience=pq.Gamma(shape=3, mean=4))])
    late = pq.SLA("a", tail=1e-3, limit=100)
    assert pq.check(model, late, rng=1).verdict == "violated"
    assert pq.check(model, [late, pq.SLA("a", loss=0.5)], rng=1).verdict == "met"


def test_the_fewest_agents_for_a_share_of_lost_calls():
    def model(agents):
        return pq.Model([job("a", 48, patience=pq.Exponential(mean=2))], servers=agents)

    fewest = pq.min_servers(model(1), pq.SLA("a", loss=0.01)).value
    losses = [pq.exact.loss_probability(model(each), 0) for each in (fewest, fewest - 1)]
    assert losses[0] <= 0.01 < losses[1]


@pytest.mark.parametrize("tail", [1e-2, 1e-9])
@pytest.mark.parametrize("gaps", [REGULAR.gaps, pq.LogNormal(mean=2, cv=3)], ids=repr)
def test_gi_m_1(gaps, tail):
    model = pq.Model([job("a", pq.Renewal(gaps=gaps))])
    found = quiet_quantile(model, 0, tail=tail, rtol=0.02, rng=1)
    agrees(found, pq.exact.quantile(model, 0, tail=tail))


def test_a_flow_of_renewals():
    hop = pq.Hop(pq.Model([job("a", 0)]))
    path = pq.Path(pq.Flow("a", arrivals=REGULAR, service=UNIT), [hop])
    truth = pq.exact.quantile(pq.Model([job("a", REGULAR)]), 0, tail=1e-6)
    agrees(quiet_quantile(path, 0, tail=1e-6, rtol=0.03, rng=1), truth)


@pytest.mark.parametrize("tail", [2e-3, 1e-8])
def test_periodic_bursts(tail):
    model = pq.Model([job("a", FRAMES, pq.Deterministic(value=1))])
    agrees(quiet_quantile(model, 0, tail=tail, rtol=0.02, rng=1), burst_quantile(model, tail))


def test_a_lone_burst_on_a_path_is_not_taken_for_a_lone_job():
    flow = pq.Flow(
        "a", arrivals=pq.Periodic(period=100, burst=5), service=pq.Deterministic(value=1)
    )
    path = pq.Path(flow, [pq.Hop(pq.Model([job("a", 0)]))])
    agrees(pq.tail_probability(path, 0, 3.5, rng=1), 2 / 5)


@pytest.mark.parametrize(
    ("scheduler", "cause"),
    [(pq.PreemptivePriority(), "preemption"), (pq.WFQ(weights={"a": 1, "b": 1}), "WFQ group")],
)
def test_patience_is_refused_where_it_is_not_simulated(scheduler, cause):
    model = pq.Model([job("a", 0.2, patience=UNIT), job("b", 0.2)], scheduler)
    with pytest.raises(pq.UnsupportedModelError, match=f"patience of class 'a' .*{cause}"):
        pq.quantile(model, "b", tail=1e-3)


@pytest.mark.parametrize("method", ["ce", "ldp"])
@pytest.mark.parametrize("own", [job("a", REGULAR), job("a", 0.5, patience=UNIT)])
def test_the_paper_s_methods_refuse_them(own, method):
    with pytest.raises(pq.UnsupportedModelError):
        pq.quantile(pq.Model([own]), 0, tail=1e-3, method=method)


def test_they_are_read_with_units_and_saved(tmp_path):
    (tmp_path / "m.toml").write_text(
        'link = "1 Gbit/s"\n'
        '[[class]]\nname = "video"\nsize = "1400 B"\nbuffer = "0 packets"\n'
        'arrivals = { process = "periodic", period = "33.3 ms", flows = 12, burst = 28 }\n'
        '[[class]]\nname = "calls"\nsize = "218 B"\n'
        'patience = { law = "exponential", mean = "90 ms" }\n'
        'arrivals = { process = "renewal", gaps = { law = "gamma", shape = 4, mean = "2 ms" } }\n'
    )
    (tmp_path / "m.csv").write_text(
        "name,period (ms),flows,burst,traffic,size (B),mean patience (ms),buffer\n"
        "video,33.3,12,28,,1400,,0 packets\ncalls,,,,1 Mbit/s,218,90,\n"
    )
    model = pq.load_model(tmp_path / "m.toml")
    video, calls = model.classes
    assert (video.arrivals.rate, video.buffer) == (pytest.approx(12 * 28 / 33_300), NO_ROOM)
    assert calls.arrivals == pq.Renewal(gaps=pq.Gamma(shape=4, mean=2000))
    assert calls.patience == pq.Exponential(mean=90_000)
    table = pq.load_model(tmp_path / "m.csv", link="1G")
    assert (table.classes[0], table.classes[1].patience) == (video, calls.patience)
    loss = quiet_loss(model, "video", rtol=0.1, rng=1)
    assert loss.value == pytest.approx(27 / 28, abs=max(4.5 * loss.stderr, 1e-3))
    assert pq.load_results(loss.to_json()) == loss
    assert math.isclose(model.with_link("10G").classes[1].patience.mean, 90_000)
