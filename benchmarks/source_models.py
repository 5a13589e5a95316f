"""Takes a model's classes apart into sources, in ways that change none of its truths."""

from dataclasses import replace

import numpy as np

import pqtail as pq


def _by_size(arrivals, law):
    """Each size, or each exponential, of a Poisson class is a source of its own."""
    if not isinstance(arrivals, pq.Poisson):
        return []
    if isinstance(law, pq.HyperExponential):
        laws = [pq.Exponential(mean=mean) for mean in law.means]
    elif isinstance(law, pq.Discrete) and len(law.values) <= 8 and min(law.values) > 0:
        laws = [pq.Deterministic(value=value) for value in law.values]
    else:
        return []
    return [
        (pq.Poisson(rate=arrivals.rate * p), each) for p, each in zip(law.probs, laws, strict=True)
    ]


def _by_process(arrivals, rng):
    share = rng.choice([0.5, 0.2, 1e-3])
    if isinstance(arrivals, pq.Batch) and isinstance(arrivals.size, pq.Discrete):
        sizes = zip(arrivals.size.values, arrivals.size.probs, strict=True)
        batches = arrivals.rate / arrivals.size.mean
        return [pq.Batch(rate=batches * p * n, size=int(n)) for n, p in sizes]
    if isinstance(arrivals, pq.Poisson | pq.Batch):
        return [replace(arrivals, rate=arrivals.rate * part) for part in (share, 1 - share)]
    if isinstance(arrivals, pq.Periodic) and arrivals.flows > 1:
        some = max(int(share * arrivals.flows), 1)
        return [replace(arrivals, flows=flows) for flows in (some, arrivals.flows - some)]
    if isinstance(arrivals, pq.MMPP) and (least := min(arrivals.rates)):
        bursts = replace(arrivals, rates=np.subtract(arrivals.rates, least))
        return [pq.Poisson(rate=least), bursts]
    return [arrivals]


def _class(own, rng):
    pairs = _by_size(own.arrivals, own.service)
    pairs = pairs or [(each, own.service) for each in _by_process(own.arrivals, rng)]
    sources = [pq.Source(arrivals=arrivals, service=law) for arrivals, law in pairs]
    return pq.JobClass(own.name, sources=sources, buffer=own.buffer, patience=own.patience)


def taken_apart(model, seed=0):
    rng = np.random.default_rng([23, seed])
    if isinstance(model, pq.Path):
        hops = [replace(hop, model=taken_apart(hop.model, seed)) for hop in model.hops]
        return replace(model, hops=hops)
    return replace(model, classes=[_class(each, rng) for each in model.classes])


def mixed_port():
    """Packets of two sizes, of which only the large ones come in bursts."""
    bursts = {"process": "onoff", "mean_on": "200 us", "mean_off": "600 us"}
    sources = [
        {"traffic": "100 Mbit/s", "size": "218 B"},
        {"traffic": "200 Mbit/s", "size": "1400 B", "arrivals": bursts},
    ]
    data = {"name": "data", "traffic": "350 Mbit/s", "size": "IMIX"}
    return pq.Model.from_link("1 Gbit/s", [{"name": "mixed", "source": sources}, data])


#: Its class, tail, quantile in us and standard error, from 120 million jobs of another simulator.
MIXED_ROWS = (
    (0, 1e-2, 100.2808, 0.22),
    (0, 1e-4, 214.3215, 2.3),
    (1, 1e-2, 729.0633, 3.0),
    (1, 1e-4, 1758.216, 38.0),
)


def _times(arrivals, rng, length):
    if isinstance(arrivals, pq.Periodic):
        starts = arrivals.period * rng.random((arrivals.flows, 1))
        return np.repeat(starts + np.arange(0, length, arrivals.period), arrivals.burst)
    if isinstance(arrivals, pq.Renewal):
        shape, mean = arrivals.gaps.shape, arrivals.gaps.mean
        return rng.gamma(shape, mean / shape, int(1.2 * length / mean) + 50).cumsum() - 20 * mean
    if isinstance(arrivals, pq.Batch):
        count = rng.poisson(length * arrivals.rate / arrivals.size)
        return np.repeat(length * rng.random(count), arrivals.size)
    cycle = arrivals.mean_on + arrivals.mean_off
    stays = rng.exponential(
        [arrivals.mean_off, arrivals.mean_on], (int(2 * length / cycle) + 50, 2)
    )
    ends = stays.cumsum().reshape(-1, 2) - 10 * cycle
    counts = rng.poisson(stays[:, 1] * arrivals.rate * cycle / arrivals.mean_on)
    return np.repeat(ends[:, 1], counts) - np.repeat(stays[:, 1], counts) * rng.random(counts.sum())


def unlike_sources(seed):
    """One class of two to four sources, each of its own kind and its own fixed size."""
    rng, sources = np.random.default_rng([23, 1, seed]), []
    kinds = rng.permutation(4)[: rng.integers(2, 5)]
    for kind, load in zip(
        kinds, rng.uniform(0.3, 0.75) * rng.dirichlet([3] * kinds.size), strict=True
    ):
        size = float(np.exp(rng.uniform(-1.5, 1)))
        rate, burst, flows = load / size, int(rng.integers(1, 5)), int(rng.integers(1, 9))
        arrivals = [
            pq.Periodic(period=flows * burst / rate, flows=flows, burst=burst),
            pq.Renewal(gaps=pq.Gamma(shape=rng.choice([0.5, 4]), mean=1 / rate)),
            pq.Batch(rate=rate, size=burst),
            pq.OnOff(rate=rate, mean_on=5, mean_off=10),
        ][kind]
        sources.append(pq.Source(arrivals=arrivals, service=pq.Deterministic(value=size)))
    return sources


def plain_quantile(sources, tail, replicas, length=4000.0):
    """By Lindley's recursion in NumPy, with its standard error from 20 groups of replicas."""
    from trace_truths import responses

    rng, delays = np.random.default_rng(1), []
    for _ in range(replicas):
        each = [_times(source.arrivals, rng, length) for source in sources]
        sizes = np.repeat([source.service.mean for source in sources], [x.size for x in each])
        order = np.argsort(times := np.concatenate(each), kind="stable")
        times = times[order]
        delays.append(responses(times, sizes[order])[(length / 8 < times) & (times < length)])
    groups = [np.quantile(np.concatenate(delays[i::20]), 1 - tail) for i in range(20)]
    return np.quantile(np.concatenate(delays), 1 - tail), np.std(groups, ddof=1) / 20**0.5
