"""The arrival times of a capture, from an array or a file."""

import os
from dataclasses import replace
from typing import Any

from pqtail._errors import ModelError
from pqtail._files.forms import read_times
from pqtail._files.reading import Times, Wanted
from pqtail._files.text.decoding import path_text, printable
from pqtail._files.text.selection import Selection
from pqtail._model.parts import located
from pqtail._model.traces import order_of, times_from_array

_NOT_SECONDS = 1e11  # As seconds since 1970, this is beyond the year 5000.


def read_timestamps(
    source: Any, column: object, wanted: Wanted | None = None, selection: Selection | None = None
) -> Times:
    """Return sorted times that start at 0."""
    selection = selection or Selection()
    if isinstance(source, str | os.PathLike):
        name = path_text(source)
        with located(printable(name)):
            times = _in_order(read_times(name, column, wanted, selection))
        short = printable(os.path.basename(name))
        return replace(times, doubts=tuple(f"{short}: {doubt}." for doubt in times.doubts))
    if column is not None:
        raise ModelError("column applies to a file, not to an array of timestamps")
    selection.forbid("an array of timestamps", *vars(selection))
    values, unit = times_from_array("timestamps", source)
    return _in_order(Times(values, unit or ""))


def are_finer_than_seconds(times: Times) -> bool:
    """Say whether a file gives no unit, and its numbers are too large to be seconds."""
    return not times.unit and times.origin > _NOT_SECONDS


def _in_order(times: Times) -> Times:
    values, amounts = times.values, times.amounts
    if (order := order_of(values, certain=times.certain)) is not None:
        values, amounts = values[order], amounts and amounts._replace(values=amounts.values[order])
    return replace(times, values=values - values[:1], amounts=amounts)
