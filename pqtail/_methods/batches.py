"""The guard against batches of an overloaded system that are too short to be independent."""

import math

from pqtail._run.sample import Sample
from pqtail._sampling.layout import Layout

#: A backlog may be so correlated from one batch's end to the next, plus so many standard errors.
_CORRELATION, _ERRORS = 0.25, 4
#: A backlog that is mostly 0 tells as much as this many batches do for each in which it is not.
_SPARSE = 4


def unsettled(layout: Layout, sample: Sample) -> list[str]:
    """A backlog that still grows after the warm-up looks the same as one with a long memory."""
    if "backlogs" not in sample.sums.extras:
        return []
    count = sample.cycles
    for index in layout.rivals:
        total, squares, changes, _ = sample.sums.extras["backlogs"][index]
        spread = squares - total * total / count
        # A backlog that is all but always full, or empty, tells nothing.
        if spread > 1e-9 * squares and changes:
            correlation = 1 - changes / (2 * spread)
            telling = min(count, _SPARSE * total * total / squares)
            if correlation > _CORRELATION + _ERRORS / math.sqrt(telling):
                name = layout.lanes[index].name
                return [f"the backlog of class {name!r} settles more slowly than was allowed for"]
    return []
