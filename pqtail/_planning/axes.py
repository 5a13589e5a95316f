"""The two things that planning varies, speed and traffic, each along a scale of pressure.

Pressure is the log-odds of the load, shifted. Every real number is a stable model, delays rise
with it, and the logarithm of a quantile is close to a straight line in it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from pqtail._errors import ModelError
from pqtail._model import Model, with_speed, with_traffic

# The pressure at which searches give up: a factor of 1e26, beyond any mistake of units.
_FAR = 60.0
# The step in pressure over which the factor's slope is taken.
_STEP = 0.01
# How near the searches go to instability, and a simulated one to no traffic, as shares.
_EXACT_GAP, _SIMULATED_GAP, _SIMULATED_LEAST = 1e-6, 5e-3, 1e-6
# The search of an overloaded model starts where it fills this share of the room that it has.
_RELIEVED = 0.8


class Axis(ABC):
    """A family of models. ``start`` is the pressure of the one that was given, if it is stable."""

    start: float

    @abstractmethod
    def factor(self, pressure: float) -> float:
        """The factor on speed or traffic. Infinite pressures give its limits."""

    @abstractmethod
    def model(self, pressure: float) -> Model:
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

    def __init__(self, model: Model) -> None:
        self._model, self._load = model, model.load
        self._spare = 1 - model.load if model._stable else model.load * (1 / _RELIEVED - 1)

    def factor(self, pressure: float) -> float:
        return self._load + self._spare * math.exp(-pressure)

    def model(self, pressure: float) -> Model:
        return with_speed(self._model, self.factor(pressure))

    def span(self, *, exact: bool) -> tuple[float, float]:
        least = self._load * (_EXACT_GAP if exact else _SIMULATED_GAP)
        return -_FAR, min(math.log(self._spare / least), _FAR) if least else _FAR


class Traffic(Axis):
    """The arrival rates of the named classes."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        self._model, self._names = model, names
        scaled = math.fsum(c.load for c in model.classes if c.name in names)
        if not scaled:
            raise ModelError("scale: these classes have no traffic, so no factor changes the load")
        self._most = (1 - math.fsum(c.load for c in model.classes if c.name not in names)) / scaled
        odds = scaled / (1 - model.load) if model._stable else _RELIEVED / (1 - _RELIEVED)
        self.start = math.log(odds)

    def factor(self, pressure: float) -> float:
        return self._most / (1 + math.exp(-pressure))

    def model(self, pressure: float) -> Model:
        return with_traffic(self._model, self.factor(pressure), self._names)

    def span(self, *, exact: bool) -> tuple[float, float]:
        least = min(self.start, 0.0) + (-_FAR if exact else math.log(_SIMULATED_LEAST))
        return least, -math.log(_EXACT_GAP if exact else _SIMULATED_GAP)
