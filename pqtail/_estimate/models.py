"""The run that answers questions about a single model."""

import numpy as np

from pqtail._estimate.run import Run
from pqtail._methods.base import Question
from pqtail._methods.splitting.loss import never_drops
from pqtail._model import Model, class_index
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
            return None if layout.own.buffer and not never_drops(layout) else 0.0
        if self.options.metric == "response":
            return None
        layout = Layout(self.model, class_index(self.model, question.name), self.options.metric)
        if not layout.own.poisson or layout.drops or layout.servers > 1:
            return None
        busy = layout.load(layout.relevant)
        if question.threshold is None:
            return 0.0 if question.tail >= busy else None
        return busy if question.threshold == 0 or busy == 0 else None
