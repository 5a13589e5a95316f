"""Quanta and weights in the numbers that a switch accepts."""

import math

import numpy as np

from pqtail._errors import UnsupportedModelError
from pqtail._model import Model, Scheduler
from pqtail._model.charges import byte_time
from pqtail._model.schedulers import Weighted
from pqtail._sampling.plans import Array

#: No weight is more than this many times another, as percentages have it.
WIDEST = 100
#: WRR's rounds are kept short: its least weight is the least that gives the ratios this nearly, and
#: at most the second number.
_RATIO_ERROR, _MOST_LEAST = 0.07, 5
_DIGITS = 3


class Settings:
    """Of one model's weighted group. On a link, quanta are in bytes."""

    def __init__(self, model: Model) -> None:
        scheduler = model.scheduler
        group = [c for c in model.classes if c.name in scheduler._shares]
        if not isinstance(scheduler, Weighted) or sum(c.arrivals.rate > 0 for c in group) < 2:
            raise UnsupportedModelError(
                "best_weights needs DRR, WFQ or WRR, with two or more classes that have traffic "
                "in its group; best_order ranks strict classes"
            )
        self._scheduler, self._in_bytes = scheduler, bool(scheduler._in_work and model.link)
        self._unit = byte_time(model) if self._in_bytes else 1.0
        self.present = {
            c.name: float(f"{scheduler._shares[c.name] / self._unit:.12g}") for c in group
        }
        # A smaller quantum is fairer, but many switches take none below the largest packet.
        largest = max(c.service._range[1] for c in group) / self._unit
        self._least_quantum = min(*self.present.values(), largest)

    def scheduler(self, weights: dict[str, float]) -> Scheduler:
        """In the model's own unit."""
        return self._scheduler._with_shares({k: w * self._unit for k, w in weights.items()})

    def rounded(self, logs: Array) -> dict[str, float]:
        """The weights that come nearest to having these logarithms, but for a constant."""
        ratios = np.minimum(np.exp(logs - logs.min()), WIDEST)
        if self._in_bytes:
            weights = np.ceil(ratios * self._least_quantum - 1e-6)
        elif self._scheduler._in_work:
            weights = np.array([float(f"{q:.{_DIGITS}g}") for q in ratios * self._least_quantum])
        elif self._scheduler._counts_jobs:
            for least in range(1, max(min(_MOST_LEAST, math.floor(WIDEST / ratios.max())), 1) + 1):
                weights = np.round(least * ratios)
                if np.abs(weights / (least * ratios) - 1).max() <= _RATIO_ERROR:
                    break
        else:
            weights = np.maximum(np.round(WIDEST * ratios / ratios.sum()), 1)
        return dict(zip(self.present, weights.tolist(), strict=True))
