"""Arrival processes, and their tilts by a factor z for each job."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqtail._core import alias_table
from pqtail._errors import UnsupportedModelError
from pqtail._model import MMPP, Arrivals, Batch, Discrete, OnOff, Periodic, Poisson, stationary
from pqtail._sampling.pieces import SCORE, Pieces
from pqtail._sampling.plans import Array, Sampler, Source

#: Values of log z, 4% apart, for bursts of a billion jobs and classes that send next to nothing.
_LOG_ZS = np.geomspace(1e-10, 150, 700)
#: exp() of more than this overflows.
_LARGEST_LOG = 700.0


@dataclass(frozen=True, eq=False)
class Inflow:
    """A tilted process."""

    source: Source
    drift: Array  # by phase: its rate of events less the true one
    log_jumps: Array  # by phase left and phase entered: the log of its rate over the true one


class Traffic(ABC):
    """An arrival process as a Markov chain of phases, which may have only one."""

    rate: float
    #: By phase: the rate of jobs, the long-run share of time, and the rate of all events.
    phase_rates: Array
    phase_shares: Array
    event_rates: Array
    #: The rates of the jumps between phases, with 0 on the diagonal.
    jumps: Array
    #: Of periodic traffic.
    flows, period = 0, 0.0

    @abstractmethod
    def growth(self, log_z: Array) -> Array:
        """Return kappa, the limit of log E[z^N(t)] / t, closely enough to plan with."""

    @abstractmethod
    def inflow(self, size: Sampler, log_z: float, log_jumps: Array | None = None) -> Inflow:
        """Tilt each job by z. By default the jumps are tilted to match, as kappa requires."""

    def inflow_as(self, calm: "Traffic", size: Sampler, log_z: float) -> Inflow:
        """With the jumps tilted as those of ``calm`` are, which is this process or a part of it."""
        if calm is self:
            return self.inflow(size, log_z)
        log_jumps = np.zeros_like(self.jumps)
        if isinstance(calm, Modulated) and calm.places is not None:
            log_jumps[np.ix_(calm.places, calm.places)] = calm.inflow(size, log_z).log_jumps
        return self.inflow(size, log_z, log_jumps)

    @property
    def phases(self) -> int:
        return self.phase_rates.size

    @property
    def variance(self) -> float:
        """Of the count of its jobs, for each unit of a long time."""
        return self.rate

    @property
    def memory(self) -> float:
        """The time in which the phase is forgotten by a factor e."""
        return 0.0

    def log_z_for(self, growth: float) -> float:
        """The inverse of `growth`."""
        return float(self.log_zs_for(np.array(growth)))

    def log_zs_for(self, growths: Array) -> Array:
        """The same for many; next to 0 for a growth that is not positive."""
        logs = np.log(np.maximum(growths, 1e-300))
        return np.asarray(np.exp(np.interp(logs, self._log_growths, np.log(_LOG_ZS))))

    @cached_property
    def _log_growths(self) -> Array:
        return np.log(np.clip(self._exact_growth(_LOG_ZS), self.rate * _LOG_ZS, 1e300))

    def _exact_growth(self, log_z: Array) -> Array:
        return self.growth(log_z)

    def _one_phase(self, rate: float, event_rate: float) -> None:
        self.rate, self.jumps = rate, np.zeros((1, 1))
        self.phase_rates, self.phase_shares = np.array([rate]), np.ones(1)
        self.event_rates = np.array([event_rate])


class Steady(Traffic):
    """Poisson arrivals."""

    def __init__(self, rate: float) -> None:
        self._one_phase(rate, rate)

    def growth(self, log_z: Array) -> Array:
        with np.errstate(over="ignore"):
            return self.rate * np.expm1(np.minimum(log_z, _LARGEST_LOG))

    def inflow(self, size: Sampler, log_z: float, log_jumps: Array | None = None) -> Inflow:
        if self.rate == 0:
            return Inflow(Source(size, (math.inf,)), np.zeros(1), self.jumps)
        source = Source(size, (math.exp(-log_z) / self.rate,), log_z)
        return Inflow(source, np.array([self.rate * math.expm1(log_z)]), self.jumps)


class Batched(Traffic):
    """No tilt favours a batch beyond the ``cap``."""

    def __init__(self, rate: float, sizes: Pieces, cap: float = math.inf) -> None:
        self.sizes, self.cap = sizes, cap
        self.batch_rate = rate / float(sizes.rows[:, SCORE] @ sizes.probs)
        self._one_phase(rate, self.batch_rate)

    @property
    def variance(self) -> float:
        return self.batch_rate * float(self.sizes.rows[:, SCORE] ** 2 @ self.sizes.probs)

    def growth(self, log_z: Array) -> Array:
        logs = self.sizes.log_mgf(np.minimum(log_z, _LARGEST_LOG), self.cap)
        with np.errstate(over="ignore"):
            return self.batch_rate * np.expm1(np.minimum(logs, _LARGEST_LOG))

    def inflow(self, size: Sampler, log_z: float, log_jumps: Array | None = None) -> Inflow:
        batch = self.sizes.sampler(log_z, self.cap)
        source = Source(size, (math.exp(-batch.log_norm) / self.batch_rate,), log_z, batch)
        return Inflow(source, np.array([self.batch_rate * math.expm1(batch.log_norm)]), self.jumps)


class Modulated(Traffic):
    #: If it is a part of another process: its phases' places there.
    places: NDArray[np.intp] | None = None

    def __init__(self, rates: Array, generator: Array) -> None:
        self.phase_rates, self.phase_shares = rates, stationary(generator)
        self.rate = float(self.phase_shares @ rates)
        self.generator, self.jumps = generator, generator - np.diag(np.diag(generator))
        self.event_rates = rates + self.jumps.sum(axis=1)

    @property
    def variance(self) -> float:
        excess = self.phase_rates - self.rate
        surplus = np.linalg.lstsq(-self.generator, excess, rcond=None)[0]
        return self.rate + 2 * max(float(self.phase_shares @ (excess * surplus)), 0.0)

    @cached_property
    def memory(self) -> float:
        rates = np.sort(-np.linalg.eigvals(self.generator).real)
        return 1 / max(float(rates[1]), 1e-16 * float(rates[-1]))

    def between(self, rare: list[int]) -> Traffic:
        """The process as it is while it is in none of these phases."""
        kept = ~np.isin(np.arange(self.phases), rare)
        if kept.sum() < 2:
            return Steady(float(self.phase_rates[kept].sum()))
        leaving, rest = self.generator[np.ix_(kept, ~kept)], self.generator[np.ix_(~kept, ~kept)]
        jumps = self.jumps[np.ix_(kept, kept)] + np.maximum(
            leaving @ np.linalg.solve(-rest, self.generator[np.ix_(~kept, kept)]), 0
        )
        np.fill_diagonal(jumps, 0.0)
        calm = Modulated(self.phase_rates[kept], jumps - np.diag(jumps.sum(axis=1)))
        calm.places = np.flatnonzero(kept)
        return calm

    def growth(self, log_z: Array) -> Array:
        logs = np.log(np.maximum(log_z, _LOG_ZS[0]))
        table = np.exp(np.interp(logs, np.log(_LOG_ZS), self._log_growths, right=math.inf))
        return np.where(log_z < _LOG_ZS[0], self.rate * log_z, table)

    def inflow(self, size: Sampler, log_z: float, log_jumps: Array | None = None) -> Inflow:
        if log_jumps is None:
            log_h = np.log(self._perron_vector(log_z)) if log_z else np.zeros(self.phases)
            log_jumps = log_h - log_h[:, None]
        log_jumps = np.where(self.jumps > 0, log_jumps, 0.0)
        moves = self.jumps * np.exp(log_jumps)
        gaps = tuple(math.exp(-log_z) / rate if rate else math.inf for rate in self.phase_rates)
        tables = np.array([alias_table(row) for row in moves])
        source = Source(size, gaps, log_z, None, tuple(1 / moves.sum(axis=1)), tables)
        drift = (self.jumps * np.expm1(log_jumps)).sum(axis=1)
        return Inflow(source, drift + self.phase_rates * math.expm1(log_z), log_jumps)

    def _exact_growth(self, log_z: Array) -> Array:
        gains = np.expm1(log_z)[:, None, None] * np.diag(self.phase_rates)
        return np.asarray(np.linalg.eigvals(self.generator + gains).real.max(axis=1))

    def _perron_vector(self, log_z: float) -> Array:
        """The vector of the largest eigenvalue, with even the smallest entries accurate."""
        matrix = self.generator + np.diag(self.phase_rates * math.expm1(log_z))
        values, vectors = np.linalg.eig(matrix)
        top = int(np.argmax(values.real))
        pivot = int(np.argmax(np.abs(vectors[:, top])))
        rest = np.arange(self.phases) != pivot
        h = np.ones(self.phases)
        shifted = float(values[top].real) * np.eye(self.phases - 1) - matrix[np.ix_(rest, rest)]
        h[rest] = np.linalg.lstsq(shifted, matrix[rest, pivot], rcond=0)[0]
        return np.clip(h, 1e-150, 1e150)


class Clocked(Traffic):
    """Periodic flows. No regime tilts them, as a replica has drawn their phases already."""

    def __init__(self, period: float, flows: int) -> None:
        self.period, self.flows = period, flows
        self._one_phase(flows / period, flows / period)

    @property
    def variance(self) -> float:
        return 0.0

    def growth(self, log_z: Array) -> Array:
        """Over a time that is short beside the period, they are as good as Poisson."""
        return Steady(self.rate).growth(log_z)

    def inflow(self, size: Sampler, log_z: float, log_jumps: Array | None = None) -> Inflow:
        return Steady(0.0).inflow(size, 0.0)


def _batched(arrivals: Batch) -> Traffic:
    size = arrivals.size
    values, probs = (size.values, size.probs) if isinstance(size, Discrete) else ([size], [1.0])
    if max(values) == 1:
        return Steady(arrivals.rate)
    return Batched(arrivals.rate, Pieces.atoms(values, probs))


def _on_off(arrivals: OnOff) -> Traffic:
    on, off = arrivals.mean_on, arrivals.mean_off
    generator = np.array([[-1 / on, 1 / on], [1 / off, -1 / off]])
    return Modulated(np.array([arrivals.rate * (on + off) / on, 0.0]), generator)


def _mmpp(arrivals: MMPP) -> Traffic:
    if len(arrivals.rates) == 1:
        return Steady(arrivals.rate)
    return Modulated(np.array(arrivals.rates), np.array(arrivals.generator))


_PROCESSES: dict[type[Arrivals], Callable[[Any], Traffic]] = {
    Poisson: lambda arrivals: Steady(arrivals.rate),
    Batch: _batched,
    OnOff: _on_off,
    MMPP: _mmpp,
    Periodic: lambda arrivals: Clocked(arrivals.period, arrivals.flows),
}


def traffic_of(arrivals: Arrivals) -> Traffic:
    if type(arrivals) not in _PROCESSES:
        raise UnsupportedModelError(
            f"no method can sample the arrival process {type(arrivals).__name__}"
        )
    return _PROCESSES[type(arrivals)](arrivals) if arrivals.rate > 0 else Steady(0.0)
