"""Looks at SLAs, ever finer, until each is decided."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from pqtail._errors import UnsupportedModelError
from pqtail._estimate.sides import is_in_sight, suits_batches
from pqtail._model import SLA, Subject
from pqtail._planning.answer import label
from pqtail._planning.budget import Budget
from pqtail._planning.observations import COARSE, Observation
from pqtail._planning.oracle import FINEST, RETRY_TIME, Oracle
from pqtail._planning.screens import has_screening, proved_bound, screen
from pqtail._planning.verdicts import CheckRow, Verdict
from pqtail._results import Interval

# After this many unreliable looks or loose bounds, more precision is unlikely to cure them.
_MOST_UNRELIABLE = 5
# A glance's precision: in a large pool, a server moves the share of late jobs by a tenth or more.
_GLANCE = 0.12
# The half-width shrinks by a factor in this range from look to look: enough that the last look
# costs more than all before it, and not so much that a noisy distance to the limit overshoots.
_LEAST_GAIN, _MOST_GAIN = 2, 4
# An exact answer cannot be had in part, so it gets this share of the time left, not an equal one.
_EXACT_SHARE = 1 / 2
# The share of the risk that goes to the screening run.
_SCREENING_RISK = 0.1
# A smaller error rate would round the confidence to 1.
_LEAST_RISK = 1e-12


def decide(
    oracle: Oracle,
    model: Subject,
    slas: Sequence[SLA],
    risk: float,
    *,
    all_of: bool = True,
    glance: bool = False,
) -> list[Trial]:
    """Look until each SLA is decided, or unless ``all_of`` until one is violated.

    ``risk`` is the chance of any wrong verdict. A ``glance`` is one rough look at each.
    """

    def ended() -> bool:
        return not all_of and any(trial.verdict == "violated" for trial in trials)

    oracle.tracker.expected = len(slas)
    trials = [Trial(oracle, model, sla, shown=all_of) for sla in slas]
    pending = []
    for trial in trials:
        with oracle.budget.portion(1 if trial is trials[-1] else _EXACT_SHARE):
            if not ended() and not trial.solve_exactly():
                pending.append(trial)
    risk /= max(len(pending), 1)
    if pending and not ended() and has_screening(oracle, model):
        screening = max(_SCREENING_RISK * risk, _LEAST_RISK)
        refuted = screen(oracle, model, [trial.sla for trial in pending], screening)
        risk *= 1 - _SCREENING_RISK
        for trial in pending:
            if trial.sla in refuted:
                trial.settle(refuted[trial.sla])
    while not ended() and (sharing := _sharing(pending, oracle.budget)) and not oracle.over():
        oracle.tracker.expected = sum(trial.worth_a_look for trial in pending)
        trial = min(sharing, key=lambda each: each.looks)
        trial.look(risk, oracle.budget.share(len(sharing)), glance=glance)
    return trials


def _sharing(trials: Iterable[Trial], budget: Budget) -> list[Trial]:
    """The trials that share the time left: as many as can each make use of an equal part."""
    sharing = [trial for trial in trials if trial.worth_a_look]
    while sharing:
        slowest = max(sharing, key=lambda each: each.least_seconds)
        if slowest.least_seconds <= budget.share(len(sharing)):
            break
        sharing.remove(slowest)
    return sharing


class Trial:
    """The looks at one SLA."""

    def __init__(self, oracle: Oracle, model: Subject, sla: SLA, *, shown: bool = True) -> None:
        self._oracle, self._model, self.sla = oracle, model, sla
        #: Whether it simulates the share of late jobs, as no quantile is to be ``shown``.
        self._by_share = (
            not shown
            and oracle.may_use_bounds
            and suits_batches(model, sla.tail, sla.metric)
            and is_in_sight(model, sla.job_class, sla.limit, sla.tail)
        )
        self._observation: Observation | None = None
        self._rtol = max(COARSE, oracle.rtol)
        self.label = label(sla, model)
        self.looks = self._unreliable = 0
        #: The least time with which another look could tell more than those so far.
        self.least_seconds = 0.0
        self.verdict: Verdict = "undecided"
        self.worth_a_look = True

    def solve_exactly(self) -> bool:
        """Or by a proved bound. Returns whether that leaves nothing for simulation to tell."""
        if not self._oracle.may_use_exact:
            return False
        try:
            observation = self._oracle.exact(self._model, self.sla)
        except UnsupportedModelError as error:
            self._oracle.refused(error)
            observation = proved_bound(self._oracle, self._model, self.sla)
        if observation is None:
            return self._oracle.only_exact
        self.settle(observation)
        return True

    def settle(self, observation: Observation) -> None:
        """By one that no other look could better."""
        self._take(observation, self.sla.limit)
        self.worth_a_look = False

    def look(self, risk: float, seconds: float, *, glance: bool = False) -> None:
        """Simulate afresh. Look n spends 1 / (n (n + 1)) of the risk, and those sum to 1."""
        self.looks += 1
        self._rtol = max(self._rtol, _GLANCE * glance)
        confidence = 1 - max(risk / (self.looks * (self.looks + 1)), _LEAST_RISK)
        observation = self._oracle.simulate(
            self._model,
            self.sla,
            self._rtol,
            seconds,
            confidence=confidence,
            fresh=True,
            probability=self._by_share,
            verdict=True,
        )
        limit = self.sla.tail if self._by_share else self.sla.limit
        self._take(observation, limit)
        self._unreliable += bool(observation.complaint)
        if self.verdict != "undecided":
            self._oracle.settle(self.sla)
        elif observation.cut_short:
            self.least_seconds = RETRY_TIME * seconds
            return
        reached, aim = self._rtol, self._rtol / _LEAST_GAIN
        if observation.reliable and observation.value > 0:
            reached = (observation.high - observation.low) / (2 * observation.value)
            distance = abs(limit / observation.value - 1)
            aim = min(max(distance / 2, reached / _MOST_GAIN), reached / _LEAST_GAIN, aim)
        finest = max(self._oracle.rtol, FINEST)
        self.worth_a_look = (
            self.verdict == "undecided"
            and (reached > finest or not observation.reliable)
            and self._unreliable < _MOST_UNRELIABLE
            and not glance
        )
        self._rtol = max(aim, finest)

    def _take(self, observation: Observation, limit: float) -> None:
        if observation.reliable and observation.high <= limit:
            self.verdict = "met"
        elif observation.reliable and observation.low > limit:
            self.verdict = "violated"
        if self.verdict != "undecided" or not self._observation:
            self._observation = observation
        else:
            self._observation = min(
                observation,
                self._observation,
                key=lambda each: (not each.reliable, math.isnan(each.value), each.high - each.low),
            )

    def row(self) -> CheckRow:
        observation = self._observation
        found, low, high = math.nan, 0.0, math.inf
        if observation:
            found, low, high = observation.true or observation[:3]
        most = found
        if self.sla.loss and found == 0:  # Only the upper end says how much is spared.
            found, most = found if high <= self.sla.limit else math.nan, high
        value = None if math.isnan(found) else found
        return CheckRow(
            sla=self.sla,
            verdict=self.verdict,
            value=value,
            ci=Interval(low, high),
            margin=None if value is None else 1 - most / self.sla.limit,
            method=observation.method if observation else None,
            reliable=observation.reliable if observation else False,
        )

    def reason(self) -> str:
        """Why the SLA is undecided."""
        observation = self._observation
        if observation and observation.problems and not observation.reliable:
            return f"The estimates are unreliable: {observation.problems}."
        if observation and observation.complaint:
            return observation.complaint
        if self.worth_a_look:
            return f"{self._oracle.ending} first."
        return "The limit is closer to the quantile than the precision can tell."
