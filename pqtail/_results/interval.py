"""A confidence interval."""

from typing import NamedTuple


class Interval(NamedTuple):
    """A confidence interval.

    Attributes
    ----------
    low, high : float
        Its ends. ``high`` is infinite when a run gave no upper bound.
    """

    low: float
    high: float
