"""Quantiles and probabilities with error bounds: add terms until they hold, or refuse."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from pqtail._errors import UnsupportedModelError
from pqtail._model import Model, Subject
from pqtail._model.checks import check_metric
from pqtail._model.subjects import left_out, single
from pqtail.exact._callers import Callers, loss
from pqtail.exact._periodic import Flows
from pqtail.exact._queue import Queue
from pqtail.exact._renewal import Renewals
from pqtail.exact._series import FEWEST_TERMS, FourierSeries
from pqtail.exact._transforms import ADVICE, Meter, NoAnswer

#: The largest relative error of any answer.
PROMISE = 1e-3
# The error that is good enough, while the work done is under each amount.
_AIMS = ((4e5, 1e-6), (4e6, PROMISE / 8))
_MOST_WORK = 4e7
_MOST_TERMS = 1 << 20
_LADDER: tuple[float, ...] = tuple(PROMISE / 2**i for i in range(23, -1, -1))
# A tail this close to the probability of waiting differs from it only by the load's rounding.
_SAME_TAIL = 1e-9
_REMOTE = 1e100


class Bounded(NamedTuple):
    """An answer, and a bound on its absolute error."""

    value: float
    error: float


class _Tail:
    """P(delay > t) at any t, from series that are made as they are needed."""

    def __init__(self, queue: Queue, deadline: float) -> None:
        self.queue, self.meter = queue, Meter(deadline)
        self._series: list[FourierSeries] = []

    def _near(self, t: float) -> FourierSeries:
        self.meter.check_time()
        if self.meter.work > 3 * _MOST_WORK:
            raise NoAnswer("the inversion converges too slowly")
        for series in self._series:
            if series.serves(t):
                return series
        self._series = [*self._series[-3:], FourierSeries(self.queue, t, self.meter)]
        return self._series[-1]

    def value(self, t: float, terms: int) -> float:
        known = self.queue.known(t)
        return self.queue.direct(t) + self._near(t).value(t, terms) if known is None else known

    def bounded(self, t: float, terms: int) -> tuple[float, float, float]:
        if (known := self.queue.known(t)) is not None:
            return known, 0.0, 0.0
        value, truncation, rounding = self._near(t).bounded(t, terms)
        return self.queue.direct(t) + value, truncation, rounding

    def refine(self, attempt: Callable[[int], tuple[float, float, bool]]) -> Bounded:
        """Double the terms. ``attempt`` gives a value, its relative error, and if more can help."""
        terms = 2 * FEWEST_TERMS
        while True:
            value, error, improvable = attempt(terms)
            spent = self.meter.work > _MOST_WORK or terms >= _MOST_TERMS or not improvable
            aims = (aim for work, aim in _AIMS if self.meter.work < work and not spent)
            if error <= next(aims, PROMISE):
                return Bounded(float(value), float(value * error))
            if spent:
                raise NoAnswer(
                    "the inversion converges too slowly, as it does at a jump in the tail"
                    if improvable
                    else "the answer is lost in rounding"
                )
            terms *= 2


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):
            yield
    except (NoAnswer, OverflowError) as error:
        why = error if isinstance(error, NoAnswer) else "it is beyond the range of floating point"
        raise UnsupportedModelError(
            f"pq.exact cannot vouch for this answer to {PROMISE:.1%}: {why}; {ADVICE}"
        ) from None


def _formula(model: Model, job_class: str | int, metric: str) -> Callers | Flows | Renewals | None:
    """Of a class that needs no inversion."""
    with _refusing():
        kinds = (kind.of(model, job_class, metric) for kind in (Callers, Flows, Renewals))
        return next(filter(None, kinds), None)


def bounded_loss(model: Subject, job_class: str | int) -> Bounded:
    with _refusing():
        return Bounded(*loss(single(model, "pq.exact"), job_class))


def mean_delay(model: Subject, job_class: str | int, metric: str) -> float:
    model = single(model, "pq.exact")
    if check_metric(metric) == "jitter":
        return mean_delay(model, job_class, "response") - left_out(model, job_class, metric)
    if formula := _formula(model, job_class, metric):
        return formula.mean()
    with _refusing():
        queue = Queue(model, job_class, metric)
        return queue.mean() * queue.unit


def bounded_probability(
    model: Subject, job_class: str | int, t: float, metric: str, deadline: float = math.inf
) -> Bounded:
    """P(delay > t). The other arguments are as for `bounded_quantile`."""

    def attempt(terms: int) -> tuple[float, float, bool]:
        value, truncation, rounding = tail.bounded(t / tail.queue.unit, terms)
        error = truncation + rounding
        relative = error / (value - error) if value > error else math.inf if error else 0.0
        return min(max(value, 0.0), 1.0), relative, truncation > 3 * rounding

    model = single(model, "pq.exact")
    if check_metric(metric) == "jitter":
        t, metric = t + left_out(model, job_class, metric), "response"
    if formula := _formula(model, job_class, metric):
        return Bounded(*formula.probability(t))
    with _refusing():
        tail = _Tail(Queue(model, job_class, metric), deadline)
        if t / tail.queue.unit > _REMOTE and not any(tail.bounded(_REMOTE, FEWEST_TERMS)):
            return Bounded(0.0, 0.0)
        return tail.refine(attempt)


def bounded_quantile(
    model: Subject, job_class: str | int, level: float, metric: str, deadline: float = math.inf
) -> Bounded:
    """The least t with P(delay > t) <= ``level``, for arguments that have been checked.

    It raises ``TimeoutError`` once ``time.monotonic`` passes ``deadline``.
    """
    if check_metric(metric) == "jitter":
        value, error = bounded_quantile(model, job_class, level, "response", deadline)
        return Bounded(max(value - left_out(model, job_class, metric), 0.0), error)
    root = 0.0

    def attempt(terms: int) -> tuple[float, float, bool]:
        nonlocal root
        root = _crossing(tail, level, terms, root, 1e-3)
        error = _certify(tail, level, terms, root)
        _, truncation, rounding = tail.bounded(root, terms)
        return root, error, truncation > 3 * rounding

    model = single(model, "pq.exact")
    if formula := _formula(model, job_class, metric):
        return Bounded(*formula.quantile(level))
    with _refusing():
        queue = Queue(model, job_class, metric)
        tail = _Tail(queue, deadline)
        delayed = tail.value(queue.least, FEWEST_TERMS)
        if delayed <= level * (1 + _SAME_TAIL * (delayed < 1)):
            return Bounded(queue.least * queue.unit, 0.0)
        guess = queue.least + queue.scale() * math.log(delayed / level)
        root = _crossing(tail, level, FEWEST_TERMS, guess, 0.2)
        value, error = _snap(tail, level, tail.refine(attempt))
        return Bounded(value * queue.unit, error * queue.unit)


def _crossing(tail: _Tail, level: float, terms: int, guess: float, step: float) -> float:
    """Where the tail, summed to so many terms, crosses ``level``. ``step`` is in logarithms."""
    from scipy.optimize import brentq

    seen: dict[float, float] = {}

    def gap(x: float) -> float:
        if x not in seen:
            ratio = tail.value(guess * math.exp(x), terms) / level
            # At the level itself the quantile may lie to the left, along a flat stretch.
            seen[x] = math.log(max(ratio, 1e-30)) or -1e-300
        return seen[x]

    near = 0.0
    far = step = math.copysign(step, gap(near))
    while (gap(far) > 0) == (gap(near) > 0):
        step *= 3 if abs(step) < 8 else 1
        near, far = far, far + step
    return guess * math.exp(brentq(gap, near, far, xtol=1e-14, maxiter=200, disp=False))


def _certify(tail: _Tail, level: float, terms: int, root: float) -> float:
    """The least relative distance at which the tail is surely above, and below, ``level``."""

    def holds(distance: float) -> bool:
        before, *before_errors = tail.bounded(root * (1 - distance), terms)
        after, *after_errors = tail.bounded(root * (1 + distance), terms)
        return before - sum(before_errors) > level >= after + sum(after_errors)

    if holds(_LADDER[0]):
        return _LADDER[0]
    if not holds(_LADDER[-1]):
        return math.inf
    fails, passes = 0, len(_LADDER) - 1
    while passes - fails > 1:
        middle = (fails + passes) // 2
        fails, passes = (fails, middle) if holds(_LADDER[middle]) else (middle, passes)
    return _LADDER[passes]


def _snap(tail: _Tail, level: float, answer: Bounded) -> Bounded:
    """Return the atom of the class's own law that the quantile is, if it is one."""
    queue = tail.queue
    atoms = queue.own.atoms[np.abs(queue.own.atoms - answer.value) <= answer.error]
    if not queue.response or atoms.size != 1:
        return answer
    atom = float(atoms[0])
    if answer.error <= _LADDER[0] * answer.value:
        return Bounded(atom, 0.0)
    error = answer.error + abs(atom - answer.value)
    jump = queue.own.survival(math.nextafter(atom, 0)) - queue.own.survival(atom)
    return Bounded(atom, error) if jump > level * PROMISE and error <= PROMISE * atom else answer
