"""Shapers, policers, guarantees, WRED and a shared memory, job for job against the twin."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import twin
from core_helpers import chunk, scheduler, traced_jobs
from twin_limits import Bucket, Class, Packet, Port

import pqtail as pq
from pqtail._methods.plain.plan import Plain
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Replicas

#: At 8 Mbit/s a byte takes a microsecond.
LINK, OVERHEAD = "8 Mbit/s", 20
PARTS = ["shaper", "port", "policer", "guarantee", "wred", "memory", "debt"]


def played(specs, until, **port):
    """By class, the arrival and the start of each job that the core serves, and the model."""
    try:
        model = pq.Model.from_link(LINK, specs, **port)
    except pq.UnstableModelError as error:
        model = error.model
    layout = Layout(model, 0, "response")
    none = np.zeros((1, len(layout.lanes), 4))
    cycles = layout.replicas(Replicas(0, until, until, np.ones(1), none, 0, 0, aligned=True))
    run = chunk()
    assert run.run_plain(Plain(layout.system(), cycles, (1.0,)), 1, traced=True)
    jobs = [job for job in traced_jobs(run.trace) if job.start < until]
    return [sorted((j.start, j.arrival) for j in jobs if j.lane == i) for i in range(len(specs))]


def trace(packets):
    times, sizes = ([getattr(p, key) for p in packets] for key in ("arrival", "size"))
    return pq.Trace(times=times, sizes=sizes, time_unit="us")


def blocked(sizes, until, **port):
    """When these classes' packets start, from the end of a megabyte that they come behind."""
    count, specs = max(len(spec) for spec, _ in sizes.values()) + 2, []
    for name, (each, settings) in ({"blocker": ([1e6], {})} | sizes).items():
        packets = [Packet(i, size) for i, size in enumerate(each)]
        packets += [Packet(1e12 + 10 * count * len(specs), 64)] * (count - len(each))
        specs.append({"name": name, "trace": trace(packets), **settings})
    ((start, _),), *found = played(specs, 0.5e12 / (count - 1) + until, **port)
    return [[each - start - 1e6 for each, _ in jobs] for jobs in found]


def bucket(rng, share, *, debt=None):
    """As a table, and for the twin."""
    rate, burst = share * rng.uniform(0.7, 1.6), float(rng.integers(1530, 5000))
    extra = int(rng.choice([0, 0, 24]))
    table = {"rate": f"{8 * rate!r} Mbit/s", "burst": f"{burst} B", "charge": f"size + {extra} B"}
    return table, Bucket(rate, burst, bool(debt), extra)


def random_class(rng, name, parts, share):
    gaps = rng.exponential(800 / share, 300) * rng.choice([0, 0.3, 2.2], 300, p=[0.1, 0.5, 0.4])
    gaps[:2] = 0, 900 / share
    sizes = rng.integers(64, 1501, gaps.size)
    times = gaps.cumsum() + gaps[1:].mean() / 2  # The core starts half a gap before the first.
    own = Class([Packet(t, s) for t, s in zip(times.tolist(), sizes.tolist(), strict=True)])
    spec = {"name": name, "trace": trace(own.packets)}
    has = {part for part in parts if rng.random() < 0.7}
    if "shaper" in has:
        spec["shaper"], own.shaper = bucket(rng, 1.2 * share, debt=rng.random() < 0.5)
        spec["shaper"]["debt"] = own.shaper.debt
    if "policer" in has:
        spec["policer"], own.policer = bucket(rng, 1.3 * share)
        spec["policer"]["congested"] = own.congested = bool(rng.random() < 0.5)
    if "guarantee" in has:
        spec["guarantee"], own.guarantee = bucket(rng, 0.6 * share, debt=True)
        spec["guarantee"]["first"] = own.first = bool(rng.random() < 0.5)
    if "wred" in has:
        in_bytes, weight = rng.random() < 0.5, float(rng.choice([1, 0.25]))
        own.wred = (3500.5 if in_bytes else 4.01, weight, in_bytes)
        most = f"{own.wred[0]} {'B' if in_bytes else 'packets'}"
        spec["wred"] = {"min": most, "max": most, "weight": weight}
    buffer = {}
    if (kind := rng.random()) < 0.3:
        buffer["jobs"] = own.most_jobs = int(rng.integers(0, 9))
    elif kind < 0.6:
        own.most_bytes = int(rng.integers(1500, 9000))
        buffer["size"] = f"{own.most_bytes} B"
    if "memory" in has or ("memory" in parts and name == "0"):
        own.alpha, own.reserved = float(rng.choice([0.5, 1, 8])), int(rng.choice([0, 8]))
        buffer |= {"alpha": own.alpha, "reserved": f"{own.reserved * 200} B"}
    return spec | ({"buffer": buffer} if buffer else {}), own


def compare(seed, parts):
    """Returns the fates of the twin's packets."""
    rng = np.random.default_rng(seed)
    load, count = rng.uniform(0.5, 0.9) * (0.6 if "port" in parts else 1), int(rng.integers(2, 6))
    made = [random_class(rng, str(i), parts, load / count) for i in range(count)]
    specs, classes = map(list, zip(*made, strict=True))
    port, other = {"overhead": f"{OVERHEAD} B"}, {"debt": "debt" in parts}
    if count > 2 or other["debt"]:
        for each in classes[int(rng.integers(count - 1)) :]:
            each.quantum = int(rng.integers(300, 3000)) + 0.37
        quanta = {str(i): f"{c.quantum} B" for i, c in enumerate(classes) if c.quantum}
        port["scheduler"] = {"kind": "drr", "quanta": quanta, "debt": other["debt"]}
    if "port" in parts:
        port["shaper"], other["shaper"] = bucket(rng, 1.1 * load, debt=rng.random() < 0.5)
        port["shaper"]["debt"] = other["shaper"].debt
    if "memory" in parts:
        port["memory"], other["memory"] = {"size": "9000 B", "cell": "208 B"}, (43, 208)
    until = min(each.packets[-1].arrival for each in classes)
    found = played(specs, until, **port)
    Port(classes, 1.0, OVERHEAD, **other).run()
    for each, jobs in zip(classes, found, strict=True):
        wanted = [(p.start, p.arrival) for p in each.packets if p.start is not None]
        wanted = [pair for pair in wanted if pair[0] < until]
        np.testing.assert_allclose(jobs, wanted, atol=0.1, rtol=0, err_msg=f"seed {seed}")
    return Counter(p.fate for each in classes for p in each.packets)


@pytest.mark.parametrize("part", PARTS)
def test_each_part_matches_the_twin(part):
    fates = sum((compare(seed, [part]) for seed in range(12)), Counter())
    assert fates[part if part in ("policer", "wred", "memory") else "buffer"] > 100


def test_random_mixes_match_the_twin():
    rng, fates = np.random.default_rng(0), Counter()
    for seed in range(100, 160):
        fates += compare(seed, [part for part in PARTS if rng.random() < 0.6])
    assert min(fates[cause] for cause in ("policer", "wred", "memory", "buffer")) > 100


def test_huaweis_worked_example_of_drr_with_debt():
    """From "Understanding Congestion Management", in the manual of the CE6800."""
    sizes = {"7": ([900, 600], {}), "6": ([400, 300, 500], {})}
    starts = blocked(sizes, 2e6, scheduler=pq.DRR(quanta={"7": 400, "6": 300}, debt=True))
    # Queue 7 owes 500 B after its first packet, so it sits out the second round.
    assert [np.round(each).tolist() for each in starts] == [[0, 1600], [900, 1300, 2200]]


@pytest.mark.parametrize(("pool", "first_drop"), [(7326924, 31322), (9243812 // 4, 9887)])
def test_sonics_counts_of_packets_until_a_blocked_queue_drops(pool, first_drop):
    """Of Trident 2 and Tomahawk, in sonic-mgmt. Its own test allows two packets either way."""
    queue = [64] * 40_000, {"buffer": {"alpha": 8, "reserved": "1518 B"}}
    (served,) = blocked({"q": queue}, 1e7, memory={"size": f"{pool} B", "cell": "208 B"})
    assert abs(len(served) + 1 - first_drop) <= 2


def test_a_shaped_job_is_served_under_wfq_as_if_it_had_come_when_its_tokens_did():
    classes = list(pq.Model.from_rates([0.2, 0.25, 0.2], [1, 1, 1]).classes)
    paces, shares, barred = (3.0, 2.0, 0.0), {1: 3, 2: 1}, 0
    for i in (0, 1):
        classes[i] = replace(classes[i], shaper=pq.Shaper(rate=1 / paces[i], burst=0, debt=True))
    plan = Plain.of(Layout(pq.Model(classes, scheduler("wfq", shares)), 0, "response"))
    for seed in range(150):
        run = chunk(seed)
        assert run.run_plain(plan, 1, traced=True)
        found, opens, moved = traced_jobs(run.trace), [0.0] * 3, []
        for job in found:
            moved.append(twin.Job(max(job.arrival, opens[job.lane]), job.lane, job.size))
            opens[job.lane] = (job.start + paces[job.lane] * job.size) * bool(paces[job.lane])
        twin.serve(sorted(moved, key=lambda job: job.arrival), "wfq", shares)
        np.testing.assert_allclose([j.end for j in found], [j.end for j in moved], atol=1e-5)
        barred += sum(due.arrival > job.arrival for job, due in zip(found, moved, strict=True))
    assert barred > 200
