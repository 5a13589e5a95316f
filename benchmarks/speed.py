"""Speed and memory, as ratios within one run. Run it on an otherwise idle machine.

python benchmarks/speed.py [PART ...]
"""

import math
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

import ciw
import numpy as np
import simpy
from study import JOBS, TIMES, figure, main, show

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


def timed_table(tail, model=PORT, repeats=5, **options):
    """Its seconds, and the classes that are flagged."""
    options = {"rtol": PAPER_RTOL, "workers": 1, "max_seconds": 90} | options
    clock = options.pop("clock", time.process_time)
    spent, table = seconds(
        lambda seed: pq.quantiles(model, tail=tail, rng=seed, **options), repeats, clock
    )
    return spent, [e.job_class for e in table if not (e.converged and e.reliable)]


def table_seconds(*arguments, **options):
    """A table with a flag is no answer."""
    spent, flagged = timed_table(*arguments, **options)
    if flagged:
        print("flagged:", *flagged)
    return math.inf if flagged else spent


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
        "Only drawing two variates with NumPy": 5_000_000 / numpy,
        "Only drawing two variates with the core": 50_000_000 / floor,
    }
    rows = ([k, f"{1e9 / x:,.1f}", f"{x / simpy_rate():,.1f}"] for k, x in rates.items())
    show(["plain simulation", "ns a job", "speed over SimPy's"], rows)
    ratio = rates["Only drawing two variates with the core"] / rates["pqtail, strict, 2 classes"]
    figure("A plain job over its two draws", ratio, TIMES, most=4)


def table():
    shallow, deep = table_seconds(1e-5, repeats=9), table_seconds(1e-10, repeats=9)
    figure("The strict 8-queue table at 1e-5, to the paper's 0.2%", shallow * simpy_rate(), JOBS)
    figure("The same at 1e-10", deep / shallow, TIMES)
    theirs, flagged = timed_table(1e-5, repeats=1, method="ce")
    measure = f'The same at 1e-5 with `method="ce"`, which flags {len(flagged)} of the rows'
    figure(measure, theirs / shallow, "{:.0f} times")


def drawing_seconds(workers):
    """Of work that has no serial part, which shows what the machine's threads can give."""

    def draw(seed):
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(partial(_core.sum_exponentials, stream_seed(seed, ())), [10**7] * 40))

    return seconds(draw, clock=time.perf_counter)[0]


def threads():
    ceiling = drawing_seconds(1) / drawing_seconds(2)
    figure("Two threads over one: only drawing variates", ceiling, TIMES)
    for rtol in (PAPER_RTOL, PAPER_RTOL / 4):
        one, two = (
            table_seconds(1e-5, rtol=rtol, workers=n, clock=time.perf_counter) for n in (1, 2)
        )
        measure = f"Two threads over one: the 8-queue table at `rtol={rtol:.2g}`, in {one:.2g} s"
        figure(measure, one / two, TIMES, least=1.8 if one >= 1 else None)
    for name, index in (("busy_port", 3), ("tenants", 1), ("long_bursts_100g", 4)):
        model, options = pq.load_model(FIELD[name]), {"classes": [index], "repeats": 3}
        options |= {"rtol": 0.002 if name == "busy_port" else 0.01, "clock": time.perf_counter}
        one, two = (table_seconds(1e-6, model, workers=n, **options) for n in (1, 2))
        figure(f"One class of `{name}`, in {one:.2g} s", one / two, TIMES, least=1.8)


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
    figure("Ten times the cycles: the time", ratios[0], TIMES)
    figure("The peak memory", ratios[1], TIMES)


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
        measure = f"The peak memory at a load of {load} and bursts of {on:,.0f} services"
        figure(f"{measure}, over that at 0.6 and 10", ratio, TIMES)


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
        ratio = base / plain_rate(model)
        figure(f"A job of a `{type(law).__name__}` law, over an exponential one", ratio, TIMES)


def weighted():
    drr = pq.load_model(EXAMPLES / "drr_port.toml")
    wfq = pq.Model(drr.classes, scheduler=pq.WFQ(weights=drr.scheduler.quanta))
    for name, model in (("DRR", drr), ("WFQ", wfq)):
        spent = table_seconds(1e-9, model, rtol=0.01)
        figure(f"The same port under {name}, at 1e-9 to 1%", spent * simpy_rate(), JOBS)


def field_cost(model, job_class, tail, rtol, seed):
    """The estimate, and its time in SimPy jobs."""
    start = time.process_time()
    estimate = pq.quantile(model, job_class, tail=tail, rtol=rtol, rng=seed, workers=1)
    if not (estimate.converged and estimate.reliable):
        print("flagged:", job_class, *estimate.diagnostics["problems"])
        return estimate, math.inf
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
    measure = f"The {len(costs)} classes of the field models at 1e-6, to 1%: median"
    figure(measure, np.median(costs), JOBS, most=30_000)
    (slowest, _), (_, most) = max(shallow.items(), key=lambda item: item[1][1])
    figure(f"The slowest, in `{slowest}`", most, JOBS, most=300_000)
    ratios = [cost / shallow[key][1] for key, (_, cost) in deep.items()]
    figure("At 1e-9, with light tails: median", np.median(ratios), TIMES)
    loose = field_costs(1e-6, 0.2)
    keys = [key for key, (e, _) in shallow.items() if e.diagnostics["estimator"] != "ladder"]
    ratios = [loose[key][1] / shallow[key][1] for key in keys]
    figure("To 20%, where splitting answers: median", np.median(ratios), TIMES)


def check():
    model = pq.load_model(FIELD["campus_port"])
    spent, result = seconds(lambda seed: pq.check(model, rng=seed, workers=1))
    figure(f"`check` of `campus_port`: {result.verdict}", spent * simpy_rate(), JOBS)


def costs():
    """What users ask of the examples, in seconds."""
    fine = {"rtol": 0.01}
    questions = [
        (
            "Eight strict queues: each class's quantile at 1e-9, to 1%",
            "switch_port",
            pq.quantiles,
            fine | {"tail": 1e-9},
        ),
        ("The same under DRR", "drr_port", pq.quantiles, fine | {"tail": 1e-9}),
        ("A port with bursts and buffers: six SLAs checked", "buffered_port", pq.check, {}),
        ("Its least link rate, to 2%", "buffered_port", pq.min_capacity, {"rtol": 0.02}),
        ("A WAN edge: its SLAs checked", "wan_edge", pq.check, {}),
        ("The least rate to buy, to 5%", "wan_edge", pq.min_rate, {"rtol": 0.05}),
        (
            "Five fronthaul hops: the quantile at 1e-7, to 1%",
            "fronthaul_path",
            pq.quantiles,
            fine | {"tail": 1e-7},
        ),
        ("A vehicle's gated port: its SLAs checked", "vehicle_port", pq.check, {}),
    ]

    def rows():
        for text, name, call, options in questions:
            asked = partial(call, pq.load_model(EXAMPLES / f"{name}.toml"), workers=1, **options)
            spent, found = seconds(lambda seed, asked=asked: asked(rng=seed))
            yield [text, f"`{name}`", f"{spent:.2g}{', flagged' * bool(found.flags)}"]

    show(["question", "example", "seconds on one core"], rows())


if __name__ == "__main__":
    main(__doc__, costs, plain, table, weighted, field, check, threads, scaling, memory, laws)
