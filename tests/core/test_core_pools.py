"""Pools of servers against the twin, job for job."""

import numpy as np
import pytest
import twin
from core_helpers import chunk, scheduler, traced_jobs
from hypothesis import given, settings
from hypothesis import strategies as st

import pqtail as pq
from pqtail._methods.plain.plan import Plain
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Cycles

SHARES = {1: 3, 2: 1}
KINDS = ("strict", "drr", "wrr", "wfq")
BUFFERS = (pq.Buffer(work=1.5), pq.Buffer(jobs=3), pq.Buffer(work=2.5))


def pool(kind, servers, load, buffers=(None,) * 3):
    rate = servers * load / 3
    processes = [
        pq.OnOff(rate=rate, mean_on=4, mean_off=3),
        pq.Batch(rate=rate, size=3),
        pq.Poisson(rate=rate / 2),
    ]
    laws = [pq.Exponential(mean=1), pq.Gamma(shape=2, mean=1), pq.LogNormal(mean=2, cv=1)]
    classes = [
        pq.JobClass(f"c{i}", arrivals=arrivals, service=law, buffer=buffer)
        for i, (arrivals, law, buffer) in enumerate(zip(processes, laws, buffers, strict=True))
    ]
    return pq.Model(classes, scheduler(kind, SHARES), servers=servers)


def fits(lane, sizes):
    buffer = BUFFERS[lane]
    return len(sizes) <= buffer.jobs if buffer.jobs else sum(sizes) <= buffer.work


def compare(model, kind, seed, fits=None):
    """Over one regenerative cycle. Returns the jobs that waited."""
    run = chunk(seed)
    plan = Plain(Layout(model, 0, "response").system(), Cycles(0, None, np.inf))
    assert run.run_plain(plan, 1, traced=True)
    found = traced_jobs(run.trace)
    if len(found) > 600:  # The twin is slow.
        return 0
    served = [twin.Job(job.arrival, job.lane, job.size) for job in found]
    twin.serve_pool(served, model.servers, kind, SHARES if kind != "strict" else None, fits)
    np.testing.assert_allclose([j.start for j in found], [j.start for j in served], rtol=1e-9)
    return sum(job.start > job.arrival for job in found)


@pytest.mark.parametrize("kind", KINDS)
def test_a_free_server_takes_the_job_that_the_scheduler_picks(kind):
    assert sum(compare(pool(kind, 3, 0.7), kind, seed) for seed in range(150)) > 1000


@pytest.mark.parametrize("kind", KINDS)
def test_the_jobs_that_are_let_in_fit(kind):
    assert sum(compare(pool(kind, 3, 0.8, BUFFERS), kind, seed, fits) for seed in range(150)) > 500


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), servers=st.integers(2, 9), kind=st.sampled_from(KINDS))
def test_any_number_of_servers(seed, servers, kind):
    compare(pool(kind, servers, 2.5 / (servers + 1.5)), kind, seed)
