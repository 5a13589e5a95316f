"""Plans for the paper's switching change of measure (csrc/switching.pxd)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pqtail._errors import ModelError, UnsupportedModelError
from pqtail._model import Exponential
from pqtail._sampling.laws import is_heavy
from pqtail._sampling.layout import Layout, regime
from pqtail._sampling.pieces import EXPONENTIAL, KIND, SLOPE, Pieces
from pqtail._sampling.plans import Array, Discipline, Switching

_PRIOR_CYCLES = 20


@dataclass(frozen=True)
class Rates:
    """By lane: the sampling arrival rate, and the tilt of the service law."""

    arrivals: tuple[float, ...]
    thetas: tuple[float, ...]


class SwitchingDesign:
    def __init__(self, layout: Layout, method: str) -> None:
        _check(layout, method)
        self.layout = layout
        # As in the paper, a lower class's size is not drawn until its service starts.
        self.system = layout.system(range(layout.target + 1, len(layout.queues)))
        self.laws = [layout.cut(i, 1000 * q.law.mean).whole for i, q in enumerate(layout.queues)]
        self.natural = Rates(
            tuple(queue.traffic.rate for queue in layout.queues), (0.0,) * len(layout.queues)
        )

    def plan(self, rates: Rates, level: float) -> Switching:
        flows = [
            queue.traffic.flow(law.sampler(theta), math.log(rate / queue.traffic.rate))
            for queue, law, rate, theta in zip(
                self.layout.queues, self.laws, rates.arrivals, rates.thetas, strict=True
            )
        ]
        # Tilted queues are unstable, and a cycle that holds no target job would never switch.
        climb = level * sum(rates.arrivals) / (1 - self.layout.load(range(len(flows))))
        return Switching(self.system, regime(flows), level, int(min(1000 + 20 * climb, 1 << 20)))

    def service_rates(self, rates: Rates) -> list[float]:
        """One over the mean of each tilted service law."""
        return [
            1 / queue.law.mean - theta
            if isinstance(queue.law, Exponential)
            else 1 / _tilted_mean(law, queue.law.mean, theta)
            for queue, law, theta in zip(self.layout.queues, self.laws, rates.thetas, strict=True)
        ]

    def with_rates(self, arrivals: Sequence[float], services: Sequence[float]) -> Rates:
        """The tilt with these arrival rates, and with service means of one over ``services``."""
        thetas = [self._theta(lane, 1 / rate) for lane, rate in enumerate(services)]
        found = Rates(tuple(arrivals), tuple(thetas))
        for queue, wanted, got in zip(
            self.layout.queues, services, self.service_rates(found), strict=True
        ):
            if not math.isclose(wanted, got, rel_tol=0.01):
                raise ModelError(
                    f"service_rates: no tilt gives class {queue.name!r} the rate {wanted:g}"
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

        low, high = 0.0, 1 / max(queue.law.mean for queue in self.layout.queues)
        while rates @ (gains(high) - 1) < high:
            low, high = high, 2 * high
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if rates @ (gains(middle) - 1) < middle else (low, middle)
        return Rates(tuple((rates * gains(low)).tolist()), (low,) * len(self.laws))

    def _theta(self, lane: int, mean: float) -> float:
        """The tilt that gives the lane's service law this mean, or comes nearest."""
        law, pieces = self.layout.queues[lane].law, self.laws[lane]
        if isinstance(law, Exponential):
            return 1 / law.mean - 1 / mean
        if pieces.probs.size == 1 and pieces.rows[0, KIND] != EXPONENTIAL:
            return 0.0
        poles = pieces.rows[pieces.rows[:, KIND] == EXPONENTIAL, SLOPE]
        low, high = -30 / law.mean, min(30 / law.mean, 0.999 * poles.min(initial=math.inf))
        for _ in range(30):
            middle = (low + high) / 2
            below = _tilted_mean(pieces, law.mean, middle) < mean
            low, high = (middle, high) if below else (low, middle)
        return low


def _tilted_mean(law: Pieces, scale: float, theta: float) -> float:
    step = 1e-6 / scale
    before, at = law.log_mgf(np.array([theta - step, theta]), math.inf)
    return max(float(at - before) / step, 1e-9 * scale)


def _check(layout: Layout, method: str) -> None:
    obstacle = None
    if layout.discipline not in (Discipline.STRICT, Discipline.PREEMPTIVE):
        obstacle = "a weighted scheduler"
    for queue in layout.queues:
        if not queue.poisson:
            obstacle = f"the bursty arrivals of class {queue.name!r}"
        elif is_heavy(queue.law):
            obstacle = f"the heavy-tailed service law of class {queue.name!r}"
    if obstacle:
        raise UnsupportedModelError(f'method "{method}" cannot serve {obstacle}; use method="auto"')
