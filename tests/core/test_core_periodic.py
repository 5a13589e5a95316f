"""Periodic arrivals in the core: their times, their service, and the weights of their clumps."""

from dataclasses import replace

import numpy as np
import pytest
import twin
from core_helpers import chunk, scheduler, traced_jobs
from hypothesis import given, settings
from hypothesis import strategies as st

import pqtail as pq
from pqtail._methods.plain.plan import Plain
from pqtail._methods.splitting.port import PortPlanner
from pqtail._run.chunks import Task, run_chunk
from pqtail._sampling.layout import Layout

SHARES = {1: 3, 2: 1}


def port(kind, flows=5, period=20.0):
    processes = [
        pq.Periodic(period=period, flows=flows),
        pq.Poisson(rate=0.2),
        pq.Periodic(period=13, flows=3),
    ]
    classes = [
        pq.JobClass(f"c{i}", arrivals=each, service=pq.Exponential(mean=1))
        for i, each in enumerate(processes)
    ]
    return pq.Model(classes, scheduler(kind, SHARES))


def replica(model, seed, end=200.0):
    """Its jobs, up to the last moment before ``end`` at which the system was empty."""
    plan = Plain.of(Layout(model, 0, "response"))
    replicas = replace(plan.cycles.replicas, counts_from=0.0, counts_until=end, horizon=end)
    run = chunk(seed)
    assert run.run_plain(replace(plan, cycles=replace(plan.cycles, replicas=replicas)), 1, True)
    jobs = [job for job in traced_jobs(run.trace) if job.arrival < end]
    free = np.maximum.accumulate([job.end for job in jobs])
    return jobs[: max(i for i in range(1, len(jobs)) if jobs[i].arrival > free[i - 1])]


@pytest.mark.parametrize("kind", ["strict", "preemptive", "drr", "wrr", "wfq"])
def test_periodic_jobs_are_served_as_the_twin_serves_them(kind):
    for seed in range(10):
        found = replica(port(kind), seed)
        served = [twin.Job(job.arrival, job.lane, job.size) for job in found]
        twin.serve(served, kind, None if kind in ("strict", "preemptive") else SHARES)
        np.testing.assert_allclose([j.end for j in found], [j.end for j in served], rtol=1e-9)


@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), flows=st.integers(1, 12))
def test_each_flow_sends_one_job_a_period(seed, flows):
    period = 5.0 * flows
    jobs = replica(port("strict", flows, period), seed, 600)
    times = np.array([job.arrival for job in jobs if job.lane == 0])
    assert times[flows - 1] < period <= times[flows]
    np.testing.assert_allclose(times[flows:] - times[:-flows], period)


@pytest.mark.parametrize("period", [20, 4000])
@pytest.mark.long
def test_the_weights_of_clumps_have_a_mean_of_1(period):
    """So every job of the class counts once, whatever clump its replica was drawn with."""
    plan = PortPlanner(Layout(port("drr", 5, period), 0, "response")).plan(8, 1e-5)
    assert plan.stations[0].cycles.replicas.shares.size > 10
    task = Task(plan, [np.array([0.0])], 0.0, 1, (), 6000)
    (tally,) = run_chunk(task, lambda: False).tallies
    total, squares = tally.table[0, :2]
    error = np.sqrt(squares - total**2 / task.cycles)
    assert error < 0.06 * total
    assert total == pytest.approx(tally.d[0], abs=4.5 * error)
