"""Losses and delays from a finite Markov chain, where every class has a buffer of jobs.

It follows `markov_rules`, and truncates nothing. `ring_tail` adds the one transmit ring that has a
closed form.
"""

import itertools
import math

import numpy as np
from markov_rules import Control, Rules
from markov_stationary import diagonal
from scipy import sparse, stats
from scipy.optimize import brentq
from scipy.sparse.linalg import splu


class Solution:
    Rules = Rules

    def __init__(self, model):
        self.rules = rules = self.Rules(model)
        self.limits = [each.buffer and each.buffer.jobs for each in model.classes]
        self.classes = range(len(self.limits))
        empty = (Control(), (0,) * len(self.limits))
        phases = itertools.product(*(range(each.rates.size) for each in rules.sources))
        self.states, moves = _explore([(*empty, phase) for phase in phases], self._moves)
        # With pivots on the diagonal, a solve only adds positive terms, so it keeps small entries.
        balance = (diagonal(moves.sum(axis=0)) - moves).tocsc()
        rough = splu((balance + 1e-6 * diagonal(np.ones(len(self.states)))).tocsc())
        pivot = int(np.argmax(rough.solve(rough.solve(np.ones(len(self.states))))))
        rest = np.flatnonzero(np.arange(len(self.states)) != pivot)
        self.law = np.ones(len(self.states))
        inflow = moves[:, [pivot]].toarray().ravel()[rest]
        factors = splu(balance[rest][:, rest].tocsc(), diag_pivot_thresh=0)
        self.law[rest] = factors.solve(inflow)
        self.law /= self.law.sum()
        self._delays = {}

    def _room(self, control, waiting, k):
        """The jobs of class ``k`` that could arrive at once. A preempted job takes room."""
        started = control.started
        free = not started or (self.rules.preemptive and k < started[0])
        return max(self.limits[k] - waiting[k] - (k in started[1:]), 0) + free

    def _joining(self, control, waiting, k, jobs):
        """The numbers of a batch's jobs that may be let in, with their chances."""
        return [(min(jobs, self._room(control, waiting, k)), 1.0)]

    def _places(self, control, waiting, k, jobs):
        """For each of them, its place among those that are, with its chance."""
        return [(n + 1, 1.0) for n in range(min(jobs, self._room(control, waiting, k)))]

    def _moves(self, state, without=None):
        control, waiting, phases = state
        for rate, after in self.rules.endings(control, waiting):
            yield rate, (*after, phases)
        for k in self.classes:
            if k == without:
                continue
            source = self.rules.sources[k]
            for jobs, chance in source.sizes.items():
                for count, share in self._joining(control, waiting, k, jobs):
                    if count and source.rates[phases[k]]:
                        after = self.rules.arrive(control, waiting, k, count)
                        yield chance * share * source.rates[phases[k]], (*after, phases)
            for phase, rate in enumerate(source.generator[phases[k]]):
                if rate > 0:
                    yield rate, (control, waiting, (*phases[:k], phase, *phases[k + 1 :]))

    def _arrivals(self, k):
        """Each batch's rate, the state that it finds, and its jobs."""
        source = self.rules.sources[k]
        for share, state in zip(self.law, self.states, strict=True):
            for jobs, chance in source.sizes.items():
                yield share * chance * source.rates[state[2][k]], state, jobs

    def loss(self, k):
        lost = (
            rate * chance * (jobs - count)
            for rate, state, jobs in self._arrivals(k)
            for count, chance in self._joining(*state[:2], k, jobs)
        )
        return math.fsum(lost) / self.rules.rates[k]

    def quantile(self, k, tail, metric="response", most_steps=10_000):
        """Of the jobs delivered. None if the delay is so long that it takes too many steps."""
        if (k, metric) not in self._delays:
            self._delays[k, metric] = self._follow(k, metric)
        rate, step, law, left = self._delays[k, metric]
        if left[0] <= tail:
            return 0.0
        while left[max(int(len(left) - 7 * math.sqrt(len(left))), 0)] > tail:
            if len(left) > most_steps:
                return None
            law[:] = step @ law
            left.append(law.sum())
        ticks = np.arange(len(left))
        return brentq(
            lambda t: stats.poisson.pmf(ticks, rate * t) @ left / tail - 1, 0, len(left) / rate
        )

    def _follow(self, k, metric):
        """The class's later jobs cannot affect this one, so its arrivals are switched off."""

        def present(state):
            return state[1][k] or (metric == "response" and k in state[0].started)

        found = {}
        for rate, (control, waiting, phases), jobs in self._arrivals(k):
            phases = (*phases[:k], 0, *phases[k + 1 :])
            for place, chance in self._places(control, waiting, k, jobs) if rate else ():
                state = (*self.rules.arrive(control, waiting, k, place), phases)
                found[state] = found.get(state, 0.0) + rate * chance
        states, moves = _explore(list(found), lambda s: self._moves(s, k) if present(s) else ())
        leaving, kept = moves.sum(axis=0), np.flatnonzero([bool(present(s)) for s in states])
        step = (moves + diagonal(leaving.max() - leaving)).tocsr() / leaving.max()
        law = np.array([found.get(state, 0.0) for state in states]) / math.fsum(found.values())
        return leaving.max(), step[kept][:, kept], law[kept], [law[kept].sum()]


def _explore(states, moves_from):
    """The states that can be reached, and the rates of the moves, [to, from]."""
    places, entries = {state: i for i, state in enumerate(states)}, []
    for i, state in enumerate(states):
        for rate, after in moves_from(state):
            if places.setdefault(after, len(states)) == len(states):
                states.append(after)
            entries.append((rate, places[after], i))
    rates, rows, columns = zip(*entries, strict=True)
    return states, sparse.csr_array((rates, (rows, columns)), (len(states),) * 2)


def ring_tail(high, low, ring, t):
    """P(response > t) of the higher of two strict Poisson classes, with services of mean 1.

    A job waits for all that it finds, until the ring is full; and then for its own class too.
    """
    load, counts = high + low, np.arange(2000)
    ahead = np.where(
        counts <= ring,
        (1 - load) * load**counts,
        load ** (ring + 1) * (1 - high) * high ** np.maximum(counts - ring - 1, 0),
    )
    return float(ahead @ stats.poisson.cdf(counts, t))


def ring_quantile(high, low, ring, tail):
    return brentq(lambda t: ring_tail(high, low, ring, t) - tail, 0, 1000)
