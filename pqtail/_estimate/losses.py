"""The share of a class's jobs that are dropped; or a bound, where it is too small to matter."""

import math
from dataclasses import replace

from pqtail._errors import UnsupportedModelError
from pqtail._estimate.choice import loss_estimator
from pqtail._estimate.models import ModelRun, never_drops
from pqtail._estimate.options import Options
from pqtail._estimate.paths import PathLoss
from pqtail._methods.base import Question
from pqtail._methods.plain.first import PlainFirst
from pqtail._methods.splitting.estimator import SplittingEstimator
from pqtail._methods.splitting.loss import lowered
from pqtail._model import Model, Path, Subject
from pqtail._model.checks import brief
from pqtail._results import Estimate, Interval
from pqtail._run.sample import Steps, Streams
from pqtail._sampling.layout import Layout

#: Losses have streams of their own, after those of the classes and of the shared plain run.
_FIRST_STREAM = 1000
#: A bound needs no more precision than this, and is aimed this far below what is negligible.
_BOUND_RTOL, _BOUND_MARGIN = 0.5, 1e-2
#: The loss that is shown beside a delay: its precision, where a bound will do, and its most events.
_ASIDE_RTOL, _ASIDE_NEGLIGIBLE, _ASIDE_EVENTS = 0.25, 1e-12, 30_000_000
#: Periodic flows may be unable to fill a room. It is cut to this share, if a pilot run has seen
#: nothing though it was aimed so far below what is negligible.
_CUT, _UNSEEN_MARGIN = 0.8, 1e-3
_ONLY_BOUND = "no run has seen the buffer fill, and no smaller bound was found"


def loss_job(
    model: Subject, index: int, options: Options, negligible: float, most_events: float = math.inf
) -> "Loss | PathLoss":
    if isinstance(model, Path):
        return PathLoss(model, options, negligible, _FIRST_STREAM, most_events)
    return Loss(model, index, options, negligible, most_events)


def loss_aside(model: Subject, index: int, options: Options) -> "Loss | PathLoss":
    """A rough one, to show beside the class's delays."""
    options = replace(options, method="auto", rtol=_ASIDE_RTOL, cycles=None)
    return loss_job(model, index, options, _ASIDE_NEGLIGIBLE, _ASIDE_EVENTS)


class Loss:
    """Below ``negligible``, a bound will do: the share of jobs that need more than less room."""

    def __init__(
        self,
        model: Model,
        index: int,
        options: Options,
        negligible: float,
        most_events: float,
    ) -> None:
        self.model, self.options = model, replace(options, metric="loss")
        self.layout = layout = Layout(model, index, "loss")
        self.name, self.streams = layout.own.name, Streams(options.seed, _FIRST_STREAM + index)
        if layout.own.buffer and not layout.own.traffic.rate:
            raise UnsupportedModelError(f"class {brief(self.name)} has no traffic, so no loss")
        self.question = Question(self.name, threshold=math.inf)
        self.negligible, self.most_events = negligible, most_events
        self._aim, self._most_room = negligible * _BOUND_MARGIN, math.inf
        self._start()

    def _start(self) -> None:
        layout, options = self.layout, self.options
        if layout.loss_level and options.method == "auto" and not never_drops(layout):
            layout = lowered(layout, self._aim)
            layout.loss_level = min(layout.loss_level or 0.0, self._most_room)
        self._bounding = layout.loss_level != self.layout.loss_level
        if self._bounding and options.rtol:
            options = replace(options, rtol=max(options.rtol, _BOUND_RTOL))
        estimator = loss_estimator(self.model, layout, self.streams, options, self.negligible)
        self.run = ModelRun(self.model, estimator, options.method, [self.question], options)

    @property
    def fraction(self) -> float:
        return self.run.fraction

    def estimate_so_far(self) -> Estimate | None:
        return self.run.estimate_so_far() and self.result()

    def events_left(self) -> float | None:
        return self.run.events_left()

    def abandon(self, reason: str, seconds_needed: float | None = None) -> None:
        self.run.abandon(reason, seconds_needed)

    def steps(self) -> Steps[None]:
        while True:
            for each in self.run.steps():
                if self.run.gives_up(self.most_events):
                    return
                if self._cut_room():
                    break
                yield each
            else:
                high = self.run.estimate(self.question).ci.high
                if not self._bounding or high <= self.negligible:
                    return
                if self.run.estimator.layout.loss_level == self._most_room:
                    self.run.answers[self.question].problem = _ONLY_BOUND
                    return
                self._aim = max(self._aim * _BOUND_MARGIN * self.negligible / high, 1e-300)
            self._start()

    def _cut_room(self) -> bool:
        estimator, job = self.run.estimator, self.layout.own.room
        if not (self.layout.periodic and isinstance(estimator, PlainFirst)):
            return False
        room = estimator.layout.loss_level or 0.0
        assert isinstance(estimator.rare, SplittingEstimator)
        if estimator.rare.unseen > self.negligible * _UNSEEN_MARGIN or room < job:
            return False
        self._most_room = max(min(_CUT * room, room - job), job / 2)
        return True

    def result(self) -> Estimate:
        found = replace(self.run.estimate(self.question), options=self.options.saved())
        if not self._bounding or found._is_bound:
            return found
        return replace(
            found,
            value=0.0,
            stderr=found.ci.high / 2,
            ci=Interval(0.0, found.ci.high),
            diagnostics=found.diagnostics | {"upper_bound": True},
        )
