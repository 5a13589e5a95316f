"""Runs the core directly, and reads its trace."""

import numpy as np
from twin import Job

import pqtail as pq
from pqtail._core import Chunk
from pqtail._estimate.chunks import stream_seed
from pqtail._sampling.layout import Layout

ARRIVED, STARTED, RESUMED, JUMPED, SWITCHED = range(5)


def seed(number):
    return stream_seed(number, ())


def chunk(system, number=0, levels=(0.0,), poll=lambda: False):
    return Chunk(system, seed(number), np.array(levels), 0.0, poll)


def traced_jobs(trace):
    """The trace's jobs in order of arrival, with the times that the core gave them."""
    jobs = {}
    for time, kind, lane, job, size, _, _ in trace:
        if kind == ARRIVED:
            jobs[job] = Job(time, lane, size)
        elif kind == STARTED:
            jobs[job].size, jobs[job].start = size, time
        if kind in (STARTED, RESUMED):
            jobs[job].end = time + size
    return list(jobs.values())


def scheduler(kind, shares):
    return {
        "strict": lambda: pq.StrictPriority(),
        "preemptive": lambda: pq.PreemptivePriority(),
        "drr": lambda: pq.DRR(quanta=shares),
        "wrr": lambda: pq.WRR(weights=shares),
        "wfq": lambda: pq.WFQ(weights=shares),
    }[kind]()


def replay(script, kind="strict", shares=None, lanes=4):
    """Serve (time, lane, size) jobs in the core."""
    classes = pq.Model.from_rates(arrival_rates=[1e-3] * lanes, service_rates=[1] * lanes).classes
    run = chunk(Layout(pq.Model(classes, scheduler(kind, shares)), 0, "response").system())
    assert run.run_script(script)
    return traced_jobs(run.trace)
