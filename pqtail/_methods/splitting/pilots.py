"""What the pilot runs of a single model and of a path share."""

import math
from collections.abc import Sequence

from pqtail._methods.base import MainRun, Question
from pqtail._run.sample import Sample
from pqtail._sampling.plans import Array

#: A pilot must be aimed within this factor of the quantile, or this factor of the probability. One
#: that sees neither is followed by one aimed no lower, and no higher, than the last two allow.
NEAR, NEAR_TAIL, LOWER, HIGHER = 1.5, 20.0, 0.7, 20.0
#: The main run's levels reach this many factors of e to each side, as the pilots are rough.
WINDOW_FOLDS = 2.5
#: The effective cycles at which a pilot stops, and those of the main run's first round.
_PILOT_EFFECTIVE, _FIRST_EFFECTIVE = 40.0, 30.0


def sight(pilot: Sample, effective: float, costly: tuple[float, int]) -> float:
    """How well the pilot has seen its aim: at least 1 if well enough.

    ``costly`` has the fewer effective cycles that will do, and the events after which they do.
    """
    fewer, events = costly
    return max(effective / _PILOT_EFFECTIVE, min(effective / fewer, pilot.sums.events / events))


def main_run(
    sample: Sample, served: Sequence[Question], events_each: float, name: str = "splitting"
) -> MainRun:
    """Its first round is sized by the events that an effective cycle took in the pilot."""
    cycles = max(math.ceil(_FIRST_EFFECTIVE * events_each / sample.cost), 2 * int(_FIRST_EFFECTIVE))
    return MainRun(sample, dict.fromkeys(served, 0), cycles, {"estimator": name})


class Lessons:
    """Hands out a main run's extras in parts, so that its planner learns from each part once."""

    def __init__(self) -> None:
        self._sample: Sample | None = None
        self._extras: dict[str, Array] = {}
        self._events = self._cycles = 0

    def news(self, sample: Sample) -> tuple[dict[str, Array], int] | None:
        """The extras and the cycles since the last news, once the events have doubled."""
        if sample is not self._sample:
            self._sample, self._extras, self._events, self._cycles = sample, {}, 0, 0
        if sample.sums.events < 2 * self._events:
            return None
        extras, cycles = dict(sample.sums.extras), sample.cycles - self._cycles
        news = {name: array - self._extras.get(name, 0) for name, array in extras.items()}
        self._extras, self._events, self._cycles = extras, sample.sums.events, sample.cycles
        return news, cycles
