"""The words and the columns for the interval of a trace's own uncertainty."""

from pqtail._results import render
from pqtail._results.interval import Interval

OTHER_STRETCH = "in another capture"


def data_columns(data_ci: Interval | None) -> dict[str, float]:
    return {"data_low": data_ci.low, "data_high": data_ci.high} if data_ci else {}


def data_notes(data_ci: Interval | None, confidence: float) -> list[str]:
    if data_ci is None:
        return []
    return [
        f"The answer is for this trace, and any interval beside it is the simulation's error. "
        f'"{OTHER_STRETCH.capitalize()}" is where {render.percent(confidence)} of other stretches '
        "of the same traffic, as long as this one, would put it."
    ]
