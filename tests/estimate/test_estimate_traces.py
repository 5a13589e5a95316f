"""Replayed traces, against queues that are worked out without pqtail, and against theory."""

import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pqtail as pq
from pqtail._estimate import quiet_loss, quiet_quantile

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    import trace_truths as truths


def stretch(kind, seed, count, load=0.6):
    times, amounts = truths.synthetic(kind, np.random.default_rng(seed), count)
    return times, amounts * (load * times[-1] / amounts.sum())


def replaying(times, durations, copies=1, name="a", **limits):
    trace = pq.Trace(times=times, durations=durations, copies=copies)
    return pq.JobClass(name, trace=trace, **limits)


def agrees(estimate, truth, error=0.0):
    assert estimate.converged
    assert estimate.reliable
    assert estimate.value == pytest.approx(truth, abs=4.5 * np.hypot(estimate.stderr, error))


@settings(max_examples=25)
@given(st.sampled_from(truths.KINDS), st.integers(0, 999), st.floats(0.05, 0.95), st.floats(1, 3))
def test_a_lone_trace_follows_lindley(kind, seed, load, nines):
    times, services = stretch(kind, seed, 1500, load)
    found = quiet_quantile(pq.Model([replaying(times, services)]), 0, tail=10**-nines)
    truth = truths.upper_quantile(truths.steady_responses(times, services), 10**-nines)
    assert found.value == pytest.approx(truth, rel=1e-6)
    assert found.ci == (found.value, found.value)


def test_in_a_pool():
    times, services = stretch("sized bursts", 1, 3000, 4.5)
    model = pq.Model([replaying(times, services)], servers=6)
    waits = truths.pool_waits(*truths.looped(times, services), 6)[times.size :]
    found = quiet_quantile(model, 0, tail=0.01, metric="wait")
    assert found.value == pytest.approx(truths.upper_quantile(waits, 0.01), rel=1e-6)


def test_with_a_buffer():
    times, services = stretch("bursts", 2, 3000)
    model = pq.Model([replaying(times, services, buffer=pq.Buffer(jobs=9))])
    lost = truths.dropped(*truths.looped(times, services), 9)[times.size :]
    assert quiet_loss(model, 0).value == pytest.approx(lost.mean(), rel=1e-9)
    assert lost.any()


def test_evenly_spaced_copies_are_periodic_flows():
    model = pq.Model([replaying(100.0 * np.arange(50), np.ones(50), copies=80)])
    flows = pq.JobClass(
        "a", arrivals=pq.Periodic(period=100, flows=80), service=pq.Deterministic(value=1)
    )
    truth = pq.exact.quantile(pq.Model([flows]), 0, tail=1e-6)
    agrees(quiet_quantile(model, 0, tail=1e-6, rtol=0.03, rng=1), truth)


def test_copies_of_a_bursty_trace():
    times, services = stretch("sized bursts", 3, 400, 0.15)
    rng, period = np.random.default_rng(4), times[-1] * 400 / 399
    model, late = pq.Model([replaying(times, services, copies=4)]), []
    found = quiet_quantile(model, 0, tail=0.003, rtol=0.03, rng=1)
    for _ in range(2000):
        shifted = ((times + period * rng.random((4, 1))) % period).ravel()
        order = np.argsort(shifted)
        merged = np.r_[shifted[order], shifted[order] + period]
        delays = truths.responses(merged, np.tile(np.tile(services, 4)[order], 2))[1600:]
        late.append(
            [np.mean(delays > end) for end in found.value + 4.5 * found.stderr * np.r_[-1, 1]]
        )
    (above, below), errors = np.mean(late, axis=0), 3 * np.std(late, axis=0) / 2000**0.5
    assert found.reliable
    assert below - errors[1] < 0.003 < above + errors[0]


CLOCKED = replaying(5.0 * np.arange(20), np.ones(20), copies=2, name="a")
FLOWS = replace(CLOCKED, arrivals=pq.Periodic(period=5, flows=2), service=pq.Deterministic(value=1))
RANDOM = pq.JobClass("b", arrivals=pq.Poisson(rate=0.3), service=pq.Exponential(mean=1))


@pytest.mark.parametrize(
    "scheduler",
    [
        pq.StrictPriority(),
        pq.PreemptivePriority(),
        pq.DRR(quanta={"a": 1, "b": 2}),
        pq.WFQ(weights={"a": 1, "b": 2}),
    ],
    ids=lambda scheduler: type(scheduler).__name__,
)
def test_beside_a_random_class(scheduler):
    asked = {"tail": 1e-3, "rtol": 0.03, "rng": 1}
    truth = quiet_quantile(pq.Model([RANDOM, FLOWS], scheduler), "a", **asked)
    found = quiet_quantile(pq.Model([RANDOM, CLOCKED], scheduler), "a", **asked)
    agrees(found, truth.value, truth.stderr)


def test_on_a_path_as_its_flow_and_as_local_traffic():
    def path(**traffic):
        data = {"name": "data", "traffic": "2 Gbit/s", "size": "IMIX"}
        hop = pq.Hop(pq.Model.from_link("8 Gbit/s", [{"name": "a", **traffic}, data]))
        return pq.Path(pq.Flow("a", **traffic), [hop, hop])

    trace = pq.Trace(times=10.0 * np.arange(20), sizes=np.full(20, 1000), copies=2)
    asked = {"tail": 1e-3, "rtol": 0.03, "rng": 1}
    flows = path(arrivals=pq.Periodic(period=10, flows=2), size=pq.Deterministic(value=1000))
    truth = quiet_quantile(flows, 0, **asked)
    agrees(quiet_quantile(path(trace=trace), 0, **asked), truth.value, truth.stderr)


def test_the_same_bits_on_any_workers():
    model = pq.Model([replaying(*stretch("bursts", 5, 300, 0.1), copies=3), RANDOM])
    asked = {"tail": 1e-2, "rtol": 0.2, "rng": 1}
    alone = quiet_quantile(model, "b", workers=1, **asked)
    with ThreadPoolExecutor(2) as executor:
        assert quiet_quantile(model, "b", executor=executor, **asked).ci == alone.ci


@pytest.mark.filterwarnings("ignore::pqtail.AccuracyWarning")
def test_data_ci_holds_another_stretch_and_is_not_needlessly_wide():
    held, widths = [], []
    for seed in range(16):
        times, amounts = truths.synthetic("bursts", np.random.default_rng(seed), 8000)
        first, second = (slice(4000), slice(4000, None))
        model = pq.Model([replaying(times[first], 0.5 * amounts[first])])
        low, high = pq.quantile(model, 0, p=0.99, rng=seed).data_ci
        other = truths.steady_responses(times[second], 0.5 * amounts[second])
        held.append(low <= truths.upper_quantile(other, 0.01) <= high)
        widths.append(high / low)
    assert sum(held) >= 13  # At 95%, fewer has a chance of 0.7%.
    assert 1.5 < np.median(widths) < 5


def test_a_class_that_a_trace_hardly_touches_has_a_narrow_data_ci():
    times, services = stretch("bursts", 6, 2000, 0.2)
    model = pq.Model([RANDOM, replaying(times, np.minimum(services, 0.1))])
    found = pq.quantile(model, "b", p=0.99, rtol=0.05, rng=1)
    assert found.data_ci.low <= found.ci.low < found.ci.high <= found.data_ci.high
    assert found.data_ci.high < 2 * found.data_ci.low
    assert pq.quantile(pq.Model([RANDOM]), 0, p=0.99, rng=1).data_ci is None


def flagged(times, services, match, p=0.99):
    with pytest.warns(pq.AccuracyWarning, match=match):
        found = pq.quantile(pq.Model([replaying(times, services)], time_unit="s"), 0, p=p, rng=1)
    assert not found.reliable


def test_a_tail_beyond_the_trace_says_how_long_to_capture():
    # Thirty late jobs take 3,000,000 jobs, at one a second.
    flagged(np.arange(2000.0), stretch("Poisson", 7, 2000)[1], "capture about 35 days", p=0.99999)


def test_a_trend_is_flagged_with_its_busiest_window():
    rng = np.random.default_rng(8)
    times = 8000 * np.sort(rng.random(8000)) ** 0.7
    flagged(times, rng.exponential(0.4, 8000), "trend.*from 5... to 7... s")


def test_a_tail_that_one_burst_makes_is_flagged():
    times, services = stretch("Poisson", 11, 4000, 0.05)
    services[2000:2030] = 12
    flagged(times, services, "a few long bursts", p=0.9)


def test_a_coarse_clock_is_flagged():
    times, services = stretch("Poisson", 9, 4000)
    flagged(10 * np.floor(times / 10), services, "ticks every 10 s")


def test_the_result_shows_both_intervals_and_opens_without_the_file(tmp_path):
    found = pq.quantile(pq.Model([replaying(*stretch("Poisson", 10, 3000))]), 0, p=0.99, rng=1)
    assert "in another capture" in str(found)
    assert "data_low" in found.to_csv()
    found.to_json(tmp_path / "saved.json")
    again = pq.load_results(tmp_path / "saved.json")
    assert (again.data_ci, again.model) == (found.data_ci, found.model)
