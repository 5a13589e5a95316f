"""The run that answers questions about a single model."""

import math

import numpy as np

from pqtail._bounds import Bounds
from pqtail._estimate.run import Run
from pqtail._methods.base import Question
from pqtail._model import Model, class_index
from pqtail._model.shortcuts import BUSY_SHARE, NEVER_DROPS, NO_LOSS
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array


class ModelRun(Run):
    model: Model

    def _atoms_of(self, name: str) -> Array:
        if self.options.metric != "response":
            return np.empty(0)
        return self.model.classes[class_index(self.model, name)].service._atoms

    def _closed_form(self, question: Question) -> float | None:
        """With Poisson arrivals, the chance of waiting at all is the load that can delay a job.

        Without a buffer, or with one that cannot fill, no job is lost.
        """
        if self.options.metric == "loss":
            layout = Layout(self.model, class_index(self.model, question.name), "loss")
            safe = never_drops(layout) if layout.own.buffer else NO_LOSS.serves(layout.features)
            return 0.0 if safe else None
        if self.options.metric == "response":
            return None
        layout = Layout(self.model, class_index(self.model, question.name), self.options.metric)
        if not layout.own.poisson or not BUSY_SHARE.serves(layout.features):
            return None
        busy = layout.load(layout.relevant)
        if question.threshold is None:
            return 0.0 if question.tail >= busy else None
        return busy if question.threshold == 0 or busy == 0 else None

    def _proved_bound(self, question: Question) -> float:
        if self.options.metric != "loss" or self.method != "auto":
            return 1.0
        return Bounds(Layout(self.model, class_index(self.model, question.name), "loss")).loss


def never_drops(layout: Layout) -> bool:
    """Whether the target is periodic, and its buffer holds the most that can ever wait.

    If no busy period of it and the lanes above can last a period, that is one job of each flow.
    """
    own, served = layout.own, [layout.lanes[i] for i in layout.rivals]
    if not own.buffer or not NEVER_DROPS.serves(layout.features):
        return False
    period = own.traffic.period
    work = max((layout.lanes[i].law._range[1] for i in layout.blockers), default=0.0) + sum(
        math.ceil(period / lane.traffic.period) * lane.traffic.flows * lane.law._range[1]
        for lane in served
    )
    room = own.law._range[1] - layout.overhead if own.buffer.by_work else 1
    return work < period and own.traffic.flows * room <= own.buffer.capacity
