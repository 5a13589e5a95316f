"""Plans for the paper's switching change of measure (csrc/switching.pxd)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pqtail._core import Chunk
from pqtail._errors import ModelError, UnsupportedModelError
from pqtail._model import Exponential
from pqtail._sampling.layout import Layout, regime
from pqtail._sampling.pieces import EXPONENTIAL, KIND, SLOPE, Pieces
from pqtail._sampling.plans import Array, Discipline, Plan, Regime, System

#: In an update, the old rates count for this many cycles.
_PRIOR_CYCLES = 20


@dataclass(frozen=True, eq=False)
class Switching(Plan):
    system: System
    tilted: Regime
    level: float
    patience: int
    restart: float
    keep_maxima: bool = False
    keep_moments: bool = False

    def run(self, chunk: Chunk, cycles: int, log_scale: float) -> dict[str, Array] | None:
        extras = {}
        if self.keep_maxima:
            extras["maxima"] = np.full(cycles, math.nan)
        if self.keep_moments:
            extras["moments"] = np.zeros(1 + 3 * len(self.system.lanes))
        whole = chunk.run_switching(self, cycles, extras.get("maxima"), extras.get("moments"))
        return extras if whole else None


@dataclass(frozen=True)
class Rates:
    """By lane: the sampling arrival rate, and the tilt of the service law."""

    arrivals: tuple[float, ...]
    thetas: tuple[float, ...]


class SwitchingPlanner:
    def __init__(self, layout: Layout, method: str) -> None:
        _check(layout, method)
        self.layout = layout
        # As in the paper, a lower class's size is not drawn until its service starts.
        self.system = layout.system(late=range(layout.target + 1, len(layout.lanes)))
        self.laws = [layout.cut(i, 1000 * q.law.mean).whole for i, q in enumerate(layout.lanes)]
        self.natural = Rates(
            tuple(each.traffic.rate for each in layout.lanes), (0.0,) * len(layout.lanes)
        )

    def plan(self, rates: Rates, level: float) -> Switching:
        flows = [
            each.traffic.flow(law.sampler(theta), math.log(rate / each.traffic.rate))
            for each, law, rate, theta in zip(
                self.layout.lanes, self.laws, rates.arrivals, rates.thetas, strict=True
            )
        ]
        # Tilted queues are unstable, and a cycle that holds no target job would never switch.
        climb = level * sum(rates.arrivals) / (1 - self.layout.load(range(len(flows))))
        patience = int(min(1000 + 20 * climb, 1 << 20))
        return Switching(self.system, regime(flows), level, patience, self.layout.cycles().restart)

    def service_rates(self, rates: Rates) -> list[float]:
        """One over the mean of each tilted service law."""
        return [
            1 / each.law.mean - theta
            if isinstance(each.law, Exponential)
            else 1 / _tilted_mean(law, each.law.mean, theta)
            for each, law, theta in zip(self.layout.lanes, self.laws, rates.thetas, strict=True)
        ]

    def with_rates(self, arrivals: Sequence[float], services: Sequence[float]) -> Rates:
        """The tilt with these arrival rates, and with service means of one over ``services``."""
        thetas = [self._theta(lane, 1 / rate) for lane, rate in enumerate(services)]
        found = Rates(tuple(arrivals), tuple(thetas))
        for each, wanted, got in zip(
            self.layout.lanes, services, self.service_rates(found), strict=True
        ):
            if not math.isclose(wanted, got, rel_tol=0.01):
                raise ModelError(
                    f"service_rates: no tilt gives class {each.name!r} the rate {wanted:g}"
                )
        return found

    def update(self, old: Rates, moments: Array, weight: float, elites: float) -> Rates:
        """The paper's equations 7 and 8, from sums over ``elites`` effective cycles.

        The old rates count for a few cycles more. That settles a class that no elite cycle holds,
        and keeps one heavy cycle from setting the rates alone.
        """
        time, sums = moments[0] * elites / weight, moments[1:].reshape(-1, 3) * elites / weight
        prior_time = _PRIOR_CYCLES * time / elites
        arrivals, thetas = [], []
        for lane, service_rate in enumerate(self.service_rates(old)):
            arrived, sized, work = sums[lane].tolist()
            arrivals.append(
                float((arrived + old.arrivals[lane] * prior_time) / (time + prior_time))
            )
            prior = max(_PRIOR_CYCLES * sized / elites, 1)
            thetas.append(self._theta(lane, (work + prior / service_rate) / (sized + prior)))
        return Rates(tuple(arrivals), tuple(thetas))

    def workload_tilt(self) -> Rates:
        """Tilt every class by the decay rate of the total workload."""
        rates = np.array(self.natural.arrivals)

        def gains(theta: float) -> Array:
            logs = [law.log_mgf(np.array([theta]), math.inf)[0] for law in self.laws]
            return np.exp(np.minimum(logs, 700))

        low, high = 0.0, 1 / max(each.law.mean for each in self.layout.lanes)
        while rates @ (gains(high) - 1) < high:
            low, high = high, 2 * high
        theta = _root(lambda t: float(rates @ (gains(t) - 1)) / t - 1, low or 1e-9 * high, high)
        return Rates(tuple((rates * gains(theta)).tolist()), (theta,) * len(self.laws))

    def _theta(self, lane: int, mean: float) -> float:
        """The tilt that gives the lane's service law this mean, or comes nearest."""
        law, pieces = self.layout.lanes[lane].law, self.laws[lane]
        if isinstance(law, Exponential):
            return 1 / law.mean - 1 / mean
        if pieces.probs.size == 1 and pieces.rows[0, KIND] != EXPONENTIAL:
            return 0.0
        poles = pieces.rows[pieces.rows[:, KIND] == EXPONENTIAL, SLOPE]
        low, high = -30 / law.mean, min(30 / law.mean, 0.999 * poles.min(initial=math.inf))
        return _root(lambda theta: _tilted_mean(pieces, law.mean, theta) - mean, low, high)


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where the function is 0, or the end that comes nearest."""
    from scipy.optimize import brentq

    if rising(low) >= 0:
        return low
    if rising(high) <= 0:
        return high
    return float(brentq(rising, low, high, xtol=1e-12 * (high - low)))


def _tilted_mean(law: Pieces, scale: float, theta: float) -> float:
    step = 1e-6 / scale
    before, at = law.log_mgf(np.array([theta - step, theta]), math.inf)
    return max(float(at - before) / step, 1e-9 * scale)


def _check(layout: Layout, method: str) -> None:
    obstacle = None
    if layout.discipline not in (Discipline.STRICT, Discipline.PREEMPTIVE):
        obstacle = "a weighted scheduler"
    for each in layout.lanes:
        if not each.poisson:
            obstacle = f"the bursty arrivals of class {each.name!r}"
        elif each.law._heavy_tailed:
            obstacle = f"the heavy-tailed service law of class {each.name!r}"
    if obstacle:
        raise UnsupportedModelError(f'method "{method}" cannot serve {obstacle}; use method="auto"')
