"""How well a fitted process explains a capture, judged against captures simulated from it."""

import bisect
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pqtail._fitting.mmpp_fit import Floats
from pqtail._model import MMPP, Arrivals, Batch, Discrete, OnOff, Periodic, stationary

_RUNS = 60
_LOADS = (0.2, 0.5, 0.8)
MIN_WINDOWS = 20
_MATERIAL = 1.25  # A smaller factor between capture and model is no misfit, however certain.
_SIGMAS = 3.5


class Check(NamedTuple):
    """A statistic of the capture, beside its median and 95% range in simulated captures."""

    name: str
    observed: float
    fitted: float
    low: float
    high: float
    passed: bool

    @property
    def misfit(self) -> float:
        """The factor, 1 or more, between the capture's value and the model's."""
        return max(self.observed / self.fitted, self.fitted / self.observed)


def run_checks(arrivals: Arrivals, times: Floats, rng: np.random.Generator) -> tuple[Check, ...]:
    """Compare the dispersion of counts over time scales, and the delay in a plain queue."""
    count = len(times)
    windows = [4.0**k for k in range(-1, 10) if 4.0**k * MIN_WINDOWS <= count]
    if isinstance(arrivals, Periodic):  # Its counts hardly vary, so they would show only jitter.
        windows = []
    names = [f"dispersion over {window:g} mean gaps" for window in windows]
    names += [f"99% delay at load {load}" for load in _LOADS]
    runs = [_statistics(simulate(arrivals, count, rng), windows) for _ in range(_RUNS)]
    logs, observed = np.log(runs), _statistics(times, windows)
    centre = np.median(logs, axis=0)
    allowed = np.maximum(_SIGMAS * logs.std(axis=0, ddof=1), math.log(_MATERIAL))
    passed = np.abs(np.log(observed) - centre) <= allowed
    low, high = np.quantile(runs, [0.025, 0.975], axis=0)
    columns = (x.tolist() for x in (observed, np.exp(centre), low, high, passed))
    return tuple(Check(*row) for row in zip(names, *columns, strict=True))


def dispersion(times: Floats, windows: Iterable[float]) -> Floats:
    """Return the variance over the mean of the counts in windows of so many mean gaps."""
    clock = _in_mean_gaps(times)
    counts = (np.bincount((clock / window).astype(np.int64))[:-1] for window in windows)
    return np.array([max(each.var(ddof=1) / each.mean(), 1e-3) for each in counts])


def _in_mean_gaps(times: Floats) -> Floats:
    return (times - float(times[0])) * float((len(times) - 1) / (times[-1] - times[0]))


def _statistics(times: Floats, windows: list[float]) -> Floats:
    clock, values = _in_mean_gaps(times), list(dispersion(times, windows))
    for load in _LOADS:
        # Lindley's recursion for equal jobs; the delay is the response time in service times.
        slack = clock / load - np.arange(len(clock))
        values.append(1 + np.quantile(np.maximum.accumulate(slack) - slack, 0.99))
    return np.array(values)


def simulate(arrivals: Arrivals, count: int, rng: np.random.Generator) -> Floats:
    """Return the times of ``count`` arrivals."""
    if isinstance(arrivals, Batch):
        size = arrivals.size
        law = size if isinstance(size, Discrete) else Discrete(values=[size], probs=[1])
        sizes = rng.choice(law.values, count, p=law.probs).astype(np.int64)
        sizes = sizes[: max(2, int(np.searchsorted(sizes.cumsum(), count)) + 1)]
        sizes[0] = min(sizes[0], count - 1)
        return np.repeat(rng.exponential(law.mean / arrivals.rate, len(sizes)).cumsum(), sizes)[
            :count
        ]
    if isinstance(arrivals, Periodic):
        rounds, flows = np.divmod(np.arange(count), arrivals.flows)
        return (rounds + np.sort(rng.random(arrivals.flows))[flows]) * arrivals.period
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
