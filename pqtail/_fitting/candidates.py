"""The processes that a capture may follow, the simplest first, each with its checks."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pqtail._fitting.burst_checks import Check, run_checks
from pqtail._fitting.captures import Capture
from pqtail._fitting.mmpp_fit import Fit, Floats, Tick, fit_phases
from pqtail._fitting.periods import periodic_flows
from pqtail._fitting.queue_fit import fit_queue
from pqtail._model import (
    MMPP,
    Arrivals,
    Batch,
    Discrete,
    Gamma,
    OnOff,
    Periodic,
    Poisson,
    Renewal,
    stationary,
)
from pqtail._model.arrivals import MAX_BATCH

_SAMPLE, _STRETCHES = 20_000, 10  # Likelihood reads evenly spaced stretches of a longer capture.
MIN_SWINGS = 10
#: Jobs come together if their gap is under this share of the mean. Such batches are tried if they
#: hold so many jobs on average, and there are so many of them.
_TOGETHER, _LEAST_BATCH, _FEWEST_BATCHES = 0.05, 1.5, 20
#: Gaps are paced if their squared coefficient of variation is under this.
_PACED = 0.8


class Candidate(NamedTuple):
    arrivals: Arrivals
    checks: tuple[Check, ...]
    #: How many of its slowest swings the capture holds.
    swings: float = math.inf

    @property
    def misfit(self) -> float:
        """0 if every check passes, and otherwise the root mean square of their factors' logs."""
        if all(check.passed for check in self.checks):
            return 0.0
        return math.sqrt(np.mean([math.log(check.misfit) ** 2 for check in self.checks]))


class Candidates:
    """Of mean rate ``rate``."""

    def __init__(self, capture: Capture, rate: float, rng: np.random.Generator, tick: Tick) -> None:
        self._capture, self._rate, self._rng, self._tick = capture, rate, rng, tick
        times = capture.times
        distinct, self._ties = np.unique(times, return_counts=True)
        self._spread = capture
        if distinct.size < times.size:  # That may only show a coarse clock.
            spread = np.sort(times + np.diff(distinct).min() * rng.random(times.size))
            self._spread = Capture.of(spread, capture.sizes)

    def of(self, max_phases: int) -> Iterator[Candidate]:
        times, rate = self._capture.times, self._rate
        if flows := periodic_flows(times):
            period = float(np.median(times[flows:] - times[:-flows])) / rate
            yield self._checked(Periodic(period=period, flows=flows), self._capture)
        starts = np.flatnonzero(np.diff(times, prepend=-math.inf) > _TOGETHER)
        batches = np.diff(starts)[1:]
        batched = batches.size >= _FEWEST_BATCHES and batches.mean() >= _LEAST_BATCH
        if batched and (flows := periodic_flows(times[starts])):
            burst = min(round(float(batches.mean())), MAX_BATCH)
            frames = Periodic(period=flows * burst / rate, flows=flows, burst=burst)
            yield self._checked(frames, self._capture)
        gaps = _stretches(np.diff(self._spread.times), _SAMPLE)
        fits = fit_phases(gaps / gaps.mean(), max_phases, self._tick)
        likeliest = min(fits, key=lambda fit: fit.penalised(gaps.size))
        tied = self._ties.size < 0.99 * times.size and likeliest.rates.size > 1
        if tied:
            yield from self._batches(self._ties[1:-1])
        yield self._modulated(likeliest)
        if batched and not tied:
            yield from self._batches(batches)
        if 0 < (variation := float(np.diff(times).var())) < _PACED:
            paced = Renewal(gaps=Gamma(shape=min(1 / variation, 1e6), mean=1 / rate))
            yield self._checked(paced, self._capture)
        for sources in range(1, max_phases.bit_length()):
            yield self._modulated(fit_queue(self._spread, sources, self._rng, self._tick))

    def _checked(self, arrivals: Arrivals, capture: Capture) -> Candidate:
        return Candidate(arrivals, run_checks(arrivals, capture, self._rng, self._tick))

    def _batches(self, sizes: np.ndarray) -> Iterator[Candidate]:
        values, counts = np.unique(sizes, return_counts=True)
        if values[-1] <= MAX_BATCH:
            law = Discrete(values=values, probs=counts / counts.sum())
            size = int(values[0]) if values.size == 1 else law
            yield self._checked(Batch(rate=self._rate, size=size), self._capture)

    def _modulated(self, fit: Fit) -> Candidate:
        found = self._checked(_process(fit, self._rate), self._spread)
        if fit.rates.size == 1:
            return found
        # Two sources that happen to be on together need not have been seen.
        entries = stationary(fit.generator) * fit.moves.sum(axis=1)
        rarest = entries.min() if math.isfinite(fit.log_likelihood) else math.inf
        slowest = np.sort(-np.linalg.eigvals(fit.generator).real)[1]
        # An even on-off cycle lasts 4 memories.
        return found._replace(swings=self._capture.times.size * min(rarest, slowest / 4))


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
