"""A slow, plain path: whole lists of jobs, served hop after hop by the twin of the core."""

import sys
from pathlib import Path

import numpy as np
import pytest

import pqtail as pq

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[1] / "core"), *sys.path])
    import twin

KINDS = {pq.PreemptivePriority: "preemptive", pq.DRR: "drr", pq.WRR: "wrr", pq.WFQ: "wfq"}


def times(arrivals, end, rng):
    if isinstance(arrivals, pq.Periodic):
        phases = rng.uniform(0, arrivals.period, arrivals.flows)
        found = np.add.outer(np.arange(0, end, arrivals.period), phases).ravel()
        return np.sort(found[found < end])
    if isinstance(arrivals, pq.OnOff):
        stays = rng.exponential([arrivals.mean_off, arrivals.mean_on], (int(end), 2))
        peak = pq.Poisson(rate=arrivals.rate * (1 + arrivals.mean_off / arrivals.mean_on))
        found = times(peak, end, rng)
        return found[np.searchsorted(stays.cumsum(), found) % 2 == 1]
    count = arrivals.size if isinstance(arrivals, pq.Batch) else 1
    return np.sort(rng.uniform(0, end, rng.poisson(arrivals.rate * end / count))).repeat(count)


def sizes(law, count, rng):
    if isinstance(law, pq.Discrete):
        return rng.choice(law.values, count, p=law.probs)
    return (
        np.full(count, law.value)
        if isinstance(law, pq.Deterministic)
        else rng.exponential(law.mean, count)
    )


def serve(model, jobs, overhead):
    names = [c.name for c in model.classes]
    shares = {names.index(name): share for name, share in model.scheduler._shares.items()}

    def fits(lane, waiting):
        buffer = model.classes[lane].buffer
        if buffer is None or buffer.jobs:
            return buffer is None or len(waiting) <= buffer.jobs
        return sum(waiting) - overhead * len(waiting) <= buffer.work * (1 + 1e-9)

    kind = KINDS.get(type(model.scheduler), "strict")
    if model.servers > 1:
        twin.serve_pool(jobs, model.servers, kind, shares, fits)
    else:
        twin.serve(jobs, kind, shares, fits, model.tx_ring)


def replica(path, start, end, rng):
    """The responses and the waits of the flow's jobs from ``start`` to ``end``; NaN if dropped.

    A weighted group must come last among a hop's classes.
    """
    sent = times(path.flow.arrivals, end + start, rng)
    kept = sizes(path.flow.size, sent.size, rng) if path.flow.size else None
    now, waits = sent.copy(), np.zeros(sent.size)
    for hop in path.hops:
        model, link, overhead = hop.model, hop.model.link, 0.0
        if kept is None:
            services = sizes(path.flow.service, sent.size, rng)
        else:
            services = (np.maximum(kept, link.min_frame) + link.overhead) * 8e6 / link.rate
            overhead = link.overhead * 8e6 / link.rate
        lane, alive = model._position(path.flow.job_class), np.flatnonzero(np.isfinite(now))
        flow = [twin.Job(now[i], lane, services[i]) for i in alive]
        jobs = list(flow)
        for k, local in enumerate(model.classes):
            arrivals = times(local.arrivals, end + 2 * start, rng)
            drawn = sizes(local.service, arrivals.size, rng)
            jobs += [twin.Job(t, k, size) for t, size in zip(arrivals, drawn, strict=True)]
        serve(model, sorted(jobs, key=lambda job: job.arrival), overhead)
        for i, job in zip(alive, flow, strict=True):
            dropped = job.end is None
            waits[i] += np.nan if dropped else job.start - job.arrival
            now[i] = np.nan if dropped else job.end + hop.delay
    counted = (start <= sent) & (sent < end)
    return (now - sent)[counted], waits[counted]
