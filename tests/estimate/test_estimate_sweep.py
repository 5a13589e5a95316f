"""Every valid model gets a result or a PqtailError, in time.

`python benchmarks/rare.py sweep` tries many more.
"""

import math
import signal
import sys
import warnings
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import pqtail as pq
from pqtail._methods.chernoff import invert
from pqtail._run.engine import Engine
from pqtail.exact._services import service_of
from pqtail.exact._transforms import Meter

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[2] / "benchmarks"), *sys.path])
    from rare_forms import job
    from rare_sweep import BUDGET, CALLS, LATER_PARTS, call_of, faults

FLOWS = job("flows", pq.Periodic(period=50, flows=10), pq.Deterministic(value=1))
FLOODED = pq.Model([FLOWS, job("flood", 1.2, 1, room=3_000_000)])


@pytest.fixture(autouse=True)
def _end_a_hang():
    """After more CPU time than any budget here, where the system has such a timer."""
    if not hasattr(signal, "setitimer"):
        yield
        return
    before = signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail("the call does not end"))
    signal.setitimer(signal.ITIMER_VIRTUAL, 90)
    yield
    signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    signal.signal(signal.SIGVTALRM, before)


@pytest.mark.parametrize(
    "seed",
    [*range(130), *(first + i for first in LATER_PARTS for i in range(30))],
    ids=lambda seed: f"{CALLS[seed % len(CALLS)]}-{seed}",
)
@pytest.mark.long
def test_a_random_valid_model(seed):
    call = call_of(seed)
    assert faults(call) == [], call


def test_the_sweep_sees_each_kind_of_fault():
    def seen(function, max_seconds=BUDGET):
        return faults(partial(lambda max_seconds: function(), max_seconds=max_seconds))

    assert seen(lambda: {"ci": pq.Interval(0.0, math.nan)}) == ["NaN in result['ci'][1]"]
    assert "RuntimeWarning" in seen(lambda: np.exp(1e3))[0]
    assert "of CPU" in seen(lambda: 1.0, max_seconds=-100)[0]
    assert seen(lambda: pq.Poisson(rate=-1)) == []
    with pytest.raises(OverflowError):
        seen(lambda: math.exp(1e3))


def answered(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = function(*args, workers=1, **options)
    assert found.reliable and found.converged
    return found


@pytest.mark.parametrize("seed", [10, 17, 18, 20, 23, 27])
def test_a_few_periodic_flows_at_a_shallow_tail(seed):
    model = pq.Model([FLOWS])
    found = answered(pq.quantile, model, "flows", tail=0.01, rng=seed)
    truth = pq.exact.quantile(model, "flows", tail=0.01)
    assert found.value == pytest.approx(truth, abs=4.5 * found.stderr, rel=1e-9)


def pool_tail(rate, size, time):
    """P(response > time) at two servers of unit speed, with Poisson batches of one size."""
    law = np.zeros(10 * size)
    law[0] = 1
    for n in range(1, law.size):
        law[n] = rate / size * law[max(n - size, 0) : n].sum() / min(n, 2)
    ahead = np.convolve(law / law.sum(), np.full(size, 1 / size))
    # It waits for all but one of those to leave at the rate 2. Its own service is a geometric
    # number of such gaps.
    gaps = np.r_[ahead[:2].sum(), ahead[2:]]
    gaps = np.convolve(gaps, np.r_[0, 0.5 ** np.arange(1, 60)])
    return gaps[1:] @ stats.poisson.cdf(np.arange(gaps.size - 1), 2 * time)


def test_large_batches_at_a_pool():
    model = pq.Model([job("jobs", pq.Batch(rate=0.2, size=500), 1)], servers=2)
    found = answered(pq.quantile, model, "jobs", p=0.999, rtol=0.02, rng=1)
    low, high = (found.value + side * 4.5 * found.stderr for side in (-1, 1))
    assert pool_tail(0.2, 500, low) > 1e-3 > pool_tail(0.2, 500, high)


def test_a_huge_buffer_behind_a_rare_long_job_loses_next_to_nothing():
    """Ten million jobs come during one long job with a chance of (60/61)^10,000,000."""
    rarely_long = pq.HyperExponential(probs=[1 - 1e-8, 1e-8], means=[2, 300])
    model = pq.Model([job("high", 0.2, 1, room=10_000_000), job("low", 0.1, rarely_long)])
    found = answered(pq.loss_probability, model, "high", rng=1)
    assert found.value == 0 and found.ci.high <= 1e-15


def flooded_quantile(tail, installations=200_000):
    """The flood never runs dry, so a job that finds none of its class waits a unit exponential."""
    rng = np.random.default_rng(1)
    gaps, wait, waits = 50 * rng.dirichlet(np.ones(10), installations).T, 0.0, []
    for gap in [*gaps, *gaps]:
        left = wait + 1 - gap
        wait = np.where(left > 0, left, rng.exponential(size=installations))
        waits.append(wait)
    return 1 + np.quantile(waits[10:], 1 - tail)


def test_periodic_flows_above_an_overloaded_class():
    found = answered(pq.quantile, FLOODED, "flows", p=0.999, rtol=0.02, rng=1)
    error = math.hypot(found.stderr, 0.03)  # The second is that of the plain simulation.
    assert abs(found.value - flooded_quantile(1e-3)) < 4.5 * error


def test_periodic_flows_above_an_overloaded_class_keep_to_the_budget():
    options = {"p": 0.999, "rng": 1, "workers": 1, "max_seconds": 1}
    assert faults(partial(pq.quantile, FLOODED, "flows", **options)) == []


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="no timer to send the signal")
def test_ctrl_c_ends_a_replica_that_takes_long_to_settle():
    """Plain replicas wait for the flood to fill its buffer: one takes far longer than any test."""
    model = pq.Model([FLOWS, job("flood", 1.0001, 1, room=10**9)])
    signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 1.0)
    with pytest.raises(KeyboardInterrupt):
        pq.quantile(model, "flows", p=0.9, method="naive", rtol=1e-6, rng=1, workers=1)


@pytest.mark.parametrize("seed", [274, 598])
def test_a_path_whose_clock_outruns_its_periods_still_ends(seed):
    call = call_of(seed)
    call.keywords["max_seconds"] = 1.0
    assert faults(call) == []


def test_a_replica_far_longer_than_a_trace_s_windows_keeps_to_the_budget():
    assert faults(partial(call_of(20438), max_seconds=1.0)) == []


def test_a_tagged_job_s_inputs_get_their_shares_in_any_unit_of_time():
    """This model's jobs take ten million units."""
    assert faults(partial(call_of(2479), max_seconds=0.5)) == []


@pytest.mark.parametrize("late", [False, True])
def test_a_search_that_only_steers_ends_when_the_time_is_up(late):
    engine, levels = Engine(60, 1, None, bool, lambda *_: None), []

    def bound(level):
        levels.append(level)
        if late:
            engine.deadline.expire()
        return -level

    def steps():
        invert(bound, -1e6, 1.0)
        yield from ()

    engine.run([SimpleNamespace(steps=steps)])
    assert (len(levels) == 1) == late
    assert invert(lambda level: -level, -1e6, 1.0) == pytest.approx(1e6)


def test_an_exact_answer_watches_the_time_within_one_transform():
    cells = service_of(pq.Pareto(shape=3, mean=1), 1.0).transform(10.0)
    assert cells.survival(np.zeros(1), Meter())[0] == pytest.approx(1, rel=0.01)
    with pytest.raises(TimeoutError):
        cells.survival(np.zeros(1), Meter(deadline=-math.inf))
