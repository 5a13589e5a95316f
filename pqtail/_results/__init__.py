"""What pqtail returns: result objects, their tables, and saving and loading them."""

from pqtail._results.base import Report, Result
from pqtail._results.estimates import Estimate, EstimateTable, TailCurve
from pqtail._results.explanation import Explanation, Share
from pqtail._results.interval import Interval
from pqtail._results.loading import load_results

__all__ = [
    "Estimate",
    "EstimateTable",
    "Explanation",
    "Interval",
    "Report",
    "Result",
    "Share",
    "TailCurve",
    "load_results",
]
