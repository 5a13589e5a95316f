"""The most copies of a trace that meet the SLAs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pqtail._errors import UnstableModelError
from pqtail._model import SLA, Subject, with_traffic
from pqtail._model.recordings import MAX_COPIES
from pqtail._model.subjects import split_loads
from pqtail._planning.oracle import Oracle
from pqtail._planning.trials import Trial, decide

#: Of all the counts tried, about this many lie so near the answer that they could be wrong.
_CLOSE_COUNTS = 3
#: The most of the time left that goes to one count.
_COUNT_SHARE = 0.4
#: No count is tried that fills more than this share of what is left of the server, at one step.
_FILLING = 0.6


class Copies(NamedTuple):
    """So many surely meet the SLAs, and more than ``most`` surely do not."""

    safe: int
    most: float
    #: The trial that failed at the count after ``most``, or was left open just after ``safe``.
    trial: Trial | None


def most_copies(
    oracle: Oracle, model: Subject, slas: Sequence[SLA], names: Sequence[str], present: int
) -> Copies:
    """A count stands for that share of ``present``, as a factor on all the named classes."""
    parts = split_loads(model, names)
    full = present * min((1 - fixed) / scaled for scaled, fixed in parts if scaled)
    safe, fails, ties = 0, MAX_COPIES + 1, set[int]()
    unmet: dict[int, Trial] = {}
    count = max(min(present, math.floor(_FILLING * full)), 1)
    while not oracle.over():
        try:
            scaled = with_traffic(model, count / present, names)
        except UnstableModelError:
            fails = count
        else:
            with oracle.budget.portion(_COUNT_SHARE):
                risk = (1 - oracle.confidence) / _CLOSE_COUNTS
                trials = decide(oracle, scaled, slas, risk, all_of=False)
            if found := [each for each in trials if each.verdict != "met"]:
                unmet[count] = min(found, key=lambda each: each.verdict != "violated")
            if not found:
                safe = count
            elif unmet[count].verdict == "violated":
                fails = count
            else:
                ties.add(count)
        ties = {n for n in ties if safe < n < fails}
        gaps = [(safe, min(ties, default=fails)), (max(ties, default=safe), fails)]
        low, high = max(gaps, key=lambda gap: gap[1] / (gap[0] + 1) * (gap[1] > gap[0] + 1))
        if high - low <= max(oracle.rtol * low, 1):
            break
        room = _FILLING * (full - low) if low < full - 1 else low
        count = min((low + high) // 2, low + max(math.floor(min(room, 3 * low)), 1))
    most = fails - 1 if fails <= MAX_COPIES else math.inf
    return Copies(safe, most, unmet.get(min(ties, default=fails)))
