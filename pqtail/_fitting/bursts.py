"""Fits an arrival process to the timestamps of a capture."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from pqtail._errors import AccuracyWarning, ModelError
from pqtail._files.reading import Times
from pqtail._files.text.cells import unit_ratio
from pqtail._files.text.decoding import FilePath
from pqtail._files.timestamps import are_finer_than_seconds, read_timestamps
from pqtail._fitting.burst_checks import Check, run_checks
from pqtail._fitting.dispersion_fit import fit_dispersion
from pqtail._fitting.mmpp_fit import Fit, Floats, fit_phases
from pqtail._fitting.periods import periodic_flows
from pqtail._model import (
    MMPP,
    Arrivals,
    Batch,
    Discrete,
    OnOff,
    Periodic,
    Poisson,
    check_number,
    stationary,
)
from pqtail._model.checks import Numbers, check_count

MIN_ARRIVALS = 100
MAX_PHASES = 8

_SAMPLE, _STRETCHES = 20_000, 10  # A longer capture is fitted on evenly spaced stretches.
_CHECKED = 100_000
_MIN_SWINGS = 10
_UNITS = ("ps", "ns", "us", "ms", "s", "min", "h", "d")


@dataclass(frozen=True, kw_only=True)
class BurstFit:
    """An arrival process fitted to a capture, and how well it fits. ``str`` gives a report.

    `fit_bursts` returns it.

    Attributes
    ----------
    arrivals : Poisson, OnOff, MMPP, Batch or Periodic
        The process, with the capture's mean rate, for a `JobClass`.
    count : int
        The number of timestamps.
    checks : tuple
        Named tuples ``(name, observed, fitted, low, high, passed)``: a statistic of the capture,
        and its median and 95% range over captures simulated from ``arrivals``.
    problems : tuple of str
        Sentences that say why the fit is poor; empty if it is good.
    time_unit : str or None
        The unit of time of ``arrivals``, if the capture states its own.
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

    @property
    def verdict(self) -> str:
        """``"good"`` if the capture does not contradict the process, and ``"poor"`` otherwise."""
        return "poor" if self.problems else "good"

    def __str__(self) -> str:
        from pqtail._results.render import text_table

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
        table = text_table(["statistic", "capture", "model", "95% range", "fits"], rows)
        if isinstance(self.arrivals, Periodic):
            flows, unit = self.arrivals.flows, f" {self.time_unit}" if self.time_unit else ""
            title += (
                f"\nThe capture is periodic: {flows:,} flow{'s' * (flows > 1)}, "
                f"with a period of {self.arrivals.period:.6g}{unit}."
            )
        return "\n".join([title, table, f"The fit is {self.verdict}.", *self.problems])


def fit_bursts(
    timestamps: Numbers | FilePath,
    *,
    column: str | int | None = None,
    scale: float | None = None,
    max_phases: int = 4,
    rng: int | np.random.Generator | None = 0,
) -> BurstFit:
    """Fit an arrival process to the times at which jobs arrived, and say how well it fits.

    A capture of periodic flows is recognised as one. Otherwise,
    Poisson, on-off and Markov-modulated processes are fitted by maximum likelihood, and the
    Bayesian information criterion picks one. Where timestamps coincide, batches are tried too.
    The capture is then compared with captures simulated from the result. If they disagree, sums
    of on-off sources are matched to its index of dispersion, and the closest of all is returned.
    A good verdict says that the capture does not contradict the model, not that no rarer, larger
    burst exists.

    Parameters
    ----------
    timestamps : array_like, str or path-like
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
    times = read_timestamps(timestamps, column)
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
    return fit_times(times, 1.0 if scale is None else scale, max_phases=max_phases, rng=rng)


def fit_times(
    times: Times, scale: float, *, max_phases: int = 4, rng: int | np.random.Generator | None = 0
) -> BurstFit:
    """Like `fit_bursts`, for times that have been read."""
    scale, max_phases = (
        check_number("scale", scale),
        check_count("max_phases", max_phases, MAX_PHASES),
    )
    try:
        random = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ModelError("rng must be a whole number from 0, a Generator or None") from None
    fit = _best_fit(times.values, scale, max_phases, random)
    for doubt in times.doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)
    units = (x for x in _UNITS if times.unit and math.isclose(unit_ratio(times.unit, x), scale))
    return replace(fit, time_unit=next(units, None))


def _best_fit(
    times: Floats, scale: float, max_phases: int, random: np.random.Generator
) -> BurstFit:
    distinct, sizes = np.unique(times, return_counts=True)
    if distinct.size < MIN_ARRIVALS:
        raise ModelError(f"timestamps needs {MIN_ARRIVALS} different times, not {distinct.size}")
    rate = check_number("the rate of the timestamps", (times.size - 1) / (float(times[-1]) * scale))
    if flows := periodic_flows(times):
        period = float(np.median(times[flows:] - times[:-flows])) * scale
        return _checked(Periodic(period=period, flows=flows), times, random)
    # Equal times may only show a coarse clock, so spread them over one tick.
    ticks = np.diff(distinct).min() * random.random(times.size) if sizes.max() > 1 else 0
    spread = np.sort(times + ticks)
    gaps = _stretches(np.diff(spread), _SAMPLE)
    fit = min(fit_phases(gaps / gaps.mean(), max_phases), key=lambda f: f.penalised(gaps.size))
    candidates = [_judged(fit, rate, spread, random)]
    if distinct.size < 0.99 * times.size and fit.rates.size > 1:
        # Batches are the simpler account, so they win a tie.
        candidates.insert(0, _checked(_batch(sizes[1:-1], rate), times, random))
    best = min(candidates, key=_misfit)
    if _misfit(best) == 1:
        return best
    matched = (_judged(each, rate, spread, random) for each in fit_dispersion(spread, max_phases))
    rival = min(matched, key=_misfit, default=best)
    return rival if 1.1 * _misfit(rival) < _misfit(best) else best  # More phases must earn it.


def _misfit(fit: BurstFit) -> float:
    """Return 1 if every check passes, and otherwise the largest factor between the two sides."""
    return 1 if all(c.passed for c in fit.checks) else max(c.misfit for c in fit.checks)


def _stretches(gaps: Floats, most: int) -> Floats:
    if gaps.size <= most:
        return gaps
    length = most // _STRETCHES
    starts = np.linspace(0, gaps.size - length, _STRETCHES).astype(np.int64)
    return np.concatenate([gaps[start : start + length] for start in starts])


def _process(fit: Fit, rate: float) -> Arrivals:
    """Return the fit as a process, with its clock set to give exactly ``rate``."""
    if fit.rates.size == 1:
        return Poisson(rate=rate)
    rates = np.where(fit.rates < 1e-12, 0, fit.rates)
    pace = rate / MMPP(rates=rates, generator=fit.generator).rate
    order = np.argsort(-rates)
    generator = fit.generator[np.ix_(order, order)] * pace
    if rates.size == 2 and rates.min() == 0:
        return OnOff(rate=rate, mean_on=1 / generator[0, 1], mean_off=1 / generator[1, 0])
    return MMPP(rates=rates[order] * pace, generator=generator)


def _batch(sizes: Numbers, rate: float) -> Batch:
    values, counts = np.unique(np.asarray(sizes), return_counts=True)
    if values.size == 1:
        return Batch(rate=rate, size=int(values[0]))
    return Batch(rate=rate, size=Discrete(values=values, probs=counts / counts.sum()))


def _judged(fit: Fit, rate: float, times: Floats, rng: np.random.Generator) -> BurstFit:
    """Check a modulated process, and that the capture is long enough to have shown its phases."""
    result = _checked(_process(fit, rate), times, rng)
    if fit.rates.size == 1:
        return result
    entries = stationary(fit.generator) * fit.moves.sum(axis=1)
    slowest = np.sort(-np.linalg.eigvals(fit.generator).real)[1]
    swings = times.size * min(entries.min(), slowest / 4)  # An even on-off cycle lasts 4 memories.
    if swings >= _MIN_SWINGS:
        return result
    problem = (
        f"The capture holds fewer than {_MIN_SWINGS} of the model's slowest swings, too few to "
        "tell them from a trend. Use a longer capture, or only its busiest steady part."
    )
    return replace(result, problems=(*result.problems, problem))


def _checked(arrivals: Arrivals, times: Floats, rng: np.random.Generator) -> BurstFit:
    problems: tuple[str, ...] = ()
    checked = np.concatenate([[0], _stretches(np.diff(times), _CHECKED).cumsum()])
    checks = run_checks(arrivals, checked, rng)
    for low, verb, effect in ((True, "understates", "short"), (False, "overstates", "long")):
        failed = [c for c in checks if not c.passed and (c.fitted < c.observed) == low]
        if failed:
            worst = max(failed, key=lambda check: check.misfit)
            problems += (
                f"The model {verb} the {worst.name} by a factor of {worst.misfit:.1f}, "
                f"so its delays may be too {effect}.",
            )
    return BurstFit(arrivals=arrivals, count=times.size, checks=checks, problems=problems)
