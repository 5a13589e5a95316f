"""What the inversion needs to know of each service law."""

import math
from abc import ABC, abstractmethod

import numpy as np

from pqtail._model import (
    Deterministic,
    Discrete,
    Empirical,
    Exponential,
    Framed,
    Gamma,
    Histogram,
    HyperExponential,
    Law,
)
from pqtail._model.laws import Continuous
from pqtail.exact._cells import Cells, Pieces
from pqtail.exact._densities import LAST_HAZARD, density_of, quadrature, unknown_law
from pqtail.exact._transforms import GammaTransform, Phases, Reals, Transform

_FEW_ATOMS = 12
# A law this narrow can put ripples in a lower class's tail, as an atom does.
_NARROW_CV = 0.35


class Service(ABC):
    """A service law, in the queue's own unit of time."""

    mean: float
    second_moment: float
    #: Bounds on the times.
    least: float
    most: float
    #: The times that have a probability of their own, rising.
    atoms: Reals
    #: The longest period of any ripple in sums of such times; 0 for a smooth, broad law.
    period: float

    @abstractmethod
    def survival(self, t: float) -> float:
        """P(X > t)."""

    @abstractmethod
    def transform(self, horizon: float) -> Transform:
        """The transforms of a law that agrees with this one up to ``horizon``."""


def service_of(law: Law, unit: float) -> Service:
    """Describe the law of X / ``unit``."""
    minimum = overhead = 0.0
    if isinstance(law, Framed):
        minimum, overhead = law.minimum / unit, law.overhead / unit
        law = law.base
    if isinstance(law, Exponential):
        return _Exponentials(np.ones(1), np.array([law.mean / unit]), minimum, overhead)
    if isinstance(law, HyperExponential):
        return _Exponentials(np.array(law.probs), np.array(law.means) / unit, minimum, overhead)
    if isinstance(law, Histogram):
        edges = np.array(law.edges) / unit
        low, high, probs = _split(Pieces(edges[:-1], edges[1:], np.array(law.probs)), [minimum])
        return _Table(
            np.maximum(low, minimum) + overhead, np.maximum(high, minimum) + overhead, probs
        )
    if isinstance(law, Deterministic):
        values, probs = np.array([law.value]), np.ones(1)
    elif isinstance(law, Discrete):
        values, which = np.unique(law.values, return_inverse=True)
        probs = np.bincount(which, weights=law.probs).astype(np.float64)
    elif isinstance(law, Empirical):
        values, counts = np.unique(law.samples, return_counts=True)
        probs = counts / law.samples.size
    elif isinstance(law, Continuous):
        return _Continuous(law, unit, minimum, overhead)
    else:
        raise unknown_law(law)
    return _Table(values / unit, values / unit, probs)


def _split(pieces: Pieces, cuts: Reals | list[float]) -> Pieces:
    """Cut the uniform pieces that cross any of ``cuts``."""
    low, high, probs = pieces
    owners = np.maximum(np.searchsorted(low, cuts, side="right") - 1, 0)
    crossing = (low[owners] < cuts) & (high[owners] > cuts)
    if not crossing.any():
        return pieces
    owners, inner = owners[crossing], np.asarray(cuts)[crossing]
    new_low, new_high = np.insert(low, owners + 1, inner), np.insert(high, owners, inner)
    parents = np.insert(np.arange(low.size), owners, owners)
    widths = (high - low)[parents]
    shares = np.divide(new_high - new_low, widths, out=np.ones_like(widths), where=widths > 0)
    return Pieces(new_low, new_high, probs[parents] * shares)


class _Exponentials(Service):
    """A mixture of exponentials. Past a frame's minimum, each is exponential again."""

    def __init__(self, probs: Reals, means: Reals, minimum: float, overhead: float) -> None:
        self.least, self.most = minimum + overhead, math.inf
        padded = float(probs @ -np.expm1(-minimum / means))
        probs = np.append(probs * np.exp(-minimum / means), padded)
        probs, means = probs[probs > 0], np.append(means, 0.0)[probs > 0]
        self._phases = Phases(probs, np.full(probs.size, self.least), means)
        self.mean = self.least + float(probs @ means)
        self.second_moment = float(probs @ ((self.least + means) ** 2 + means**2))
        self.atoms = np.array([self.least] if padded else [])
        self.period = self.least

    def survival(self, t: float) -> float:
        if t < self.least:
            return 1.0
        probs, means = self._phases.weights, self._phases.means
        return float(probs[means > 0] @ np.exp((self.least - t) / means[means > 0]))

    def transform(self, horizon: float) -> Transform:
        return self._phases


class _Table(Service):
    """Atoms and uniform bins."""

    def __init__(self, low: Reals, high: Reals, probs: Reals) -> None:
        low, high, probs = self._pieces = Pieces(low[probs > 0], high[probs > 0], probs[probs > 0])
        self.mean = float((probs * (low + high)).sum() / 2)
        self.second_moment = float((probs * (low**2 + low * high + high**2)).sum() / 3)
        self.least, self.most = float(low[0]), float(high[-1])
        self.atoms = low[low == high]
        self.period = self.most
        self._whole: Transform = Cells(self.most, self._cut)
        self._few = self.atoms.size == low.size <= _FEW_ATOMS
        if self._few:
            self._whole = Phases(probs, low, np.zeros(low.size))

    def survival(self, t: float) -> float:
        low, high, probs = self._pieces
        first = int(np.searchsorted(high, t, side="right"))
        if first == low.size:
            return 0.0
        share = 1.0 if t <= low[first] else (high[first] - t) / (high[first] - low[first])
        return float(share * probs[first] + probs[first + 1 :].sum())

    def transform(self, horizon: float) -> Transform:
        return self._whole if self._few or self.most <= horizon else Cells(horizon, self._cut)

    def _cut(self, edges: Reals) -> Pieces:
        return _split(self._pieces, edges)


class _Continuous(Service):
    """max(X, minimum) + overhead, for X with a density."""

    def __init__(self, law: Continuous, unit: float, minimum: float, overhead: float) -> None:
        self._law, self._unit, self._density = law, unit, density_of(law)
        self._scale, self._minimum, self._overhead = law.mean / unit, minimum, overhead
        self._padded = -math.expm1(-self._hazard(minimum))
        body = minimum + self._excess(minimum)
        self.mean = body + overhead
        self.second_moment = self._density.second_moment * self._scale**2
        self.second_moment += overhead * (2 * body + overhead)
        if self._padded:
            x, probs = quadrature(self._density, np.array([0, minimum / self._scale]))
            self.second_moment += float(probs @ (minimum**2 - (x * self._scale) ** 2))
        self.least, self.most = minimum + overhead, math.inf
        self.atoms = np.array([self.least] if self._padded else [])
        narrow = self._density.second_moment < 1 + _NARROW_CV**2
        self.period = self.mean if narrow else self.least
        last = float(self._density.inverse(LAST_HAZARD)) * self._scale
        self._whole = Cells(max(last, minimum) + overhead, self._atoms_between)

    def survival(self, t: float) -> float:
        return 1.0 if t < self.least else math.exp(-self._hazard(t - self._overhead))

    def transform(self, horizon: float) -> Transform:
        if isinstance(self._law, Gamma) and not self.least:
            return GammaTransform(self._law.shape, self._scale)
        return self._whole if self._whole.extent <= horizon else Cells(horizon, self._atoms_between)

    def _hazard(self, x: float) -> float:
        return float(self._density.hazard(np.float64(x / self._scale)))

    def _excess(self, x: float) -> float:
        return self._law._excess(x * self._unit) / self._unit if x else self._scale

    def _atoms_between(self, edges: Reals) -> Pieces:
        inner = np.maximum(edges - self._overhead, self._minimum)
        end = float(inner[-1])
        x = probs = np.zeros(0)
        if end > self._minimum:
            x, probs = quadrature(self._density, inner / self._scale)
        beyond = math.exp(-min(self._hazard(end), LAST_HAZARD))
        lump = end + max(self._excess(end), 0.0) / beyond
        x = np.concatenate([[self._minimum], x * self._scale, [lump]]) + self._overhead
        x = np.maximum.accumulate(x)
        return Pieces(x, x, np.concatenate([[self._padded], probs, [beyond]]))
