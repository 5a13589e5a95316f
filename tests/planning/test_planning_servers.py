"""The fewest servers, and the other planning calls on a pool."""

import warnings
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pqtail as pq
from pqtail._cli import main

WEB = Path(__file__).parents[2] / "examples" / "web_pool.toml"
EQUAL = pq.Model.from_rates([3, 3], [1, 1], names=["a", "b"], servers=8)


def wait(servers, model=EQUAL):
    return pq.exact.quantile(replace(model, servers=servers), "b", p=0.999, metric="wait")


def within(limit):
    return pq.SLA("b", p=0.999, limit=limit, metric="wait")


@settings(max_examples=10)
@given(rate=st.floats(0.3, 200), limit=st.floats(0.05, 20))
def test_one_server_fewer_fails(rate, limit):
    model = pq.Model.from_rates([rate, rate], [1, 1], names=["a", "b"], servers=500)
    found = pq.min_servers(model, within(limit))
    assert found.exact
    assert found.model == replace(model, servers=found.value)
    assert wait(found.value, model) <= limit
    assert found.value - 1 <= 2 * rate or wait(found.value - 1, model) > limit


def test_simulation_finds_the_same_count():
    found = pq.min_servers(EQUAL, within((wait(10) * wait(11)) ** 0.5), method="auto", rng=1)
    assert (found.value, found.ci, found.converged) == (11, (11, 11), True)
    assert found.binding.job_class == "b"
    assert pq.load_results(found.to_json()) == found


def test_it_says_when_it_cannot_tell_two_counts_apart():
    with pytest.warns(pq.AccuracyWarning, match="11 servers meet .* whether 10 would"):
        found = pq.min_servers(EQUAL, within(wait(10)), method="auto", rtol=0.03, rng=1)
    assert (found.value, found.ci, found.converged, found.reliable) == (11, (10, 11), False, True)


def test_an_sla_that_the_service_time_alone_breaks_is_refused():
    with pytest.raises(pq.ModelError, match=r"service time alone.* 6\.90776"):
        pq.min_servers(EQUAL, pq.SLA("b", p=0.999, limit=5))


def test_a_loss_sla():
    def loss(servers):
        weights = [1.0]
        for n in range(1, servers + 4):
            weights.append(weights[-1] * 6 / min(n, servers))
        return weights[-1] / sum(weights)

    model = pq.Model.from_rates([6], [1], servers=7).with_buffer(0, "3 jobs")
    sla = pq.SLA(0, loss=(loss(13) * loss(14)) ** 0.5)
    assert pq.min_servers(model, sla, rng=1).value == 14


def test_capacity_and_traffic_scale_a_pool():
    sla = within(wait(8) * 1.5)
    for found in (pq.min_capacity(EQUAL, sla), pq.max_load(EQUAL, sla)):
        assert found.model.servers == 8
        assert wait(8, found.model) == pytest.approx(sla.limit, rel=1e-5)


def test_the_command_sizes_a_file_that_has_no_servers(tmp_path, capsys):
    path = tmp_path / "pool.toml"
    path.write_text(
        '[[class]]\nname = "b"\ntraffic = 6\nservice = { law = "exponential", mean = 1 }\n'
        'sla = { p = 0.999, limit = 1, metric = "wait" }\n'
    )
    assert main(["check", str(path)]) == 2
    assert "servers = 7" in capsys.readouterr().err
    assert main(["servers", str(path), "--seed", "1", "--json"]) == 0
    found = pq.load_results(capsys.readouterr().out)
    assert wait(found.value, found.model) <= 1 < wait(found.value - 1, found.model)


@pytest.mark.parametrize("count", [0, -1, 2.5, True, "4", float("nan"), 4097])
def test_a_count_must_be_a_positive_whole_number(count):
    with pytest.raises(pq.ModelError, match="servers must be"):
        replace(EQUAL, servers=count)


def test_the_load_is_that_of_one_server():
    assert EQUAL.load == 0.75
    assert pq.load_model(WEB, servers=28).load == pytest.approx(0.5)
    with pytest.raises(pq.UnstableModelError, match="servers = 7 or more"):
        replace(EQUAL, servers=6)
    with pytest.raises(pq.ModelError, match="tx_ring cannot go with several servers"):
        replace(EQUAL, tx_ring=2)


def test_a_large_pool_that_has_no_formula():
    """A gamma law of shape 1 is exponential. No plain run would see a late job of class a."""

    def pool(law):
        classes = [pq.JobClass(c, arrivals=pq.Poisson(rate=60), service=law) for c in "ab"]
        return pq.Model(classes, servers=200)

    known = pool(pq.Exponential(mean=1))
    high, low = (
        pq.exact.quantile(replace(known, servers=n), "b", tail=0.05, metric="wait")
        for n in (131, 132)
    )
    slas = [pq.SLA("b", tail=0.05, limit=(high * low) ** 0.5, metric="wait")]
    slas += [pq.SLA("a", tail=0.05, limit=0.3, metric="wait")]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.AccuracyWarning)
        found = pq.min_servers(pool(pq.Gamma(shape=1, mean=1)), slas, rtol=0.1, rng=1)
    assert not found.exact
    assert 131 <= found.ci.low <= 132 <= found.ci.high <= 133
