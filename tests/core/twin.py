"""A slow, plain twin of the core: the schedulers from their definitions, and equation 3."""

import math
from dataclasses import dataclass


@dataclass(eq=False)
class Job:
    arrival: float
    lane: int
    size: float
    start: float | None = None
    end: float | None = None
    charge: float | None = None  # to DRR's deficit, if not the size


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
        self.finished += self.drain(self.work, time)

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
        return next(j for j in self.finished + self.drain(copy, math.inf) if j.start is None).lane


def serve(jobs, kind="strict", shares=None):
    """Fill in each job's start and end. ``shares`` maps the lanes of the group to their shares."""
    group = {
        "drr": Rounds(shares, lambda job: job.size if job.charge is None else job.charge),
        "wrr": Rounds(shares, lambda job: 1),
        "wfq": Fluid(shares or {}),
    }.get(kind)
    shares = shares or {}
    queues = {lane: [] for lane in sorted({job.lane for job in jobs} | set(shares))}
    left, coming = {job: job.size for job in jobs}, list(jobs)
    now, serving = 0.0, None
    while coming or serving:
        arrival = coming[0].arrival if coming else math.inf
        done = serving and now + left[serving] <= arrival
        then = now + left[serving] if done else arrival
        if serving:
            left[serving] -= then - now
            if serving.lane in shares:
                group.elapse(then - now)
        now = then
        if done:
            serving.end, serving = now, None
        else:
            while coming and coming[0].arrival == now:
                job = coming.pop(0)
                queues[job.lane].append(job)
                if job.lane in shares:
                    group.admit(job)
        first = next((lane for lane, queue in queues.items() if queue), None)
        if kind == "preemptive" and serving and first is not None and first < serving.lane:
            queues[serving.lane].insert(0, serving)
            serving = None
        if serving is None and first is not None:
            serving = queues[group.choose(queues) if first in shares else first].pop(0)
            serving.start = now if serving.start is None else serving.start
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
