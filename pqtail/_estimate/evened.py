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

#: The change may be this share of ``rtol``.
_ALLOWED = 0.5
#: A simulated bound on a loss is raised by the change. It has room for so many factors of e.
USUAL_FOLDS = 0.5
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

    def of_quantile(self, level: float, tail: float, slope: float) -> float:
        """In its log. The tail also steepens, so that it can move twice as far."""
        whole = 2 - math.log(tail)
        folds = min(self.of_delay(level, tail, slope), whole)
        share = folds * (1 + folds / whole) / (slope * level)
        return -math.log1p(-share) if share < 1 else math.inf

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

    If that is too large, it goes on with the one that ``periodic`` makes. Beside a ``limit``,
    any change will do that leaves the side clear.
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
        #: Those whose latest reading has too large a change.
        self._spoilt: set[Question] = set()

    def estimate(self, question: Question) -> Estimate:
        found, main = super().estimate(question), self.answers[question].main
        if question not in self._evened or not main:
            return found
        return replace(found, diagnostics=found.diagnostics | {"flows_as_poisson": True})

    def _read(self, sample: Sample, watched: int, question: Question) -> Reading:
        reading = super()._read(sample, watched, question)
        if question not in self._evened:
            return reading
        change = self._change_of(reading, sample, watched, question)
        factor, limit = math.exp(-change), self.limit
        clear = limit is not None and not reading.value * factor < limit < reading.low
        self._spoilt.discard(question)
        if change > _ALLOWED * (self.options.rtol or 0.0) and not clear:
            self._spoilt.add(question)
        return replace(reading, low=reading.low * factor)

    def _gives_up(self, main: MainRun) -> bool:
        if self._evened.isdisjoint(main.served):
            return False
        fits = self._spoilt.isdisjoint(main.served)
        if main.bound:
            folds = min(self._change.of_loss(main.bound), -math.log(main.bound))
            main.bound *= math.exp(folds)
            fits = folds <= USUAL_FOLDS or main.bound <= max(self.negligible, self.limit or 0.0)
        if not fits:
            self.estimator = self._periodic()
            for question in self._open():
                self._evened.discard(question)
                self.answers[question].main = None
        return not fits

    def _change_of(
        self, reading: Reading, sample: Sample, watched: int, question: Question
    ) -> float:
        """In the log of the answer; 0 until it can be told."""
        if reading.effective_cycles < _SEEN or not reading.value:
            return 0.0
        if question.threshold is not None:
            return self._change.of_loss(reading.value)
        curve, tail = sample.curve(watched), question.tail
        low, high = (
            crossing(curve.levels, curve.tail, tail * math.exp(side * _SLOPE_FOLDS))
            for side in (1, -1)
        )
        slope = 2 * _SLOPE_FOLDS / max(high - low, 1e-9 * reading.value)
        return self._change.of_quantile(reading.value, tail, slope)
