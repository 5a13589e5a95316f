"""A trace as traffic, and how much it brings in windows of several widths."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pqtail._core import windows_of
from pqtail._model.recordings import Recorded, Replay
from pqtail._sampling.plans import Array, Sampler, Source, Tape
from pqtail._sampling.processes import Inflow, Traffic

#: A table has an entry for each block of at least so many jobs, and at most so many entries.
_LEAST_BLOCK, _MOST_BLOCKS = 16, 4096
#: So many jobs are walked through at a time.
_STRETCH = 1 << 17
_BINS = 256
#: Tilts, 15% apart, in units of one over the range of a window's amounts.
TILTS = np.geomspace(1e-3, 2e3, 104)


@dataclass(frozen=True, eq=False)
class Spread:
    """Of the amount that one copy brings in a window. The arrays go by `TILTS`."""

    most: float
    thetas: Array
    log_mgfs: Array
    means: Array

    def folds(self, amount: float) -> float:
        """Chernoff's exponent, for each copy, of the chance that they bring so much on average."""
        if amount > self.most:
            return math.inf
        return max(float((self.thetas * amount - self.log_mgfs).max()), 0.0)

    @property
    def costs(self) -> Array:
        """The factors of e by which a tilted offset is rare."""
        return np.maximum.accumulate(np.maximum(self.thetas * self.means - self.log_mgfs, 0))


class Profile:
    """It is kept with the trace, and so serves every speed and every number of copies."""

    def __init__(self, arrivals: Replay, law: Recorded) -> None:
        self.times, self.amounts = arrivals.times.values, law.amounts.values
        self.period, self.mean = arrivals.period, law.amounts.mean
        self.block = max(math.ceil(self.times.size / _MOST_BLOCKS), _LEAST_BLOCK)
        #: No window is as wide as the trace. This is the widest's power of two.
        self.widest = math.floor(math.log2(0.6 * self.period))
        self._spreads: dict[float, Spread] = {}
        self._tables: dict[tuple[float, int], tuple[Array, float]] = {}

    @cached_property
    def totals(self) -> Array:
        return np.concatenate([[0.0], np.cumsum(self.amounts)])

    def spread(self, width: float) -> Spread:
        if width not in self._spreads:
            held = (works[lengths > 0] for lengths, works, _ in self._windows(width))
            ends = [(each.min(), each.max()) for each in held if each.size]
            least, most = min(each[0] for each in ends), max(each[1] for each in ends)
            span, times, sums = (
                max(most - least, 1e-9 * self.mean),
                np.zeros(_BINS),
                np.zeros(_BINS),
            )
            for lengths, works, _ in self._windows(width):
                bins = np.clip((works - least) * (_BINS / span), 0, _BINS - 1).astype(np.intp)
                times += np.bincount(bins, lengths, _BINS)
                sums += np.bincount(bins, lengths * works, _BINS)
            works, thetas = sums[times > 0] / times[times > 0], TILTS / span
            top = float(works.max())
            weights = np.exp(np.multiply.outer(thetas, works - top)) * times[times > 0]
            totals = weights.sum(axis=1)
            log_mgfs = np.log(totals / self.period) + thetas * top
            self._spreads[width] = Spread(float(most), thetas, log_mgfs, weights @ works / totals)
        return self._spreads[width]

    def tables(self, width: float, tilts: list[int]) -> list[tuple[Array, float]]:
        """For places among `TILTS`: the masses of csrc/tapes.pxd, and the exact log of the mgf."""
        spread, blocks = self.spread(width), math.ceil(self.times.size / self.block)
        new = {i: np.zeros(blocks) for i in tilts if (width, i) not in self._tables}
        for lengths, works, places in self._windows(width) if new else ():
            excess = np.minimum(works - spread.most, 0)  # Only a window of no length holds more.
            for i, masses in new.items():
                masses += np.bincount(places, lengths * np.exp(spread.thetas[i] * excess), blocks)
        for i, masses in new.items():
            shift, total = float(spread.thetas[i]) * spread.most, np.cumsum(masses)
            self._tables[width, i] = np.r_[total, shift], math.log(total[-1] / self.period) + shift
        return [self._tables[width, i] for i in tilts]

    def _windows(self, width: float) -> Iterator[tuple[Array, Array, NDArray[np.intp]]]:
        """For how long the window holds each amount, and in which block it then ends."""
        count, step = self.times.size, self.block * math.ceil(_STRETCH / self.block)
        for first in range(0, count, step):
            last, tape = min(first + step, count), (self.times, self.totals, self.period)
            yield windows_of(*tape, self.block, width, first, last)


class Replayed(Traffic):
    """No regime tilts it, as a replica has drawn its offsets already."""

    memoryless = False

    def __init__(self, arrivals: Replay, law: Recorded) -> None:
        self._one_phase(arrivals.rate, arrivals.rate)
        self.copies, self._factor = arrivals.copies, law.factor
        # A profile holds the amounts, so their id is not used again while it is a key.
        known, key = arrivals.times.known, id(law.amounts.values)
        if key not in known:
            known[key] = Profile(arrivals, law)
        self.profile: Profile = known[key]

    @property
    def tape(self) -> Tape:
        own = self.profile
        return Tape(
            own.times, own.amounts, own.totals, own.period, self._factor, self.copies, own.block
        )

    @property
    def variance(self) -> float:
        return 0.0

    def growth(self, log_z: Array) -> Array:
        """For want of better, as Poisson traffic. `surges.py` has its own bursts."""
        return self.rate * np.expm1(np.minimum(log_z, 600))

    def inflow(self, size: Sampler, log_z: float, log_jumps: Array | None = None) -> Inflow:
        return Inflow(Source(size, (math.inf,)), np.zeros(1), self.jumps)
