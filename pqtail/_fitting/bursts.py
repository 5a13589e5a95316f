"""Fits an arrival process to the timestamps of a capture."""

import math
import os
import time
import warnings
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pqtail._errors import AccuracyWarning, ModelError
from pqtail._estimate.evidence import busiest_quarter
from pqtail._estimate.options import MAX_SECONDS, Watcher, check_options
from pqtail._estimate.progress import Reporter
from pqtail._files.reading import Amounts, Times, Wanted
from pqtail._files.text.cells import unit_ratio
from pqtail._files.text.decoding import FilePath
from pqtail._files.text.selection import Selection, Where
from pqtail._files.timestamps import are_finer_than_seconds, read_timestamps
from pqtail._fitting.burst_checks import Check
from pqtail._fitting.candidates import MIN_SWINGS, Candidate, Candidates
from pqtail._fitting.captures import Capture
from pqtail._model import MMPP, Arrivals, Periodic, Poisson, Trace, check_number
from pqtail._model.checks import Numbers, check_array, check_count
from pqtail._model.traces import order_of, times_from_array
from pqtail._model.units import SIZE

MIN_ARRIVALS = 100
MAX_PHASES = 8

_UNITS = ("ps", "ns", "us", "ms", "s", "min", "h", "d")
#: A later candidate is less simple, so its misfit must be smaller by this log.
_MARGIN = 0.05
#: For the progress: about the steps of a search that tries every candidate.
_USUAL_TICKS = 1500


@dataclass(frozen=True, kw_only=True)
class BurstFit:
    """An arrival process fitted to a capture, and how well it fits. ``str`` gives a report.

    `fit_bursts` returns it.

    Attributes
    ----------
    arrivals : Poisson, OnOff, MMPP, Batch, Periodic or Renewal
        The process, with the capture's mean rate, for a `JobClass` that has the capture's sizes.
        If the fit is poor, it says so as its ``poor_fit``, and every estimate is flagged.
    count : int
        The number of timestamps.
    checks : tuple
        Named tuples ``(name, observed, fitted, low, high, passed)``: a delay of the replayed
        capture in mean jobs, the model's, and its 95% range over simulated captures.
    problems : tuple of str
        Sentences that say why the fit is poor; empty if it is good.
    time_unit : str or None
        The unit of time of ``arrivals``, if the capture states its own.
    sizes : str or None
        Where the jobs' sizes came from. If None, the checks took all jobs to be equal.
    verdict : {"good", "poor"}
        Whether the process is free of ``problems``.

    Examples
    --------
    Evenly spaced arrivals are those of one periodic flow.

    >>> import pqtail as pq
    >>> fit = pq.fit_bursts(range(500), max_phases=2)
    >>> fit.count, fit.arrivals, fit.verdict
    (500, Periodic(period=1.0, flows=1), 'good')
    """

    arrivals: Arrivals
    count: int
    checks: tuple[Check, ...]
    problems: tuple[str, ...]
    time_unit: str | None = None
    sizes: str | None = None

    @property
    def verdict(self) -> str:
        """``"good"`` if the capture does not contradict the process, and ``"poor"`` otherwise."""
        return "poor" if self.problems else "good"

    def __str__(self) -> str:
        from pqtail._results.render import plain, text_table

        process = type(self.arrivals).__name__
        if isinstance(self.arrivals, MMPP):
            process += f" of {len(self.arrivals.rates)} phases"
        rows = [
            [
                c.name,
                f"{c.observed:.3g}",
                f"{c.fitted:.3g}",
                f"{c.low:.3g} to {c.high:.3g}",
                "yes" if c.passed else "no",
            ]
            for c in self.checks
        ]
        per = f" /{self.time_unit}" if self.time_unit else ""
        title = f"{process}, rate {self.arrivals.rate:.6g}{per}, from {self.count:,} arrivals"
        table = text_table(["delay, in mean jobs", "replay", "model", "95% range", "fits"], rows)
        if isinstance(self.arrivals, Periodic):
            flows, unit = self.arrivals.flows, f" {self.time_unit}" if self.time_unit else ""
            title += (
                f"\nThe capture is periodic: {flows:,} flow{'s' * (flows > 1)}, "
                f"with a period of {self.arrivals.period:.6g}{unit}."
            )
        sizes = "The jobs were taken to be equal. If they are not, give their sizes."
        if self.sizes:
            sizes = f"The jobs' sizes are {plain(self.sizes)}; give the class their law."
        return "\n".join([title, table, sizes, f"The fit is {self.verdict}.", *self.problems])


def fit_bursts(
    timestamps: Numbers | FilePath | Trace,
    *,
    column: str | int | None = None,
    scale: float | None = None,
    max_phases: int = 4,
    rng: int | np.random.Generator | None = 0,
    sizes: Numbers | str | int | None = None,
    max_seconds: float = MAX_SECONDS,
    progress: Watcher = False,
    where: Where = None,
    direction: str | None = None,
    sheet: str | None = None,
    blanks: str | None = None,
    hidden: str | None = None,
) -> BurstFit:
    """Fit an arrival process to the times at which jobs arrived, and say how well it fits.

    Periodic flows and bursts, the likeliest Markov-modulated process, batches and paced gaps are
    tried in turn; then sums of on-off sources that are matched to the capture's own delays. Each
    is checked by its queue against the replayed capture's, sizes included. The first that passes
    is returned, or else the closest.
    A good verdict says that the capture does not contradict the model, not that no rarer, larger
    burst exists.

    Parameters
    ----------
    timestamps : array_like, str, path-like or Trace
        At least 100 rising times, or a file of them: a pcap or pcapng capture, tcpdump's text, a
        JMeter log, or a table such as a Wireshark CSV export. Captures, dates, times of day and
        NumPy's ``datetime64`` count as seconds. Other numbers keep their unit.
    column : str or int, optional
        The file's column, by heading or position from 0; by default the one headed "time". For a
        capture, an interface.
    scale : float, optional
        A factor on the times, by default 1: ``1e6`` takes seconds to a model in microseconds.
    max_phases : int, default 4
        The most phases to try, from 1 to 8. Use 2 for at most an `OnOff` or a two-phase `MMPP`.
    rng : int, numpy.random.Generator or None, default 0
        A seed or generator for the simulated captures, and for separating equal timestamps.
    sizes : array_like, str or int, optional
        The jobs' sizes or durations, in any unit; for a file, their column. By default those that
        the file plainly has.
    max_seconds : float, default 60
        The time after which the best process so far is returned, as a poor fit.
    progress : bool or callable, default False
        As for `quantile`.
    where, direction, sheet, blanks, hidden
        Which rows to keep, as for `read_distribution`.

    Returns
    -------
    BurstFit
        The process as ``arrivals``, and the checks behind its ``verdict``.

    Raises
    ------
    ModelError
        If the file is unreadable or ambiguous, or the times are too few or do not rise.

    Warns
    -----
    AccuracyWarning
        If the file reports lost packets or is cut short, or if its times are not in seconds and
        ``scale`` is not given.

    Examples
    --------
    >>> import numpy as np
    >>> import pqtail as pq
    >>> times = np.random.default_rng(1).exponential(0.5, size=2000).cumsum()
    >>> fit = pq.fit_bursts(times, max_phases=2)
    >>> type(fit.arrivals).__name__, round(fit.arrivals.rate), fit.verdict
    ('Poisson', 2, 'good')
    """
    pace = Pace(max_seconds, progress)
    rows = {
        "where": where,
        "direction": direction,
        "sheet": sheet,
        "blanks": blanks,
        "hidden": hidden,
    }
    times = read_capture(timestamps, column, sizes, Selection.of(rows))
    if scale is None and times.unit and (seconds := unit_ratio(times.unit, "s")) != 1:
        times = times.doubting(
            f"The times are in {times.unit}, and so is the fit; set scale to {seconds:g} for "
            "seconds, or to 1 to keep them."
        )
    elif scale is None and are_finer_than_seconds(times):
        times = times.doubting(
            "The times are too large to be seconds, and the fit is in their unit; set scale, as "
            "to 0.001 for milliseconds."
        )
    return fit_times(times, 1.0 if scale is None else scale, pace, max_phases=max_phases, rng=rng)


def read_capture(source: Any, column: object, sizes: Any, selection: Selection) -> Times:
    """With the jobs' sizes or durations, if they are given or the file plainly has them."""
    if isinstance(source, Trace):
        if column is not None or sizes is not None:
            raise ModelError("column and sizes do not apply to a Trace, which has its own")
        selection.forbid("a Trace", *vars(selection))
        amounts = Amounts(source._amounts, SIZE, "", "those of the trace")
        return Times(source.times, source.time_unit or "", amounts=amounts)
    if isinstance(source, str | os.PathLike):
        if sizes is not None:
            return read_timestamps(source, column, Wanted(SIZE, sizes), selection)
        with suppress(ModelError):
            return read_timestamps(source, column, Wanted(None, None), selection)
    times = read_timestamps(source, column, None, selection)
    if sizes is None:
        return times
    if (values := check_array("sizes", sizes)).size != times.values.size:
        raise ModelError(f"timestamps has {times.values.size:,} entries and sizes {values.size:,}")
    order = order_of(times_from_array("timestamps", source)[0])
    values = values if order is None else values[order]
    return replace(times, amounts=Amounts(values, SIZE, "", "those given"))


class _StoppedError(Exception):
    """The time is up, or the caller has cancelled."""


class Pace:
    """The budget and the progress of one fit."""

    def __init__(self, max_seconds: object = MAX_SECONDS, progress: Watcher = False) -> None:
        options = check_options(0.5, max_seconds=max_seconds, progress=progress)
        self._deadline, self._ticks = time.monotonic() + options.max_seconds, 0
        self._reporter = Reporter(options.progress)
        #: Why the search was cut short.
        self.ending = ""

    def tick(self) -> None:
        self._ticks += 1
        if self._report(-math.expm1(-self._ticks / _USUAL_TICKS)):
            self.ending = "The fit was cancelled before it was done."
        elif time.monotonic() > self._deadline:
            self.ending = "The time ran out before the fit was done; raise max_seconds."
        if self.ending:
            raise _StoppedError

    def close(self) -> None:
        if not self.ending:
            self._report(1.0, last=True)
        self._reporter.close()

    def _report(self, fraction: float, *, last: bool = False) -> bool:
        state = {"job_class": "fit", "cycles": 0, "fraction": fraction, "estimate": None}
        return self._reporter.report(state.copy, last=last)


def fit_times(
    times: Times,
    scale: float,
    pace: Pace,
    *,
    max_phases: int = 4,
    rng: int | np.random.Generator | None = 0,
) -> BurstFit:
    """Like `fit_bursts`, for times that have been read."""
    scale = check_number("scale", scale)
    max_phases = check_count("max_phases", max_phases, MAX_PHASES)
    try:
        random = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ModelError("rng must be a whole number from 0, a Generator or None") from None
    values, amounts = times.values, times.amounts
    if (distinct := np.count_nonzero(np.diff(values)) + bool(values.size)) < MIN_ARRIVALS:
        raise ModelError(f"timestamps needs {MIN_ARRIVALS} different times, not {distinct}")
    if amounts and not amounts.values.any():
        raise ModelError(f"the sizes are all 0 ({amounts.source}); set sizes to others")
    rate = (values.size - 1) / (float(values[-1]) * scale)
    rate = check_number("the rate of the timestamps", rate)
    capture, best = Capture.of(values, amounts.values if amounts else None), None
    with closing(pace), suppress(_StoppedError):
        for each in Candidates(capture, rate, random, pace.tick).of(max_phases):
            if best is None or not each.misfit or each.misfit < best.misfit - _MARGIN:
                best = each
            if not best.misfit:
                break
    best = best or Candidate(Poisson(rate=rate), ())
    problems = (*_problems(best, capture), *filter(None, [pace.ending]))
    for doubt in times.doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)
    units = (x for x in _UNITS if times.unit and math.isclose(unit_ratio(times.unit, x), scale))
    return BurstFit(
        arrivals=replace(best.arrivals, poor_fit=" ".join(problems)),
        count=values.size,
        checks=best.checks,
        problems=problems,
        time_unit=next(units, None),
        sizes=amounts.source if amounts else None,
    )


def _problems(fit: Candidate, capture: Capture) -> list[str]:
    problems = []
    for low, verb, effect in ((True, "understates", "short"), (False, "overstates", "long")):
        failed = [c for c in fit.checks if not c.passed and (c.fitted < c.observed) == low]
        if failed:
            worst = max(failed, key=lambda check: check.misfit)
            problems.append(
                f"The model {verb} the {worst.name} by a factor of {worst.misfit:.1f}, "
                f"so its delays may be too {effect}."
            )
    totals = np.r_[0.0, np.cumsum(capture.sizes)]
    if trend := busiest_quarter(capture.times, totals, capture.times.size):
        problems.append(
            f"The capture has a trend, such as a daily cycle: its busiest quarter has "
            f"{trend[0]:.2g} times the mean load. Use only its busiest steady part."
        )
    elif fit.swings < MIN_SWINGS:
        problems.append(
            f"The capture holds fewer than {MIN_SWINGS} of the model's slowest swings, too few to "
            "tell them from a trend. Use a longer capture, or only its busiest steady part."
        )
    return problems
