"""Speed and memory, as ratios within one run. Run it on an otherwise idle machine.

python benchmarks/speed.py [plain] [table] [ce] [threads] [scaling] [laws] [weighted] [field]
    [early] [check] [memory]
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
FIELD = {path.stem: path for path in sorted(Path(__file__).with_name("field").glob("*.toml"))}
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
    options = {"method": "naive", "cycles": cycles, "workers": 1}
    spent, estimate = seconds(lambda seed: pq.quantile(model, 1, 0.999, rng=seed, **options))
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
        "pqtail, strict, 2 classes": plain_rate(TWO, 20_000_000),
        "pqtail, DRR, busy_port": plain_rate(pq.load_model(FIELD["busy_port"]), 3_000_000),
        "pqtail, WFQ, tenants": plain_rate(pq.load_model(FIELD["tenants"]), 1_000_000),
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
    for name, index in (("busy_port", 3), ("tenants", 1), ("long_bursts_100g", 4)):
        model, options = pq.load_model(FIELD[name]), {"classes": [index], "repeats": 3}
        options |= {"rtol": 0.002 if name == "busy_port" else 0.01, "clock": time.perf_counter}
        one, two = (table_seconds(1e-6, model, workers=n, **options) for n in (1, 2))
        print(f"{name}, one class: {one:.3f} s, two threads {one / two:.2f} x as fast")


def in_process(call, *arguments):
    """The CPU time of the call in a new process, and that process's peak memory. Linux only.

    getrusage would report this process's peak, which a child inherits.
    """
    program = (
        "import sys, time, pqtail as pq\n"
        "start = time.process_time()\n"
        f"{call}\n"
        "peak = open('/proc/self/status').read().split('VmHWM:')[1].split()[0]\n"
        "print(time.process_time() - start, peak)"
    )
    command = [sys.executable, "-W", "ignore", "-c", program, *map(str, arguments)]
    return np.array(subprocess.check_output(command).split(), float)


def scaling():
    call = (
        "pq.quantile(pq.Model.from_rates([0.1, 0.2], [1, 1]), 1, tail=1e-5, rng=1, workers=1,"
        " cycles=int(sys.argv[1]))"
    )
    ratios = in_process(call, 100_000_000) / in_process(call, 10_000_000)
    print("ten times the cycles: {:.2f} x the time, {:.3f} x the peak memory".format(*ratios))


def memory():
    call = (
        "load, on, unit = float(sys.argv[1]), float(sys.argv[2]), pq.Exponential(mean=1)\n"
        "bursts = pq.OnOff(rate=load / 2, mean_on=on, mean_off=3 * on)\n"
        "classes = [pq.JobClass('a', arrivals=bursts, service=unit),"
        " pq.JobClass('b', arrivals=pq.Poisson(rate=load / 2), service=unit)]\n"
        "pq.quantile(pq.Model(classes, pq.WFQ(weights={0: 1, 1: 1})), 0, tail=1e-6, rng=1,"
        " workers=1, rtol=1e-4, max_seconds=3)"
    )
    base = in_process(call, 0.6, 10)[1]
    for load, on in ((0.99, 10), (0.6, 1e6)):
        ratio = in_process(call, load, on)[1] / base
        print(f"load {load}, bursts of {on:g} services: {ratio:.3f} x the peak memory")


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
        spent = table_seconds(1e-9, model, rtol=0.01)
        print(f"{name} table at 1e-9: {spent:.1f} s = {spent * simpy_rate():,.0f} SimPy jobs")


def field_cost(model, job_class, tail, rtol, seed):
    """The estimate, and its time in SimPy jobs."""
    start = time.process_time()
    estimate = pq.quantile(model, job_class, tail=tail, rtol=rtol, rng=seed, workers=1)
    if not (estimate.converged and estimate.reliable):
        print("flagged:", job_class, *estimate.diagnostics["problems"])
    return estimate, (time.process_time() - start) * simpy_rate()


@cache
def field_costs(tail, rtol, light_only=False):
    """By model and class. Each has a seed of its own."""
    costs = {}
    for name, path in FIELD.items():
        model = pq.load_model(path)
        if not (light_only and any(c.service._heavy_tailed for c in model.classes)):
            for c in model.classes:
                costs[name, c.name] = field_cost(model, c.name, tail, rtol, len(costs))
    return costs


def field():
    shallow, deep = field_costs(1e-6, 0.01), field_costs(1e-9, 0.01, light_only=True)
    for key, (estimate, cost) in shallow.items():
        ratio = f"{deep[key][1] / cost:.2f} x at 1e-9" if key in deep else ""
        print(f"{' '.join(key):30}{estimate.value:10.5g}{cost:10,.0f} SimPy jobs  {ratio}")
    costs = [cost for _, cost in shallow.values()]
    split = [cost for e, cost in shallow.values() if e.diagnostics["estimator"] != "ladder"]
    print(f"{len(costs)} classes: median {np.median(costs):,.0f}, most {max(costs):,.0f}")
    print(f"the {len(split)} that split: median {np.median(split):,.0f}")
    ratios = [cost / shallow[key][1] for key, (_, cost) in deep.items()]
    print(f"1e-9 over 1e-6: median {np.median(ratios):.2f}, most {max(ratios):.2f}")


def early():
    """The time to the first reliable interval, which is where a loose rtol stops."""
    fine, loose = field_costs(1e-6, 0.01), field_costs(1e-6, 0.2)
    keys = [key for key, (e, _) in fine.items() if e.diagnostics["estimator"] != "ladder"]
    ratios = [loose[key][1] / fine[key][1] for key in keys]
    print(
        f"rtol 0.2 over 0.01: median {np.median(ratios):.2f}, most {max(ratios):.2f}, "
        f"{np.mean(np.less_equal(ratios, 1 / 3)):.0%} of {len(keys)} within a third"
    )


def check():
    model = pq.load_model(FIELD["campus_port"])
    spent, result = seconds(lambda seed: pq.check(model, rng=seed, workers=1))
    print(f"check of campus_port: {result.verdict}, {spent * simpy_rate():,.0f} SimPy jobs")


if __name__ == "__main__":
    parts = (plain, table, ce, threads, scaling, laws, weighted, field, early, check, memory)
    for part in parts:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
