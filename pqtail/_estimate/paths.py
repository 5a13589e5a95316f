"""The runs that answer questions about a path."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pqtail._errors import UnsupportedModelError
from pqtail._estimate.options import Options
from pqtail._estimate.run import Run
from pqtail._methods.base import Question
from pqtail._methods.path.estimator import PathEstimator
from pqtail._methods.path.layouts import PathLayout
from pqtail._model import Path
from pqtail._results import Estimate
from pqtail._run.sample import Steps, Streams
from pqtail._sampling.plans import Array

_ONLY_BOUND = "no run has seen a buffer fill, and no smaller bound was found"


class PathRun(Run):
    estimator: PathEstimator

    def __init__(
        self,
        path: Path,
        options: Options,
        tails: Sequence[float] = (),
        threshold: float | None = None,
        stream: int = 0,
    ) -> None:
        if options.method not in ("auto", "naive"):
            raise UnsupportedModelError(
                f"the method {options.method!r} serves a single model, and not a path; use 'auto'"
            )
        self.path, name = PathLayout(path, options.metric), path.flow.job_class
        questions = [Question(name, tail) for tail in dict.fromkeys(tails)]
        # Only the default method can follow a lone job of a flow that has no traffic.
        method = options.method if path.flow.arrivals.rate else "auto"
        estimator = PathEstimator(self.path, Streams(options.seed, stream), plain=method == "naive")
        super().__init__(
            path, estimator, method, questions or [Question(name, 0.0, threshold)], options
        )

    def _atoms_of(self, name: str) -> Array:
        return np.array([self.path.least])

    def _closed_form(self, question: Question) -> float | None:
        """No delay is under the least, and without a buffer no job is lost."""
        if self.options.metric == "loss":
            return None if self.path.lossy and not self.path.certain else 0.0
        if question.threshold is not None and question.threshold < self.path.least:
            return 1.0
        if self.path.certain:
            return self.path.least if question.threshold is None else 0.0
        return None


class PathLoss(PathRun):
    """Below ``negligible``, a bound will do."""

    def __init__(
        self, path: Path, options: Options, negligible: float, stream: int, most_events: float
    ) -> None:
        super().__init__(path, replace(options, metric="loss"), threshold=1.0, stream=stream)
        if self.path.lossy and not path.flow.arrivals.rate:
            raise UnsupportedModelError("the flow has no traffic, so no loss")
        self.estimator.least_probability, self._most_events = negligible, most_events
        (self.question,) = self.answers

    def steps(self) -> Steps[None]:
        for each in super().steps():
            if self.gives_up(self._most_events):
                return
            yield each
        answer = self.answers[self.question]
        if answer.main and (answer.main.bound or -math.inf) > self.estimator.least_probability:
            answer.problem = _ONLY_BOUND

    def result(self) -> Estimate:
        return self.estimate(self.question)
