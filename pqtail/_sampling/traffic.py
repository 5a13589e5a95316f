"""Arrival processes, and their tilts by a factor z for each job."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pqtail._core import alias_table
from pqtail._model import MMPP, Arrivals, Batch, Discrete, OnOff, stationary
from pqtail._sampling.pieces import SCORE, Pieces
from pqtail._sampling.plans import Array, Sampler, Source


@dataclass(frozen=True, eq=False)
class Flow:
    """A tilted class: its source, its rate of merged epochs, and its term of the drift."""

    source: Source
    epoch_rate: float
    drift: float


class Traffic:
    """Poisson arrivals, and the base of the other processes."""

    def __init__(self, rate: float) -> None:
        self.rate = rate
        self.phase_rates = np.array([rate])
        self.phase_shares = np.ones(1)
        self.event_rate = rate

    def growth(self, log_z: Array) -> Array:
        """Return kappa, the limit of log E[z^N(t)] / t."""
        with np.errstate(over="ignore"):
            return self.rate * np.expm1(np.minimum(log_z, 700))

    @cached_property
    def growth_table(self) -> tuple[Array, Array]:
        """Values of log z, and kappa at each."""
        log_z = np.r_[0.0, np.geomspace(1e-5, 150, 400)]
        return log_z, np.clip(self.growth(log_z), 0, 1e150)

    def flow(self, size: Sampler, log_z: float) -> Flow:
        if self.rate == 0:
            return silent(size, 1)
        return Flow(Source(size, log_z), self.rate * math.exp(log_z), self.rate * math.expm1(log_z))

    def ahead(self) -> Pieces:
        """The law of the number of jobs ahead of a random job in its own batch."""
        return Pieces.atoms(0.0)

    def own_batch(self) -> Pieces:
        """The law of the size of the batch that a random job is in."""
        return Pieces.atoms(1.0)


class Batched(Traffic):
    def __init__(self, rate: float, sizes: Pieces) -> None:
        super().__init__(rate)
        self.sizes = sizes
        self.counts = sizes.rows[:, SCORE]
        self.batch_rate = rate / float(self.counts @ sizes.probs)

    def growth(self, log_z: Array) -> Array:
        logs = self.sizes.log_mgf(np.minimum(log_z, 700), math.inf)
        with np.errstate(over="ignore"):
            return self.batch_rate * np.expm1(np.minimum(logs, 700))

    def flow(self, size: Sampler, log_z: float) -> Flow:
        if self.rate == 0:
            return silent(size, 1)
        batch = self.sizes.sampler(log_z)
        rate, log_gain = self.batch_rate, batch.log_norm
        return Flow(
            Source(size, log_z, batch), rate * math.exp(log_gain), rate * math.expm1(log_gain)
        )

    def ahead(self) -> Pieces:
        at_least = np.bincount(self.counts.astype(np.intp), self.sizes.probs)[::-1].cumsum()[::-1]
        return Pieces.atoms(np.arange(at_least.size - 1), at_least[1:])

    def own_batch(self) -> Pieces:
        return Pieces.atoms(self.counts, self.counts * self.sizes.probs)


class Modulated(Traffic):
    def __init__(self, rates: Array, generator: Array) -> None:
        shares = stationary(generator)
        super().__init__(float(shares @ rates))
        self.phase_rates, self.phase_shares, self.generator = rates, shares, generator
        self.event_rate = self.rate - float(shares @ np.diag(generator))

    def growth(self, log_z: Array) -> Array:
        gains = np.expm1(np.minimum(log_z, 200))[:, None, None] * np.diag(self.phase_rates)
        return np.asarray(np.linalg.eigvals(self.generator + gains).real.max(axis=1))

    def flow(self, size: Sampler, log_z: float) -> Flow:
        drift, h = self._perron(log_z) if log_z else (0.0, np.ones_like(self.phase_rates))
        moves = self.generator * h / h[:, None]
        np.fill_diagonal(moves, self.phase_rates * math.exp(log_z))
        tables = np.array([alias_table(row) for row in moves])
        return Flow(Source(size, log_z, None, 1 / moves.sum(axis=1), tables, np.log(h)), 0.0, drift)

    def _perron(self, log_z: float) -> tuple[float, Array]:
        """The largest eigenvalue and its vector, with even the smallest entries accurate."""
        matrix = self.generator + np.diag(self.phase_rates * math.expm1(log_z))
        values, vectors = np.linalg.eig(matrix)
        top = int(np.argmax(values.real))
        drift, pivot = float(values[top].real), int(np.argmax(np.abs(vectors[:, top])))
        rest = np.arange(len(matrix)) != pivot
        h = np.ones(len(matrix))
        shifted = drift * np.eye(len(matrix) - 1) - matrix[np.ix_(rest, rest)]
        h[rest] = np.linalg.solve(shifted, matrix[rest, pivot])
        return drift, np.maximum(h, 1e-300)


def silent(size: Sampler, phases: int) -> Flow:
    """A class that sends nothing, and so adds nothing to the likelihood ratio."""
    if phases == 1:
        return Flow(Source(size), 0.0, 0.0)
    tables = np.array([alias_table(np.ones(phases))] * phases)
    never = np.full(phases, math.inf)
    return Flow(Source(size, 0.0, None, never, tables, np.zeros(phases)), 0.0, 0.0)


def traffic_of(arrivals: Arrivals) -> Traffic:
    match arrivals:
        case Batch(size=Discrete() as law) if max(law.values) > 1:
            return Batched(arrivals.rate, Pieces.atoms(law.values, law.probs))
        case Batch(size=int() as size) if size > 1:
            return Batched(arrivals.rate, Pieces.atoms(float(size)))
        case OnOff(rate=rate, mean_on=on, mean_off=off) if rate > 0:
            generator = np.array([[-1 / on, 1 / on], [1 / off, -1 / off]])
            return Modulated(np.array([rate * (on + off) / on, 0.0]), generator)
        case MMPP() if arrivals.rate > 0 and len(arrivals.rates) > 1:
            return Modulated(np.array(arrivals.rates), np.array(arrivals.generator))
    return Traffic(arrivals.rate)
