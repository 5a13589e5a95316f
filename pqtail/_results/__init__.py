"""What pqtail returns: result objects, their tables, and their saved form."""

from pqtail._results.base import Report, Result
from pqtail._results.estimates import Estimate, EstimateTable, TailCurve
from pqtail._results.explanation import Explanation, PathExplanation, Share
from pqtail._results.interval import Interval

__all__ = [
    "Estimate",
    "EstimateTable",
    "Explanation",
    "Interval",
    "PathExplanation",
    "Report",
    "Result",
    "Share",
    "TailCurve",
]
