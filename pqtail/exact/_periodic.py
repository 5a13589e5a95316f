"""A lone class of equal periodic flows: the N*D/D/1 queue.

In units of the service time, let D be the period and n the flows other than a job's own. By the
ballot theorem, its wait passes x with the probability

    sum over x < k <= n of  C(n, k) q^k (1 - q)^(n - k) (D - n + x) / (D - k + x),  q = (k - x) / D.

Every term is positive, so a far tail keeps its digits.
"""

import math
from dataclasses import dataclass

import numpy as np

from pqtail._errors import UnsupportedModelError
from pqtail._model import Deterministic, Model, Periodic, check_metric, class_index
from pqtail._model.checks import brief
from pqtail._model.features import features_of
from pqtail._model.shortcuts import BALLOT
from pqtail.exact._transforms import ADVICE

#: The relative error of a term, for each flow: that of the logs of the factorials, and some more.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Flows:
    """Each answer comes with a bound on its absolute error."""

    others: int
    period: float  # in services
    service: float
    least: float

    @classmethod
    def of(cls, model: Model, job_class: str | int, metric: str) -> "Flows | None":
        """None unless the class is periodic."""
        own = model.classes[class_index(model, job_class)]
        if not isinstance(own.arrivals, Periodic):
            return None
        if any(each.arrivals.rate for each in model.classes if each is not own):
            why = "beside other classes"
        elif type(own.service) is not Deterministic:
            why = "unless its jobs are all of one size"
        elif obstacle := BALLOT.obstacle(features_of(model, job_class)):
            why = f"where {obstacle}"
        else:
            size, others = own.service.value, max(own.arrivals.flows - 1, 0)
            least = size if check_metric(metric) == "response" else 0.0
            return cls(others, own.arrivals.period / size, size, least)
        raise UnsupportedModelError(
            f"pq.exact has no formula for the Periodic class {brief(own.name)} {why}; {ADVICE}"
        )

    def probability(self, time: float) -> tuple[float, float]:
        if time < self.least:
            return 1.0, 0.0
        value = math.exp(self._log_tail((time - self.least) / self.service))
        return value, value * _ROUNDING * self.others

    def quantile(self, tail: float) -> tuple[float, float]:
        from scipy.optimize import brentq

        def gap(wait: float) -> float:
            return max(self._log_tail(wait) - math.log(tail), -1.0)

        if gap(0.0) <= 0:
            return self.least, 0.0
        wait = brentq(gap, 0, self.others, xtol=1e-300, rtol=1e-14, maxiter=500)
        value = self.least + wait * self.service
        return value, value * _ROUNDING * self.others

    def mean(self) -> float:
        """The wait is half of the sum over k of n! / (n - k)! / D^k."""
        terms = np.cumprod(np.arange(self.others, 0, -1) / self.period)
        return self.least + self.service * float(terms.sum()) / 2

    def _log_tail(self, wait: float) -> float:
        from scipy.special import gammaln, logsumexp

        n, period = self.others, self.period
        if wait >= n:
            return -math.inf
        k = np.arange(math.floor(wait) + 1, n + 1)
        q = (k - wait) / period
        ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
        ballot = np.log((period - n + wait) / (period - k + wait))
        return min(float(logsumexp(ways + k * np.log(q) + (n - k) * np.log1p(-q) + ballot)), 0.0)
