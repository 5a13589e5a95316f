"""What a run does where its cycles are costly."""

import re

import pytest

import pqtail as pq
from pqtail._estimate import quiet_quantile
from pqtail._methods.plain import shared
from pqtail._methods.plain.shared import is_common
from pqtail._sampling.layout import Layout

UNIT = pq.Exponential(mean=1)


def slow(burst):
    """Poisson traffic, but a replica must outlast its bursts. The flow below has no work."""
    even = pq.MMPP(rates=[0.5, 0.5], generator=[[-1 / burst, 1 / burst], [1 / burst, -1 / burst]])
    flow = pq.Periodic(period=1e3, flows=1)
    return pq.Model(
        [
            pq.JobClass("a", arrivals=even, service=UNIT),
            pq.JobClass("b", arrivals=flow, service=pq.Deterministic(value=1e-9)),
        ]
    )


@pytest.fixture(autouse=True)
def by_replicas(monkeypatch):
    monkeypatch.setattr(shared.TUNING, "even_load", 0.0)


def truth(tail):
    return pq.exact.quantile(pq.Model.from_rates([0.5], [1]), 0, tail=tail)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_answer_that_is_out_of_reach_says_so_before_any_cycle_and_gives_a_bound(workers):
    with pytest.warns(pq.AccuracyWarning, match="out of reach"):
        found = pq.quantile(slow(1e9), "a", tail=1e-3, rng=1, workers=workers, max_seconds=20)
    assert (found.cycles, found.reliable, found.converged) == (0, False, False)
    bound = float(re.search(r"proved to be < ([\d.]+)", found.diagnostics["problems"][0])[1])
    assert truth(1e-3) < bound < 1.3 * truth(1e-3)


def test_a_check_that_gives_up_early_does_not_say_that_its_time_ran_out():
    sla = pq.SLA("a", tail=1e-3, limit=truth(1e-3))
    with pytest.warns(pq.AccuracyWarning, match="600 s would have run out first"):
        found = pq.check(slow(1e12), sla, rng=1, max_seconds=600)
    assert found.verdict == "undecided"
    assert "out_of_time" in found.flags


def test_an_answer_is_also_out_of_reach_if_its_first_cycles_show_it(monkeypatch):
    """Each is made to seem to take a minute."""
    clock = iter(range(0, 10**9, 60))
    monkeypatch.setattr("pqtail._run.chunks.time.thread_time", lambda: next(clock))
    found = quiet_quantile(slow(2e4), "a", tail=1e-3, rng=1, workers=1)
    assert "out_of_reach" in found.flags


def test_a_few_costly_plain_replicas_are_enough():
    found = pq.quantile(slow(1e4), "a", tail=5e-3, rng=1, rtol=0.02)
    assert found.diagnostics["estimator"] == "plain"
    assert found.cycles < 100
    assert abs(found.value - truth(5e-3)) < 4.5 * found.stderr


def test_a_slow_burst_is_no_reason_to_split_but_a_rare_one_is():
    def bursts(off):
        arrivals = pq.OnOff(rate=0.3, mean_on=1e6, mean_off=1e6)
        if off:
            arrivals = pq.MMPP(rates=[0.3, 3], generator=[[-1 / off, 1 / off], [1e-3, -1e-3]])
        return Layout(pq.Model([pq.JobClass("a", arrivals=arrivals, service=UNIT)]), 0, "wait")

    assert is_common(bursts(None), 0.02)
    assert not is_common(bursts(1e6), 0.02)


@pytest.mark.parametrize(("servers", "spare"), [(4, 2), (50, 3), (50, 15), (500, 30)])
def test_one_server_fewer_lengthens_a_wait_by_less_than_the_guard_allows(servers, spare):
    pool = pq.Model.from_rates([servers - spare], [1], servers=servers)
    fewer = pq.Model.from_rates([servers - spare], [1], servers=servers - 1)
    level = pq.exact.quantile(pool, 0, tail=0.005, metric="wait")
    late = pq.exact.tail_probability(fewer, 0, level, metric="wait")
    assert 0.005 < late < shared.late_behind_one(Layout(pool, 0, "wait"), 0.005) < 0.3
