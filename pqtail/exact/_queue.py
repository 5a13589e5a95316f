"""The queue as one class sees it: who is above, who can block it, and what follows at once."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

from pqtail._errors import UnsupportedModelError
from pqtail._model import JobClass, Law, Model, check_metric, class_index
from pqtail._model.checks import brief
from pqtail._model.features import features_of
from pqtail._model.shortcuts import TRANSFORMS
from pqtail.exact._pool import chance_of_waiting, check_pool
from pqtail.exact._services import Service, service_of
from pqtail.exact._transforms import ADVICE

Streams: TypeAlias = list[tuple[float, Service]]

#: A smaller chance of waiting would underflow in the transforms.
_NEVER = 1e-250


def _above(model: Model, position: int) -> list[JobClass]:
    """The classes with traffic that are served before this one, if a formula covers it."""
    own, group = model.classes[position], model.scheduler._shares
    if obstacle := TRANSFORMS.obstacle(features_of(model, position)):
        raise UnsupportedModelError(
            f"pq.exact has no formula for class {brief(own.name)}: {obstacle}; {ADVICE}"
        )
    if model.servers > 1:
        check_pool(model, own)
    ahead = model.classes if own.name in group else model.classes[:position]
    return [c for c in ahead if c.arrivals.rate and c.name not in group]


class Queue:
    """One class's delay in an M/G/1 priority queue. Times are in multiples of ``unit``.

    A pool stands as one fast server, whose ``blocking`` is thinned to its chance of waiting.

    Attributes
    ----------
    higher
        The arrival rate and law of each class that overtakes a waiting job.
    level
        Those, and the class itself.
    blocking
        Those, and the lower classes if a job in service cannot be interrupted.
    load
        The load of ``blocking``, which is the probability of having to wait.
    least
        No delay is shorter.
    interrupted
        Whether the delay includes a service that higher classes interrupt.
    """

    def __init__(self, model: Model, job_class: str | int, metric: str) -> None:
        position = class_index(model, job_class)
        own, above = model.classes[position], _above(model, position)
        preemptive = model.scheduler._preemptive
        blocking = [*above, own] if preemptive else model.classes
        self.response = check_metric(metric) == "response"
        self.interrupted = self.response and preemptive and bool(above)
        # A power of two scales exactly, so that a threshold equal to an atom stays so.
        self.unit = 2.0 ** math.frexp(own.service.mean)[1]
        self._services: dict[Law, Service] = {}
        self._servers = model.servers
        self.own = self._service(own.service)
        self.least = self.own.least if self.response else 0.0
        self.higher = self._streams(above)
        self.level = self._streams([*above, own])
        self.blocking = self._streams(blocking)
        self.load = math.fsum(c.load for c in blocking)
        self._higher_load = math.fsum(c.load for c in above) / model.servers
        self._level_load = self._higher_load + own.load / model.servers
        if model.servers > 1 and self.load:
            self.load = chance_of_waiting(model.servers, model.load)
            thinned = [(rate * self.load / model.load, each) for rate, each in self.blocking]
            self.blocking = thinned if self.load > _NEVER else []

    def _service(self, law: Law) -> Service:
        if law not in self._services:
            self._services[law] = service_of(law, self.unit)
        return self._services[law]

    def _streams(self, classes: Iterable[JobClass]) -> Streams:
        rates: dict[Service, float] = defaultdict(float)
        for each in classes:
            if each.arrivals.rate:
                law = each.service._scaled(1 / self._servers) if self._servers > 1 else each.service
                rates[self._service(law)] += each.arrivals.rate * self.unit
        return [(rate, service) for service, rate in rates.items()]

    def mean(self) -> float:
        """The mean delay."""
        residual = sum(rate * service.second_moment for rate, service in self.blocking) / 2
        wait = residual / ((1 - self._higher_load) * (1 - self._level_load))
        if not self.response:
            return wait
        return wait + self.own.mean / (1 - self._higher_load if self.interrupted else 1)

    def scale(self) -> float:
        """A typical delay, finite whatever the laws, from which to start a search."""
        residual = sum(rate * service.mean**2 for rate, service in self.blocking)
        wait = residual / (self.load or 1) / ((1 - self._higher_load) * (1 - self._level_load))
        return wait + self.own.mean * self.response

    def direct(self, t: float) -> float:
        """The part of P(delay > t) that is not inverted: jobs that neither wait nor are cut off.

        It holds the jumps that the atoms of the class's own law put in the tail.
        """
        if not self.response or self.interrupted:
            return 0.0
        return (1 - self.load) * self.own.survival(t)

    def known(self, t: float) -> float | None:
        """P(delay > t), where it needs no inversion."""
        if t < self.least:
            return 1.0
        if self.response and t == self.least:
            exposure = t * sum(rate for rate, _ in self.higher) * self.interrupted
            longer = self.own.survival(t)
            longer -= (1 - longer) * math.expm1(-exposure)
            return self.load + (1 - self.load) * longer
        if not self.blocking:
            return self.direct(t)
        if not self.level:
            longest = max(service.most for _, service in self.blocking)
            if t >= longest + (self.own.most if self.response else 0):
                return 0.0
        if t * sum(rate for rate, _ in self.blocking) <= 1e-16 * self.load:
            # No job ends or arrives in so short a time.
            if not self.response:
                return self.load
            return self.load + (1 - self.load) * self.own.survival(t)
        return None

    def ripple(self, period: float) -> float:
        """A bound, in time, on how far ripples finer than ``period`` can move the tail.

        Higher classes of nearly fixed size add to a delay in steps. The steps are blurred by
        the rest of the job found in service or, if there is none, by the job's own service.
        """
        period = min(period, max((service.period for _, service in self.higher), default=0.0))
        blur = sum(rate * min(service.mean, period / math.pi) for rate, service in self.blocking)
        sharpness = blur / self.load
        if self.interrupted:
            own = 1.0 if self.own.period else min(1.0, period / (math.pi * self.own.mean))
            sharpness = max(sharpness, own)
        return sharpness * period / 2
