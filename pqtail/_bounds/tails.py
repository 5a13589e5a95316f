"""Chernoff's bound on each demand, summed over the times at which its busy spell may have begun."""

import math
from functools import cached_property

import numpy as np

from pqtail._bounds.counts import Counts
from pqtail._bounds.demands import Demand, demands, longest, most_waiting
from pqtail._bounds.sizes import log_mgf
from pqtail._model.shortcuts import BOUNDS
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array
from pqtail._sampling.traffic import Batched

# These decide how tight the bounds are, and never whether they hold.
#: The exponents that are tried, in units of one over the delay or the buffer's time.
_THETAS = np.geomspace(0.3, 3000, 52)
#: The first window is this share of that time. Each is longer than the last by that much, and by a
#: share of its length: the second number times the share of the server that the demand leaves.
_FIRST_WINDOW, _WIDENING = 1 / 25, 1 / 10
#: The windows reach so many times the longest memory, over that share.
_REACH = 1e3
#: No bound is sought for a demand that leaves less of the server than this.
_LEAST_SPARE = 0.01
#: An exponent is not used if it would weigh a job by more than e to this power.
_MOST_LOG_Z = 200.0
#: A delay is searched down to this share of its limit, in so many halvings of the range's log.
_LEAST_SHARE, _HALVINGS = 1e-6, 10
#: Rounding cannot make up this much of a log, and no bound is given as less than the second.
_ROUNDING, _LEAST_BOUND = 1e-6, 1e-99


class Bounds:
    """For the layout's target. A bound of 1 says nothing."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._demands = demands(layout) if BOUNDS.serves(layout.features) else []

    @cached_property
    def loss(self) -> float:
        """On the share of the jobs that are dropped."""
        if not self._layout.own.buffer:
            return 0.0 if self._demands else 1.0
        return min((self._tail(each, None) for each in self._demands), default=1.0)

    def is_late_within(self, delay: float, tail: float, *, drops_are_late: bool) -> bool:
        """Whether it is proved that no more than ``tail`` of the jobs take longer than ``delay``.

        Unless ``drops_are_late``, that is a share of those which are delivered.
        """
        if drops_are_late and self.loss >= tail:
            return False
        for each in self._demands:
            late = self._tail(each, delay)
            admitted = max(1 - self.loss, self._least_admitted(delay, late) * each.full)
            if late <= (tail - self.loss if drops_are_late else tail * admitted):
                self._demands.sort(key=lambda other: other is not each)  # It is likely to do again.
                return True
        return False

    def quantile(self, limit: float, tail: float, *, drops_are_late: bool) -> float:
        """The least delay for which that is proved, to about 2%; infinite if ``limit`` is not."""
        if not self.is_late_within(limit, tail, drops_are_late=drops_are_late):
            return math.inf
        low, high = _LEAST_SHARE * limit, limit
        for _ in range(_HALVINGS):
            middle = math.sqrt(low) * math.sqrt(high)
            proved = self.is_late_within(middle, tail, drops_are_late=drops_are_late)
            low, high = (low, middle) if proved else (middle, high)
        return high

    def _least_admitted(self, delay: float, late: float) -> float:
        """A share of the jobs, if at any time those in the buffer outlast ``delay`` so seldom.

        An arrival at an empty buffer is let in; and it is empty unless one was, within the delay.
        """
        layout, own = self._layout, self._layout.own
        if not (own.buffer and own.traffic.rate) or own.traffic.flows or layout.preemptive:
            return 0.0
        if own.buffer.by_work and longest(own) - layout.overhead > own.buffer.capacity:
            return 0.0
        mean, peak = own.traffic.rate, float(own.traffic.phase_rates.max())
        if isinstance(own.traffic, Batched):
            mean = peak = own.traffic.batch_rate
        return (mean - peak * late) / (own.traffic.rate * (1 + peak * delay))

    def _tail(self, demand: Demand, delay: float | None) -> float:
        """Of the jobs that are admitted and take longer than ``delay``; with None, the loss."""
        layout, own = self._layout, self._layout.own
        if delay is None:
            assert own.buffer
            if demand.full or not (demand.by_jobs or own.buffer.by_work):
                return 1.0
            scale = own.buffer.capacity / own.room * demand.cost(own.law.mean)
        elif (scale := delay) <= demand.latency:
            return 1.0
        spare = 1 - layout.load([*demand.overtaking, *demand.earlier])
        spare -= own.traffic.rate * demand.cost(own.law.mean) * (not demand.full)
        if spare < _LEAST_SPARE:
            return 1.0
        with np.errstate(all="ignore"):
            log = self._log_tail(demand, delay, scale, spare)
        return max(math.exp(log + _ROUNDING), _LEAST_BOUND) if log < -_ROUNDING else 1.0

    def _log_tail(self, demand: Demand, delay: float | None, scale: float, spare: float) -> float:
        layout, target, thetas = self._layout, self._layout.target, _THETAS / scale
        others = (*demand.overtaking, *demand.earlier)
        log_zs = {i: log_mgf(layout.lanes[i].law, thetas) for i in others}
        log_zs[target] = log_mgf(layout.own.law, demand.gain * thetas) + demand.per_job * thetas
        if not (kept := np.max(list(log_zs.values()), axis=0) < _MOST_LOG_Z).any():
            return 0.0
        thetas, own = thetas[kept], log_zs[target][kept]
        counts = {
            i: Counts(layout.lanes[i].traffic, log_z[kept])
            for i, log_z in log_zs.items()
            if not (demand.full and i == target)
        }
        fixed = thetas * (demand.latency - (delay or 0.0)) + self._own(demand, delay, thetas, own)
        fixed += 0.0 if demand.full else counts[target].before_own
        afters = {i: (delay or 0.0) * (i in demand.overtaking) for i in counts}

        traffics = [layout.lanes[i].traffic for i in counts]
        memory = scale + max((each.period + each.memory for each in traffics), default=0.0)
        first, widening = _FIRST_WINDOW * scale, _WIDENING * spare
        count = math.log1p(widening * _REACH * memory / spare / first) / math.log1p(widening)
        edges = first / widening * np.expm1(np.arange(count + 2) * math.log1p(widening))
        logs = fixed - thetas * edges[:-1, None]
        for i, each in counts.items():
            logs += each.within(edges[1:] + afters[i])

        # Beyond the last edge, windows of its width make a geometric series.
        slope, width = sum(each.slope for each in counts.values()), edges[-1] - edges[-2]
        rest = fixed + sum(each.offset + each.slope * afters[i] for i, each in counts.items())
        rest += slope * width - (thetas - slope) * edges[-1]
        rest -= np.log(-np.expm1((slope - thetas) * width))
        terms = np.vstack([logs, rest])
        return float(np.logaddexp.reduce(np.where(np.isnan(terms), math.inf, terms).min(axis=1)))

    def _own(self, demand: Demand, delay: float | None, thetas: Array, log_z: Array) -> Array:
        """What the job itself adds to the log; and the buffer's jobs, which a drop takes away."""
        layout, own = self._layout, self._layout.own
        if delay is not None and not demand.full:
            return log_z * (layout.response or demand.sized)
        assert own.buffer
        capacity, head = own.buffer.capacity, thetas * demand.cost(longest(own))
        if delay is None:
            head = head if demand.sized else 0 * thetas
            if own.buffer.by_work:
                return head + log_z - thetas * demand.gain * capacity
            return head - log_z * (capacity - layout.preemptive)
        if not own.buffer.by_work:
            return head + log_z * (capacity - 1)
        jobs, work = most_waiting(layout, own)
        return head + thetas * (
            demand.gain * work + (jobs * demand.per_job if demand.per_job else 0)
        )
