"""Buffers and the transmit ring, against the twin, which stores every job."""

from dataclasses import replace

import numpy as np
import pytest
import twin
from core_helpers import chunk, scheduler, traced_jobs

import pqtail as pq
from pqtail._methods.plain.plan import Plain
from pqtail._run.chunks import Task, run_chunk
from pqtail._run.curve import cycle_curve
from pqtail._sampling.layout import Layout

SHARES = {1: 3, 2: 1}
CASES = [(kind, 0) for kind in ("strict", "preemptive", "drr", "wrr", "wfq")]
CASES += [("strict", 1), ("drr", 3), ("wfq", 2)]
RATES, BATCHES = (0.2, 0.35, 0.3), (1, 3, 1)
BUFFERS = (pq.Buffer(work=1.5), pq.Buffer(jobs=3), pq.Buffer(work=2.5))


def port(kind, ring):
    classes = [
        pq.JobClass(
            f"c{i}",
            arrivals=pq.Batch(rate=rate, size=size),
            service=pq.Exponential(mean=1),
            buffer=buffer,
        )
        for i, (rate, size, buffer) in enumerate(zip(RATES, BATCHES, BUFFERS, strict=True))
    ]
    return pq.Model(classes, scheduler(kind, SHARES), tx_ring=ring)


def fits(lane, sizes):
    buffer = BUFFERS[lane]
    return len(sizes) <= buffer.jobs if buffer.jobs else sum(sizes) <= buffer.work


def serve(jobs, kind, ring):
    return twin.serve(jobs, kind, None if kind in ("strict", "preemptive") else SHARES, fits, ring)


@pytest.mark.parametrize(("kind", "ring"), CASES)
def test_the_jobs_that_are_let_in_fit_and_are_served_alike(kind, ring):
    plan, count = Plain.of(Layout(port(kind, ring), 0, "response")), 0
    for seed in range(400):
        run = chunk(seed)
        assert run.run_plain(plan, 1, traced=True)
        found = traced_jobs(run.trace)
        served = serve([twin.Job(j.arrival, j.lane, j.size) for j in found], kind, ring)
        assert all(job.start is not None for job in served)
        np.testing.assert_allclose([j.end for j in found], [j.end for j in served], rtol=1e-9)
        count += len(found)
    assert count > 1000


@pytest.mark.parametrize(("kind", "ring"), CASES)
def test_no_more_are_dropped_than_must_be(kind, ring):
    rng, end, parts, jobs = np.random.default_rng(1), 40_000, 20, []
    for lane, (rate, size) in enumerate(zip(RATES, BATCHES, strict=True)):
        times = np.repeat(rng.uniform(0, end, rng.poisson(end * rate / size)), size)
        jobs += [twin.Job(time, lane, rng.exponential()) for time in times.tolist()]
    jobs = serve(sorted(jobs, key=lambda job: job.arrival), kind, ring)
    for lane in range(3):
        lost = np.array([job.start is None for job in jobs if job.lane == lane])
        error = np.std([part.mean() for part in np.array_split(lost, parts)], ddof=1) / parts**0.5
        levels = np.ones(1)  # The share of the buffer that a job needs.
        plan = Plain.of(Layout(port(kind, ring), lane, "loss"))
        sums = run_chunk(Task(plan, [levels], 0.0, 1, (), 50_000), lambda: False)
        assert cycle_curve(levels, 0.0, sums).tail[0] == pytest.approx(lost.mean(), abs=4.5 * error)


def test_a_buffer_whose_record_outgrows_its_bound_is_reported():
    model = pq.Model.from_rates([0.99], [1]).with_buffer(0, "1000 jobs")
    plan = Plain.of(Layout(model, 0, "response"))
    plan = replace(plan, system=replace(plan.system, bound=64))
    task = Task(plan, [np.array([1.0])], 0.0, 1, (), 10**6)
    assert run_chunk(task, lambda: False).overflowed
