"""Strict priority with mixtures of exponential laws, a pool or a transmit ring, as a finite chain.

A control's ``started`` holds the class and the branch of each job in service, in ascending order,
and its ``round`` holds the class of each job in the ring.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
from markov_buffers import Solution, _explore
from markov_rules import Control, Counts, _add, source
from markov_stationary import diagonal
from scipy import sparse

import pqtail as pq

State = tuple[Control, Counts, Counts]


def _branches(law: object) -> list[tuple[float, float]]:
    if isinstance(law, pq.Exponential):
        return [(1.0, law.mean)]
    if isinstance(law, pq.HyperExponential):
        return list(zip(law.probs, law.means, strict=True))
    raise ValueError("only exponential laws and their mixtures are solved")


class MixedRules:
    def __init__(self, model: pq.Model) -> None:
        if not isinstance(model.scheduler, pq.StrictPriority):
            raise ValueError("only strict priority is solved")
        self.sources = [source(each.arrivals) for each in model.classes]
        self.rates = [each.arrivals.rate for each in model.classes]
        self.branches = [_branches(each.service) for each in model.classes]
        self.servers, self.ring = model.servers, model.tx_ring

    def settle(self, control: Control, waiting: Counts) -> Iterator[tuple[float, Control, Counts]]:
        """Each way in which the free servers and the ring can fill, with its chance."""
        started, ring, _ = control
        first = next((k for k, jobs in enumerate(waiting) if jobs), None)
        if ring and len(started) < self.servers:
            for branch, (chance, _) in enumerate(self.branches[ring[0]]):
                after = Control(tuple(sorted((*started, (ring[0], branch)))), ring[1:])
                for more, *state in self.settle(after, waiting):
                    yield chance * more, *state
        elif first is not None and len(started) + len(ring) < self.servers + self.ring:
            yield from self.settle(Control(started, (*ring, first)), _add(waiting, first, -1))
        else:
            yield 1.0, control, waiting


class MixedSolution(Solution):
    Rules = MixedRules

    def _room(self, control: Control, waiting: Counts, k: int) -> int:
        taken = len(control.started) + len(control.round)
        return self.limits[k] - waiting[k] + self.rules.servers + self.rules.ring - taken

    def _moves(self, state: State, without: int | None = None) -> Iterator[tuple[float, State]]:
        control, waiting, phases = state
        events = []
        for (k, branch), count in Counter(control.started).items():
            started = list(control.started)
            started.remove((k, branch))
            rate = count / self.rules.branches[k][branch][1]
            events.append((rate, Control(tuple(started), control.round), waiting))
        for k in self.classes:
            if k == without:
                continue
            own, room = self.rules.sources[k], self._room(control, waiting, k)
            for jobs, chance in own.sizes.items():
                if room and own.rates[phases[k]]:
                    joined = _add(waiting, k, min(jobs, room))
                    events.append((chance * own.rates[phases[k]], control, joined))
            for phase, rate in enumerate(own.generator[phases[k]]):
                if rate > 0:
                    yield rate, (control, waiting, (*phases[:k], phase, *phases[k + 1 :]))
        for rate, *unsettled in events:
            for chance, *after in self.rules.settle(*unsettled):
                yield rate * chance, (*after, phases)

    def _follow(self, k: int, metric: str) -> tuple:
        """The job is the last of its class. A response adds a state for each branch of its law."""

        def waits(state: State) -> bool:
            return bool(state[1][k]) or k in state[0].round

        found = Counter()
        for rate, (control, waiting, phases), jobs in self._arrivals(k):
            for place, _ in self._places(control, waiting, k, jobs) if rate else ():
                for chance, *after in self.rules.settle(control, _add(waiting, k, place)):
                    found[*after, (*phases[:k], 0, *phases[k + 1 :])] += rate * chance
        states, moves = _explore(list(found), lambda s: self._moves(s, k) if waits(s) else ())
        kept = np.array([waits(state) for state in states])
        law = np.array([found[state] for state in states]) / math.fsum(found.values())
        leaving, starts = moves.sum(axis=0)[kept], moves[~kept].sum(axis=0)[kept]
        moves, law, at_once = moves[kept][:, kept], law[kept], law[~kept].sum()
        if metric == "response":
            chances, means = np.transpose(self.rules.branches[k])
            served = sparse.csr_array((chances.size,) * 2)
            into = sparse.csr_array(np.outer(chances, starts))
            moves = sparse.coo_array(sparse.bmat([[moves, None], [into, served]]))
            law, leaving = np.r_[law, at_once * chances], np.r_[leaving, 1 / means]
        step = (moves + diagonal(leaving.max() - leaving)).tocsr() / leaving.max()
        return leaving.max(), step, law, [law.sum()]
