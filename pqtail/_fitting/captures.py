"""A capture as fits see it, and captures drawn from a process."""

import bisect
from dataclasses import dataclass
from typing import Self

import numpy as np

from pqtail._fitting.mmpp_fit import Floats
from pqtail._model import (
    MMPP,
    Arrivals,
    Batch,
    Discrete,
    Gamma,
    OnOff,
    Periodic,
    Renewal,
    stationary,
)


@dataclass(frozen=True, eq=False)
class Capture:
    """Its times are in mean gaps, and its sizes in mean sizes."""

    times: Floats
    sizes: Floats

    @classmethod
    def of(cls, times: Floats, sizes: Floats | None) -> Self:
        """Without ``sizes``, the jobs are equal."""
        clock = (times - times[0]) * ((times.size - 1) / (times[-1] - times[0]))
        return cls(clock, np.ones(times.size) if sizes is None else sizes / sizes.mean())

    def waits(self, load: float) -> Floats:
        """By Lindley's recursion, in mean jobs."""
        slack = self.times / load - (np.cumsum(self.sizes) - self.sizes)
        return np.asarray(np.maximum.accumulate(slack) - slack)


def simulate(arrivals: Arrivals, count: int, rng: np.random.Generator) -> Floats:
    """Return the times of ``count`` arrivals."""
    if isinstance(arrivals, Batch):
        size = arrivals.size
        law = size if isinstance(size, Discrete) else Discrete(values=[size], probs=[1])
        sizes = rng.choice(law.values, count, p=law.probs).astype(np.int64)
        sizes = sizes[: np.searchsorted(sizes.cumsum(), count) + 1]
        gaps = rng.exponential(law.mean / arrivals.rate, sizes.size)
        return np.repeat(gaps.cumsum(), sizes)[:count]
    if isinstance(arrivals, Periodic):
        rounds, flows = np.divmod(np.arange(count) // arrivals.burst, arrivals.flows)
        return (rounds + np.sort(rng.random(arrivals.flows))[flows]) * arrivals.period
    if isinstance(arrivals, Renewal) and isinstance(paced := arrivals.gaps, Gamma):
        return rng.gamma(paced.shape, paced.mean / paced.shape, count).cumsum()
    if isinstance(arrivals, OnOff):
        stop, start = 1 / arrivals.mean_on, 1 / arrivals.mean_off
        peak = arrivals.rate * (start + stop) / start
        arrivals = MMPP(rates=[peak, 0], generator=[[-stop, stop], [start, -start]])
    if isinstance(arrivals, MMPP):
        return _modulated(arrivals, count, rng)
    return rng.exponential(1 / arrivals.rate, count).cumsum()


def _modulated(process: MMPP, count: int, rng: np.random.Generator) -> Floats:
    """Walk the phases, then map the points of a unit Poisson process onto the summed rate."""
    generator, rates = np.array(process.generator), np.array(process.rates)
    leaving = -np.diag(generator)
    choices = ((generator + np.diag(leaving)) / leaving[:, None]).cumsum(axis=1)[:, :-1].tolist()
    points = rng.exponential(size=count).cumsum()
    shares = stationary(generator) * rates
    phase = int(rng.choice(len(rates), p=shares / shares.sum()))
    clock, summed = [np.zeros(1)], [np.zeros(1)]
    while summed[-1][-1] < points[-1]:
        path = []
        for draw in rng.random(1024).tolist():
            path.append(phase)
            phase = bisect.bisect(choices[phase], draw)
        stays = rng.exponential(1 / leaving[path])
        clock.append(clock[-1][-1] + stays.cumsum())
        summed.append(summed[-1][-1] + (stays * rates[path]).cumsum())
    times: Floats = np.interp(points, np.concatenate(summed), np.concatenate(clock))
    return times
