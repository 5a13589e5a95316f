"""The column of timestamps in a table: plain numbers, dates, or times of day."""

import re
from dataclasses import replace
from decimal import Context, Decimal, InvalidOperation

import numpy as np

from pqtail._errors import ModelError
from pqtail._files.reading import Times, Wanted
from pqtail._files.tables import evidence, footers
from pqtail._files.tables.amounts import amounts_column, amounts_in
from pqtail._files.tables.columns import DataFile
from pqtail._files.tables.pooling import chosen_rows, pooled, skip_blanks
from pqtail._files.tables.roles import Role, role_of, terms
from pqtail._files.text.cells import measure_unit, unit_ratio
from pqtail._files.text.clocks import read_clocks
from pqtail._files.text.selection import Selection
from pqtail._model.units import TIME

_GAPS = {"delta", "gap", "interarrival", "inter", "iat", "diff"}
_DIGITS = 15  # A double holds this many.
_FAR = 10  # An origin that is so many times the span costs its last digits.
#: A series over time has at most so many columns, and shows in so many steps of its first rows.
_NARROW, _FEWEST_STEPS, _LOOKED_AT = 12, 10, 10_000
_AMOUNTS = (Role.SIZE, Role.DURATION)


def read_time_table(
    text: str, column: object, wanted: Wanted | None, selection: Selection
) -> Times:
    """Return the timestamps of a table."""
    table = chosen_rows(text, selection, column_given=column is not None)
    index = _time_column(table) if column is None else table.find(column)
    times = times_in(table, index, wanted, selection)
    times = times.doubting(*footers.losses(footers.comments(text)))
    named = table.find(wanted.column) if wanted and wanted.column is not None else None
    others = [i for i in table.numeric if i not in (index, named)]
    if named is None and others and table.width <= _NARROW and (step := _even_step(times)):
        times = times.doubting(*_intervals(table, others, step))
    tallies = [i for i in others if role_of(table.heading(i)) in (Role.COUNT, Role.THINGS)]
    if tallies and table.width <= 3 and not evidence.rises(table.read(tallies[0])[0].values):
        return times.doubting(
            f"each row was taken as one arrival, though the column {table.label(tallies[0])} may "
            "count several; a row is needed for each job"
        )
    return times


def _even_step(times: Times) -> float:
    """In seconds, or else in their own unit; 0 unless nearly all the gaps are alike."""
    gaps = np.diff(np.unique(times.values[:_LOOKED_AT]))
    if gaps.size < _FEWEST_STEPS:
        return 0.0
    step = float(np.median(gaps))
    single = gaps.size + 1 == times.values[:_LOOKED_AT].size
    even = single and np.mean(np.abs(gaps - step) < 0.02 * step) > 0.9
    return step * unit_ratio(times.unit or "s", "s") if even else 0.0


def _intervals(table: DataFile, others: list[int], step: float) -> list[str]:
    """Evenly spaced rows are most likely a series. But frames have sizes, and come faster."""
    for index, column in table.readable(*others).items():
        role = role_of(table.heading(index))
        if role is Role.INDEX or evidence.is_index(column.values) or np.ptp(column.values) == 0:
            continue
        series = (
            f"the rows come at even steps, so the column {table.label(index)} seems to be a count "
            "or a rate for each interval, which shows no single arrival"
        )
        if role in (Role.COUNT, Role.THINGS) or (step >= 1 and role not in _AMOUNTS):
            raise ModelError(
                f"{series}; give the class their mean rate as its traffic, or export a row for "
                "each job; or if each row is one, set sizes to that column"
            )
        if step >= 1:
            return [f"{series}; set sizes or durations to it if each row is one job"]
    return []


def times_in(table: DataFile, column: object, wanted: Wanted | None, selection: Selection) -> Times:
    """Return the timestamps in ``column``, or else in the one that is plainly theirs."""
    index = _time_column(table) if column is None else table.find(column)
    if not wanted:
        return _times(table, index).doubting(*pooled(table, None))
    beside = amounts_column(table, index, wanted)
    skip_blanks(table, beside, selection.blanks)
    times = replace(_times(table, index), amounts=amounts_in(table, beside, wanted))
    return times.doubting(*pooled(table, beside))


def _times(table: DataFile, index: int) -> Times:
    if index in table.clocks:
        return _clock_times(table, index)
    (times,) = table.read(index)
    times.refuse(~(np.abs(times.values) < 1e100), "is not a time")
    unit = measure_unit(times.unit)
    if times.lows is not None or (times.unit and (unit is None or unit.kind != TIME)):
        raise ModelError(f"the column {table.label(index)} does not hold times; set column")
    origin = float(times.values.min())
    found = Times(times.values - origin, times.unit, origin=origin)
    far = abs(origin) > _FAR * float(found.values.max())
    if (
        far
        and table.decimal_mark() != "?"
        and any(len(re.sub(r"\D", "", row.cell(index)).strip("0")) > _DIGITS for row in table.head)
    ):
        return _exact(table, index, found)
    return found


def _time_column(table: DataFile) -> int:
    if len(table.clocks) == 1:
        return table.clocks[0]
    found = table.clocks or table.numeric
    if len(table.header) > 1:
        named = {i: set(terms(heading)) for i, heading in enumerate(table.header)}
        stamps = [i for i in named if role_of(table.header[i]) is Role.STAMP]
        plain = [i for i in named if "time" in named[i] and role_of(table.header[i]) is None]
        found = [i for i in (*stamps, *plain) if not named[i] & _GAPS]
        found = [i for i in found if i in table.numeric + table.clocks] or found
    elif len(found) > 1 and not table.clocks:
        columns = table.readable(*found[:8])
        found = [
            i
            for i, x in columns.items()
            if evidence.never_falls(x.values) and not evidence.is_whole(x.values)
        ]
    if len(found) != 1:
        raise table.choose("timestamps")
    return found[0]


def _clock_times(table: DataFile, index: int) -> Times:
    dated = [i for i in table.headed("date", "day") if i not in table.clocks + table.numeric]
    cells = (
        (row.line, f"{row.cell(dated[0])} {row.cell(index)}" if dated else row.cell(index))
        for row in table.rows()
    )
    times = Times.from_nanoseconds(read_clocks(cells))
    # Without a date, the column could hold gaps or durations.
    return replace(times, certain=bool(dated) or not re.match(r"\d+:", table.head[0].cell(index)))


def _exact(table: DataFile, index: int, rounded: Times) -> Times:
    """Subtract the origin in decimal, since nanoseconds since 1970 have too many digits."""
    context, origin = Context(prec=40), Decimal(rounded.origin)
    cells = (row.cell(index).replace(",", ".") for row in table.rows())
    try:
        values = np.fromiter((context.subtract(Decimal(x), origin) for x in cells), np.float64)
    except InvalidOperation:  # Grouped digits or units, which no such clock writes.
        return rounded
    return replace(rounded, values=values)
