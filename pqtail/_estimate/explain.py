"""Why a class is late."""

from dataclasses import replace
from typing import Any, Unpack

from pqtail._errors import UnsupportedModelError
from pqtail._estimate.api import QUANTILE_RTOL, Keywords, check_keywords, check_tail
from pqtail._estimate.call import execute, warn_if_flagged
from pqtail._estimate.signatures import showing_options
from pqtail._estimate.splits import ClassSplit, HopSplit
from pqtail._estimate.stretches import with_flags
from pqtail._model import Model, Path, class_index
from pqtail._results import Explanation


@showing_options(Keywords)
def explain(
    model: Model | Path,
    job_class: str | int,
    p: float | None = None,
    *,
    tail: float | None = None,
    **options: Unpack[Keywords],
) -> Explanation | Any:
    """Split the delays beyond a quantile of one class by what the server was doing meanwhile.

    Parameters
    ----------
    model : Model or Path
        The server and its classes, or a flow and its hops.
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
    Explanation or PathExplanation
        The quantile, and the mean of the delays beyond it, split by cause, or on a path by hop.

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
    index = class_index(model, job_class)
    question = check_tail(p, tail)
    checked = check_keywords(QUANTILE_RTOL, options)
    if checked.metric == "jitter":
        raise UnsupportedModelError("explain the response time: its long delays are the same jobs'")
    job: ClassSplit | HopSplit
    if isinstance(model, Path):
        job = HopSplit(model, question, checked)
    else:
        job = ClassSplit(model, index, question, checked)
    execute([job], checked)
    result = job.explanation()
    if (estimate := with_flags(result.estimate)) is not result.estimate:
        result = replace(result, estimate=estimate, reliable=False)
    warn_if_flagged([(result.estimate._label(), result.estimate), ("the split", result)])
    return result
