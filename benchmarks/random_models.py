"""Random models for the studies, each a function of its seed."""

import numpy as np

import pqtail as pq


def _log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _rates(rng, means, load, rare):
    """Rates with random shares of the load, or of the jobs."""
    rates = rng.dirichlet(np.ones(means.size)) / (means if rng.random() < 0.5 else 1)
    if rare and means.size > 1:
        rates[rng.integers(means.size)] = 1e-5 * rates.sum()
    return rates * load / (rates @ means)


def _model(arrivals, laws, scheduler=None):
    classes = [
        pq.JobClass(f"c{i}", arrivals=process, service=law)
        for i, (process, law) in enumerate(zip(arrivals, laws, strict=True))
    ]
    return pq.Model(classes, scheduler or pq.StrictPriority())


def exponential(seed):
    """1 to 16 classes, loads of 0.01 to 0.98, means up to 1000 times apart, often a rare class."""
    rng = np.random.default_rng([1, seed])
    means = _log_uniform(rng, 1, rng.choice([2, 30, 1000]), rng.integers(1, 17))
    if rng.random() < 0.2 and means.size > 1:
        means[rng.choice(means.size, 2, replace=False)] = 1, 1000
    load = rng.choice([rng.uniform(0.01, 0.98), 0.01, 0.98], p=[0.84, 0.08, 0.08])
    rates = _rates(rng, means, load, rare=rng.random() < 0.3)
    model = _model([pq.Poisson(rate=r) for r in rates], [pq.Exponential(mean=m) for m in means])
    return model, int(rng.integers(means.size)), float(_log_uniform(rng, 1e-15, 0.5))


def light_law(rng, mean):
    sizes = np.sort(rng.uniform(0.05, 3, 4))
    probs = rng.dirichlet(np.ones(4))
    samples = rng.gamma(2, size=5000)
    edges = np.r_[0, sizes]
    laws = [
        pq.Exponential(mean=mean),
        pq.Deterministic(value=mean),
        pq.Gamma(shape=_log_uniform(rng, 0.3, 10), mean=mean),
        pq.HyperExponential(probs=[0.9, 0.1], means=[0.5 * mean, 5.5 * mean]),
        pq.Discrete(values=sizes * mean / (sizes @ probs), probs=probs),
        pq.Histogram(edges=edges * 2 * mean / ((edges[1:] + edges[:-1]) @ probs), probs=probs),
        pq.Empirical(samples=samples * mean / samples.mean()),
        pq.Weibull(shape=rng.uniform(1, 4), mean=mean),
    ]
    return laws[rng.integers(len(laws))]


def heavy_law(rng, mean):
    laws = [
        pq.LogNormal(mean=mean, cv=_log_uniform(rng, 0.5, 4)),
        pq.Pareto(shape=rng.uniform(1.5, 5), mean=mean),
        pq.Weibull(shape=rng.uniform(0.3, 0.9), mean=mean),
    ]
    return laws[rng.integers(len(laws))]


def general(seed, heavy=False):
    """1 to 5 Poisson classes with any light laws, and if ``heavy`` at least one heavy law."""
    rng = np.random.default_rng([2, seed])
    means = _log_uniform(rng, 1, 10, rng.integers(1, 6))
    rates = _rates(rng, means, rng.uniform(0.05, 0.9), rare=False)
    chosen = rng.integers(means.size)
    laws = [
        (heavy_law if heavy and (i == chosen or rng.random() < 0.3) else light_law)(rng, mean)
        for i, mean in enumerate(means)
    ]
    scheduler = pq.PreemptivePriority() if rng.random() < 0.2 else None
    model = _model([pq.Poisson(rate=rate) for rate in rates], laws, scheduler)
    tail = 1e-6 if heavy else float(_log_uniform(rng, 1e-10, 1e-2))
    return model, int(rng.integers(means.size)), tail


def _process(rng, rate, scale):
    on = scale * _log_uniform(rng, 1, 50)
    leave = 1 / (scale * _log_uniform(rng, 2, 50, 3))
    generator = (1 - np.eye(3)) * leave[:, None] / 2 - np.diag(leave)
    levels = rng.uniform(0, 1, 3) ** 2
    levels *= rate / pq.MMPP(rates=levels, generator=generator).rate
    processes = [
        pq.OnOff(rate=rate, mean_on=on, mean_off=on * _log_uniform(rng, 0.5, 8)),
        pq.MMPP(rates=levels, generator=generator),
        pq.Batch(rate=rate, size=int(rng.integers(2, 7))),
        pq.Batch(rate=rate, size=pq.Discrete(values=[1, 3, 10], probs=[0.6, 0.3, 0.1])),
    ]
    return processes[rng.integers(len(processes))]


def weighted(seed):
    """2 to 6 classes under any scheduler, some of them bursty; the class has no formula."""
    rng = np.random.default_rng([3, seed])
    count = int(rng.integers(2, 7))
    means = _log_uniform(rng, 1, 10, count)
    rates = _rates(rng, means, rng.uniform(0.2, 0.88), rare=False)
    kind = rng.choice(["drr", "wfq", "wrr", "strict", "preemptive"], p=[0.3, 0.3, 0.2, 0.13, 0.07])
    first = int(rng.integers(count - 1))
    shares = {f"c{i}": int(rng.integers(1, 9)) for i in range(first, count)}
    quantum = means.max() * _log_uniform(rng, 0.1, 2)
    scheduler = {
        "drr": pq.DRR(quanta={name: share * quantum for name, share in shares.items()}),
        "wfq": pq.WFQ(weights=shares),
        "wrr": pq.WRR(weights=shares),
        "strict": pq.StrictPriority(),
        "preemptive": pq.PreemptivePriority(),
    }[kind]
    bursty = rng.random(count) < 0.25
    bursty[first] |= kind in ("strict", "preemptive")
    arrivals = [
        _process(rng, rate, means.mean()) if burst else pq.Poisson(rate=rate)
        for rate, burst in zip(rates, bursty, strict=True)
    ]
    laws = [light_law(rng, m) if rng.random() < 0.5 else pq.Exponential(mean=m) for m in means]
    tail = float(_log_uniform(rng, 1e-10, 1e-3))
    return _model(arrivals, laws, scheduler), int(rng.integers(first, count)), tail


def _bursts(rng, kind, rate, mean, others):
    """Arrivals of this kind and ``rate``, of jobs of this ``mean``, beside a load of ``others``."""
    if kind == "poisson":
        return pq.Poisson(rate=rate)
    if kind == "storm":
        peak, stop = rng.uniform(1.1, 2.5) / mean, 1 / (mean * _log_uniform(rng, 1.5, 8))
        start = stop * _log_uniform(rng, 1e-8, 1e-3)
        return pq.MMPP(rates=[rate, peak], generator=[[-start, start], [stop, -stop]])
    jobs = _log_uniform(rng, 1.5, 10)
    if kind == "phases":
        moves = _log_uniform(rng, 0.2, 2, (3, 3)) * (1 - np.eye(3)) * rate / jobs
        generator = moves - np.diag(moves.sum(axis=1))
        levels = rng.uniform([0, 0.1, 0.7], [0.1, 0.5, 1])
        levels *= rate / pq.MMPP(rates=levels, generator=generator).rate
        return pq.MMPP(rates=levels, generator=generator)
    overload = rng.uniform(1.05, 1.6)
    peak = (overload - others) / mean if kind == "overload" else rate * rng.uniform(1.5, 4)
    return pq.OnOff(rate=rate, mean_on=jobs / peak, mean_off=jobs / rate - jobs / peak)


# A scheduler and its classes' arrivals, in any order. "mixed" is a strict class above two of WRR.
_MARKOV_FAMILIES = (
    ("wrr", "poisson", "poisson"),
    ("wrr", "onoff", "poisson"),
    ("strict", "phases", "poisson"),
    ("wrr", "storm", "poisson"),
    ("mixed", "poisson", "poisson", "poisson"),
    ("wrr", "overload", "poisson"),
    ("preemptive", "overload", "poisson"),
    ("wrr", "phases", "poisson"),
    ("strict", "storm", "onoff"),
    ("wrr", "poisson", "poisson"),
    ("mixed", "onoff", "poisson", "poisson"),
    ("wrr", "onoff", "onoff"),
    ("strict", "overload", "poisson"),
    ("wrr", "poisson", "poisson", "poisson"),
    ("preemptive", "storm", "phases"),
)


def markov(seed: int) -> pq.Model:
    """A model that `markov.py` can judge, in any class: 2 or 3 of them, with exponential service.

    WRR weights are 1 to 8, loads 0.2 to 0.85, and means up to 10 times apart. A "storm" is a rare
    phase that overloads the server alone; an "overload" is a common one that does so with the rest.
    Three classes, and means far apart, come with lower loads, to keep the chain small.
    """
    rng = np.random.default_rng([4, seed])
    kind, *processes = _MARKOV_FAMILIES[seed % len(_MARKOV_FAMILIES)]
    count = len(processes)
    apart = _log_uniform(rng, 1, 10 if count == 2 else 3)
    means = rng.permutation([1, apart, rng.uniform(1, apart)][:count])
    load = rng.uniform(0.2, (0.85 if apart < 4 else 0.7) if count == 2 else 0.5)
    if processes == ["poisson", "poisson"]:
        load = rng.uniform(0.55, 0.85)
    loads = load * rng.dirichlet(np.full(count, 3))
    arrivals = [
        _bursts(rng, process, own / mean, mean, load - own)
        for process, own, mean in zip(rng.permutation(processes), loads, means, strict=True)
    ]
    weights = {f"c{i}": int(rng.integers(1, 9)) for i in range(kind == "mixed", count)}
    fixed = {"strict": pq.StrictPriority(), "preemptive": pq.PreemptivePriority()}
    scheduler = fixed.get(kind, pq.WRR(weights=weights))
    return _model(arrivals, [pq.Exponential(mean=mean) for mean in means], scheduler)


def buffered(seed):
    """A model of `markov`, with a buffer of jobs on every class. Every third one is overloaded."""
    rng, model = np.random.default_rng([6, seed]), markov(seed)
    load = rng.uniform(1.0, 1.6) if seed % 3 == 2 else model.load
    most = 26 if len(model.classes) == 2 else 5
    classes = []
    for each in model.classes:
        arrivals = each.arrivals._scaled(load / model.load)
        if isinstance(arrivals, pq.Poisson) and rng.random() < 0.2:
            sizes = pq.Discrete(values=[1, 3], probs=[0.7, 0.3])
            arrivals = pq.Batch(rate=arrivals.rate, size=sizes)
        buffer = pq.Buffer(jobs=int(rng.integers(2, most + 1)))
        classes.append(
            pq.JobClass(each.name, arrivals=arrivals, service=each.service, buffer=buffer)
        )
    return pq.Model(classes, model.scheduler)


def equal_pool(seed):
    """2 to 256 servers whose one to four classes share an exponential law, a class and a tail."""
    rng = np.random.default_rng([8, seed])
    servers, count = round(_log_uniform(rng, 2, 256)), int(rng.integers(1, 5))
    mean = _log_uniform(rng, 0.01, 100)
    rates = rng.uniform(0.3, 0.95) * servers / mean * rng.dirichlet(np.ones(count))
    model = pq.Model.from_rates(rates, [1 / mean] * count, servers=servers)
    return model, int(rng.integers(count)), float(_log_uniform(rng, 1e-10, 1e-2))


def markov_pool(seed):
    """2 to 16 servers, and two classes that `markov_pools.py` can judge.

    Their means are up to 10 times apart. Half are under WRR, and half have bursts or batches.
    """
    rng = np.random.default_rng([9, seed])
    servers, load = round(_log_uniform(rng, 2, 16)), rng.uniform(0.3, 0.95)
    means, classes = rng.permutation([1, _log_uniform(rng, 1, 10)]), []
    for i, rate in enumerate(servers * load * rng.dirichlet([3, 3]) / means):
        on = means[i] * _log_uniform(rng, 0.5, 5)
        bursty = [pq.OnOff(rate=rate, mean_on=on, mean_off=on), pq.Batch(rate=rate, size=2)]
        arrivals = bursty[rng.integers(2)] if seed % 4 == i else pq.Poisson(rate=rate)
        law, buffer = pq.Exponential(mean=means[i]), pq.Buffer(jobs=int(rng.integers(6, 17)))
        classes.append(pq.JobClass(f"c{i}", arrivals=arrivals, service=law, buffer=buffer))
    weights = {"c0": int(rng.integers(1, 4)), "c1": 1}
    return pq.Model(classes, pq.WRR(weights=weights) if seed % 8 > 3 else None, servers=servers)


def general_pool(seed):
    """2 to 64 servers and 1 to 3 classes, with any laws, bursts and scheduler; a class, a tail."""
    rng = np.random.default_rng([10, seed])
    servers, count = round(_log_uniform(rng, 2, 64)), int(rng.integers(1, 4))
    means = _log_uniform(rng, 1, 10, count)
    rates = _rates(rng, means, servers * rng.uniform(0.3, 0.9), rare=False)
    shares = {f"c{i}": int(rng.integers(1, 5)) for i in range(count)}
    quanta = {name: share * means.max() for name, share in shares.items()}
    schedulers = [None, None, pq.DRR(quanta=quanta), pq.WFQ(weights=shares), pq.WRR(weights=shares)]
    classes = [
        pq.JobClass(
            f"c{i}",
            arrivals=_process(rng, rate, mean / 20)
            if rng.random() < 0.2
            else pq.Poisson(rate=rate),
            service=(heavy_law if rng.random() < 0.2 else light_law)(rng, mean),
        )
        for i, (rate, mean) in enumerate(zip(rates, means, strict=True))
    ]
    model = pq.Model(classes, schedulers[rng.integers(5)], servers=servers)
    return model, int(rng.integers(count)), float(_log_uniform(rng, 1e-9, 1e-3))


def lone_flows(seed):
    """2 to 1,000 equal periodic flows at a load of 0.1 to 0.95, and a tail."""
    rng = np.random.default_rng([11, seed])
    flows, size = round(_log_uniform(rng, 2, 1000)), _log_uniform(rng, 0.01, 100)
    arrivals = pq.Periodic(period=flows * size / rng.uniform(0.1, 0.95), flows=flows)
    return _model([arrivals], [pq.Deterministic(value=size)]), float(_log_uniform(rng, 1e-10, 1e-2))


def mixed_flows(seed):
    """2 to 4 classes, some of them periodic, under any scheduler; and a class.

    A fifth are pools, and a third have a buffer on that class.
    """
    rng = np.random.default_rng([13, seed])
    count, servers = int(rng.integers(2, 5)), 1 if seed % 5 else int(rng.integers(2, 9))
    means, k = _log_uniform(rng, 1, 6, count), int(rng.integers(count))
    rates = _rates(rng, means, servers * rng.uniform(0.3, 0.85), rare=False)
    clocked = rng.random(count) < 0.4
    clocked[rng.integers(k + 1)] = True
    classes = []
    for i, (rate, mean) in enumerate(zip(rates, means, strict=True)):
        flows = round(_log_uniform(rng, 1, 200))
        arrivals = _process(rng, rate, mean / 4) if rng.random() < 0.25 else pq.Poisson(rate=rate)
        classes.append(
            pq.JobClass(
                f"c{i}",
                arrivals=pq.Periodic(period=flows / rate, flows=flows) if clocked[i] else arrivals,
                service=light_law(rng, mean)
                if rng.random() < 0.5
                else pq.Deterministic(value=mean),
                buffer=pq.Buffer(jobs=int(rng.integers(2, 7)))
                if i == k and seed % 3 == 0
                else None,
            )
        )
    shares = {f"c{i}": int(rng.integers(1, 5)) for i in range(count > 2, count)}
    quanta = {name: share * means.max() for name, share in shares.items()}
    schedulers = [None, pq.DRR(quanta=quanta), pq.WFQ(weights=shares), pq.WRR(weights=shares)]
    schedulers += [None, pq.PreemptivePriority()] * (servers == 1)
    return pq.Model(classes, schedulers[rng.integers(len(schedulers))], servers=servers), k


def spells(seed):
    """The rates and generator of a calm phase and one or two busier ones, and a tail.

    A busy phase lasts for 10 to 500 services at a load of 0.6 to 1.5, and takes up a share of the
    time that is from 10 times the tail to a fifth.
    """
    rng = np.random.default_rng([5, seed])
    tail, busy = float(_log_uniform(rng, 1e-10, 1e-4)), int(rng.integers(1, 3))
    leave = 1 / _log_uniform(rng, 10, 500, busy)
    generator = np.zeros((busy + 1, busy + 1))
    generator[1:, 0], generator[0, 1:] = leave, leave * _log_uniform(rng, 10 * tail, 0.2, busy)
    generator -= np.diag(generator.sum(axis=1))
    return np.r_[rng.uniform(0.05, 0.5), rng.uniform(0.6, 1.5, busy)], generator, tail
