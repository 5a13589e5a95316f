"""Dates and times of day as whole nanoseconds, which a double could not hold."""

import re
from array import array
from collections.abc import Iterable
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._model.checks import brief

SECOND = 10**9
_HOUR, _DAY = 3600 * SECOND, 86_400 * SECOND

_CLOCK = re.compile(
    r"\[?(?:(?P<date>\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4}"
    r"|[A-Za-z]{3} +\d\d?, \d{4}|\d\d? [A-Za-z]{3} \d{4})(?:[Tt_:]|,? +))?"
    r"(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?"
    r"(?: ?(?P<half>[AaPp])[Mm])?"
    r"(?: ?(?P<offset>[-+]\d\d(?::?\d\d)?))?(?: ?(?P<zone>[Zz]|[A-Za-z][A-Za-z .]{1,40}))?\]?"
)
_DATE_FORMATS = (
    "%Y-%m-%d",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d-%m-%y",
    "%m-%d-%y",
    "%y-%m-%d",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%b-%d-%Y",
)
_MAX_YEARS = 200  # A count of nanoseconds in 64 bits reaches 292.


def is_clock(cell: str) -> bool:
    """Say whether a cell is a time of day, with or without a date."""
    return len(cell) < 100 and _CLOCK.fullmatch(cell) is not None


def span_seconds(cell: str) -> float | None:
    """Return the length of a duration that is written as h:mm:ss."""
    found = re.fullmatch(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d{1,9})?)", cell)
    return found and 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))


def read_clocks(cells: Iterable[tuple[int, str]]) -> NDArray[np.int64]:
    """Return nanoseconds from an arbitrary origin, given each cell with its line."""
    times, days = array("q"), array("l")
    dates: dict[str, tuple[int, int]] = {}  # Each date's position in order of coming, and line.
    first: tuple[bool, str] | None = None
    lines = array("l")
    for line, cell in cells:
        found = _CLOCK.fullmatch(cell) if len(cell) < 100 else None
        time = _time_of_day(found) if found else None
        if found is None or time is None:
            raise ModelError(f"line {line}: {brief(cell)} is not a date and time")
        zone = (found["zone"] or "").upper()
        kind = bool(found["date"]), "offset" if found["offset"] or zone in ("Z", "UTC") else zone
        if kind != (first := first or kind):
            raise ModelError(
                f"line {line}: {brief(cell)} differs from the first row in its time zone, or in "
                "having a date; export the times in UTC"
            )
        times.append(time)
        lines.append(line)
        days.append(dates.setdefault(found["date"] or "", (len(dates), line))[0])
    clock = np.array(times, dtype=np.int64)
    if not dates or "" in dates:
        return _past_midnight(clock, np.asarray(lines))
    offsets = _day_numbers({date: line for date, (_, line) in dates.items()})
    clock += np.array(offsets, dtype=np.int64)[np.asarray(days)] * _DAY
    if first and first[1] != "offset":
        _refuse_clock_change(clock, np.asarray(lines))
    return clock


def _refuse_clock_change(clock: NDArray[np.int64], lines: NDArray[np.int64]) -> None:
    """In rows that are in order: an hour that repeats or is missing, on the hour at night."""
    steps = np.diff(clock)
    if 2 * np.count_nonzero(steps < 0) > steps.size:
        clock, lines, steps = clock[::-1], lines[::-1], -steps[::-1]
    if steps.size < 20 or np.count_nonzero(steps < -_HOUR // 6) > 1 + steps.size // 1000:
        return
    usual = max(float(np.quantile(np.abs(steps), 0.9)), SECOND)
    slack, to_hour = min(5 * usual, _HOUR / 2), -clock[:-1] % _HOUR
    repeated = (steps < -_HOUR / 2) & (steps > -_HOUR - SECOND) & (to_hour < max(slack, _HOUR / 6))
    skipped = (steps > to_hour + _HOUR) & (steps < _HOUR + slack) & (usual < 60 * SECOND)
    if (found := (repeated | skipped) & ((clock[:-1] + _HOUR) % _DAY < 5 * _HOUR)).any():
        raise ModelError(
            f"line {lines[np.argmax(found) + 1]}: the clock moves by an hour, as when summer time "
            "starts or ends, so an hour would count twice or be idle; export the times in UTC, or "
            "with their offsets"
        )


def _time_of_day(found: re.Match[str]) -> int | None:
    hour, minute, second = int(found["hour"]), int(found["minute"]), int(found["second"])
    if hour > (12 if found["half"] else 23) or minute > 59 or second > 60:
        return None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] in "Pp")
    if offset := found["offset"]:
        ahead = 60 * int(offset[1:3]) + int(offset[3:].lstrip(":") or 0)
        minute -= ahead if offset[0] == "+" else -ahead
    fraction = int((found["fraction"] or "")[:9].ljust(9, "0"))
    return ((hour * 60 + minute) * 60 + second) * SECOND + fraction


def _past_midnight(clock: NDArray[np.int64], lines: NDArray[np.int64]) -> NDArray[np.int64]:
    """Add a day wherever the clock wraps. A row slightly out of order may wrap it back."""
    steps = np.diff(clock, prepend=clock[:1])
    wraps = (steps < -12 * _HOUR).astype(np.int64) - (steps > 23 * _HOUR)
    if (unclear := steps + wraps * _DAY < -_HOUR // 2).any():
        raise ModelError(
            f"line {lines[np.argmax(unclear)]}: the time of day goes back, and may be on another "
            "day; export the dates too"
        )
    clock += wraps.cumsum() * _DAY
    return clock


def _day_numbers(dates: dict[str, int]) -> tuple[int, ...]:
    """Return days since the first date, if every order of day and month that fits agrees."""
    readings: dict[str, list[int]] = {form: [] for form in _DATE_FORMATS}
    for date, line in dates.items():
        for form, days in list(readings.items()):
            try:
                days.append(datetime.strptime(re.sub("[/., ]+", "-", date), form).toordinal())
            except ValueError:
                del readings[form]
        if not readings:
            raise ModelError(f"line {line}: {brief(date)} is not a date like those before it")
    offsets = {tuple(day - days[0] for day in days) for days in readings.values()}
    if len(offsets) > 1:
        raise ModelError(
            f"line {line}: the order of day, month and year in {brief(date)} is not clear; "
            "write dates as 2024-03-05"
        )
    (found,) = offsets
    if max(found) - min(found) > 365 * _MAX_YEARS:
        raise ModelError(f"the dates span over {_MAX_YEARS} years")
    return found
