"""Plans for the paper's switching change of measure (csrc/switching.pxd)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pqtail._core import Chunk
from pqtail._errors import ModelError, UnsupportedModelError
from pqtail._methods.paper.departures import Departures
from pqtail._methods.plain.plan import Plain
from pqtail._model import Exponential
from pqtail._model.shortcuts import PAPER
from pqtail._run.chunks import heaviest
from pqtail._run.sample import Sample, Streams
from pqtail._sampling.layout import Layout, regime
from pqtail._sampling.pieces import EXPONENTIAL, KIND, SLOPE, Pieces
from pqtail._sampling.plans import Array, Plan, Regime, System
from pqtail._sampling.processes import Inflow

NO_LEVELS = np.array([math.inf])
#: In a damped update, the old rates count for this many cycles.
_PRIOR_CYCLES = 20
#: Laws are cut into pieces out to this many means, and tilted by at most this over their mean.
_REACH, _MOST_TILT = 1000, 30
#: A cycle switches back after so many arrivals, and so many times those of a climb to the level.
_PATIENCE, _CLIMBS, _MOST_PATIENCE = 1000, 20, 1 << 20
#: Higher classes with a greater tilted load would only pile up work by lingering.
_LINGERING_LOAD = 2.0
#: Fixed service rates are refused unless a tilt comes this near.
_RATE_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class Switching(Plan):
    """It keeps the moments and the largest weights for the delays above ``aim``."""

    system: System
    tilted: Regime
    lingering: Regime | None
    level: float
    patience: int
    restart: float
    mean_idle: bool
    by_job: bool
    random_onset: bool
    aim: float = math.inf
    keep_maxima: bool = False
    keep_weights: bool = False
    keep_moments: bool = False

    def run(self, chunk: Chunk, cycles: int, log_scale: float) -> dict[str, Array] | None:
        maxima = np.empty(cycles) if self.keep_maxima else None
        weights = np.empty(cycles) if self.keep_weights else None
        moments = np.zeros((len(self.system.lanes), 4)) if self.keep_moments else None
        if not chunk.run_switching(self, cycles, maxima, weights, moments):
            return None
        extras = {"maxima": maxima, "moments": moments}
        if weights is not None:
            weights = weights[weights > 0]
            extras |= {"heaviest": heaviest(weights), "weighed": np.array([float(weights.size)])}
        return {name: array for name, array in extras.items() if array is not None}


@dataclass(frozen=True)
class Rates:
    """By lane: the sampling arrival rate, and the tilt of the service law."""

    arrivals: tuple[float, ...]
    thetas: tuple[float, ...]


class SwitchingPlanner:
    def __init__(self, layout: Layout, method: str, departures: Departures) -> None:
        if obstacle := PAPER.obstacle(layout.features):
            raise UnsupportedModelError(
                f'method "{method}" cannot serve this model: {obstacle}; use method="auto"'
            )
        self.layout, self.departures = layout, departures
        self.laws = [layout.cut(i, _REACH * q.law.mean).whole for i, q in enumerate(layout.lanes)]
        # As in the paper, a lower class's size is not drawn until its service starts.
        self.system = layout.system(
            late=range(layout.target + 1, len(layout.lanes)),
            sizes=[law.sampler() for law in self.laws],
        )
        self.natural = Rates(
            tuple(each.traffic.rate for each in layout.lanes), (0.0,) * len(layout.lanes)
        )

    def plan(self, rates: Rates, level: float) -> Switching:
        layout, departures = self.layout, self.departures
        inflows = self._inflows(rates)
        lingering = None
        services = self.service_rates(rates)
        higher_load = sum(rates.arrivals[lane] / services[lane] for lane in layout.higher)
        if departures.lingering and 0 < higher_load < _LINGERING_LOAD:
            lingering = regime(
                inflows[: layout.target] + self._inflows(self.natural)[layout.target :]
            )
        # Tilted queues are unstable, and a cycle that holds no target job would never switch.
        climb = level * sum(rates.arrivals) / (1 - layout.load())
        return Switching(
            self.system,
            regime(inflows),
            lingering,
            level,
            int(min(_PATIENCE + _CLIMBS * climb, _MOST_PATIENCE)),
            layout.restart,
            departures.mean_idle,
            departures.by_job,
            departures.random_onset,
        )

    def sample(self, streams: Streams, plan: Switching, levels: Array, batches: int = 0) -> Sample:
        """Tilted cycles, with as many plain ones for the denominator."""
        plain = Sample(streams, Plain.of(self.layout), [NO_LEVELS], 0.0, batches=batches)
        return Sample(streams, plan, [levels], 0.0, batches=batches, plain=plain)

    def _inflows(self, rates: Rates) -> list[Inflow]:
        return [
            each.traffic.inflow(law.sampler(theta), math.log(rate / each.traffic.rate))
            for each, law, rate, theta in zip(
                self.layout.lanes, self.laws, rates.arrivals, rates.thetas, strict=True
            )
        ]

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
            if not math.isclose(wanted, got, rel_tol=_RATE_TOLERANCE):
                raise ModelError(
                    f"service_rates: no tilt gives class {each.name!r} the rate {wanted:g}"
                )
        return found

    def update(self, old: Rates, moments: Array, elites: float) -> Rates:
        """The paper's equations 7 and 8, from sums over ``elites`` effective cycles.

        ``moments`` has for each lane its arrivals, its sizes drawn, their total, and the time.
        A class that no elite cycle holds has 0 / 0 as printed, and keeps its rates.
        """
        share = elites / (elites + _PRIOR_CYCLES) if self.departures.damped else 1.0
        arrivals, thetas = [], []
        for lane, service_rate in enumerate(self.service_rates(old)):
            arrived, sized, work, time = moments[lane].tolist()
            rate, mean = old.arrivals[lane], 1 / service_rate
            if arrived or share < 1:
                rate += share * (arrived / time - rate)
            if sized:
                # A class that is seldom drawn moves less, as its mean rests on fewer jobs.
                seen = min(sized / time / old.arrivals[lane], 1) if share < 1 else 1
                mean += share * seen * (work / sized - mean)
            arrivals.append(rate)
            thetas.append(self._theta(lane, mean))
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
        most = _MOST_TILT / law.mean
        low, high = -most, min(most, 0.999 * poles.min(initial=math.inf))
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
