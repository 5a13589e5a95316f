"""Pools with exponential service and a buffer of jobs on every class, as finite Markov chains."""

import math
from collections import Counter

import numpy as np
from markov_buffers import Solution
from markov_rules import Rules
from markov_stationary import diagonal
from scipy import sparse


class PoolRules(Rules):
    """A control's ``started`` holds the class of each job in service, in ascending order."""

    def __init__(self, model):
        super().__init__(model)
        self.servers = model.servers

    def endings(self, control, waiting):
        for k, count in Counter(control.started).items():
            started = list(control.started)
            started.remove(k)
            yield count / self.means[k], self._dispatch(control._replace(started=started), waiting)

    def _dispatch(self, control, waiting):
        started = list(control.started)
        while len(started) < self.servers and any(waiting):
            control, waiting = super()._dispatch(control._replace(started=()), waiting)
            started += control.started
        return control._replace(started=tuple(sorted(started))), waiting


class PoolSolution(Solution):
    Rules = PoolRules

    def _room(self, control, waiting, k):
        return self.limits[k] - waiting[k] + self.rules.servers - len(control.started)

    def _follow(self, k, metric):
        """A response is a wait, and then one more state: the job's own service."""
        rate, step, law, left = super()._follow(k, "wait")
        if metric == "wait":
            return rate, step, law, left
        own = 1 / self.rules.means[k]
        faster = max(rate, own)
        step = step * (rate / faster) + diagonal(np.ones(law.size)) * (1 - rate / faster)
        starts = sparse.csr_array(np.maximum(1 - step.sum(axis=0), 0)[None])
        step = sparse.coo_array(
            sparse.bmat([[step, None], [starts, np.array([[1 - own / faster]])]])
        )
        return faster, step.tocsr(), np.r_[law, 1 - math.fsum(law)], [1.0]
