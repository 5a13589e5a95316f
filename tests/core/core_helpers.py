"""Runs the core directly, and reads its trace."""

import numpy as np
from twin import Job

import pqtail as pq
from pqtail._core import Chunk
from pqtail._run.chunks import stream_seed
from pqtail._sampling.layout import Layout

STARTED, RESUMED, SWITCHED = range(3)


def seed(number):
    return stream_seed(number, ())


def chunk(number=0, levels=(0.0,), poll=lambda: False):
    return Chunk(seed(number), [np.array(levels, dtype=float)], poll)


def traced_jobs(trace):
    """The trace's jobs in order of arrival, with the times that the core gave them."""
    jobs = {}
    for time, kind, lane, job, arrival, size in trace:
        if kind == STARTED:
            jobs[job] = Job(arrival, lane, size, time)
        if kind != SWITCHED:
            jobs[job].end = time + size
    return sorted(jobs.values(), key=lambda job: (job.arrival, job.lane))


def scheduler(kind, shares):
    return {
        "strict": lambda: pq.StrictPriority(),
        "preemptive": lambda: pq.PreemptivePriority(),
        "drr": lambda: pq.DRR(quanta=shares),
        "wrr": lambda: pq.WRR(weights=shares),
        "wfq": lambda: pq.WFQ(weights=shares),
    }[kind]()


def replay(script, kind="strict", shares=None, lanes=4):
    """Serve (time, lane, size) jobs in the core. Ties between lanes go to the higher."""
    classes = pq.Model.from_rates(arrival_rates=[1e-3] * lanes, service_rates=[1] * lanes).classes
    run = chunk()
    system = Layout(pq.Model(classes, scheduler(kind, shares)), 0, "response").system()
    assert run.run_script(system, script)
    # Back into the order of the script. Each lane is served in order.
    jobs = traced_jobs(run.trace)
    by_lane = {lane: iter([job for job in jobs if job.lane == lane]) for lane in range(lanes)}
    return [next(by_lane[lane]) for _, lane, _ in script]
