"""The arrival times of a capture, from an array or a file."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from pqtail._errors import ModelError
from pqtail._files.forms import read_times
from pqtail._files.reading import Times
from pqtail._files.text.decoding import path_text, printable
from pqtail._model.checks import brief
from pqtail._model.parts import located

# Capture cards deliver a few packets out of order. More than this, and these are not timestamps.
_DISORDER = 0.05
_NOT_SECONDS = 1e11  # As seconds since 1970, this is beyond the year 5000.


def read_timestamps(source: Any, column: str | int | None) -> Times:
    """Return sorted times that start at 0."""
    if isinstance(source, str | os.PathLike):
        name = path_text(source)
        with located(printable(name)):
            times = _in_order(read_times(name, column))
        short = printable(os.path.basename(name))
        return replace(times, doubts=tuple(f"{short}: {doubt}." for doubt in times.doubts))
    if column is not None:
        raise ModelError("column applies to a file, not to an array of timestamps")
    return _in_order(_from_array(source))


def are_finer_than_seconds(times: Times) -> bool:
    """Say whether a file gives no unit, and its numbers are too large to be seconds."""
    return not times.unit and times.origin > _NOT_SECONDS


def _from_array(source: Any) -> Times:
    try:
        times = np.asarray(source)
    except ValueError:
        times = np.array(None)
    if times.ndim != 1 or times.dtype.kind not in "fiumM":
        raise ModelError(f"timestamps must be a file or a list of numbers, not {brief(source)}")
    if not (finite := np.isfinite(times)).all():
        raise ModelError(f"timestamps[{np.argmin(finite)}] is not finite")
    if times.size:
        times = times - times.min()  # Before any rounding of nanoseconds to a double.
    if times.dtype.kind in "mM":
        return Times(times / np.timedelta64(1, "s") if times.size else np.empty(0), "s")
    return Times(times.astype(np.float64))


def _in_order(times: Times) -> Times:
    values = times.values
    early = np.count_nonzero(values[1:] < values[:-1])
    if early > _DISORDER * values.size and not times.certain:
        raise ModelError(
            f"timestamps must rise, but {early:,} of {values.size:,} fall; "
            "sort them, or if they are gaps between arrivals, sum them"
        )
    values = np.sort(values)
    return replace(times, values=values - values[:1])
