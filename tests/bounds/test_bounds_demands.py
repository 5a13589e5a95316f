"""Each demand is a claim about every history, so the twin tries it on jobs at any times."""

import math
import sys
from pathlib import Path

import numpy as np
import pytest

import pqtail as pq
from pqtail._bounds.demands import demands, longest, most_waiting
from pqtail._sampling.layout import Layout

with pytest.MonkeyPatch.context() as patch:
    patch.setattr(sys, "path", [str(Path(__file__).parents[1] / "core"), *sys.path])
    import twin

KINDS = ("strict", "preemptive", "drr", "charged", "wrr", "wfq")
LANES, OVERHEAD = 4, 20


def port(rng, kind, flood):
    """A byte takes a microsecond. Returns the model, and each class's sizes."""
    sizes = [rng.choice([30, 100, 400, 1500], 2, replace=False) for _ in range(LANES)]
    buffers = [None, "1 packets", "4 packets", "1600 B", "4000 B"]
    if flood:
        sizes = [rng.choice([30, 60, 100], 2, replace=False) for _ in range(LANES)]
        buffers = [None, None, None, "20 packets", "1600 B"]
    classes = [
        {
            "name": f"c{i}",
            "arrivals": pq.Poisson(rate=1e-6),
            "size": pq.Discrete(values=each.tolist(), probs=[0.5, 0.5]),
        }
        | ({"buffer": buffer} if (buffer := buffers[rng.integers(5)]) else {})
        for i, each in enumerate(sizes)
    ]
    group = [f"c{i}" for i in range(1, LANES)]
    quanta = {
        name: float(rng.choice([50, 90, 150] if flood else [50, 700, 5000])) for name in group
    }
    weights = {name: int(rng.integers(1, 5)) for name in group}
    scheduler = {
        "strict": lambda: pq.StrictPriority(),
        "preemptive": lambda: pq.PreemptivePriority(),
        "drr": lambda: pq.DRR(quanta=quanta),
        "charged": lambda: pq.DRR(quanta=quanta, charge=str(rng.choice(["size", "size + 38 B"]))),
        "wrr": lambda: pq.WRR(weights=weights),
        "wfq": lambda: pq.WFQ(weights=weights),
    }[kind]()
    options = {"scheduler": scheduler, "overhead": f"{OVERHEAD} B", "min_frame": "64 B"}
    ring = int(rng.choice([0, 0, 2])) * (kind != "preemptive")
    return pq.Model.from_link("8 Mbit/s", classes, tx_ring=ring, **options), sizes


def history(rng, layout, sizes, kind, flood):
    """Bunches of jobs, with pauses; or a ``flood`` of small ones."""
    jobs, now, mix = [], 0.0, rng.dirichlet(np.ones(LANES))
    if flood:  # The others keep the server busy for as long as the target does.
        mix = np.array([0.02, 1, 1, 1]) * np.where(np.arange(LANES) == layout.target, 0.3, 1)
        mix /= mix.sum()
    while len(jobs) < (200 if flood else 70):
        now += rng.exponential(rng.choice([1, 100]) if flood else rng.choice([1, 300, 3000]))
        lane = int(rng.choice(LANES, p=mix))
        charge = layout.lanes[lane].charge
        for size in rng.choice(sizes[lane], rng.choice([1, 1, 5])):
            time = float(max(size, 64) + OVERHEAD)
            jobs.append(twin.Job(now, lane, time, charge=charge and size + charge.offset))

    def fits(lane, waiting):
        buffer = layout.lanes[lane].buffer
        room = sum(max(x - OVERHEAD, 0) for x in waiting) if buffer and buffer.by_work else None
        return not buffer or (len(waiting) if room is None else room) <= buffer.capacity

    shares = {i: lane.granted for i, lane in enumerate(layout.lanes) if lane.granted}
    kind = "drr" if kind == "charged" else kind
    return twin.serve(jobs, kind, shares or None, fits, layout.tx_ring)


def excess(demand, layout, jobs, place):
    """The most by which the demand passes the time that it must account for, over every s."""
    job, own = jobs[place], layout.own
    dropped = job.start is None
    end = job.arrival if dropped else job.end if layout.response else job.start
    head = demand.cost(longest(own))

    def at(start):
        mine = [j for j in jobs[:place] if j.lane == job.lane and j.arrival >= start]
        ahead = sum(demand.cost(j.size) for j in mine)
        if demand.full:
            count, work = most_waiting(layout, own)
            ahead = demand.gain * work + demand.per_job * count + head * own.buffer.by_work
        elif not dropped:
            ahead += demand.cost(job.size) * (layout.response or demand.sized)
        elif own.buffer.by_work:
            ahead += demand.cost(job.size) - demand.gain * own.buffer.capacity + head * demand.sized
        else:
            admitted = [j for j in mine if j.start is not None]
            started = len(admitted) - int(own.buffer.capacity) + layout.preemptive
            ahead = sum(demand.cost(j.size) for j in admitted[:started]) + head * demand.sized
            ahead = ahead if started >= 0 else -math.inf
        ahead += sum(
            j.size for j in jobs if j.lane in demand.overtaking and start <= j.arrival <= end
        )
        return ahead + demand.latency - (end - start)

    return max(at(start) for start in {j.arrival for j in jobs[: place + 1]})


@pytest.mark.parametrize("kind", KINDS)
def test_no_history_keeps_a_job_longer_or_drops_it_sooner_than_its_demands_allow(kind):
    tightest, drops = math.inf, 0
    for seed in range(60):
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        model, sizes = port(rng, kind, flood := seed % 3 == 0)
        layout = Layout(model, int(rng.integers(LANES)), str(rng.choice(["wait", "response"])))
        jobs = history(rng, layout, sizes, kind, flood)
        places = [k for k, job in enumerate(jobs) if job.lane == layout.target]
        for place in places[:: len(places) // 8 + 1]:
            dropped = jobs[place].start is None
            drops += dropped
            for demand in demands(layout):
                if dropped and (demand.full or not (demand.by_jobs or layout.own.buffer.by_work)):
                    continue
                found = excess(demand, layout, jobs, place)
                assert found > -1e-6, (seed, place, demand)
                tightest = min(tightest, found)
    assert drops > 20
    assert tightest < 200
