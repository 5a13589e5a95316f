"""The arrival times of a capture, from an array or a file."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._files.columns import DataFile
from pqtail._files.sheet import words
from pqtail._files.text import DATA_MEGABYTES, path_text, printable, read_text
from pqtail._model.checks import brief
from pqtail._model.parts import located

# Capture cards deliver a few packets out of order. More than this, and these are not timestamps.
_DISORDER = 0.05


def read_timestamps(source: Any, column: str | int | None) -> NDArray[np.float64]:
    """Return sorted times that start at 0."""
    if isinstance(source, str | os.PathLike):
        name = path_text(source)
        with located(printable(name)):
            return _in_order(_from_file(name, column))
    if column is not None:
        raise ModelError("column applies to a file, not to an array of timestamps")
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
    return _in_order(times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times * 1.0)


def _from_file(name: str, column: str | int | None) -> NDArray[np.float64]:
    table = DataFile(read_text(name, DATA_MEGABYTES).content, column_given=column is not None)
    if column is None:
        found = table.numeric
        if len(table.header) > 1:
            names = {"time", "timestamp", "ts"}
            found = [i for i, x in enumerate(table.header) if names.intersection(words(x))]
        if len(found) != 1:
            raise table.choose("timestamps")
        column = found[0]
    (times,) = table.read(table.find(column))
    times.refuse(~np.isfinite(times.values), "is not a time")
    return times.values


def _in_order(times: NDArray[np.float64]) -> NDArray[np.float64]:
    early = np.count_nonzero(times[1:] < times[:-1])
    if early > _DISORDER * times.size:
        raise ModelError(
            f"timestamps must rise, but {early:,} of {times.size:,} fall; "
            "sort them, or if they are gaps between arrivals, sum them"
        )
    times = np.sort(times.astype(np.float64))
    return times - times[:1]
