"""Pools that lose callers: Erlang's B formula, and the M/M/c+M queue that is known as Erlang A."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pqtail._errors import UnsupportedModelError
from pqtail._model import Exponential, JobClass, Model, check_metric, class_index
from pqtail._model.checks import brief
from pqtail._model.features import features_of
from pqtail._model.shortcuts import ERLANG_A, ERLANG_B, NO_LOSS, Shortcut
from pqtail.exact._pool import chance_of_blocking
from pqtail.exact._transforms import ADVICE, Reals

#: The relative error that is claimed. The integrals are found far more closely.
_ERROR = 1e-7
#: The offered wait's density is followed for so many factors of e to each side of its peak.
_FOLDS = 720.0
#: Gauss's rule, on panels within which the integrand changes by about so many factors of e.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_PANEL_FOLDS = np.r_[np.geomspace(1e-3, 2, 8), np.arange(4, _FOLDS, 4)]


def _refusal(own: JobClass, why: object) -> UnsupportedModelError:
    return UnsupportedModelError(
        f"pq.exact has no formula for class {brief(own.name)}: {why}; {ADVICE}"
    )


def _require(shortcut: Shortcut, model: Model, own: JobClass) -> None:
    if obstacle := shortcut.obstacle(features_of(model, own.name)):
        raise _refusal(own, obstacle)


def loss(model: Model, job_class: str | int) -> tuple[float, float]:
    """The share of the class's jobs that are lost, and a bound on its absolute error."""
    own = model.classes[class_index(model, job_class)]
    if callers := Callers.of(model, job_class, "wait"):
        share = callers.loss()
    elif own._lossy:
        if any(c.buffer is None or c.buffer.jobs != 0 for c in model.classes if c.arrivals.rate):
            raise _refusal(own, "its loss has one only if no class has any waiting room")
        _require(ERLANG_B, model, own)
        share = chance_of_blocking(model.servers, model.load * model.servers)
    else:
        _require(NO_LOSS, model, own)
        share = 0.0
    return share, _ERROR * share


@dataclass(frozen=True)
class Callers:
    """A lone class with exponential services and patience. Times are in mean services.

    Baccelli and Hebuterne's density of the wait that a job is offered is, up to a constant,
    exp(a H(v) - c v): a is the load, c the servers, and H(v) the mean of the least of v and a
    patience.
    """

    servers: int
    offered: float
    patience: float
    unit: float
    response: bool

    @classmethod
    def of(cls, model: Model, job_class: str | int, metric: str) -> "Callers | None":
        """None unless the class has patience."""
        own = model.classes[class_index(model, job_class)]
        if own.patience is None:
            return None
        if not own.arrivals.rate or sum(bool(each.arrivals.rate) for each in model.classes) > 1:
            raise _refusal(own, "with patience, it must be the one class that has traffic")
        if not type(own.service) is type(own.patience) is Exponential:
            raise _refusal(own, "its service and its patience must be exponential")
        _require(ERLANG_A, model, own)
        unit, response = own.service.mean, check_metric(metric) == "response"
        return cls(model.servers, own.load, own.patience.mean / unit, unit, response)

    def loss(self) -> float:
        lost = self._log_mass(lambda v: np.log(-np.expm1(-v / self.patience)), 0.0)
        return math.exp(lost - np.logaddexp(self._log_at_once, self._log_mass(np.zeros_like, 0.0)))

    def mean(self) -> float:
        waited = self._log_mass(np.log, 1 / self.patience)
        return self.unit * (math.exp(waited - self._log_served) + self.response)

    def probability(self, t: float) -> tuple[float, float]:
        value = math.exp(self._log_tail(t / self.unit))
        return value, _ERROR * value

    def quantile(self, tail: float) -> tuple[float, float]:
        from scipy.optimize import brentq

        def gap(t: float) -> float:
            return max(self._log_tail(t), -1e4) - math.log(tail)

        if gap(0.0) <= 0:
            return 0.0, 0.0
        high = 1 / self.servers
        while gap(high) > 0:
            high *= 2
        value = self.unit * float(brentq(gap, 0.0, high, xtol=1e-300, rtol=1e-12))
        return value, _ERROR * value

    @property
    def _log_at_once(self) -> float:
        """The weight of the jobs that do not wait, on the scale of the density."""
        counts = np.arange(1, self.servers)
        logs = np.r_[0.0, np.cumsum(np.log(counts[::-1] / self.offered))]
        return float(np.logaddexp.reduce(logs)) - math.log(self.offered)

    @property
    def _log_served(self) -> float:
        waited = self._log_mass(np.zeros_like, 1 / self.patience)
        return float(np.logaddexp(self._log_at_once, waited))

    def _log_tail(self, t: float) -> float:
        """Of the jobs that are served."""
        late = self._log_mass(np.zeros_like, 1 / self.patience, t)
        if self.response:  # After a shorter wait, the service must make up the rest.
            sooner = self._log_mass(np.zeros_like, 1 / self.patience - 1, 0.0, t)
            late = float(np.logaddexp(late, np.logaddexp(sooner, self._log_at_once) - t))
        return min(late - self._log_served, 0.0)

    def _log_mass(
        self,
        log_factor: Callable[[Reals], Reals],
        decay: float,
        low: float = 0.0,
        high: float = math.inf,
    ) -> float:
        """The integral of the density, times a gentle factor and exp(-decay v)."""
        from scipy.optimize import brentq

        if high <= low:
            return -math.inf
        rate, patience = self.servers + decay, self.patience

        def log_density(v: float | Reals) -> Reals:
            return np.asarray(-self.offered * patience * np.expm1(-v / patience) - rate * v)

        peak = min(max(patience * math.log(self.offered / rate), low), high)
        top, edges = float(log_density(peak)), [peak]
        far = min(high, peak + (_FOLDS + self.offered * patience) / rate)
        for end in (low, far):
            folds = _PANEL_FOLDS[top - log_density(end) > _PANEL_FOLDS]
            edges += [brentq(lambda v, f=f: log_density(v) - top + f, peak, end) for f in folds]
            edges += [end] * (folds.size < _PANEL_FOLDS.size)
        # The factor, and the density itself, bend within the first patiences.
        bends = patience * np.geomspace(1e-2, 64, 16)
        ends = np.unique(np.r_[edges, bends[(min(edges) < bends) & (bends < max(edges))]])
        halves = np.diff(ends)[:, None] / 2
        points = ends[:-1, None] + halves * (1 + _NODES)
        terms = np.exp(log_density(points) - top + log_factor(points)) * halves * _WEIGHTS
        return top + math.log(max(float(terms.sum()), 1e-320))
