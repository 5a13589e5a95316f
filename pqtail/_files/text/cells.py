"""What one cell of a table of measurements can hold: a number, a quantity or a range."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from pqtail._errors import ModelError
from pqtail._files.text.clocks import is_clock, span_seconds
from pqtail._model.checks import brief
from pqtail._model.numerals import MAX_LENGTH, is_well_formed, split_numeral, to_float
from pqtail._model.units import SIZE, TIME, Quantity, find_unit

_END = r"[-+]?(?:[\d.,]*\d(?:[eE][-+]?\d+)?(?: ?[^\W\d_]+)??|(?i:inf|infinity|max))"
_RANGES = (
    rf"(?P<low>{_END}) ?(?:-|\u2013|\u2014|~|\.\.\.?|->|(?i:to)) ?(?P<high>{_END})",
    rf"[\[(](?P<low>{_END})(?:, | ?; ?|,(?=[^,]*$)| ?- ?| ?\.\. ?)(?P<high>{_END})[\])]",
    rf"(?:<=?|\u2264|(?i:up to|under|below)) ?(?P<high>{_END})",
    rf"(?:>=?|\u2265|(?i:over|above)) ?(?P<low>{_END})",
    rf"(?P<low>{_END}) ?(?:\+|(?i:(?:and|or) (?:greater|more|over|above|up|larger)))",
)
_JOINERS = ("-", "\u2013", "->", "..", "to")


class Cell(NamedTuple):
    """A value and its unit. A range also has a lower end, which is NaN if it is left open."""

    value: float
    unit: str = ""
    low: float | None = None


def is_number(cell: str) -> bool:
    """Say whether a cell is a number or a percentage, finite or not."""
    parts = split_numeral(cell)
    if parts is None:
        return cell.lstrip("+-").casefold() in ("inf", "infinity", "nan")
    return parts[1] in ("", "%") and not cell.endswith(",") and is_well_formed(parts[0])


def is_measure(cell: str) -> bool:
    """Say whether `read_cell` knows a cell's shape."""
    return _is_quantity(cell) or is_range(cell)


def is_range(cell: str) -> bool:
    """Say whether a cell has two ends, of which one may be open."""
    return _range(cell) is not None


def is_datum(cell: str) -> bool:
    """Say whether a cell is a measure, a date or a time of day."""
    return is_measure(cell) or is_clock(cell)


def read_cell(cell: str, mark: str | None) -> Cell:
    """Read ``64``, ``25%``, ``1.5 ms``, ``65-127``, ``(1, 2]``, ``<= 64`` or ``1519+``."""
    if _is_quantity(cell):
        return _quantity(cell, mark)
    ends = _range(cell)
    if ends is None:
        if (seconds := span_seconds(cell)) is not None:
            return Cell(seconds, "s")
        if re.fullmatch(r"\d+:[0-5]\d", cell):
            raise ModelError(f"{brief(cell)} could be h:mm or m:ss; write durations as h:mm:ss")
        raise ModelError(f"{brief(cell)} is not a number" if cell else "a cell is empty")
    low = _quantity(ends[0], mark) if ends[0] else Cell(math.nan)
    high = _quantity(ends[1], mark) if ends[1] else Cell(math.inf)
    unit = high.unit or low.unit
    bottom = low.value * unit_ratio(low.unit or unit, unit)
    if bottom > high.value:
        raise ModelError(f"the range {brief(cell)} ends below its start")
    return Cell(high.value, unit, math.nan if bottom == -math.inf else bottom)


@lru_cache(maxsize=256)
def measure_unit(text: str) -> Quantity | None:
    """Return a unit of size or time, or None for any other text."""
    try:
        unit = find_unit(text) if text else None
    except ModelError:
        return None
    return unit if unit and unit.kind in (SIZE, TIME) else None


def unit_ratio(unit: str, to: str) -> float:
    """Return the factor that takes a value from one unit to another."""
    if unit == to:
        return 1.0
    one, other = measure_unit(unit), measure_unit(to)
    if one is None or other is None or one.kind != other.kind:
        raise ModelError(f"the units {brief(unit)} and {brief(to)} do not measure the same thing")
    return float(one.value / other.value)


def split_at_spaces(line: str) -> list[str]:
    """Split a line at blanks, but keep ``64 B``, ``65 - 127`` and a date with its time whole."""
    tokens = line.split()
    if not re.search(r"[^\d\s.,]", line):
        return tokens
    cells: list[str] = []
    for token in tokens:
        last = cells[-1] if cells and len(cells[-1]) < MAX_LENGTH else ""
        if last and (
            (last[-1].isdigit() and (token == "%" or measure_unit(token)) and is_measure(last))
            or (token in _JOINERS and _is_quantity(last))
            or (" " in last and last.rpartition(" ")[2] in _JOINERS)
            or last in ("<", "<=", ">", ">=")
            or (last[0] in "[(" and last[-1] == ",")
            or (":" in token + last and is_clock(f"{last} {token}") and not is_number(token))
        ):
            cells[-1] += f" {token}"
        else:
            cells.append(token)
    return cells


def _is_quantity(cell: str) -> bool:
    if is_number(cell):
        return True
    parts = split_numeral(cell)
    return bool(parts and is_well_formed(parts[0]) and measure_unit(parts[1]))


def _quantity(cell: str, mark: str | None) -> Cell:
    if parts := split_numeral(cell):
        return Cell(to_float(parts[0], mark), parts[1])
    try:
        return Cell(float(cell))
    except ValueError:
        raise ModelError(f"{brief(cell)} is not a number") from None


def _range(cell: str) -> tuple[str, str] | None:
    """Return the two ends of a range as text; an open one is empty."""
    if len(cell) > 60:
        return None
    for pattern in _RANGES:
        if found := re.fullmatch(pattern, cell):
            low, high = (found.groupdict().get(end, "") for end in ("low", "high"))
            high = "" if high.casefold() == "max" else high
            if all(_is_quantity(end) for end in (low, high) if end):
                return low, high
    return None
