"""Speed and memory, as ratios within one run. Run it on an otherwise idle machine.

python benchmarks/speed.py [plain] [table] [ce] [threads] [scaling] [laws] [weighted]
"""

import random
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import ciw
import numpy as np
import simpy

import pqtail as pq
from pqtail import _core
from pqtail._run.chunks import stream_seed

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
TWO = pq.load_model(EXAMPLES / "two_class.toml")
PORT = pq.load_model(EXAMPLES / "switch_port.toml")
PAPER_RTOL = 0.00196


def seconds(action, repeats=5, clock=time.process_time):
    """The median time of action(seed), and its last result."""
    times = []
    for seed in range(repeats):
        start = clock()
        result = action(seed)
        times.append(clock() - start)
    return float(np.median(times)), result


def run_simpy(seed, horizon=100_000):
    env, draw, responses = simpy.Environment(), random.Random(seed).expovariate, []
    server = simpy.PriorityResource(env)

    def job(priority):
        arrival = env.now
        with server.request(priority=priority) as turn:
            yield turn
            yield env.timeout(draw(1.0))
        responses.append(env.now - arrival)

    def source(priority, rate):
        while True:
            yield env.timeout(draw(rate))
            env.process(job(priority))

    env.process(source(0, 0.1))
    env.process(source(1, 0.2))
    env.run(horizon)
    return len(responses)


def run_ciw(seed, horizon=50_000):
    network = ciw.create_network(
        arrival_distributions={
            "high": [ciw.dists.Exponential(0.1)],
            "low": [ciw.dists.Exponential(0.2)],
        },
        service_distributions={name: [ciw.dists.Exponential(1.0)] for name in ("high", "low")},
        priority_classes={"high": 0, "low": 1},
        number_of_servers=[1],
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(horizon)
    return len(simulation.get_all_records())


@cache
def simpy_rate():
    spent, jobs = seconds(run_simpy)
    return jobs / spent


def plain_rate(model, cycles=5_000_000):
    """Jobs per second of method="naive", through the public call."""
    spent, estimate = seconds(
        lambda seed: pq.quantile(
            model, 1, 0.999, method="naive", cycles=cycles, rng=seed, workers=1
        )
    )
    return estimate.diagnostics["events"] / spent


def table_seconds(tail, model=PORT, repeats=5, **options):
    options = {"rtol": PAPER_RTOL, "workers": 1, "max_seconds": 90} | options
    clock = options.pop("clock", time.process_time)
    spent, table = seconds(
        lambda seed: pq.quantiles(model, tail=tail, rng=seed, **options), repeats, clock
    )
    if flagged := [e.job_class for e in table if not (e.converged and e.reliable)]:
        print("flagged:", *flagged)
    return spent


def plain():
    spent, jobs = seconds(run_ciw, 3)
    floor, _ = seconds(lambda seed: _core.sum_exponentials(stream_seed(seed, ()), 50_000_000))
    numpy, _ = seconds(lambda seed: np.random.default_rng(seed).standard_exponential(10_000_000))
    rates = {
        "Ciw": jobs / spent,
        "SimPy": simpy_rate(),
        "pqtail, plain": plain_rate(TWO),
        "two NumPy variates": 5_000_000 / numpy,
        "floor: two variates of the core": 50_000_000 / floor,
    }
    for name, rate in rates.items():
        print(f"{name:32}{1e9 / rate:10.1f} ns a job{rate / simpy_rate():9.1f} x SimPy")


def table():
    shallow, deep = table_seconds(1e-5, repeats=9), table_seconds(1e-10, repeats=9)
    print(f"8-queue table at 1e-5: {shallow:.3f} s = {shallow * simpy_rate():,.0f} SimPy jobs")
    print(f"at 1e-10: {deep:.3f} s = {deep / shallow:.2f} x")


def ce():
    ours, theirs = table_seconds(1e-5), table_seconds(1e-5, repeats=1, method="ce")
    # If "ce" is flagged for running out of time, the ratio is a lower bound.
    print(f'8-queue table at 1e-5 with "ce": {theirs:.1f} s = {theirs / ours:.0f} x "auto"')


def threads():
    for rtol in (PAPER_RTOL, PAPER_RTOL / 4):
        one, two = (
            table_seconds(1e-5, rtol=rtol, workers=n, clock=time.perf_counter) for n in (1, 2)
        )
        print(f"8-queue table, rtol {rtol:g}: {one:.3f} s, two threads {one / two:.2f} x as fast")


def scaling():
    program = (
        "import resource, sys, time, pqtail as pq\n"
        "model = pq.Model.from_rates(arrival_rates=[0.1, 0.2], service_rates=[1, 1])\n"
        "start = time.process_time()\n"
        "pq.quantile(model, 1, tail=1e-5, cycles=int(sys.argv[1]), rng=1, workers=1)\n"
        "print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )
    small, large = (
        np.array(subprocess.check_output([sys.executable, "-c", program, str(n)]).split(), float)
        for n in (1_000_000, 10_000_000)
    )
    print(
        "ten times the cycles: {:.2f} x the time, {:.3f} x the peak memory".format(*large / small)
    )


def laws():
    samples = np.random.default_rng(1).exponential(size=1_000_000)
    base = plain_rate(TWO)
    for law in (
        pq.Empirical(samples=samples),
        pq.Deterministic(value=1),
        pq.Gamma(shape=2, mean=1),
    ):
        model = pq.Model(
            [pq.JobClass(c.name, arrivals=c.arrivals, service=law) for c in TWO.classes]
        )
        print(
            f"{type(law).__name__:14}{base / plain_rate(model):.2f} x an exponential's cost a job"
        )


def weighted():
    drr = pq.load_model(EXAMPLES / "drr_port.toml")
    wfq = pq.Model(drr.classes, scheduler=pq.WFQ(weights=drr.scheduler.quanta))
    for name, model in (("DRR", drr), ("WFQ", wfq)):
        spent = table_seconds(1e-9, model, 1, rtol=0.01)
        print(f"{name} table at 1e-9: {spent:.1f} s = {spent * simpy_rate():,.0f} SimPy jobs")


if __name__ == "__main__":
    parts = (plain, table, ce, threads, scaling, laws, weighted)
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
