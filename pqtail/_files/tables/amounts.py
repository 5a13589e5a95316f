"""The column of sizes or durations beside a table's timestamps."""

import numpy as np

from pqtail._errors import ModelError
from pqtail._files.reading import Amounts, Wanted
from pqtail._files.tables.columns import DataFile
from pqtail._files.tables.data_tables import holds_frame_lengths
from pqtail._files.tables.roles import Role, role_of
from pqtail._files.text.cells import measure_unit
from pqtail._model.ethernet import CHECKSUM
from pqtail._model.units import SIZE, TIME

_KINDS = {Role.SIZE: SIZE, Role.DURATION: TIME}


def amounts_column(table: DataFile, times: int, wanted: Wanted) -> int:
    """``times`` is the position of the timestamps."""
    index = _column(table, times, wanted) if wanted.column is None else table.find(wanted.column)
    if index == times:
        raise ModelError(f"the column {table.label(index)} holds the times; name another")
    return index


def amounts_in(table: DataFile, index: int, wanted: Wanted) -> Amounts:
    (column,) = table.read(index)
    if column.lows is not None:
        raise ModelError(f"the column {table.label(index)} holds ranges, and not one for each job")
    column.refuse(~np.isfinite(column.values) | (column.values < 0), "is not a size or a time")
    kind = wanted.kind or _kind(table, index)
    if kind is None:
        raise ModelError(f"set sizes or durations to {table.label(index)}, to say which it holds")
    source = f"the {'sizes' if kind == SIZE else 'durations'} in column {table.label(index)}"
    lacks = CHECKSUM if kind == SIZE and holds_frame_lengths(table, index) else None
    return Amounts(column.values, kind, column.unit, source, lacks)


def _kind(table: DataFile, index: int) -> str | None:
    unit = measure_unit(table.unit(index))
    return unit.kind if unit else _KINDS.get(role_of(table.heading(index)))  # type: ignore[arg-type]


def _column(table: DataFile, times: int, wanted: Wanted) -> int:
    others = [i for i in table.numeric if i != times]
    headed = [i for i in others if role_of(table.heading(i)) in _KINDS]
    found = [i for i in headed if wanted.kind in (None, _kind(table, i))]
    if not table.header and table.width == 2:
        found = others
    if len(found) == 1:
        return found[0]
    option = {SIZE: "sizes", TIME: "durations"}.get(wanted.kind or "", "sizes or durations")
    if not others:
        raise ModelError(
            f"the file has times alone, and a trace needs {option}; fit_bursts does not"
        )
    labels = ", ".join(map(table.label, others[:16]))
    raise ModelError(f"it is not clear which column to replay; set {option} to one of {labels}")
