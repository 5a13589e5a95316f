"""The judges of the study of rare inputs. One that cannot vouch raises ``ArithmeticError``."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import mpmath
import numpy as np
import truth
from markov_buffers import Solution
from markov_pools import PoolSolution
from rare_chain import MixedSolution
from scipy import stats

import pqtail as pq
from pqtail._model import class_index

#: The law of a flow's jobs that take next to no time.
PROBE = pq.Deterministic(value=1e-6)
#: Two sums of a transform must agree on a quantile to this share of it.
AGREEMENT = 5e-4
#: A chain stands for unlimited queues once it drops less than this share of the tail.
_TRUNCATION = 3e-5
_MOST_ROOM, _MOST_STEPS = 10_000, 300_000


class Solver:
    """The delays of one class, near the tail ``depth``."""

    def __init__(self, model: pq.Model | pq.Path, target: str, metric: str, depth: float) -> None:
        self.model, self.target, self.metric, self.depth = model, target, metric, depth

    def tail(self, t: float) -> float:
        raise NotImplementedError

    def quantile(self) -> float:
        if self.tail(1e-3) <= self.depth:
            raise ArithmeticError("the quantile is next to 0")
        return truth._quantile(self.tail, self.depth, 30.0)


class Transform(Solver):
    """The transform that `truth.precise_tail` inverts, for Poisson batches; or a product of them.

    The product serves a path whose hops' delays are independent. They are if the flow's jobs take
    no time. They also are if every hop but the last is an M/M/1 queue: by Burke's theorem the flow
    leaves it as a Poisson stream, whose past tells nothing of the delay of the job that leaves now.
    """

    def _transform(self, mp: mpmath.MPContext) -> Callable:
        if isinstance(self.model, pq.Path):
            flow = self.model.flow
            hops = [_Port(mp, _with_flow(hop.model, flow), flow) for hop in self.model.hops]
        else:
            hops = [_Port(mp, self.model, self.target)]
        return lambda s: mp.fprod(hop.delay(s, self.metric) for hop in hops)

    def tail(self, t: float, factor: int = 1) -> float:
        terms = factor * (16 + math.ceil(-math.log10(self.depth) / 0.6))
        mp = mpmath.mp.clone()
        mp.dps = terms + 15
        delay = self._transform(mp)
        total, weight = 0, mp.mpf(1)
        for k in range(2 * terms + 1):
            s = (terms * mp.log(10) / 3 + 1j * mp.pi * k) / t
            if k > terms:
                weight -= mp.binomial(terms, k - terms - 1) / 2**terms
            total += (-1) ** k * (weight if k else 0.5) * ((1 - delay(s)) / s).real
        return float(total * mp.mpf(10) ** (mp.mpf(terms) / 3) / t)

    def quantile(self) -> float:
        value = 30.0
        for factor in (1, 2, 4):
            value = truth._quantile(partial(Transform.tail, self, factor=factor), self.depth, value)
            finer = partial(Transform.tail, self, factor=2 * factor)
            if finer(value * (1 - AGREEMENT)) > self.depth > finer(value * (1 + AGREEMENT)):
                return value
        raise ArithmeticError("the inversion converges too slowly")


class Exact(Transform):
    """`pq.exact`; or the transform in many digits, where that refuses a far tail."""

    def tail(self, t: float) -> float:
        try:
            return pq.exact.tail_probability(self.model, self.target, t, metric=self.metric)
        except pq.UnsupportedModelError:
            return super().tail(t)

    def quantile(self) -> float:
        try:
            return pq.exact.quantile(self.model, self.target, tail=self.depth, metric=self.metric)
        except pq.UnsupportedModelError:
            return super().quantile()


class LoneJob(Transform):
    """A path of links, whose flow is so sparse that its packets never meet."""

    def _transform(self, mp: mpmath.MPContext) -> Callable:
        flow, models = self.model.flow, [hop.model for hop in self.model.hops]
        probe = pq.Flow(self.target, arrivals=flow.arrivals, service=PROBE)
        hops, size = [_Port(mp, m, probe) for m in models], truth._precise_law(mp, flow.size)[0]
        microseconds = sum(8e6 / model.link.rate for model in models) * (self.metric == "response")
        return lambda s: size(microseconds * s) * mp.fprod(hop.delay(s, "wait") for hop in hops)


def _with_flow(model: pq.Model, flow: pq.Flow) -> pq.Model:
    """The hop with a Poisson flow added to its class, unless that is a flow of probes."""
    classes, k = list(model.classes), class_index(model, flow.job_class)
    if flow.service != PROBE:
        if classes[k].service != flow.service or type(classes[k].arrivals) is not pq.Poisson:
            raise ValueError("the flow must be like the class that it joins")
        rate = classes[k].arrivals.rate + flow.arrivals.rate
        classes[k] = replace(classes[k], arrivals=pq.Poisson(rate=rate))
    return replace(model, classes=classes)


class _Port:
    """One server under priority, as a job of a class or of a flow sees it."""

    def __init__(self, mp: mpmath.MPContext, model: pq.Model, target: str | pq.Flow) -> None:
        self.mp, self.flow = mp, isinstance(target, pq.Flow)
        own, *others, self.preemptive = truth._roles(model, getattr(target, "job_class", target))
        try:
            self.own = truth._Stream(mp, own)
            self.higher, self.lower = ([truth._Stream(mp, c) for c in group] for group in others)
        except ValueError as error:
            raise ArithmeticError(error) from None
        self.service = truth._precise_law(mp, target.service)[0] if self.flow else self.own.job
        self.idle = 1 - mp.fsum(each.load for each in (self.own, *self.higher, *self.lower))

    def _root(self, s: mpmath.mpc) -> mpmath.mpc:
        def stretched(z: mpmath.mpc) -> mpmath.mpc:
            return s + self.mp.fsum(each.rate * each.unserved(z) for each in self.higher)

        z = stretched(stretched(s))
        z = self.mp.findroot(lambda u: u - stretched(u), (z, z * (1 + 1e-6)))
        if z.real <= 0:
            raise ArithmeticError("no busy-period root")
        return z

    def delay(self, s: mpmath.mpc, metric: str) -> mpmath.mpc:
        own, z = self.own, self._root(s) if self.higher else s
        found = self.idle * z + self.mp.fsum(each.rate * (1 - each.job(z)) for each in self.lower)
        delay = found / (s - own.rate * own.unserved(z))
        if not self.flow:
            delay *= own.unserved(z) / (1 - own.job(z))
        return delay * self.service(z if self.preemptive else s) if metric == "response" else delay


class Chain(Solver):
    """A Markov chain. Queues without a buffer get one, which grows until it hardly ever fills."""

    def __init__(self, model: pq.Model, target: str, metric: str, depth: float) -> None:
        super().__init__(model, target, metric, depth)
        self.k, self._followed = class_index(model, target), None
        kind = PoolSolution if model.servers > 1 else Solution
        if isinstance(model.scheduler, pq.StrictPriority):
            kind = MixedSolution
        rooms = {k: 2 + 30 * (k == self.k) for k, c in enumerate(model.classes) if not c.buffer}
        while max(rooms.values(), default=0) <= _MOST_ROOM:
            for k, room in rooms.items():
                model = model.with_buffer(k, pq.Buffer(jobs=room))
            self.solution = kind(model)
            rates = [c.arrivals.rate / model.classes[self.k].arrivals.rate for c in model.classes]
            short = [k for k in rooms if self.solution.loss(k) * rates[k] > _TRUNCATION * depth]
            if not short:
                return
            rooms |= {k: 2 * rooms[k] for k in short}
        raise ArithmeticError("the chain is too large")

    def loss(self) -> float:
        return self.solution.loss(self.k)

    def tail(self, t: float) -> float:
        self._followed = self._followed or self.solution._follow(self.k, self.metric)
        rate, step, law, left = self._followed
        steps = round(rate * t + 8 * math.sqrt(rate * t)) + 30
        if steps > _MOST_STEPS:
            raise ArithmeticError("the delay takes too many steps")
        while len(left) < steps:
            law[:] = step @ law
            left.append(law.sum())
        return float(stats.poisson.pmf(np.arange(steps), rate * t) @ left[:steps])
