"""What a command's answer and its picture share: the options, the seed and one time budget."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any, cast

from pqtail import _estimate
from pqtail._estimate.api import QUANTILE_RTOL, Keywords, check_keywords
from pqtail._model import Subject
from pqtail._model.checks import Metric
from pqtail._planning.budget import Budget
from pqtail._planning.formulas import exact_estimate
from pqtail._results import EstimateTable

# A quicker start is not taken off the answer's budget, since the saved result holds that
# budget, and the same seed should print the same text.
_PROMPT_SECONDS, _PROMPT_SHARE = 1.0, 0.1


class Run:
    """One command that began at ``began``, by ``time.monotonic``."""

    def __init__(self, options: dict[str, Any], began: float, *, exact: bool) -> None:
        checked = check_keywords(QUANTILE_RTOL, cast("Keywords", options))
        used = time.monotonic() - began
        self.exact, self.budget = exact, Budget(checked.max_seconds - used)
        #: The keywords of the main call. One seed repeats every call that the command makes.
        self.options: dict[str, Any] = options | {"rng": checked.seed}
        if used > max(_PROMPT_SECONDS, _PROMPT_SHARE * checked.max_seconds):
            self.options = self.share()

    def share(self, parts: int = 1) -> dict[str, Any]:
        """The keywords of a call that may take one of so many parts of the time that is left."""
        return self.options | {"max_seconds": self.budget.share(parts)}

    def quantiles(
        self,
        model: Subject,
        classes: Sequence[str],
        tails: Sequence[float],
        metric: Metric,
        options: dict[str, Any] | None,
    ) -> EstimateTable:
        """A table simulated by ``options``, or exact if there are none."""
        if options is not None:
            return _estimate.quantiles(model, tail=tails, classes=classes, metric=metric, **options)
        rows = (
            exact_estimate(model, c, metric, self.budget, tail=t) for c in classes for t in tails
        )
        return EstimateTable(tuple(rows))
