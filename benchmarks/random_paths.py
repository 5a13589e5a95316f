"""Random paths for the studies, and the delays of Jackson paths in closed form."""

import math
from dataclasses import replace

import numpy as np
from random_models import _log_uniform, _process, heavy_law, light_law
from scipy.linalg import expm
from scipy.optimize import brentq

import pqtail as pq


def jackson_path(flow_load, loads, mean=1.0, delay=0.0):
    """First-come hops with exponential services. ``loads`` include the flow's."""
    law = pq.Exponential(mean=mean)
    hops = [
        pq.Model([pq.JobClass("a", arrivals=pq.Poisson(rate=rate), service=law)])
        for rate in np.maximum(np.subtract(loads, flow_load), 0) / mean
    ]
    flow = pq.Flow("a", arrivals=pq.Poisson(rate=flow_load / mean), service=law)
    return pq.Path(flow, [pq.Hop(hop, delay) for hop in hops])


def jackson_tail(path, time):
    """The hops' response times are independent exponentials (Reich 1957; Walrand and Varaiya)."""
    rates = (1 - np.array(path._loads)) / path.flow.service.mean
    time -= sum(hop.delay for hop in path.hops)
    moves = np.diag(rates.min() - rates) + np.diag(rates[:-1], 1)
    return expm(moves * time)[0].sum() * math.exp(-rates.min() * time)


def jackson_quantile(path, tail):
    least = sum(hop.delay for hop in path.hops)
    most = least + (40 - math.log(tail)) * len(path.hops) * path.flow.service.mean / (1 - path.load)
    return brentq(lambda t: math.log(max(jackson_tail(path, t), 1e-300) / tail), least, most)


def jackson(seed):
    """2 to 8 hops at loads of 0.1 to 0.9, and a tail. Every third has two equal bottlenecks."""
    rng = np.random.default_rng([20, seed])
    count, top = int(rng.integers(2, 9)), rng.uniform(0.1, 0.9)
    loads = top * rng.uniform(0.3, 1, count)
    loads[rng.permutation(count)[: 2 if seed % 3 == 0 else 1]] = top
    share = [1.0, rng.uniform(0.2, 1), rng.uniform(0.2, 1), _log_uniform(rng, 1e-4, 0.2)][seed % 4]
    mean = _log_uniform(rng, 0.01, 100)
    path = jackson_path(share * loads.min(), loads, mean, mean * rng.integers(3))
    return path, 10.0 ** -[10, int(rng.integers(3, 11))][seed % 2]


def _arrivals(rng, rate, mean, periodic):
    kind = rng.random()
    if kind < periodic:
        flows = round(_log_uniform(rng, 1, 30))
        return pq.Periodic(period=flows / rate, flows=flows)
    return _process(rng, rate, mean / 4) if kind > 0.8 else pq.Poisson(rate=rate)


def _hop(rng, spare, law, periodic, buffered):
    """With 1 to 3 classes, one of them "a", that fill a part of the ``spare`` share."""
    names = list(rng.permutation(["a", "b", "c"][: rng.integers(1, 4)]))
    loads = rng.dirichlet(np.ones(len(names))) * spare * rng.uniform(0.2, 1)
    servers = int(rng.integers(2, 5)) if rng.random() < 0.15 else 1
    classes = []
    for name, load in zip(names, loads, strict=True):
        service = law(rng, _log_uniform(rng, 0.5, 3))
        arrivals = _arrivals(rng, servers * load / service.mean, service.mean, periodic)
        classes.append(pq.JobClass(name, arrivals=arrivals, service=service))
        if buffered and (name == "a" or rng.random() < 0.3):
            room = int(rng.integers(6, 20))
            buffer = pq.Buffer(jobs=room) if rng.random() < 0.5 else pq.Buffer(work=2.0 * room)
            classes[-1] = replace(classes[-1], buffer=buffer)
    shares = {name: int(rng.integers(1, 5)) for name in names}
    schedulers = [None, None, pq.DRR(quanta=shares), pq.WFQ(weights=shares), pq.WRR(weights=shares)]
    if servers == 1 and rng.random() < 0.15:
        return pq.Model(classes, pq.PreemptivePriority())
    ring = int(rng.integers(1, 4)) * (servers == 1 and rng.random() < 0.15)
    return pq.Model(classes, schedulers[rng.integers(5)], servers=servers, tx_ring=ring)


def general(seed, heavy=False):
    """2 to 4 hops of any kind. Odd seeds have periodic classes, and every third has buffers."""
    rng = np.random.default_rng([21, seed])
    load, periodic = _log_uniform(rng, 0.02, 0.5), 0.5 * (seed % 2)

    def law(rng, mean):
        return (heavy_law if heavy and rng.random() < 0.4 else light_law)(rng, mean)

    flow = pq.Flow("a", arrivals=_arrivals(rng, load, 1.0, periodic), service=law(rng, 1.0))
    hops = [_hop(rng, 0.8 - load, law, periodic, seed % 3 == 0) for _ in range(rng.integers(2, 5))]
    return pq.Path(flow, map(pq.Hop, hops))


def links(seed):
    """2 to 6 links whose packets keep their sizes, with the flow above or below other traffic."""
    rng = np.random.default_rng([22, seed])
    sizes = [pq.IMIX, pq.Deterministic(value=1000), pq.Exponential(mean=500)]
    size, share = sizes[seed % 3], _log_uniform(rng, 0.01, 0.4)
    arrivals = _arrivals(rng, share * 1250 / size.mean, size.mean / 1250, 0.5)
    hops = []
    for _ in range(rng.integers(2, 7)):
        speed, classes = [10, 10, 25][rng.integers(3)], []
        for name in ["a", "b"][:: 1 if rng.random() < 0.7 else -1]:
            own = sizes[rng.integers(2)]
            rate = rng.uniform(0.02, 0.4 - share / 2) * speed * 125 / own.mean
            process = _arrivals(rng, rate, own.mean / 1250, 0.4)
            classes.append({"name": name, "arrivals": process, "size": own})
        hops.append(pq.Hop(pq.Model.from_link(f"{speed} Gbit/s", classes, overhead="20 B")))
    return pq.Path(pq.Flow("a", arrivals=arrivals, size=size), hops)
