"""A lane whose gate stays shut for a multiple of each job's size."""

from dataclasses import replace

import numpy as np
import pytest
import twin
from core_helpers import chunk, scheduler, traced_jobs

import pqtail as pq
from pqtail._estimate import quiet_quantile
from pqtail._methods.plain.plan import Plain
from pqtail._sampling.layout import Layout

SHARES = {1: 3, 2: 1}


@pytest.fixture
def pace(monkeypatch):
    """Gives the lanes of every system these paces."""
    whole = Layout.system

    def set_paces(*paces):
        def system(*args, **options):
            found = whole(*args, **options)
            lanes = (replace(lane, pace=x) for lane, x in zip(found.lanes, paces, strict=True))
            return replace(found, lanes=tuple(lanes))

        monkeypatch.setattr(Layout, "system", system)

    return set_paces


def when_eligible(jobs, paces):
    """The same jobs, each arriving when its gate lets it start."""
    opens, moved = [0.0] * len(paces), []
    for job in jobs:
        moved.append(twin.Job(max(job.arrival, opens[job.lane]), job.lane, job.size))
        opens[job.lane] = (job.start + paces[job.lane] * job.size) * bool(paces[job.lane])
    return moved


@pytest.mark.parametrize("kind", ["strict", "preemptive", "drr", "wrr", "wfq"])
def test_a_job_is_served_as_if_it_had_come_when_its_gate_opened(kind, pace):
    """A round keeps the place of a lane whose gate opens in time, so only its idling is alike."""
    pace(*(paces := (3.0, 2.0, 0.0)))
    classes = pq.Model.from_rates([0.2, 0.25, 0.2], [1, 1, 1]).classes
    plan = Plain.of(Layout(pq.Model(classes, scheduler(kind, SHARES)), 0, "response"))
    barred = 0
    for seed in range(150):
        run = chunk(seed)
        assert run.run_plain(plan, 1, traced=True)
        found = traced_jobs(run.trace)
        moved = when_eligible(found, paces)
        shares = None if kind in ("strict", "preemptive") else SHARES
        twin.serve(sorted(moved, key=lambda job: job.arrival), kind, shares)
        got, wanted = (np.array([job.end for job in jobs]) for jobs in (found, moved))
        assert all(job.start >= due.arrival for job, due in zip(found, moved, strict=True))
        if kind in ("drr", "wrr"):
            got, wanted = got.max(), wanted.max()
        np.testing.assert_allclose(got, wanted, rtol=1e-9)
        barred += sum(due.arrival > job.arrival for job, due in zip(found, moved, strict=True))
    assert barred > 200


@pytest.mark.parametrize("tail", [0.05, 1e-5])
def test_a_lone_gate_is_a_slower_server_in_plain_cycles_and_in_copies(tail, pace):
    even = pq.MMPP(rates=[0.4, 0.4], generator=[[-1, 1], [1, -1]])  # No ladder takes it.
    model = pq.Model([pq.JobClass("a", arrivals=even, service=pq.Exponential(mean=1))])
    truth = pq.exact.quantile(pq.Model.from_rates([0.4], [1 / 1.25]), 0, tail=tail, metric="wait")
    pace(1.25)
    found = quiet_quantile(model, 0, tail=tail, metric="wait", rng=1, rtol=0.02)
    assert found.diagnostics["estimator"] == ("plain" if tail > 0.01 else "splitting")
    assert abs(found.value - truth) < 4.5 * found.stderr < 0.05 * truth
