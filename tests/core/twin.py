"""A slow, plain twin of the core: the schedulers from their definitions, and equation 3."""

import math
from collections import deque
from dataclasses import dataclass


@dataclass(eq=False)
class Job:
    arrival: float
    lane: int
    size: float
    start: float | None = None
    end: float | None = None
    charge: float | None = None  # to DRR's deficit, if not the size
    handed: bool = False  # to the transmit ring, or to the server


class Rounds:
    """Linux's deficit round robin. WRR is the same when every job costs 1."""

    def __init__(self, quanta, cost):
        self.quanta, self.cost, self.active, self.deficit = quanta, cost, [], {}

    def admit(self, job):
        if job.lane not in self.active:
            self.active.append(job.lane)
            self.deficit[job.lane] = self.quanta[job.lane]

    def elapse(self, time):
        pass

    def choose(self, queues):
        while True:
            lane = self.active[0]
            if self.cost(queues[lane][0]) <= self.deficit[lane]:
                self.deficit[lane] -= self.cost(queues[lane][0])
                if len(queues[lane]) == 1:
                    self.active.pop(0)
                return lane
            self.deficit[lane] += self.quanta[lane]
            self.active.append(self.active.pop(0))


class Fluid:
    """WFQ without virtual time: send the job that a real fluid system would finish first."""

    def __init__(self, weights):
        self.weights, self.work, self.finished = weights, {lane: [] for lane in weights}, []

    def admit(self, job):
        self.work[job.lane].append([job, job.size])

    def elapse(self, time):
        self.finished = [j for j in self.finished + self.drain(self.work, time) if not j.handed]

    def drain(self, work, time):
        finished = []
        while time > 0 and (busy := [lane for lane in work if work[lane]]):
            total = sum(self.weights[lane] for lane in busy)
            needs = {lane: work[lane][0][1] * total / self.weights[lane] for lane in busy}
            step = min(time, *needs.values())
            time -= step
            for lane in busy:
                work[lane][0][1] -= step * self.weights[lane] / total
                if needs[lane] <= step:
                    finished.append(work[lane].pop(0)[0])
        return finished

    def choose(self, queues):
        copy = {lane: [list(item) for item in items] for lane, items in self.work.items()}
        return next(j for j in self.finished + self.drain(copy, math.inf) if not j.handed).lane


def serve(jobs, kind="strict", shares=None, fits=None, tx_ring=0):
    """Fill in each job's start and end. ``shares`` maps the lanes of the group to their shares.

    ``fits`` takes a lane and the work left of each job that would wait in it. A job that is dropped
    never starts.
    """
    group = {
        "drr": Rounds(shares, lambda job: job.size if job.charge is None else job.charge),
        "wrr": Rounds(shares, lambda job: 1),
        "wfq": Fluid(shares or {}),
    }.get(kind)
    shares = shares or {}
    queues = {lane: [] for lane in sorted({job.lane for job in jobs} | set(shares))}
    left, coming = {job: job.size for job in jobs}, deque(jobs)
    now, wire = 0.0, []  # The job in service, and the ring behind it.

    def dispatch():
        while True:
            first = next((lane for lane, queue in queues.items() if queue), None)
            if kind == "preemptive" and wire and first is not None and first < wire[0].lane:
                queues[wire[0].lane].insert(0, wire.pop())
            if first is None or len(wire) > tx_ring:
                return
            wire.append(queues[group.choose(queues) if first in shares else first].pop(0))
            wire[-1].handed = True

    while coming or wire:
        arrival = coming[0].arrival if coming else math.inf
        done = wire and now + left[wire[0]] <= arrival
        then = now + left[wire[0]] if done else arrival
        if wire:
            left[wire[0]] -= then - now
            if wire[0].lane in shares:
                group.elapse(then - now)
        now = then
        if done:
            wire.pop(0).end = now
        while not done and coming and coming[0].arrival == now:
            job = coming.popleft()
            if fits:
                # The first jobs of a batch may be about to go straight through.
                free = tx_ring + 1 - len(wire) or (kind == "preemptive" and job.lane < wire[0].lane)
                waiting = [left[each] for each in (*queues[job.lane], job)][free:]
                if waiting and not fits(job.lane, waiting):
                    continue
            queues[job.lane].append(job)
            if job.lane in shares:
                group.admit(job)
        dispatch()
        if wire and wire[0].start is None:
            wire[0].start = now
    return jobs


def serve_pool(jobs, servers, kind="strict", shares=None, fits=None):
    """The same for a pool. WFQ's fluid system gets a job's whole size when that job starts."""
    group = {
        "drr": Rounds(shares, lambda job: job.size),
        "wrr": Rounds(shares, lambda job: 1),
        "wfq": Fluid(shares or {}),
    }.get(kind)
    shares = shares or {}
    queues = {lane: [] for lane in sorted({job.lane for job in jobs} | set(shares))}
    coming, ends = deque(jobs), []
    while coming or ends:
        now = min([*ends, *(job.arrival for job in list(coming)[:1])])
        if now in ends:
            ends.remove(now)
        else:
            while coming and coming[0].arrival == now:
                job = coming.popleft()
                waiting = [each.size for each in (*queues[job.lane], job)][servers - len(ends) :]
                if not (fits and waiting) or fits(job.lane, waiting):
                    queues[job.lane].append(job)
                    if job.lane in shares:
                        group.admit(job)
        while len(ends) < servers and any(queues.values()):
            first = next(lane for lane, queue in queues.items() if queue)
            job = queues[group.choose(queues) if first in shares else first].pop(0)
            job.handed, job.start, job.end = True, now, now + job.size
            ends.append(job.end)
            if job.lane in shares:
                group.elapse(job.size)
    return jobs


def switch_time(jobs, target, level):
    """The paper's tau_k: the first arrival of the target whose R' exceeds the level."""
    for job in jobs:
        if job.lane == target:
            now = job.arrival
            ahead = sum(
                other.end - now if other.start <= now else other.size * (other.lane <= target)
                for other in jobs
                if other.arrival <= now < other.end
            )
            if ahead > level:
                return now
    return math.inf


def drawn(jobs, lane, target, start, end):
    """A lane's arrivals, and its sizes, that are drawn after ``start`` and by ``end``."""
    mine = [job for job in jobs if job.lane == lane]
    sizes = [j.size for j in mine if start < (j.arrival if lane <= target else j.start) <= end]
    return sum(start < job.arrival <= end for job in mine), sizes


def likelihood(jobs, target, start, ends, true, sampled):
    """Equation 3 from ``start`` to each lane's end. The laws are (arrival rates, service rates)."""

    def log_density(rates):
        total = 0.0
        for lane, (arrival_rate, service_rate, end) in enumerate(zip(*rates, ends, strict=True)):
            arrivals, sizes = drawn(jobs, lane, target, start, end)
            total += arrivals * math.log(arrival_rate) - arrival_rate * (end - start)
            total += sum(math.log(service_rate) - service_rate * size for size in sizes)
        return total

    return math.exp(log_density(true) - log_density(sampled))
