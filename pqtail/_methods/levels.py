"""Where a main run tallies, and which questions share it, going by a pilot run's curve."""

import math
from collections.abc import Sequence

import numpy as np

from pqtail._methods.base import Question, spread
from pqtail._run.curve import Curve
from pqtail._run.readings import crossing, effective_at, place
from pqtail._sampling.plans import Array

#: A pilot's levels, 2.5% apart, in units of its aim, which has the place AIM among them.
PILOT_LEVELS = np.r_[0.0, 1.025 ** np.arange(-240.0, 81.0)]
AIM = int(np.searchsorted(PILOT_LEVELS, 1.0))
#: By default the levels span the tails within this many factors of e of the goal.
_FOLDS = 1.0
#: So many levels in all, but no fewer than so many for each question.
_LEVELS, _LEAST_LEVELS = 256, 64
#: Two quantiles share a run if their logs are within this ratio, and if the pilot saw the
#: shallower one at least this well beside the deeper.
_NEAR, _SEEN = 1.7, 0.4


def sharing(curve: Curve, questions: Sequence[Question], alike: bool = True) -> list[Question]:
    """The first question, and those after it that are not cheaper with a run of their own.

    Unless the pilot is ``alike`` to the main run, it is no judge of how well a tail will be seen.
    """
    deepest, served = questions[0].tail, [questions[0]]
    for question in questions[1:]:
        near = 2 - math.log(deepest) <= _NEAR * (2 - math.log(question.tail))
        tallied = curve.levels[0] == 0 or curve.tail[0] > math.e * question.tail
        seen = effective_at(curve, question.tail) >= _SEEN * effective_at(curve, deepest)
        if not (near and tallied and (seen or not alike)):
            break
        served.append(question)
    return served


def levels_for(curve: Curve, questions: Sequence[Question], folds: float = _FOLDS) -> Array:
    """Levels that should hold each quantile and its interval."""
    count = max(_LEVELS // len(questions), _LEAST_LEVELS)
    windows = [_window(curve, question.tail, math.exp(folds)) for question in questions]
    return np.unique(np.concatenate([spread(*window, count) for window in windows]))


def _window(curve: Curve, tail: float, factor: float) -> tuple[float, float]:
    """A pilot sees little beyond its aim, so the window reaches as far up as down, at least."""
    levels, tails = curve.levels, curve.tail
    middle = crossing(levels, tails, tail)
    before, after = place(tails, tail * factor), place(tails, tail / factor)
    low = float(levels[before - 1] if before else levels[0] / 4)
    high = float(levels[min(max(after, 1), levels.size - 1)])
    if after < levels.size and factor <= math.e:
        return low, high
    return low, max(high, middle * min(middle / low, 8) if low else 2 * middle)
