"""Columns of numbers in a data file, below any title and header."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._files.tables.roles import Role, heading_unit, role_of, without_unit
from pqtail._files.text.cells import (
    Cell,
    is_datum,
    is_measure,
    is_number,
    measure_unit,
    read_cell,
    unit_ratio,
)
from pqtail._files.text.clocks import is_clock, span_seconds
from pqtail._files.text.sheet import (
    HEAD,
    SPACES,
    Row,
    Sheet,
    is_blank,
    is_total,
    plain,
    units_of,
    words,
)
from pqtail._model.checks import brief, suggestion
from pqtail._model.units import SIZE

_BLOCK = 50_000  # Rows are turned into numbers a block at a time, since text takes far more room.
_SHEET_ERROR = r"#(N/A|[A-Z/0]+[!?])"


class Column(NamedTuple):
    """Numbers, and the line on which each stands.

    In a column of ranges ``values`` are the upper ends, and ``lows`` the lower ones, with NaN
    where a range starts at the one before. ``mixed`` says that the cells had several units.
    """

    values: NDArray[np.float64]
    lines: NDArray[np.int64]
    unit: str = ""
    mixed: bool = False
    lows: NDArray[np.float64] | None = None

    def refuse(self, bad: NDArray[np.bool_], cause: str) -> None:
        """Raise for the first entry that is ``bad``. ``cause`` follows its value."""
        if bad.any():
            first = int(np.argmax(bad))
            raise ModelError(f"line {self.lines[first]}: {self.values[first]:.12g} {cause}")

    def falls(self) -> NDArray[np.bool_]:
        """Mark each entry that is below the one before it."""
        return np.concatenate([[False], self.values[1:] < self.values[:-1]])


class DataFile:
    """A table of numbers. Lines that start with ``#`` are comments, but may hold the header.

    Attributes
    ----------
    numeric
        The positions of the columns that hold numbers, quantities or ranges.
    clocks
        The positions of those that hold dates or times of day.
    head
        The first rows of data.
    total
        Once the table has been read, a last row that is labelled as its total; or None.
    header
        The heading of each column, or an empty list.
    lone
        A row of one number above a wider table, which states the mean; or None.
    """

    def __init__(self, text: str, *, column_given: bool) -> None:
        text = plain(text)
        self.total: Row | None = None
        self._keep: list[Callable[[Row], bool]] = []
        #: What to warn of; and the columns whose values the user has chosen among.
        self.doubts: list[str] = []
        self.settled: set[int] = set()
        self.head: list[Row] = []
        self._read: dict[int, Column | ModelError] = {}
        self._survey(Sheet(text))
        if self._sheet.separator == "," and self._commas_are_decimal(column_given):
            self._survey(Sheet(text, ";"))

    def find(self, column: object, option: str = "column") -> int:
        """Return the position of a column, given its heading or its position from 0."""
        if isinstance(column, str):
            found = [i for i, name in enumerate(self.header) if name == column]
            found = found or self.headed(plain(column))
            if len(found) > 1:
                raise ModelError(
                    f"{len(found)} columns are headed {brief(column)}; give a position"
                )
            if found:
                return found[0]
            if not column.isdecimal() or len(column) > 9:
                hint = "The file has no header; give a position from 0."
                hint = suggestion(column, self.header) if self.header else hint
                raise ModelError(f"there is no column {brief(column)}. {hint}")
            column = int(column)
        if isinstance(column, bool) or not isinstance(column, int | np.integer):
            raise ModelError(f"{option} must be a heading or a position, not {brief(column)}")
        if not 0 <= column < self.width:
            raise ModelError(f"{option} must be from 0 to {self.width - 1}, not {brief(column)}")
        return int(column)

    def headed(self, *names: str) -> list[int]:
        """Return the columns with one of these headings, in any case, and perhaps with a unit."""
        wanted = [words(name) for name in names]
        found = [i for i, x in enumerate(self.header) if words(x) in wanted]
        return found or [i for i, x in enumerate(self.header) if words(without_unit(x)) in wanted]

    def heading(self, index: int) -> str:
        """Return a column's heading, which may be empty."""
        return self.header[index] if index < len(self.header) else ""

    def label(self, index: int) -> str:
        """Name a column for a message."""
        return brief(self.heading(index) or index)

    def choose(self, what: str, advice: str = "") -> ModelError:
        """Return the error that asks the user to pick a column."""
        labels = ", ".join(self.label(i) for i in sorted(self.numeric + self.clocks)[:16])
        return ModelError(
            f"it is not clear which column holds the {what}; set column to one of {labels}{advice}"
        )

    def keep(self, wanted: Callable[[Row], bool]) -> bool:
        """Leave out the other rows from now on. Return whether any are left."""
        self._keep, self._read = [*self._keep, wanted], {}
        head = list(islice(self.rows(), HEAD))
        self.head = head or self.head
        return bool(head)

    def rows(self) -> Iterator[Row]:
        """Yield the rows of data."""
        for row in self._body():
            if len(row.cells) > self.width:
                raise ModelError(
                    f"line {row.line} has {len(row.cells)} cells, but the table has {self.width} "
                    "columns; a number or a text with a separator in it needs quotes"
                )
            if not self._keep or all(keeps(row) for keeps in self._keep):
                yield row

    def read(self, *indices: int) -> list[Column]:
        """Return the numbers of the given columns. Every row must have them."""
        found = self.readable(*indices)
        for index in indices:
            if isinstance(error := self._read[index], ModelError):
                raise error
        return [found[index] for index in indices]

    def readable(self, *indices: int) -> dict[int, Column]:
        """Return those of the given columns that have a number in every row."""
        if missing := [index for index in dict.fromkeys(indices) if index not in self._read]:
            self._read |= self._columns(missing)
        return {i: column for i in indices if isinstance(column := self._read[i], Column)}

    def unit(self, index: int) -> str:
        """Return the unit that a column's heading, or a row of units, gives it."""
        below = self._units[index] if index < len(self._units) else ""
        return below if measure_unit(below) else heading_unit(self.heading(index))

    def title_unit(self) -> str:
        """Return the unit in the line above a table, if that line does not divide into headings."""
        return heading_unit(" ".join(self._above.cells)) if self._above and not self.header else ""

    def decimal_mark(self, cells: Sequence[str] = ()) -> str | None:
        """Return the mark that the first rows, and ``cells``, agree on."""
        return self._sheet.decimal_mark([*self._numerals, *cells])

    def _columns(self, indices: list[int]) -> dict[int, Column | ModelError]:
        start = self.head[0].line
        simple = indices == [0] and self.width == 1 and self._sheet.separator != ";"
        if simple and not self._keep and (values := self._sheet.plain_column(start)) is not None:
            return {0: Column(values, start + np.arange(values.size), self.unit(0))}
        bare = not self._keep and self._mark in (None, ".") and len(self.numeric) == self.width
        if bare and (table := self._sheet.plain_table(start, self.width)) is not None:
            places = start + np.arange(len(table))
            return {i: Column(table[:, i], places, self.unit(i)) for i in range(self.width)}
        found: dict[int, Column | ModelError] = {}
        blocks: dict[int, list[Column]] = {index: [] for index in indices}
        rows = self.rows()
        while blocks and (block := list(islice(rows, _BLOCK // self.width))):
            lines = np.array([row.line for row in block])
            for index in list(blocks):
                try:
                    blocks[index] += self._parsed(index, block, lines)
                except ModelError as error:
                    found[index] = error
                    del blocks[index]
        for index, parts in blocks.items():
            try:
                found[index] = _joined(parts, self.unit(index))
            except ModelError as error:
                found[index] = error
        return found

    def _parsed(self, index: int, block: list[Row], lines: NDArray[np.int64]) -> list[Column]:
        """Return a block of a column, in one part for each unit that its cells have."""
        cells = [row.cell(index) for row in block]
        if self._unit_column == index + 1:
            cells = [f"{row.cell(index)} {row.cell(index + 1)}".strip() for row in block]
        if self._mark in (None, "."):
            try:
                return [Column(np.array([float(cell) for cell in cells]), lines)]
            except ValueError:
                pass
        mark = self.decimal_mark(cells)
        by_unit: dict[str, list[tuple[int, Cell]]] = {}
        for line, text in zip(lines.tolist(), cells, strict=True):
            try:
                cell = read_cell(text, mark)
            except ModelError as error:
                raise ModelError(f"line {line}: {error}") from None
            by_unit.setdefault(cell.unit, []).append((line, cell))
        return [_part(unit, found) for unit, found in by_unit.items()]

    def _survey(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self.head = list(islice((row for row in sheet if not _is_comment(row)), HEAD))
        patterns = [{i for i, x in enumerate(row.cells) if is_datum(x)} for row in self.head]
        for i in (i for i, row in enumerate(self.head) if _is_pandas_header(row)):
            patterns[i] = set()
        tally = Counter(i for pattern in patterns for i in pattern)
        if not tally:
            raise ModelError("found no column of numbers")
        self.numeric = sorted(i for i, count in tally.items() if 2 * count > max(tally.values()))
        full = (i for i, pattern in enumerate(patterns) if pattern.issuperset(self.numeric))
        start = next(full, len(patterns) - 1)
        while start and patterns[start - 1].intersection(self.numeric):
            start -= 1  # A damaged first row is data to complain of, not a title to skip.
        start = self._with_blank_rows(start)
        first, self.lone = self.head[start], None
        if len(first.cells) == 1 < len(self.numeric) and start + 1 < len(self.head):
            self.lone, start = first, start + 1
        self.head = self.head[start:]
        self.width = Counter(len(row.cells) for row in self.head).most_common(1)[0][0]
        self._above: Row | None = None
        self._units: list[str] = []
        for row in sheet:
            if row.line >= first.line:
                break
            if len(self.numeric) == 1 and self._is_spoilt(row):
                cell = row.cell(self.numeric[0]) or row.cells[0]
                raise ModelError(f"line {row.line}: {brief(cell)} is not a number")
            if self._above and len(self._above.cells) >= min(2, self.width) and units_of(row):
                self._units = units_of(row) or []
            else:
                self._above, self._units = row, []
        self.header = self._headings()
        if self.lone and len(self.header) > 1 and not (self._above and _is_comment(self._above)):
            raise ModelError(f"line {self.lone.line}: a cell is empty")
        self.width = max(self.width, len(self.header))
        dated = Counter(i for row in self.head for i in self.numeric if is_clock(row.cell(i)))
        self.clocks = [i for i in self.numeric if 2 * dated[i] > len(self.head)]
        self.clocks = [i for i in self.clocks if not self._holds_spans(i)]
        self.numeric = [i for i in self.numeric if i not in self.clocks]
        self._numerals = [cell for row in self.head for cell in row.cells if is_measure(cell)]
        self._mark = self.decimal_mark()
        self._unit_column = next(iter(self.headed("unit", "units")), None)

    def _is_spoilt(self, row: Row) -> bool:
        """Say whether a row above the only column of numbers is its first, and not its heading."""
        index, above = self.numeric[0], self._above
        if _is_comment(row):
            return False
        if len(row.cells) == 1:
            return _is_damaged(row.cells[0], above)
        if not (above and above.cell(index) and row.cell(index)) or _is_comment(above):
            return False
        labels = (i for i, cell in enumerate(row.cells) if cell and i != index)
        data = [each for each in self.head if is_datum(each.cell(index))]
        recurs = any(row.cell(i) == each.cell(i) for i in labels for each in data)
        return recurs or bool(re.fullmatch(_SHEET_ERROR, row.cell(index)))

    def _with_blank_rows(self, start: int) -> int:
        """The first rows below a header may have no numbers."""
        first = start
        while first and all(is_blank(self.head[first - 1].cell(i)) for i in self.numeric):
            first -= 1
        headed = first and all(self.head[first - 1].cell(i) for i in self.numeric)
        return first if headed and self.head[first - 1].cells[0] else start

    def _holds_spans(self, index: int) -> bool:
        """Tell durations in h:mm:ss from times of day, by their heading or else by their order."""
        cells = [span_seconds(row.cell(index)) for row in self.head if row.cell(index)]
        spans = [each for each in cells if each is not None]
        if 2 * len(spans) <= len(cells) or role_of(self.heading(index)) is Role.STAMP:
            return False
        falls = sum(a > b for a, b in pairwise(spans))
        shuffled = len(spans) < 4 * falls < 3 * len(spans)
        return role_of(self.heading(index)) is Role.DURATION or (shuffled and len(spans) > 8)

    def _headings(self) -> list[str]:
        if self._above is None:
            return []
        cells = [self._above.cells[0].lstrip("# "), *self._above.cells[1:]]
        if self._sheet.separator == SPACES:
            text = re.sub(r" (?:in )?(?=[(\[])| in ", "\0", " ".join(cells))  # As in Time (ms).
            cells = [cell.replace("\0", " ") for cell in text.split()]
            if len(cells) != self.width:  # Headings of several words stand further apart.
                cells = re.split(r"\s{2,}|\t", self._sheet.line(self._above.line).strip("# \n"))
            return cells if len(cells) == self.width else []
        return cells if len(cells) > self.numeric[-1] else []

    def _commas_are_decimal(self, column_given: bool) -> bool:
        """Tell one column of 1,5 and 2,25 from two columns of whole numbers."""
        rows = [row.cells for row in ([self.lone] if self.lone else []) + self.head]
        if len(self.header) > 1 or not any(len(cells) > 1 for cells in rows):
            return False
        if not all(re.fullmatch(r"[-+]?\d+(;\d+([eE][-+]?\d+)?)?", ";".join(x)) for x in rows):
            return False
        if any(re.match(r"0\d", cell) for cells in rows for cell in cells[1:]):
            return True
        if self._above is None or _is_comment(self._above) or rows[-1][1:] == ["100"]:
            return False
        if column_given or len({cells[0] for cells in rows}) < len(rows) or min(map(len, rows)) < 2:
            return True
        example = next(row for row in self.head if len(row.cells) > 1)
        raise ModelError(
            f"line {example.line}: {brief(','.join(example.cells))} could be one number with a "
            "decimal comma, or two columns; set column=0 for the first, or head both columns"
        )

    def _body(self) -> Iterator[Row]:
        start, last = self.head[0].line, None
        for row in self._sheet:
            if row.line >= start and not _is_comment(row) and row.cells != self.header:
                if last:
                    yield last
                last = row
        if last and (last.line == start or not any(map(is_total, last.cells))):
            yield last
        else:
            self.total = last


def _part(unit: str, found: list[tuple[int, Cell]]) -> Column:
    cells = [cell for _, cell in found]
    column = Column(np.array([x.value for x in cells]), np.array([line for line, _ in found]), unit)
    if all(cell.low is None for cell in cells):
        return column
    return column._replace(lows=np.array([x.value if x.low is None else x.low for x in cells]))


def _joined(parts: list[Column], stated: str) -> Column:
    """Join the parts of a column in one unit: its heading's, its cells', or else B or s."""
    if not parts:
        raise ModelError("the table has no rows")
    units = {part.unit: measure_unit(part.unit) for part in parts if part.unit}
    measures = [unit for unit in units.values() if unit]
    if not measures:
        stated = "%" if units else stated
    mixed = not stated and len(set(measures)) > 1
    unit = stated or next(iter(units), "")
    if mixed:
        unit = "B" if measures[0].kind == SIZE else "s"
    values, lows = [], []
    for part in parts:
        bare = part.values[np.isfinite(part.values) & (part.values != 0)]
        if not part.unit and measures and not stated and bare.size:
            part.refuse(part.values == bare[0], "has no unit, though other cells have one")
        try:
            ratio = unit_ratio(part.unit or unit, unit)
        except ModelError as error:
            raise ModelError(f"line {part.lines[0]}: {error}") from None
        with np.errstate(over="ignore"):
            values.append(part.values * ratio)
            lows.append(values[-1] if part.lows is None else part.lows * ratio)
    lines = np.concatenate([part.lines for part in parts])
    order = np.argsort(lines, kind="stable") if units else slice(None)
    column = Column(np.concatenate(values)[order], lines[order], unit, mixed)
    if all(part.lows is None for part in parts):
        return column
    return column._replace(lows=np.concatenate(lows)[order])


def _is_pandas_header(row: Row) -> bool:
    """pandas leaves the heading of its index empty, and numbers any unnamed columns from 0."""
    return row.cells == ["", *map(str, range(len(row.cells) - 1))]


def _is_damaged(cell: str, above: Row | None) -> bool:
    if re.fullmatch(r"\d[\w.]*", cell):
        return True
    return is_blank(cell) or cell[0] == "#" or bool(above and any(map(is_number, cell.split())))


def _is_comment(row: Row) -> bool:
    """Spreadsheets write their errors with the same sign, as in #N/A, and those are not."""
    first = row.cells[0]
    return first.startswith("#") and not re.fullmatch(_SHEET_ERROR, first)
