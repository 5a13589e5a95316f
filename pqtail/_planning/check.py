"""Deciding whether SLAs are met, at a confidence that survives many SLAs and many looks."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Unpack

from pqtail._errors import UnsupportedModelError
from pqtail._model import SLA, Model
from pqtail._planning.gauge import (
    COARSE,
    FINEST,
    Gauge,
    Keywords,
    Reading,
    label,
    resolve_slas,
    warn_if_flagged,
)
from pqtail._planning.verdicts import Check, CheckRow, Verdict
from pqtail._results import Interval

_MOST_UNRELIABLE = 5


def check(
    model: Model,
    slas: Iterable[SLA] | SLA | None = None,
    **options: Unpack[Keywords],
) -> Check:
    """Decide whether each SLA is met, sampling until it is clear or the budget ends.

    Args:
        model: The queue.
        slas: `SLA` objects; by default ``model.slas``.

    Keyword Args:
        method: By default `pqtail.exact` answers where it can vouch for the answer, and
            ``"auto"`` simulates the rest. ``"exact"`` never simulates. Any method of `quantile`
            always does.
        rng: A seed or a NumPy ``Generator``.
        rtol: Leave an SLA undecided once its quantile is known to this relative precision. By
            default sampling goes on to the end of the budget.
        confidence: The least probability that no verdict at all is wrong; 0.95 by default.
        max_seconds: The time budget of the whole call; 60 by default.
        workers: Threads, as for `quantile`.
        executor: Runs the simulations' chunks, as for `quantile`.
        progress: True for a bar, or a callable that is given each simulation's `Progress`, and
            ends the whole call by returning True.
    """
    slas = resolve_slas(model, slas)
    with Gauge(FINEST, options) as gauge:
        trials = [_Trial(gauge, model, sla) for sla in slas]
        pending = [trial for trial in trials if not trial.solve_exactly()]
        risk = (1 - gauge.confidence) / max(len(pending), 1)
        while pending and not gauge.over():
            for trial in pending:
                if not gauge.over():
                    trial.look(risk, last=trial is pending[-1])
            pending = [trial for trial in pending if trial.worth_a_look]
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
            **gauge.record([trial.problem() for trial in undecided]),
        )
    warn_if_flagged(result)
    return result


class _Trial:
    """The looks at one SLA."""

    def __init__(self, gauge: Gauge, model: Model, sla: SLA) -> None:
        self._gauge, self._model, self._sla = gauge, model, sla
        self._reading: Reading | None = None
        self._rtol = max(COARSE, gauge.rtol)
        self._looks = self._unreliable = 0
        self.verdict: Verdict = "undecided"
        self.worth_a_look = True

    def solve_exactly(self) -> bool:
        """Return whether that settles the matter. No simulation could beat the error bound."""
        if not self._gauge.may_use_exact:
            return False
        if self._gauge.over(exact=True):
            return True
        try:
            self._take(self._gauge.exact(self._model, self._sla))
        except UnsupportedModelError as error:
            self._gauge.refused(error)
            return False
        self.worth_a_look = False
        return True

    def look(self, risk: float, *, last: bool) -> None:
        """Simulate afresh. Look n spends 1 / (n (n + 1)) of the risk, and those sum to 1."""
        self._looks += 1
        confidence = 1 - max(risk / (self._looks * (self._looks + 1)), 1e-12)
        reading = self._gauge.simulate(
            self._model, self._sla, self._rtol, last=last, confidence=confidence, fresh=True
        )
        self._take(reading)
        self._unreliable += bool(reading.problems) and not reading.reliable
        reached, aim = self._rtol, self._rtol / 2
        if reading.reliable and reading.value:
            reached = (reading.high - reading.low) / (2 * reading.value)
            distance = abs(self._sla.limit / reading.value - 1)
            aim = min(max(distance / 2, reached / 4), reached / 2, aim)
        finest = max(self._gauge.rtol, FINEST)
        self.worth_a_look = (
            self.verdict == "undecided"
            and (reached > finest or not reading.reliable)
            and self._unreliable < _MOST_UNRELIABLE
        )
        self._rtol = max(aim, finest)

    def _take(self, reading: Reading) -> None:
        if reading.reliable and reading.high <= self._sla.limit:
            self.verdict = "met"
        elif reading.reliable and reading.low > self._sla.limit:
            self.verdict = "violated"
        if self.verdict != "undecided" or not self._reading:
            self._reading = reading
        else:
            self._reading = min(
                reading, self._reading, key=lambda each: (not each.reliable, each.high - each.low)
            )

    def row(self) -> CheckRow:
        reading = self._reading
        value = reading.value if reading and math.isfinite(reading.value) else None
        return CheckRow(
            sla=self._sla,
            verdict=self.verdict,
            value=value,
            ci=Interval(reading.low, reading.high) if reading else Interval(0.0, math.inf),
            margin=None if value is None else 1 - value / self._sla.limit,
            method=reading.method if reading else None,
            reliable=reading.reliable if reading else False,
        )

    def problem(self) -> str:
        """Why the SLA is undecided."""
        reading = self._reading
        if reading and reading.problems and not reading.reliable:
            why = f"Its estimates are unreliable: {reading.problems}."
        elif self.worth_a_look:
            why = f"{self._gauge.ending} first."
        else:
            why = "The limit is closer to the quantile than the precision can tell."
        return f"Undecided: {label(self._sla, self._model)}. {why}"
