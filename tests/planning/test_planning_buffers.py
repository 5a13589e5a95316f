"""Planning with losses, and the searches for a buffer and for weights."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import pqtail as pq
from pqtail._cli import main
from pqtail._planning.balance import Balance
from pqtail._planning.counts import least_count
from pqtail._planning.probes import Probe
from pqtail._planning.settings import Settings

UNLIMITED = pq.Model.from_rates([0.5], [1], names=["a"])
SMALL = UNLIMITED.with_buffer("a", "8 jobs")


def loss(load, jobs=8):
    return 1 / sum(load**-n for n in range(jobs + 2))


def holds(result, truth):
    assert result.converged
    assert abs(result.value - truth) <= 2.3 * (result.ci.high - result.ci.low) / 2 + 1e-9


def test_loss_slas_are_decided():
    limits = (loss(0.5) * 1.3, loss(0.5) / 1.3)
    result = pq.check(SMALL, [pq.SLA("a", loss=limit) for limit in limits], rng=1)
    assert [row.verdict for row in result] == ["met", "violated"]
    assert result[0].value == pytest.approx(loss(0.5), rel=0.3)
    assert pq.load_results(result.to_json()) == result
    assert pq.check(UNLIMITED, pq.SLA("a", loss=1e-12)).verdict == "met"


def test_a_dropped_job_is_late_unless_the_loss_has_an_sla_of_its_own():
    delay = pq.SLA("a", tail=1e-4, limit=40)
    (row,) = pq.check(SMALL, delay, rng=1)
    assert (row.verdict, row.value) == ("violated", math.inf)
    assert pq.check(SMALL, [delay, pq.SLA("a", loss=0.01)], rng=1).verdict == "met"


def test_drops_and_late_deliveries_share_the_tail():
    delivered = pq.quantile(SMALL, "a", tail=1.5 * loss(0.5), rng=1).value
    sla = pq.SLA("a", tail=1.5 * loss(0.5), limit=1.03 * delivered)
    (row,) = pq.check(SMALL, sla, rng=1)
    assert row.verdict == "violated"
    assert row.value < math.inf


@pytest.mark.parametrize("limit", [1e-6, 0.3], ids=["rare", "overloaded"])
def test_capacity_and_headroom_for_a_loss(limit):
    load = brentq(lambda load: loss(load) - limit, 0.01, 5)
    holds(pq.min_capacity(SMALL, pq.SLA("a", loss=limit), rng=1), 0.5 / load)
    holds(pq.max_load(SMALL, pq.SLA("a", loss=limit), rng=2), load / 0.5)


def test_drops_can_bind_a_delay_sla():
    load = brentq(lambda load: loss(load) - 1e-5, 0.01, 5)
    holds(pq.max_load(SMALL, pq.SLA("a", tail=1e-5, limit=100), rtol=0.02, rng=1), load / 0.5)


@pytest.mark.parametrize("jobs", [1, 9, 33])
def test_the_least_buffer_in_jobs(jobs):
    result = pq.min_buffer(UNLIMITED, "a", loss=1.4 * loss(0.5, jobs), rng=1)
    assert (result.value, result.ci, result.unit) == (jobs, (jobs, jobs), "jobs")
    assert result.model == UNLIMITED.with_buffer("a", pq.Buffer(jobs=jobs))
    assert pq.load_results(result.to_json()) == result


@pytest.mark.parametrize("size", ["1000 B", pq.IMIX], ids=["fixed", "IMIX"])
def test_the_least_buffer_in_bytes(size):
    data = {"name": "a", "traffic": "600 Mbit/s", "size": size, "sla": {"loss": 1e-6}}
    port = pq.Model.from_link("1 Gbit/s", [data], overhead="20 B")
    result = pq.min_buffer(port, "a", rtol=0.03, rng=1)
    assert result.unit == "B"
    assert result.value % 1000 == 0 or size is pq.IMIX
    for buffer, verdict in ((result.ci.high * 1.02, "met"), (result.ci.low * 0.97, "violated")):
        assert pq.check(port.with_buffer("a", f"{buffer} B"), rng=2).verdict == verdict


def test_no_buffer_holds_an_overload():
    with pytest.raises(pq.UnstableModelError) as caught:
        pq.Model.from_rates([1.25], [1])
    with pytest.raises(pq.ModelError, match=r"no buffer keeps.*gets at most 1"):
        pq.min_buffer(caught.value.model, 0, loss=1e-3)
    assert pq.min_buffer(caught.value.model, 0, loss=0.31, rng=1).value == 3


@given(root=st.floats(1.5, 1e6), start=st.integers(1, 10**5), step=st.sampled_from([1, 50]))
def test_the_search_for_a_count_brackets_the_root(root, start, step):
    def look(count, rtol, sided):
        gap = 1 - (count // step * step) / root
        return Probe(count, gap, gap - rtol, gap + rtol, rtol, True, gap <= -rtol, gap > rtol)

    found = least_count(look, 1, start, 10**12, 0.01, 5e-4)
    assert found.low <= math.ceil(root / step) * step <= found.high
    assert found.high - found.low <= 0.021 * found.value + 1 + step or not found.converged
    assert found.converged or step > 1


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_the_balance_finds_the_shares_that_equalise_the_gaps(seed):
    rng = np.random.default_rng(seed)
    needs, slope = rng.uniform(0.1, 1, 3), rng.uniform(0.3, 1.2)
    logs, pressure, balance, tried = np.zeros(3), 0.0, Balance(range(3), 3), []
    for _ in range(12):
        gaps = slope * np.log(needs * np.exp(logs).sum() / np.exp(logs))
        tried.append(-gaps.max() / 0.6)
        balance.add(logs, pressure, gaps + 0.6 * pressure)
        logs, pressure, _ = balance.propose()
    assert tried[balance.best()] > -slope * math.log(needs.sum()) / 0.6 - 0.06


def test_weights_are_numbers_that_a_switch_accepts():
    classes = [{"name": name, "traffic": "1 Gbit/s", "size": pq.IMIX} for name in "abc"]
    shares, logs = dict.fromkeys("abc", 3000), np.log([1, 2.52, 1e4])
    found = [
        list(Settings(pq.Model.from_link("10G", classes, scheduler=each)).rounded(logs).values())
        for each in (pq.DRR(quanta=shares), pq.WFQ(weights=shares), pq.WRR(weights=shares))
    ]
    assert found == [[1518, 3826, 151_800], [1, 2, 97], [1, 3, 100]]


def test_the_best_weights_beat_the_present_ones_and_their_factor_holds():
    even = pq.DRR(quanta={"a": 1, "b": 1})
    model = pq.Model.from_rates([0.3, 0.3], [1, 1], names=["a", "b"], scheduler=even)
    slas = [pq.SLA("a", p=0.999, limit=15), pq.SLA("b", p=0.999, limit=28)]
    best = pq.best_weights(model, slas, rtol=0.02, rng=1)
    assert best.converged
    assert best.value < 0.93 * best.present
    assert pq.load_results(best.to_json()) == best
    again = pq.min_capacity(model.with_scheduler(best.scheduler), slas, rng=2)
    assert again.value == pytest.approx(best.value, rel=0.025)
    with pytest.raises(pq.UnsupportedModelError, match="needs DRR, WFQ or WRR"):
        pq.best_weights(replace(model, scheduler=None), slas)


def test_the_picture_of_loss_against_buffer():
    model = replace(SMALL, slas=[pq.SLA("a", loss=1e-6)])
    ax = pq.plot_loss(model, "a", buffers=["20 jobs", "5 jobs", "500 jobs"], rng=1)
    sizes, values = ax.lines[0].get_data()
    assert list(sizes) == [5, 20]
    assert list(values) == pytest.approx([loss(0.5, 5), loss(0.5, 20)], rel=0.45)
    labels = [text.get_text() for text in ax.get_legend().texts]
    assert labels == ["a", "upper bound", "SLA limit", "present buffer"]


def test_the_commands(tmp_path, capsys):
    path, picture = tmp_path / "port.csv", tmp_path / "loss.png"
    path.write_text("name,traffic,size\na,1.1 Gbit/s,1000 B\n")
    words = [str(path), "--link", "1G", "--seed", "1", "--json"]
    assert main(["loss", *words]) == 2
    assert main(["loss", *words, "--buffer", "a", "3 packets", "--tx-ring", "2"]) == 0
    (found,) = pq.load_results(capsys.readouterr().out)
    assert (found.model.tx_ring, found.value > 1 / 11) == (2, True)
    assert main(["buffer", *words, "--class", "a", "--loss", "1e-6"]) == 1
    words[2] = "2G"
    assert main(["buffer", *words, "--class", "a", "--loss", "1e-3", "--plot", str(picture)]) == 0
    size = pq.load_results(capsys.readouterr().out).value
    assert picture.stat().st_size
    for packets, status in ((size // 1000, 0), (size // 1000 - 1, 1)):
        asked = ["--buffer", "a", f"{packets} packets", "--sla-loss", "a", "1e-3"]
        assert main(["check", *words, *asked]) == status
