"""Truths for callers who give up and for periodic bursts. They share no code with the samplers."""

import itertools
import math

import numpy as np
from markov_stationary import diagonal
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

import pqtail as pq


class AnyPatience:
    """M/M/c with unit services and a patience of a few values, by the offered wait's density.

    Between two values, that density is an exponential.
    """

    def __init__(self, model):
        (own,), self.servers = model.classes, model.servers
        self.offered = own.arrivals.rate
        order = np.argsort(own.patience.values)
        self.edges = np.r_[0.0, np.array(own.patience.values)[order]]
        self.stays = np.array(own.patience.probs)[order][::-1].cumsum()[::-1]
        self.leaves = np.r_[0.0, np.array(own.patience.probs)[order].cumsum()]
        ratios = np.arange(self.servers - 1, 0, -1) / self.offered
        self.at_once = (1 + np.cumprod(ratios).sum()) / self.offered

    def _masses(self, low=0.0):
        """Beyond ``low``: between each two values, and beyond the last."""
        slopes, log, found = self.offered * self.stays - self.servers, 0.0, []
        for (start, end), slope in zip(itertools.pairwise(self.edges), slopes, strict=True):
            first = min(max(start, low), end)
            found.append(
                math.exp(log + slope * (first - start)) * math.expm1(slope * (end - first)) / slope
            )
            log += slope * (end - start)
        return np.array([*found, math.exp(log) / self.servers])

    def loss(self):
        masses = self._masses()
        return masses @ self.leaves / (self.at_once + masses.sum())

    def tail(self, wait):
        served = self.at_once + self._masses()[:-1] @ self.stays
        return self._masses(wait)[:-1] @ self.stays / served

    def quantile(self, tail):
        if self.tail(0.0) <= tail:
            return 0.0
        return brentq(lambda t: self.tail(t) - tail, 0, self.edges[-1], xtol=1e-13)


def erlang_a_wait(servers, offered, patience, wait):
    """P(a served job waits longer), from the birth-death chain and the death chain ahead of it."""
    from scipy.linalg import expm

    most = math.ceil(60 + patience * max(offered - servers, 0) + 14 * math.sqrt(offered * patience))
    counts = np.arange(1, servers + most)
    deaths = np.minimum(counts, servers) + np.maximum(counts - servers, 0) / patience
    law = np.r_[1.0, np.cumprod(offered / deaths)]
    ahead = servers + np.arange(most) / patience
    chain = np.diag(-ahead - 1 / patience) + np.diag(ahead[1:], -1)
    reaches = np.cumprod(ahead / (ahead + 1 / patience))
    late = law[servers:] @ expm(chain * wait) @ reaches
    return late / (law[:servers].sum() + law[servers:] @ reaches)


def two_class_losses(model):
    """Strict priority in a pool with one exponential law. Each class has a buffer of jobs.

    A state is the busy servers, and the jobs of each class that wait.
    """
    servers, rates = model.servers, [c.arrivals.rate for c in model.classes]
    rooms = [c.buffer.jobs for c in model.classes]
    leaving = [1 / c.patience.mean if c.patience else 0.0 for c in model.classes]
    states = [(busy, 0, 0) for busy in range(servers)]
    states += itertools.product([servers], range(rooms[0] + 1), range(rooms[1] + 1))
    places, moves = {state: i for i, state in enumerate(states)}, []
    for (busy, a, b), place in places.items():
        ended = (busy, a - 1, b) if a else (busy, a, b - 1) if b else (busy - 1, 0, 0)
        steps = [(busy / model.classes[0].service.mean, ended)]
        steps += [(a * leaving[0], (busy, a - 1, b)), (b * leaving[1], (busy, a, b - 1))]
        if busy < servers:
            steps.append((sum(rates), (busy + 1, 0, 0)))
        else:
            steps += [(rates[0], (busy, a + 1, b)), (rates[1], (busy, a, b + 1))]
        moves += [(rate, places[to], place) for rate, to in steps if rate and to in places]
    values, rows, columns = zip(*moves, strict=True)
    flows = sparse.csc_array((values, (rows, columns)), shape=(len(states),) * 2)
    balance = (diagonal(flows.sum(axis=0)) - flows).tocsc()
    rest = splu(balance[1:, 1:], diag_pivot_thresh=0).solve(flows[1:, [0]].toarray().ravel())
    law, (busy, *waiting) = np.r_[1.0, rest] / (1 + rest.sum()), np.transpose(states)
    return [
        law @ ((busy == servers) & (jobs == room)) + leaves * (law @ jobs) / rate
        for jobs, room, leaves, rate in zip(waiting, rooms, leaving, rates, strict=True)
    ]


def burst_quantile(model, tail):
    """A burst waits as one long job would, and each of its jobs for those before it."""
    (own,) = model.classes
    arrivals, size = own.arrivals, own.service.value
    frames = pq.JobClass(
        "frames",
        arrivals=pq.Periodic(period=arrivals.period, flows=arrivals.flows),
        service=pq.Deterministic(value=size * arrivals.burst),
    )
    whole, ends = pq.Model([frames]), size * np.arange(1, arrivals.burst + 1)

    def excess(time):
        waits = (time - end for end in ends)
        late = [
            pq.exact.tail_probability(whole, 0, t, metric="wait") if t >= 0 else 1 for t in waits
        ]
        return np.mean(late) - tail

    return brentq(excess, 0, size * arrivals.burst * (arrivals.flows + 1), xtol=1e-10 * size)
