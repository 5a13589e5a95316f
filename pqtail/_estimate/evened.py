"""Periodic flows as Poisson traffic, where that changes the answer by far less than is asked.

They are as good as Poisson over a time that is short beside the period; and over any time, if they
are a small part of what shakes the queue. Poisson traffic regenerates, so it needs no replicas.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pqtail._estimate.models import ModelRun
from pqtail._estimate.options import Options
from pqtail._methods.base import Estimator, MainRun, Question
from pqtail._methods.splitting.tuning import TUNING
from pqtail._model import Model, Periodic, Poisson
from pqtail._model.model import remade
from pqtail._model.shortcuts import EVENED
from pqtail._results import Estimate
from pqtail._run.readings import Reading, crossing
from pqtail._run.sample import Sample
from pqtail._sampling.layout import Layout
from pqtail._sampling.settling import settling

#: The change may be this share of ``rtol``, and move a tail by at most so many factors of e.
_ALLOWED, _MOST_FOLDS = 0.2, 0.5
#: A tail's slope is taken over so many factors of e to each side, once it has the effective cycles.
_SLOPE_FOLDS, _SEEN = 0.7, 15


def poisson_twin(model: Model, layout: Layout, options: Options) -> Model | None:
    """The model with Poisson arrivals for its periodic ones, if that is worth a try."""
    periodic = [i for i, lane in enumerate(layout.lanes) if lane.traffic.flows]
    if not (periodic and options.method == "auto" and options.rtol and not options.cycles):
        return None
    if layout.load(periodic) > TUNING.even_load or not EVENED.serves(layout.features):
        return None
    classes = [
        replace(c, arrivals=Poisson(rate=c.arrivals.rate)) if type(c.arrivals) is Periodic else c
        for c in model.classes
    ]
    return remade(model, classes=classes)


class Change:
    """About the most by which Poisson traffic raises the log of the target's tail.

    A climb of length u tilts a lane's arrivals by z. Poisson ones then have u / period more of
    their variance than periodic ones, and from a period on all of it.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, self._settling = layout, settling(layout, layout.rivals)
        lanes = [layout.lanes[i] for i in (*layout.higher, layout.target)]
        self._variance = sum(lane.load * lane.law.mean for lane in lanes)

    def of_delay(self, level: float, tail: float, slope: float) -> float:
        """``slope`` is how fast the log of the tail falls at ``level``."""
        layout, own = self.layout, self.layout.own
        left = layout.spare([*layout.higher, *layout.peers])
        if own.traffic.flows and layout.peers:
            left = min(left, own.share / sum(lane.share for lane in layout.lanes))
        return self._of(slope / left, level, level, 2 - math.log(tail))

    def of_loss(self, loss: float) -> float:
        own, folds = self.layout.own, 2 - math.log(loss)
        assert own.buffer
        work = max(own.buffer.capacity / own.room, 1.0) * own.law.mean
        return self._of(folds / work, work, work / self.layout.spare(self.layout.rivals), folds)

    def _of(self, price: float, least: float, age: float, folds: float) -> float:
        """The climb's tilt of work is ``price``. It lasts only as long as the tail can pay for."""
        layout, total = self.layout, 0.0
        time = TUNING.lead_levels * age + self._settling.time_for(TUNING.lead_memories * folds)
        time = max(min(time, 2 * folds / (price * price * self._variance or 1e-300)), least)
        for i, lane in enumerate(layout.lanes):
            if lane.traffic.flows:
                log_z = float(layout.cut(i, age).whole.log_mgf(np.array([price]), age)[0])
                rise = math.expm1(min(log_z, folds))
                share = min(time / lane.traffic.period, 1.0)
                total += share * rise * (1 + lane.traffic.rate * time * rise / 2)
        return total


class EvenedRun(ModelRun):
    """It starts with the twin's ``estimator``, and widens each interval by the change.

    If that is too large, it goes on with the one that ``periodic`` makes.
    """

    def __init__(
        self,
        model: Model,
        layout: Layout,
        estimator: Estimator,
        periodic: Callable[[], Estimator],
        questions: Sequence[Question],
        options: Options,
    ) -> None:
        super().__init__(model, estimator, "auto", questions, options)
        self._periodic, self._change = periodic, Change(layout)
        #: The questions that the twin answers.
        self._evened = set(questions)

    def estimate(self, question: Question) -> Estimate:
        found, main = super().estimate(question), self.answers[question].main
        if question not in self._evened or not main:
            return found
        return replace(found, diagnostics=found.diagnostics | {"flows_as_poisson": True})

    def _read(self, sample: Sample, watched: int, question: Question) -> Reading:
        reading = super()._read(sample, watched, question)
        if question not in self._evened:
            return reading
        return replace(
            reading, low=reading.low * math.exp(-self._bias(sample, watched, question)[1])
        )

    def _gives_up(self, main: MainRun) -> bool:
        if self._evened.isdisjoint(main.served):
            return False
        if main.bound is not None:
            fits = self._change.of_loss(max(main.bound, 1e-300)) <= _MOST_FOLDS
        else:
            biases = [self._bias(main.sample, watched, q) for q, watched in main.served.items()]
            most = _ALLOWED * (self.options.rtol or 0.0)
            fits = all(folds <= _MOST_FOLDS and share <= most for folds, share in biases)
        if not fits:
            self.estimator = self._periodic()
            for question in self._open():
                self._evened.discard(question)
                self.answers[question].main = None
        return not fits

    def _bias(self, sample: Sample, watched: int, question: Question) -> tuple[float, float]:
        """The changes in the logs of the tail and of the answer; 0 until they can be told."""
        reading = super()._read(sample, watched, question)
        if reading.effective_cycles < _SEEN or not reading.value:
            return 0.0, 0.0
        if question.threshold is not None:
            return (folds := self._change.of_loss(reading.value)), folds
        curve, tail = sample.curve(watched), question.tail
        low, high = (
            crossing(curve.levels, curve.tail, tail * math.exp(side * _SLOPE_FOLDS))
            for side in (1, -1)
        )
        slope = 2 * _SLOPE_FOLDS / max(high - low, 1e-9 * reading.value)
        folds = self._change.of_delay(reading.value, tail, slope)
        return folds, folds / (slope * reading.value)
