"""A lone class with independent gaps and exponential service: the GI/M/1 queue.

A job finds the server busy with the chance sigma, the root under 1 of sigma = L(mu (1 - sigma)),
where L is the transform of a gap. Its response is then exponential, with the rate mu (1 - sigma).
"""

import math
from dataclasses import dataclass

import numpy as np

from pqtail._errors import UnsupportedModelError
from pqtail._model import Exponential, Model, Renewal, check_metric, class_index
from pqtail._model.checks import brief
from pqtail._model.features import features_of
from pqtail._model.shortcuts import RENEWAL
from pqtail.exact._services import service_of
from pqtail.exact._transforms import ADVICE, Meter, NoAnswer

#: The error of sigma. It must lie further than the second from 1, and for a wait from 0.
_ERROR, _LEAST = 1e-12, 1e-7
#: A gap is as good as endless once the transform has discounted it by so many factors of e.
_HORIZON = 45.0


@dataclass(frozen=True)
class Renewals:
    """Each answer comes with a bound on its absolute error."""

    delayed: float
    decay: float
    error: float

    @classmethod
    def of(cls, model: Model, job_class: str | int, metric: str) -> "Renewals | None":
        """None unless the class has renewal arrivals."""
        own = model.classes[class_index(model, job_class)]
        if not isinstance(own.arrivals, Renewal):
            return None
        if any(each.arrivals.rate for each in model.classes if each is not own):
            why = "beside other classes"
        elif type(own.service) is not Exponential:
            why = "unless its service is exponential"
        elif obstacle := RENEWAL.obstacle(features_of(model, job_class)):
            why = f"where {obstacle}"
        else:
            idle = _idle_share(own.arrivals, own.service.mean)
            delayed = 1.0 if check_metric(metric) == "response" else 1 - idle
            if delayed < _LEAST:
                raise NoAnswer("the chance of a wait is lost in rounding")
            return cls(delayed, idle / own.service.mean, _ERROR / min(idle, delayed))
        raise UnsupportedModelError(
            f"pq.exact has no formula for the renewal arrivals of class {brief(own.name)} {why}; "
            f"{ADVICE}"
        )

    def mean(self) -> float:
        return self.delayed / self.decay

    def probability(self, t: float) -> tuple[float, float]:
        value = self.delayed * math.exp(-self.decay * t)
        return value, value * self.error * (1 + self.decay * t)

    def quantile(self, tail: float) -> tuple[float, float]:
        if self.delayed <= tail:
            return 0.0, 0.0
        value = math.log(self.delayed / tail) / self.decay
        return value, self.error * (value + 1 / self.decay)


def _idle_share(arrivals: Renewal, service: float) -> float:
    """One less sigma. At that s, the transform of P(gap > x) is 1, in units of the service."""
    from scipy.optimize import brentq

    gaps = service_of(arrivals.gaps, service)

    def excess(s: float) -> float:
        return float(gaps.transform(_HORIZON / s).survival(np.array([s]), Meter())[0].real) - 1

    if excess(1.0) >= 0:
        return 1.0
    if excess(_LEAST) <= 0:
        raise NoAnswer("the load is too near 1")
    return float(brentq(excess, _LEAST, 1.0, xtol=1e-300, rtol=1e-14))
