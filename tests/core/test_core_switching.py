"""The paper's equations, worked out by hand on recorded cycles."""

import math
from dataclasses import replace

import numpy as np
import pytest
import twin
from core_helpers import SWITCHED, chunk, traced_jobs
from scipy import stats

import pqtail as pq
from pqtail._core import Chunk
from pqtail._methods.paper.departures import PRINTED, Departures
from pqtail._methods.paper.planner import SwitchingPlanner
from pqtail._run.chunks import run_chunk, stream_seed
from pqtail._run.readings import read_quantile
from pqtail._run.sample import Streams
from pqtail._sampling.layout import Layout

TRUE = ([0.1, 0.2, 0.15], [2.0, 1.0, 0.8])
SAMPLED = ([0.3, 0.35, 0.2], [0.9, 0.5, 0.6])
MODEL = pq.Model.from_rates(arrival_rates=TRUE[0], service_rates=TRUE[1])
LEVEL, AIM = 6.0, 4.0


def planned(target, departures):
    planner = SwitchingPlanner(Layout(MODEL, target, "response"), "ce", departures)
    return planner, replace(planner.plan(planner.with_rates(*SAMPLED), LEVEL), aim=AIM)


def recorded(plan, seed):
    """One cycle's jobs, and the times at which it switched."""
    run = chunk(seed)
    assert run.run_switching(plan, 1, traced=True)
    return traced_jobs(run.trace), [entry[0] for entry in run.trace if entry[1] == SWITCHED]


def tallied(plan, seed, jobs):
    """The core's weight for each of the jobs, from a level just under each response time."""
    run = chunk(seed, [(job.end - job.arrival) * (1 - 1e-9) for job in jobs])
    assert run.run_switching(plan, 1)
    return run.sums[0][:, 0]


def by_delay(jobs, target):
    return sorted((j for j in jobs if j.lane == target), key=lambda j: j.end - j.arrival)


def printed_weight(jobs, target, job, start=0.0):
    end = min(job.start, twin.switch_time(jobs, target, LEVEL))
    return twin.likelihood(jobs, target, start, [end] * 3, TRUE, SAMPLED)


@pytest.mark.parametrize("target", range(3))
def test_response_times_the_switch_and_equation_3(target):
    (_, plan), switched = planned(target, PRINTED), 0
    for seed in range(150):
        found, switches = recorded(plan, seed)
        jobs = twin.serve([twin.Job(job.arrival, job.lane, job.size) for job in found])
        np.testing.assert_allclose([j.end for j in found], [j.end for j in jobs], rtol=1e-12)
        tau = twin.switch_time(found, target, LEVEL)
        assert switches == [tau] * (tau < math.inf)
        switched += tau < math.inf
        if mine := by_delay(found, target):
            weights = [printed_weight(found, target, job) for job in mine]
            np.testing.assert_allclose(tallied(plan, seed, mine), weights, rtol=1e-9)
    assert switched > 20


def departing_ends(jobs, target, job, switches):
    """By lane, how far a job is weighed. The higher lanes switch back at the second switch."""
    first, second = [*switches, math.inf, math.inf][:2]
    return [min(job.start, second)] * target + [min(job.arrival, first)] * (3 - target)


def departing_weight(jobs, target, job, switches):
    ends, tau = departing_ends(jobs, target, job, switches), [*switches, math.inf][0]
    starts = sorted(j.start for j in jobs if j.start < min(job.arrival, tau))

    def density(start):
        return 1 / twin.likelihood(jobs, target, start, ends, TRUE, SAMPLED)

    # The opening idle time is not weighed, but the class of the first arrival is.
    (true, sampled), idle = (sum(rates[0]) for rates in (TRUE, SAMPLED)), jobs[0].arrival
    total = density(0.0) * true / sampled * math.exp((sampled - true) * idle) / 2
    total += sum(density(start) / ((n + 2) * (n + 3)) for n, start in enumerate(starts))
    return 1 / (total + (density(tau) / (len(starts) + 2) if job.arrival > tau else 0))


@pytest.mark.parametrize("target", range(3))
def test_the_weights_of_the_departures(target):
    (_, plan), counted, lingered = planned(target, Departures()), 0, 0
    for seed in range(400):
        jobs, switches = recorded(plan, seed)
        if len(switches) == 2:
            assert switches[1] == min(j.arrival for j in jobs if j.arrival > switches[0] + LEVEL)
            lingered += 1
        if mine := by_delay(jobs, target):
            weights = tallied(plan, seed, mine)
            for job, weight in zip(mine, weights, strict=True):
                if weight:
                    assert weight == pytest.approx(departing_weight(jobs, target, job, switches))
                    counted += 1
    assert counted > 100
    assert (lingered > 10) == (target > 0)


@pytest.mark.parametrize("by_job", [False, True])
@pytest.mark.parametrize("target", range(3))
def test_equations_7_and_8(target, by_job):
    planner, plan = planned(target, replace(PRINTED, by_job=by_job))
    moments, sums = np.zeros((3, 4)), np.zeros((3, 4))
    for seed in range(40):
        assert chunk(seed).run_switching(plan, 1, moments=moments)
        jobs, switches = recorded(plan, seed)
        stop = min([*switches, max(job.end for job in jobs)])
        for job in (j for j in jobs if j.lane == target and j.end - j.arrival > AIM):
            ends, weight = [stop] * 3, printed_weight(jobs, target, job)
            if by_job:
                ends = departing_ends(jobs, target, job, switches * 2)
                weight = twin.likelihood(jobs, target, 0.0, ends, TRUE, SAMPLED)
            for lane, end in enumerate(ends):
                arrivals, sizes = twin.drawn(jobs, lane, target, 0.0, end)
                sums[lane] += weight * np.array([arrivals, len(sizes), sum(sizes), end])
    assert sums.all()
    rates = planner.update(planner.natural, moments, 1.0)
    np.testing.assert_allclose(rates.arrivals, sums[:, 0] / sums[:, 3], rtol=1e-9)
    np.testing.assert_allclose(planner.service_rates(rates), sums[:, 1] / sums[:, 2], rtol=1e-9)


def sorted_sample_quantile(batches, tail):
    """Equation 9, from each batch's (delay, weight) pairs and its plain cycles' jobs."""
    delays, weights = np.array(sorted(pair for pairs, _ in batches for pair in pairs)).T
    beyond = weights[::-1].cumsum()[::-1]
    return delays[np.argmax(beyond <= tail * sum(jobs for _, jobs in batches))]


def test_the_quantile_and_its_interval_on_the_same_cycles():
    target, tail, count, step = 1, 0.01, 5, 0.002
    planner, plan = planned(target, PRINTED)
    sample = planner.sample(Streams(1, 0), plan, np.arange(2, 14, step), count)
    tasks = {sample: [], sample.plain: []}
    for each in sample.grow_to(1500):
        for task in each.tasks():
            each.sample.absorb(run_chunk(task, lambda: False))
            tasks[each.sample].append(task)

    def replayed(task, method):
        run = Chunk(stream_seed(task.seed, task.key), task.levels, lambda: False)
        assert getattr(run, method)(task.plan, task.cycles, traced=True)
        return run.trace

    batches = []
    for tilted, plain in zip(tasks[sample], tasks[sample.plain], strict=True):
        trace, pairs, began = replayed(tilted, "run_switching"), [], 0.0
        firsts = [i for i, e in enumerate(trace) if e[1] != SWITCHED and e[0] == e[4]]
        for first, last in zip(firsts, [*firsts[1:], None], strict=True):
            jobs = traced_jobs(trace[first:last])
            pairs += [
                (job.end - job.arrival, printed_weight(jobs, target, job, began))
                for job in by_delay(jobs, target)
            ]
            # The clock goes back to 0 after a cycle that switched.
            switched = twin.switch_time(jobs, target, LEVEL) < math.inf
            began = 0.0 if switched else max(job.end for job in jobs)
        batches.append((pairs, sum(e[2] == target for e in replayed(plain, "run_plain"))))
    assert len(batches) == count

    # The tail drops at one job's delay, and equation 9 takes the job after it.
    def crossing(chosen):
        delays = np.sort([delay for pairs, _ in chosen for delay, _ in pairs])
        return delays[np.searchsorted(delays, sorted_sample_quantile(chosen, tail)) - 1]

    reading = read_quantile(sample.curve(), tail, 0.95, np.empty(0))
    value = crossing(batches)
    assert reading.value == pytest.approx(value, abs=step)
    assert reading.value == pytest.approx(sorted_sample_quantile(batches, tail), abs=0.02)
    variance = sum((crossing([batch]) - value) ** 2 for batch in batches) / (count - 1)
    half = stats.t(count - 1).ppf(0.975) * math.sqrt(variance / count)
    assert half > 50 * step
    assert (reading.low, reading.high) == pytest.approx((value - half, value + half), abs=4 * step)
