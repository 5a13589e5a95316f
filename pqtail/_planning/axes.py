"""The two things that planning varies, speed and traffic, each along a scale of pressure.

Pressure is the log-odds of the load, shifted. Every real number is a stable model, delays rise
with it, and the logarithm of a quantile is close to a straight line in it. Where buffers allow
a load of 1 or more, the scale goes on smoothly from just under 1 to the limit of stability.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from pqtail._errors import ModelError, UnstableModelError
from pqtail._model import Subject, with_speed, with_traffic
from pqtail._model.stability import FULL_LOAD
from pqtail._model.subjects import split_loads

# The pressure at which searches give up: a factor of 1e26, beyond any mistake of units.
_FAR = 60.0
# The step in pressure over which the factor's slope is taken.
_STEP = 0.01
# How near the searches go to instability, and a simulated one to no traffic, as shares.
_EXACT_GAP, _SIMULATED_GAP, _SIMULATED_LEAST = 1e-6, 5e-3, 1e-6
# The search of an overloaded model starts where it fills this share of the room that it has.
_RELIEVED = 0.8
# The scale leaves the log-odds where this share of the room is left, and goes no further than to
# this many times the factor that fills it.
_BEND, _MOST_OVERLOAD = 0.05, 20.0
_LIMIT_RTOL = 1e-6


class _Overload:
    """The factor from the bend on. It sets off at the slope that it had, and tends to ``limit``."""

    def __init__(self, pressure: float, factor: float, slope: float, limit: float) -> None:
        self.pressure, self.limit, self._gap = pressure, limit, factor - limit
        self._rate = abs(slope / self._gap)
        folds = max(math.log(abs(self._gap) / (_SIMULATED_GAP * limit)), 0.0)
        self.ceiling = pressure + math.log1p(folds / self._rate)

    def factor(self, pressure: float) -> float:
        beyond = math.expm1(min(pressure - self.pressure, _FAR))
        return self.limit + self._gap * math.exp(-self._rate * beyond)


def _stable_limit(model_at: Callable[[float], Subject], safe: float, far: float) -> float:
    """The factor between the two up to which the buffers contain the load."""
    from scipy.optimize import bisect

    def stable(factor: float) -> float:
        try:
            model_at(factor)
        except UnstableModelError:
            return -1.0
        return 1.0

    if stable(far) > 0:
        return far
    limit = bisect(stable, safe, far, xtol=1e-300, rtol=_LIMIT_RTOL)
    return float(limit * (1 + math.copysign(2 * _LIMIT_RTOL, safe - far)))


class Axis(ABC):
    """A family of models. ``start`` is the pressure of the one that was given, if it is stable."""

    start: float
    _overload: _Overload | None = None

    def factor(self, pressure: float) -> float:
        """The factor on speed or traffic. Infinite pressures give its limits."""
        if self._overload and pressure > self._overload.pressure:
            return self._overload.factor(pressure)
        return self._factor(pressure)

    def _allow_overload(self, pressure: float, full: float, limit: float) -> None:
        """From ``pressure`` on, if the ``limit`` of stability lies clear of the ``full`` factor."""
        if abs(limit / full - 1) > _SIMULATED_GAP:
            slope = (self._factor(pressure + _STEP) - self._factor(pressure - _STEP)) / (2 * _STEP)
            self._overload = _Overload(pressure, self._factor(pressure), slope, limit)

    @abstractmethod
    def _factor(self, pressure: float) -> float:
        """The factor, if the load must stay under 1."""

    @abstractmethod
    def model(self, pressure: float) -> Subject:
        """The model at that pressure."""

    @abstractmethod
    def span(self, *, exact: bool) -> tuple[float, float]:
        """The least and the greatest pressure to try."""

    def stretch(self, pressure: float) -> float:
        """The relative change of the factor per unit of pressure."""
        ratio = self.factor(pressure + _STEP) / self.factor(pressure - _STEP)
        return abs(math.log(ratio)) / (2 * _STEP)


class Speed(Axis):
    """The server's speed."""

    start = 0.0

    def __init__(self, model: Subject) -> None:
        self._model, self._load = model, model.load
        load = model.load
        self._spare = 1 - load if load < FULL_LOAD else load * (1 / _RELIEVED - 1)
        if model._buffered and load:
            limit = _stable_limit(lambda f: with_speed(model, f), 2 * load, load / _MOST_OVERLOAD)
            self._allow_overload(math.log(self._spare / (_BEND * load)), load, limit)

    def _factor(self, pressure: float) -> float:
        return self._load + self._spare * math.exp(-pressure)

    def model(self, pressure: float) -> Subject:
        return with_speed(self._model, self.factor(pressure))

    def span(self, *, exact: bool) -> tuple[float, float]:
        if self._overload:
            return -_FAR, self._overload.ceiling
        least = self._load * (_EXACT_GAP if exact else _SIMULATED_GAP)
        return -_FAR, min(math.log(self._spare / least), _FAR) if least else _FAR


class Traffic(Axis):
    """The arrival rates of the named classes."""

    def __init__(self, model: Subject, names: Sequence[str]) -> None:
        self._model, self._names = model, names
        parts = [(scaled, fixed) for scaled, fixed in split_loads(model, names) if scaled]
        if not parts:
            raise ModelError("scale: these classes have no traffic, so no factor changes the load")
        # On a path, of the hop that fills first.
        scaled, fixed = min(parts, key=lambda part: (1 - part[1]) / part[0])
        self._most, load = (1 - fixed) / scaled, scaled + fixed
        self.start = math.log(
            scaled / (1 - load) if load < FULL_LOAD else _RELIEVED / (1 - _RELIEVED)
        )
        if model._buffered:
            far = _MOST_OVERLOAD / scaled
            limit = _stable_limit(lambda f: with_traffic(model, f, names), 0.0, far)
            if self._most * scaled > _BEND:
                self._allow_overload(-math.log(_BEND), self._most, limit)
            else:  # The other classes fill the server by themselves.
                self._most = limit
                self.start = -math.log(max(limit - 1, 1 / _RELIEVED - 1))

    def _factor(self, pressure: float) -> float:
        return self._most / (1 + math.exp(-pressure))

    def model(self, pressure: float) -> Subject:
        return with_traffic(self._model, self.factor(pressure), self._names)

    def span(self, *, exact: bool) -> tuple[float, float]:
        least = min(self.start, 0.0) + (-_FAR if exact else math.log(_SIMULATED_LEAST))
        if self._overload:
            return least, self._overload.ceiling
        return least, -math.log(_EXACT_GAP if exact else _SIMULATED_GAP)
