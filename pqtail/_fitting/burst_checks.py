"""Whether a fitted process fills a queue as the capture does."""

import math
from typing import NamedTuple

import numpy as np

from pqtail._fitting.captures import Capture, simulate
from pqtail._fitting.mmpp_fit import Tick
from pqtail._model import Arrivals, Periodic

_RUNS, _MOST_JOBS = 40, 100_000
_LOADS = (0.2, 0.5, 0.8)
#: The second tail is checked only if it holds so many jobs.
_TAILS, _LATE = (0.01, 0.001), 10
#: A check allows for so many standard deviations of chance. But a smaller factor than the first is
#: no misfit, however certain; and a larger one than the others is, however uncertain. Of those the
#: second is for a model that overstates, as most captures lack a true one's rarer bursts.
_SIGMAS, _MATERIAL, _GROSS = 3.5, 1.25, (2.0, 4.0)
_LEAST_DELAY = 1e-3


class Check(NamedTuple):
    """A delay of the replayed capture and of the model, and its range in simulated captures."""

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


def run_checks(
    arrivals: Arrivals, capture: Capture, rng: np.random.Generator, tick: Tick
) -> tuple[Check, ...]:
    """The model draws each size from the capture's, independently."""
    total = capture.times.size
    count, levels = min(total, _MOST_JOBS), 1 - np.array(_TAILS[: 1 + (total * _TAILS[1] >= _LATE)])
    runs = np.empty((len(_LOADS), _RUNS, count), np.float32)
    for run in range(_RUNS):
        tick()
        times = simulate(arrivals, count, rng) * arrivals.rate
        drawn = Capture(times, rng.choice(capture.sizes, count))
        runs[:, run] = [drawn.waits(load) + drawn.sizes for load in _LOADS]
    checks = []
    for load, delays in zip(_LOADS, runs, strict=True):
        samples = (capture.waits(load) + capture.sizes, None), (delays, None), (delays, 1)
        found = (np.maximum(np.quantile(x, levels, axis), _LEAST_DELAY) for x, axis in samples)
        for level, observed, fitted, each in zip(levels, *found, strict=True):
            chance = _SIGMAS * float(np.log(each).std(ddof=1))
            if not isinstance(arrivals, Periodic):  # Its phases stay, however long the capture.
                chance = min(
                    chance * math.sqrt(count / total), math.log(_GROSS[int(fitted > observed)])
                )
            passed = abs(math.log(observed / fitted)) <= max(chance, math.log(_MATERIAL))
            low, high = np.quantile(each, [0.025, 0.975]).tolist()
            name = f"{100 * level:g}% delay at load {load}"
            checks.append(Check(name, float(observed), float(fitted), low, high, passed))
    return tuple(checks)
