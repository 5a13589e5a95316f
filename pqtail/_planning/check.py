"""Deciding whether SLAs are met, at a confidence that survives many SLAs and many looks."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Unpack

from pqtail._errors import UnsupportedModelError
from pqtail._model import SLA, Model
from pqtail._model.model import check_stable
from pqtail._planning.answer import label, warn_if_flagged
from pqtail._planning.arguments import Keywords, resolve_slas, showing_options
from pqtail._planning.budget import Budget
from pqtail._planning.observations import Observation
from pqtail._planning.oracle import COARSE, FINEST, Oracle
from pqtail._planning.verdicts import Check, CheckRow, Verdict
from pqtail._results import Interval
from pqtail._results.flags import some_of

# After this many unreliable looks at an SLA, more precision is unlikely to cure them.
_MOST_UNRELIABLE = 5
# Each look starts afresh, so one that ran out of time is repeated only with this much more.
_RETRY_TIME = 1.5
# The half-width shrinks by a factor in this range from look to look: enough that the last look
# costs more than all before it, and not so much that a noisy distance to the limit overshoots.
_LEAST_GAIN, _MOST_GAIN = 2, 4
# An exact answer cannot be had in part, so it gets this share of the time left, not an equal one.
_EXACT_SHARE = 1 / 2
# A smaller error rate would round the confidence to 1.
_LEAST_RISK = 1e-12


@showing_options
def check(
    model: Model,
    slas: Iterable[SLA] | SLA | None = None,
    **options: Unpack[Keywords],
) -> Check:
    """Decide whether each SLA is met, sampling until it is clear or the budget ends.

    Every SLA gets a coarse look before any is refined, and no look takes more than its share of
    the time that is left.

    Parameters
    ----------
    model : Model
        The server and its classes.
    slas : SLA or iterable of SLA, optional
        By default ``model.slas``.
    method : {None, "exact", "auto", "ce", "ldp", "naive"} or CrossEntropy, optional
        By default `pqtail.exact` answers where it can vouch for the answer, and ``"auto"``
        simulates the rest. ``"exact"`` never simulates. Any method of `quantile` always does.
    rng : int or numpy.random.Generator, optional
        The result's ``seed`` repeats the call.
    rtol : float, optional
        Leave an SLA undecided once its quantile is known to this relative precision, by default
        1e-5.
    confidence : float, default 0.95
        The least probability that no verdict at all is wrong.
    max_seconds : float, default 60
        The time budget of the whole call.
    workers : int, optional
        Threads, as for `quantile`.
    executor : concurrent.futures.Executor, optional
        Runs the simulations' chunks, as for `quantile`.
    progress : bool or callable, default False
        True for a bar, or a callable that is given the call's `Progress` while it simulates,
        and ends the call by returning True.

    Returns
    -------
    Check
        The ``verdict``, and a row for each SLA. It is true only if all are met.

    Raises
    ------
    ModelError
        If there are no SLAs, or an argument is invalid.
    UnsupportedModelError
        If the method cannot serve the model.

    Warns
    -----
    AccuracyWarning
        If an SLA is left undecided.

    Examples
    --------
    >>> import pqtail as pq
    >>> model = pq.Model.from_rates([0.1, 0.2], [1, 1], names=["high", "low"])
    >>> result = pq.check(model, pq.SLA("low", p=0.999, limit=12))
    >>> result.verdict, round(result[0].value, 2)
    ('met', 11.54)
    """
    slas = resolve_slas(model, slas)
    check_stable(model)
    with Oracle(FINEST, options, slas) as oracle:
        oracle.tracker.expected = len(slas)
        trials = [_Trial(oracle, model, sla) for sla in slas]
        pending = []
        for trial in trials:
            with oracle.budget.portion(1 if trial is trials[-1] else _EXACT_SHARE):
                if not trial.solve_exactly():
                    pending.append(trial)
        risk = (1 - oracle.confidence) / max(len(pending), 1)
        while (sharing := _sharing(pending, oracle.budget)) and not oracle.over():
            oracle.tracker.expected = sum(trial.worth_a_look for trial in pending)
            trial = min(sharing, key=lambda each: each.looks)
            trial.look(risk, oracle.budget.share(len(sharing)))
        rows = tuple(trial.row() for trial in trials)
        verdicts = {row.verdict for row in rows}
        undecided = [trial for trial in trials if trial.verdict == "undecided"]
        worst_first: tuple[Verdict, ...] = ("violated", "undecided", "met")
        result = Check(
            model=model,
            verdict=next(verdict for verdict in worst_first if verdict in verdicts),
            rows=rows,
            converged=not undecided,
            reliable=all(row.reliable for row in rows),
            **oracle.record(_problems(undecided)),
        )
    warn_if_flagged(result)
    return result


def _sharing(trials: Iterable[_Trial], budget: Budget) -> list[_Trial]:
    """The trials that share the time left: as many as can each make use of an equal part."""
    sharing = [trial for trial in trials if trial.worth_a_look]
    while sharing:
        slowest = max(sharing, key=lambda each: each.least_seconds)
        if slowest.least_seconds <= budget.share(len(sharing)):
            break
        sharing.remove(slowest)
    return sharing


def _problems(undecided: Iterable[_Trial]) -> list[str]:
    """Why SLAs are undecided, giving each reason once."""
    labels: dict[str, list[str]] = {}
    for trial in undecided:
        labels.setdefault(trial.reason(), []).append(trial.label)
    return [f"Undecided: {some_of(names, '; ')}. {why}" for why, names in labels.items()]


class _Trial:
    """The looks at one SLA."""

    def __init__(self, oracle: Oracle, model: Model, sla: SLA) -> None:
        self._oracle, self._model, self._sla = oracle, model, sla
        self._observation: Observation | None = None
        self._rtol = max(COARSE, oracle.rtol)
        self.label = label(sla, model)
        self.looks = self._unreliable = 0
        #: The least time with which another look could tell more than those so far.
        self.least_seconds = 0.0
        self.verdict: Verdict = "undecided"
        self.worth_a_look = True

    def solve_exactly(self) -> bool:
        """Return whether that settles the matter. No simulation could beat the error bound."""
        if not self._oracle.may_use_exact:
            return False
        try:
            observation = self._oracle.exact(self._model, self._sla)
        except UnsupportedModelError as error:
            self._oracle.refused(error)
            return False
        if observation is None:
            return self._oracle.only_exact
        self._take(observation)
        self.worth_a_look = False
        return True

    def look(self, risk: float, seconds: float) -> None:
        """Simulate afresh. Look n spends 1 / (n (n + 1)) of the risk, and those sum to 1."""
        self.looks += 1
        confidence = 1 - max(risk / (self.looks * (self.looks + 1)), _LEAST_RISK)
        observation = self._oracle.simulate(
            self._model, self._sla, self._rtol, seconds, confidence=confidence, fresh=True
        )
        self._take(observation)
        self._unreliable += bool(observation.problems) and not observation.reliable
        if self.verdict != "undecided":
            self._oracle.settle(self._sla)
        elif observation.cut_short:
            self.least_seconds = _RETRY_TIME * seconds
            return
        reached, aim = self._rtol, self._rtol / _LEAST_GAIN
        if observation.reliable and observation.value:
            reached = (observation.high - observation.low) / (2 * observation.value)
            distance = abs(self._sla.limit / observation.value - 1)
            aim = min(max(distance / 2, reached / _MOST_GAIN), reached / _LEAST_GAIN, aim)
        finest = max(self._oracle.rtol, FINEST)
        self.worth_a_look = (
            self.verdict == "undecided"
            and (reached > finest or not observation.reliable)
            and self._unreliable < _MOST_UNRELIABLE
        )
        self._rtol = max(aim, finest)

    def _take(self, observation: Observation) -> None:
        if observation.reliable and observation.high <= self._sla.limit:
            self.verdict = "met"
        elif observation.reliable and observation.low > self._sla.limit:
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
        value = None if math.isnan(found) else found
        return CheckRow(
            sla=self._sla,
            verdict=self.verdict,
            value=value,
            ci=Interval(low, high),
            margin=None if value is None else 1 - value / self._sla.limit,
            method=observation.method if observation else None,
            reliable=observation.reliable if observation else False,
        )

    def reason(self) -> str:
        """Why the SLA is undecided."""
        observation = self._observation
        if observation and observation.problems and not observation.reliable:
            return f"The estimates are unreliable: {observation.problems}."
        if self.worth_a_look:
            return f"{self._oracle.ending} first."
        return "The limit is closer to the quantile than the precision can tell."
