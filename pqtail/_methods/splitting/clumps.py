"""The clumps of periodic arrivals that replicas are drawn with (csrc/ticks.pxd).

No theory of the scheduler picks them. They form a grid over the length of the window and over how
rare the clump is, and the runs show which of them find the tail.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from pqtail._methods.splitting.offsets import STEPS, trace_clumps
from pqtail._methods.splitting.tuning import TUNING, is_near
from pqtail._problems import Problem
from pqtail._run.deadline import is_too_late
from pqtail._sampling.layout import Layout
from pqtail._sampling.pieces import normalised
from pqtail._sampling.plans import Array, Replicas
from pqtail._sampling.processes import Traffic
from pqtail._sampling.settling import settling

#: A clump's strength is in standard deviations. The grid has them so far apart, and none weaker.
_STRENGTH_STEP = 1.3
#: The log of the ratio of two windows is this over the clumps' factors of e, within the limits: a
#: strong clump is of little use for one of another length, but a finer grid is slow to lay out.
_OVERLAP, _FINEST, _COARSEST = 6.0, 0.1, 1.2
_MOST_KINDS = 96
#: A window holds at most this share of its period, and in the mean this share of the flows.
_WIDEST, _FULLEST = 0.6, 0.97
#: The shortest is this share of a service, or of the time in which all the flows rarely coincide.
_SHORTEST = 0.3
#: The tilts that are tried, for a lane of the longest jobs.
_LOG_ZS = np.geomspace(1e-4, 60, 160)
#: The least share of the replicas with true phases.
_TRUE = 0.1
#: A trace's window that would cut a replica into more cells is no clump there. They take memory.
_MOST_CELLS = 2**22
#: At one hop of several, the late job's delay may be these shares of the whole.
_AFTERS = (1 / 3, 1.0)


def lead_time(layout: Layout, age: float, folds: float) -> float:
    """Long enough for the whole climb to a delay of ``age``, or to any that is as likely."""
    memories, rivals = TUNING.lead_memories * folds, settling(layout, layout.rivals)
    lead = TUNING.lead_levels * min(age, rivals.time_for(folds) + folds * layout.settling.lifetime)
    lead += rivals.time_for(memories)
    return lead + memories * layout.settling.lifetime


class ClumpGrid:
    """For the delays about ``age`` long, whose probability is about exp(-``folds``).

    No window reaches further back than ``lead``. With ``late``, the job that is late is one of the
    target's periodic ones, and is yet to be drawn.
    """

    def __init__(
        self,
        layout: Layout,
        age: float,
        folds: float,
        lead: float,
        *,
        late: bool = True,
        most_kinds: int = _MOST_KINDS,
    ) -> None:
        self.layout, self.age, self.folds, self.lead, self._late = layout, age, folds, lead, late
        # The lower lanes matter to a pool, whose servers they fill.
        lanes = layout.relevant if layout.servers > 1 else layout.rivals
        self._lanes = [i for i in lanes if _has_phases(layout.lanes[i].traffic)]
        kinds = [*self._kinds(most_kinds), *self._lone_kinds()]
        traces = trace_clumps(layout, folds, lead, _STRENGTH_STEP)
        self._masses = ((),) * (1 + len(kinds)) + tuple(each.masses for each in traces)
        #: The kinds that are of traces.
        self.traced = len(traces)
        self._cells = np.array([*[math.inf] * (1 + len(kinds)), *(x.width / STEPS for x in traces)])
        kinds += [each.windows for each in traces]
        self._windows = np.array([np.zeros((len(layout.lanes), 4)), *kinds])
        self._credits = np.zeros(len(self._windows))

    @property
    def kinds(self) -> int:
        return self._credits.size

    def copy(self) -> Self:
        """One that learns apart from this one."""
        return copy.copy(self)

    def serves(self, age: float, folds: float) -> bool:
        return is_near(age, self.age) and is_near(folds, self.folds)

    def learn(self, credits: Array) -> None:
        """A run counts for as much as all those before it."""
        if credits.size == self._credits.size and credits.sum() > 0:
            self._credits = normalised(self._credits + normalised(credits))

    def spanning(self, start: float, end: float, among: float = 1.0) -> Replicas:
        """For the jobs from ``start`` to ``end``; it is one ``among`` so many that have clumps."""
        spread = np.full(self._credits.size, TUNING.defensive / self._credits.size / among)
        spread[0] += TUNING.defensive * (1 - 1 / among)
        shares = normalised(spread + (1 - TUNING.defensive) * self._credits)
        shares *= 1 - _TRUE
        shares[0] += _TRUE
        first, last = start - min(self.age, self.lead), end
        periods = {self.layout.lanes[i].traffic.period for i in self._lanes}
        if len(periods) == 1 and not self.traced:
            last = min(last, first + periods.pop())
        kept = self._cells >= (last - first + self.lead) / _MOST_CELLS
        windows, cell = self._windows * kept[:, None, None], float(self._cells[kept].min())
        horizon = max(end, last + float(self._windows[:, :, 1].max()))
        grid: dict[str, Any] = {"cell": cell if cell < math.inf else 1.0, "steps": STEPS}
        return Replicas(start, end, horizon, shares, windows, first, last, self._masses, **grid)

    def _lone_kinds(self) -> list[Array]:
        """For each lane whose jobs few replicas would hold: about one of them, within the lead."""
        kinds = []
        for i in self.layout.relevant:
            traffic = self.layout.lanes[i].traffic
            if (
                _has_phases(traffic)
                and (jobs := traffic.rate / traffic.burst * self.lead) < _SHORTEST
            ):
                kinds.append(np.zeros((len(self.layout.lanes), 4)))
                log_norm = traffic.flows * math.log1p((1 - jobs) / traffic.flows)
                kinds[-1][i] = self.lead, 0.0, -math.log(jobs), log_norm
        return kinds

    def _kinds(self, most_kinds: int) -> list[Array]:
        if not self._lanes:
            return []
        lanes = [self.layout.lanes[i] for i in self._lanes]
        period = max(lane.traffic.period for lane in lanes)
        flows = sum(lane.traffic.flows for lane in lanes)
        shortest = min(lane.law.mean for lane in lanes)
        if flows > 1:
            shortest = min(shortest, period * math.exp(-self.folds / (flows - 1)))
        longest = min(_WIDEST * period, max(self.lead - self.age, self.lead / 2))
        shortest = min(_SHORTEST * shortest, longest)
        # A job's delay takes in what comes after it in the other lanes; of a peer, only its share.
        target, forms = self.layout.target, [(self._lanes, 0.0)]
        if not self._late and self._lanes != [target]:
            forms += [(self._lanes, share * self.age) for share in _AFTERS]
        elif target in self._lanes and len(self._lanes) > 1:
            forms += [(self._lanes, self.age)] * (self.layout.loss_level is None)
            forms += [([target], 0.0)] * bool(set(self._lanes) & set(self.layout.peers))
        strengths = np.arange(math.sqrt(2 * self.folds), _STRENGTH_STEP, -_STRENGTH_STEP)
        costs = [*(strengths**2 / 2).tolist(), 0.0]
        for thinning in (thinnings := 1.25 ** np.arange(40)):
            kinds: list[Array] = []
            if is_too_late():
                break
            for cost in costs:
                if len(kinds) > most_kinds and thinning < thinnings[-1]:
                    break
                step = thinning * min(max(_OVERLAP / max(cost, 1.0), _FINEST), _COARSEST)
                count = math.ceil(math.log(longest / shortest) / step) + 1
                for width in np.geomspace(longest, shortest, count if cost else 1).tolist():
                    found = (self._kind(*form, width, cost, cost == costs[0]) for form in forms)
                    kinds += [kind for kind in found if kind is not None]
            if len(kinds) <= most_kinds:
                break
        return kinds

    def _kind(
        self, places: list[int], after: float, width: float, cost: float, strongest: bool
    ) -> Array | None:
        """The windows of the lanes in ``places``, for a clump that is ``cost`` factors of e rare.

        The target's has one job more than that: the one that is late.
        """
        layout = self.layout
        lanes = [layout.lanes[i] for i in places]
        own = np.equal(places, layout.target)
        flows, periods, means = np.array(
            [(q.traffic.flows, q.traffic.period, q.traffic.burst * q.law.mean) for q in lanes]
        ).T
        widths = np.minimum(width + after * ~own, _WIDEST * periods)
        afters, true = np.minimum(after * ~own, widths), widths / periods
        odds = np.exp(_LOG_ZS[:, None] * means / means.max()) * true / (1 - true)
        tilted = np.minimum(odds / (1 + odds), _FULLEST)
        costs = tilted * np.log(tilted / true) + (1 - tilted) * np.log((1 - tilted) / (1 - true))
        own &= self._late
        costs = costs @ (flows - own)
        if cost > costs[-1] and not strongest:
            return None
        shares = np.array([np.interp(cost, costs, each) for each in tilted.T]) if cost else true
        if cost or (own & (flows * true < 1)).any():
            shares = np.minimum(shares + own * (1 - shares) / flows, _FULLEST)
        log_zs = np.log(shares / (1 - shares) * (1 - true) / true)
        if not log_zs.max() > _LOG_ZS[0]:
            return None
        windows = np.zeros((len(layout.lanes), 4))
        log_norms = flows * np.log1p(true * np.expm1(log_zs))
        windows[places] = np.c_[widths - afters, afters, log_zs, log_norms]
        return windows


def _has_phases(traffic: Traffic) -> bool:
    return bool(traffic.flows) and traffic.offset is None


def untried_bursts(grids: Sequence[ClumpGrid], replicas: int) -> list[Problem]:
    """A trace's heaviest windows are of several kinds, and each clump needs a few replicas."""
    if replicas < sum(each.traced for each in grids):
        return [Problem("the run has met too few of the traces' bursts", "rare_input")]
    return []
