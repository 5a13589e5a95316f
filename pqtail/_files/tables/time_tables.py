"""The column of timestamps in a table: plain numbers, dates, or times of day."""

import re
from dataclasses import replace
from decimal import Context, Decimal, InvalidOperation

import numpy as np

from pqtail._errors import ModelError
from pqtail._files.reading import Times, Wanted
from pqtail._files.tables import evidence, footers
from pqtail._files.tables.amounts import amounts_in
from pqtail._files.tables.columns import DataFile
from pqtail._files.tables.roles import Role, role_of, terms
from pqtail._files.text.cells import measure_unit
from pqtail._files.text.clocks import read_clocks
from pqtail._model.units import TIME

_GAPS = {"delta", "gap", "interarrival", "inter", "iat", "diff"}
_DIGITS = 15  # A double holds this many.
_FAR = 10  # An origin that is so many times the span costs its last digits.


def read_time_table(text: str, column: object, wanted: Wanted | None) -> Times:
    """Return the timestamps of a table."""
    table = DataFile(text, column_given=column is not None)
    times = times_in(table, column, wanted).doubting(*footers.losses(footers.comments(text)))
    tallies = [i for i in table.numeric if role_of(table.heading(i)) in (Role.COUNT, Role.THINGS)]
    if wanted and wanted.column is not None:
        tallies = [i for i in tallies if i != table.find(wanted.column)]
    if tallies and table.width <= 3 and not evidence.rises(table.read(tallies[0])[0].values):
        return times.doubting(
            f"each row was taken as one arrival, though the column {table.label(tallies[0])} may "
            "count several; a row is needed for each job"
        )
    return times


def times_in(table: DataFile, column: object, wanted: Wanted | None = None) -> Times:
    """Return the timestamps in ``column``, or else in the one that is plainly theirs."""
    index = _time_column(table) if column is None else table.find(column)
    return replace(_times(table, index), amounts=wanted and amounts_in(table, index, wanted))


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
