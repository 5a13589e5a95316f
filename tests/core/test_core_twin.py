"""The core against its plain twin, job for job, given the same variates."""

import numpy as np
import pytest
import twin
from core_helpers import chunk, replay, scheduler, traced_jobs
from hypothesis import given
from hypothesis import strategies as st

import pqtail as pq
from pqtail._methods.plain.plan import Plain
from pqtail._run.chunks import LARGEST, YD
from pqtail._sampling.layout import Layout

TRUE = ([0.1, 0.2, 0.15], [2.0, 1.0, 0.8])
MODEL = pq.Model.from_rates(arrival_rates=TRUE[0], service_rates=TRUE[1])
SHARES = {1: 3, 2: 1, 3: 2}
KINDS = {"strict": None, "preemptive": None, "drr": SHARES, "wrr": SHARES, "wfq": SHARES}


def fresh(jobs):
    return [twin.Job(job.arrival, job.lane, job.size) for job in jobs]


def times(jobs):
    return np.array([(job.start, job.end) for job in jobs])


def bursty(kind):
    processes = [
        pq.OnOff(rate=0.15, mean_on=4, mean_off=9),
        pq.Batch(rate=0.25, size=3),
        pq.MMPP(rates=[0.05, 0.8], generator=[[-0.1, 0.1], [0.3, -0.3]]),
        pq.Poisson(rate=0.05),
    ]
    laws = [pq.Exponential(mean=1)] * 3 + [pq.LogNormal(mean=4, cv=2)]
    classes = [
        pq.JobClass(f"c{i}", arrivals=arrivals, service=law)
        for i, (arrivals, law) in enumerate(zip(processes, laws, strict=True))
    ]
    return pq.Model(classes, scheduler(kind, SHARES))


@pytest.mark.parametrize("kind", KINDS)
def test_arrivals_that_are_drawn_late_are_served_as_if_they_had_been_known(kind):
    plan, longest = Plain.of(Layout(bursty(kind), 0, "response")), 0
    for seed in range(150):
        run = chunk(seed)
        assert run.run_plain(plan, 1, traced=True)
        found = traced_jobs(run.trace)
        if 0 < len(found) < 400:  # The twin is slow.
            served = twin.serve(fresh(found), kind, KINDS[kind])
            np.testing.assert_allclose(times(found), times(served), rtol=1e-9)
            longest = max(longest, len(found))
    assert longest > 150


@pytest.mark.parametrize("kind", ["strict", "drr", "wrr"])
def test_the_shortcut_for_lone_jobs_changes_no_delay(kind):
    model = pq.Model(MODEL.classes, scheduler(kind, {1: 2, 2: 1}))
    plan = Plain.of(Layout(model, 1, "response"))
    short, long = (chunk(3, np.linspace(0, 9, 50)) for _ in range(2))
    assert short.run_plain(plan, 5000)
    assert long.run_plain(plan, 5000, traced=True)
    assert short.events == long.events
    np.testing.assert_array_equal(short.sums, long.sums)


def test_the_tally_holds_each_cycle_s_sums():
    plan, levels = Plain.of(Layout(MODEL, 2, "response")), [0.5, 1.0, 2.0, 4.0]
    for seed in range(60):
        run = chunk(seed, levels)
        run.run_plain(plan, 1, traced=True)
        delays = [j.end - j.arrival for j in traced_jobs(run.trace) if j.lane == 2]
        y = np.array([sum(delay > level for delay in delays) for level in levels])
        totals = run.sums[0][::-1].cumsum(axis=0)[::-1]
        np.testing.assert_array_equal(totals[:, :LARGEST], np.c_[y, y**2, y**4])
        np.testing.assert_array_equal(totals[:, YD], y * len(delays))
        assert run.sums[0][:, LARGEST].max() == y[0]


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 2**32), load=st.floats(0.5, 3), batched=st.booleans())
def test_every_scheduler_agrees_with_the_twin_and_conserves_work(kind, seed, load, batched):
    rng = np.random.default_rng(seed)
    gaps = rng.exponential(2 / load, 60) * (rng.random(60) < 0.6 if batched else 1)
    sizes = rng.exponential(2, 60)
    script = sorted(zip(gaps.cumsum(), rng.integers(4, size=60).tolist(), sizes, strict=True))
    found = replay(script, kind, KINDS[kind])
    np.testing.assert_allclose(
        times(found), times(twin.serve(fresh(found), kind, KINDS[kind])), rtol=1e-9
    )

    # Whatever the order, each busy period ends when Lindley's recursion says.
    free = 0.0
    for i, (time, _, size) in enumerate(script):
        free = max(free, time) + size
        if i + 1 == len(script) or script[i + 1][0] > free:
            assert max(job.end for job in found[: i + 1]) == pytest.approx(free)
