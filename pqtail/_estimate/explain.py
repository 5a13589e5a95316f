"""Why a class is late: the split of its long delays, from splitting cycles."""

import math
from dataclasses import replace
from typing import Unpack

import numpy as np

from pqtail._errors import UnsupportedModelError
from pqtail._estimate.api import QUANTILE_RTOL, Keywords, check_keywords, check_model, check_tail
from pqtail._estimate.call import execute, warn_if_flagged
from pqtail._estimate.choice import runs_for, splitting_for
from pqtail._estimate.options import Options
from pqtail._estimate.run import weaknesses
from pqtail._estimate.signatures import showing_options
from pqtail._methods.base import Question
from pqtail._methods.splitting.plan import Splitting
from pqtail._model import Model, class_index
from pqtail._results import Estimate, Explanation, Interval, Share
from pqtail._run.readings import Reading, read_probability
from pqtail._run.sample import Sample, Steps
from pqtail._run.student import critical_value
from pqtail._sampling.layout import Layout
from pqtail._sampling.plans import Array

#: The shares' errors come from so many batches, each of so many cycles at first.
_BATCHES, _FIRST_CYCLES = 40, 50
#: Every batch needs some tens of effective cycles, or its ratios are far from normal.
_LEAST_EFFECTIVE = 2000
#: Where the system never empties, one cycle is long and even enough to stand for so many.
_LONG_CYCLE = 25
#: The sample grows to a little more than it needs, within these factors.
_OVERSHOOT, _LEAST_GROWTH, _MOST_GROWTH = 1.2, 1.3, 8
#: For the progress: about the quantile's share of the work.
_QUANTILE_SHARE = 0.2
#: Each cause's share of the delay is found to within this many times ``rtol``.
_SHARE_TOLERANCE = 2


@showing_options(Keywords)
def explain(
    model: Model,
    job_class: str | int,
    p: float | None = None,
    *,
    tail: float | None = None,
    **options: Unpack[Keywords],
) -> Explanation:
    """Split the delays beyond a quantile of one class by what the server was doing meanwhile.

    Parameters
    ----------
    model : Model
        The server and its classes.
    job_class : str or int
        A class's name, or its position from 0.
    p, tail : float
        Exactly one of the two: the level, such as 0.99999, or one minus it, such as 1e-5.
    method, rtol, cycles, confidence, metric, rng, workers, executor, max_seconds, progress
        As for `quantile`. ``method`` applies to the quantile; the split always comes from
        splitting cycles, and runs until each cause's share of the delay is known to twice
        ``rtol``, or for ``cycles`` cycles.

    Returns
    -------
    Explanation
        The quantile, and the mean of the delays beyond it, split by cause.

    Raises
    ------
    ModelError
        If an argument is invalid, or the load is 1 or more.
    UnsupportedModelError
        If the method cannot serve the model, or the model has no traffic.

    Warns
    -----
    AccuracyWarning
        If the result's ``reliable`` or ``converged`` is false.

    Examples
    --------
    >>> import pqtail as pq
    >>> model = pq.Model.from_rates([0.1, 0.2], [1, 1], names=["high", "low"])
    >>> why = pq.explain(model, "low", p=0.999, rtol=0.02, rng=1)
    >>> why.mean_delay.value > why.estimate.value
    True
    """
    index = class_index(check_model(model), job_class)
    question = check_tail(p, tail)
    checked = check_keywords(QUANTILE_RTOL, options)
    job = _Split(model, index, question, checked)
    execute([job], checked)
    result = job.explanation()
    warn_if_flagged([(result.estimate._label(), result.estimate), ("the split", result)])
    return result


class _Split:
    def __init__(self, model: Model, index: int, tail: float, options: Options) -> None:
        if not model.load:
            raise UnsupportedModelError("a model with no traffic has no delays to explain")
        (self.run,) = runs_for(model, [index], options, [tail])
        (self.question,) = self.run.answers
        self.name, self.streams, self.options = self.run.name, self.run.streams, options
        self.layout = Layout(model, index, options.metric)
        self.estimator = splitting_for(self.layout, self.streams)
        self.sample: Sample | None = None
        self.problem: str | None = None
        self.goal = math.inf

    @property
    def fraction(self) -> float:
        done = min(self.sample.cycles / self.goal, 1) if self.sample else 0
        return _QUANTILE_SHARE * self.run.fraction + (1 - _QUANTILE_SHARE) * done

    def estimate_so_far(self) -> Estimate | None:
        return self.run.estimate_so_far()

    def events_left(self) -> float | None:
        if self.sample and self.sample.cycles:
            return max(self.goal - self.sample.cycles, 0) * self.sample.cost
        return None

    def abandon(self, reason: str, seconds_needed: float | None = None) -> None:
        self.run.abandon(reason, seconds_needed)
        self.problem = reason

    def steps(self) -> Steps[None]:
        yield from self.run.steps()
        level = self.run.estimate(self.question).value
        question = Question(self.name, threshold=level)
        main = yield from self.estimator.for_probability(question, level)
        if main.bound is not None:
            raise UnsupportedModelError(
                f"fewer than {main.bound:.0e} of the jobs wait at all, so there is none to explain"
            )
        pilot = main.sample
        assert isinstance(pilot.plan, Splitting)
        plan = replace(pilot.plan, keep_causes=True)
        sample = self.sample = Sample(
            self.streams, plan, pilot.levels, pilot.log_scale, cost=pilot.cost, batches=_BATCHES
        )
        worth = _LONG_CYCLE if self.layout.never_empties else 1
        self.goal = cycles = self.options.cycles or _FIRST_CYCLES * _BATCHES // worth
        while True:
            yield from sample.grow_to(cycles)
            if self.options.rtol is None:
                return
            factor = _LEAST_EFFECTIVE / worth / max(self._reading().effective_cycles, 1)
            parts, whole, _ = self._shares(0.0)
            if whole.value:
                widest = max(share.ci.high - share.value for share in parts) / whole.value
                factor = max(factor, (widest / (_SHARE_TOLERANCE * self.options.rtol)) ** 2)
            if factor <= 1 and not self.estimator.doubts(sample):
                self.goal = sample.cycles
                return
            self.goal = math.ceil(sample.cycles * min(factor, 1e6))
            growth = min(max(_OVERSHOOT * factor, _LEAST_GROWTH), _MOST_GROWTH)
            cycles = math.ceil(sample.cycles * growth)

    def explanation(self) -> Explanation:
        estimate, reading = self.run.estimate(self.question), self._reading()
        parts, whole, before = self._shares(estimate.stderr)
        names = [lane.name for lane in self.layout.lanes]

        def by_class(shares: list[Share]) -> dict[str, Share]:
            found = dict(zip(names, shares, strict=True))
            never = Share(0.0, 0.0, Interval(0.0, 0.0))
            return {c.name: found.get(c.name, never) for c in estimate.model.classes}

        doubts = weaknesses(reading)
        if self.sample:
            doubts += self.estimator.doubts(self.sample) + self.estimator.limits(self.sample)
        doubts += [] if estimate.reliable else ["the quantile is not reliable"]
        served_before: dict[str | None, Share] = {**by_class(before[1:])}  # type: ignore[dict-item]
        return Explanation(
            estimate=estimate,
            mean_delay=whole,
            in_service=parts[0],
            own_service=parts[1],
            backlog=by_class(parts[2 : 2 + len(names)]),
            later_arrivals=by_class(parts[2 + len(names) :]),
            served_before=served_before | {None: before[0]},
            cycles=self.sample.cycles if self.sample else 0,
            converged=self.problem is None and estimate.converged,
            reliable=not doubts,
            diagnostics={
                "effective_cycles": reading.effective_cycles,
                "largest_share": reading.largest_share,
                "problems": ([self.problem] if self.problem else []) + doubts,
            },
        )

    def _reading(self) -> Reading:
        if self.sample is None:
            return Reading(0.0, 0.0, 1.0, math.inf)
        return read_probability(self.sample.curve(), 0.0, self.options.confidence)

    def _shares(self, level_error: float) -> tuple[list[Share], Share, list[Share]]:
        """The causes, their total, and the classes served before; see csrc/trace.pxd."""
        causes = 2 + 2 * len(self.layout.lanes)
        batches = [b for b in self.sample.batches if b.cycles] if self.sample else []
        rows = np.array([b.extras["causes"][0] for b in batches]).reshape(-1, 1 + 3 * causes // 2)
        weights, sums = rows[:, 0], rows[:, 1:]
        times = np.column_stack([sums[:, :causes], sums[:, :causes].sum(axis=1)])
        values, errors = _ratios(times, weights)
        if values[-1]:
            # The level is itself an estimate, and every cause moves about in proportion to it.
            moved = np.where(values > 0, level_error, 0) * values / values[-1]
            errors = np.hypot(errors, moved)
        *parts, whole = self._intervals(values, errors, len(batches), math.inf)
        counts = _ratios(sums[:, causes:], sums[:, causes:].sum(axis=1))
        return parts, whole, self._intervals(*counts, len(batches), 1.0)

    def _intervals(self, values: Array, errors: Array, batches: int, most: float) -> list[Share]:
        factor = critical_value(self.options.confidence, max(batches - 1, 1))
        return [
            Share(v, e, Interval(max(v - factor * e, 0.0), min(v + factor * e, most)))
            for v, e in zip(values.tolist(), errors.tolist(), strict=True)
        ]


def _ratios(sums: Array, weights: Array) -> tuple[Array, Array]:
    """Each column's total over the total weight, and its standard error from the batches."""
    total, count = weights.sum(), weights.size
    if count < 2 or not total > 0:
        return np.zeros(sums.shape[1]), np.full(sums.shape[1], math.inf)
    values = sums.sum(axis=0) / total
    residuals = (sums - np.outer(weights, values)) / total
    return values, np.sqrt((residuals**2).sum(axis=0) * count / (count - 1))
