"""Columns of numbers in a data file, below any title and header."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._files.sheet import (
    HEAD,
    SPACES,
    Row,
    Sheet,
    is_blank,
    is_number,
    is_total,
    plain,
    units_of,
    words,
)
from pqtail._model.checks import brief, suggestion
from pqtail._model.numerals import split_numeral, to_float


class Column(NamedTuple):
    """Numbers, and the line on which each stands."""

    values: NDArray[np.float64]
    lines: NDArray[np.int64]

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
        The positions of the columns that hold numbers.
    header
        The heading of each column, or an empty list.
    lone
        A row of one number above a wider table, which states the mean; or None.
    """

    def __init__(self, text: str, *, column_given: bool) -> None:
        text = plain(text)
        self._survey(Sheet(text))
        if self._sheet.separator == "," and self._commas_are_decimal(column_given):
            self._survey(Sheet(text, ";"))

    def find(self, column: object) -> int:
        """Return the position of a column, given its heading or its position from 0."""
        if isinstance(column, str):
            found = [i for i, name in enumerate(self.header) if name == column]
            found = found or [i for i, x in enumerate(self.header) if words(x) == words(column)]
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
            raise ModelError(f"column must be a heading or a position, not {brief(column)}")
        if not 0 <= column < self._width:
            raise ModelError(f"column must be from 0 to {self._width - 1}, not {brief(column)}")
        return int(column)

    def label(self, index: int) -> str:
        """Name a column for a message."""
        return brief(self.header[index] if index < len(self.header) else index)

    def choose(self, what: str) -> ModelError:
        """Return the error that asks the user to pick a column."""
        labels = ", ".join(self.label(i) for i in self.numeric[:16])
        return ModelError(
            f"it is not clear which column holds the {what}; set column to one of {labels}"
        )

    def read(self, *indices: int) -> list[Column]:
        """Return the numbers of the given columns. Every row must have them."""
        start = self._head[0].line
        simple = self._width == 1 and self._sheet.separator != ";"
        if simple and (column := self._sheet.plain_column(start)):
            return [Column(np.array(column), start + np.arange(len(column)))] * len(indices)
        numbers: list[int] = []
        cells: list[list[str]] = [[] for _ in indices]
        for row in self._body():
            if len(row.cells) > self._width:
                raise ModelError(
                    f"line {row.line} has {len(row.cells)} cells, but the table has {self._width} "
                    "columns; a number or a text with a separator in it needs quotes"
                )
            numbers.append(row.line)
            for index, kept in zip(indices, cells, strict=True):
                kept.append(row.cell(index))
        lines = np.array(numbers, dtype=np.int64)
        return [Column(self._floats(kept, numbers), lines) for kept in cells]

    def stated_mean(self) -> float | None:
        """Return the number that stands alone above the table, if there is one."""
        return float(self._floats(self.lone.cells, [self.lone.line])[0]) if self.lone else None

    def _survey(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._head = list(islice((row for row in sheet if not _is_comment(row)), HEAD))
        patterns = [{i for i, x in enumerate(row.cells) if is_number(x)} for row in self._head]
        tally = Counter(i for pattern in patterns for i in pattern)
        if not tally:
            raise ModelError("found no column of numbers; units belong in the header")
        self.numeric = sorted(i for i, count in tally.items() if 2 * count > max(tally.values()))
        full = (i for i, pattern in enumerate(patterns) if pattern.issuperset(self.numeric))
        start = next(full, len(patterns) - 1)
        while start and patterns[start - 1].intersection(self.numeric):
            start -= 1  # A damaged first row is data to complain of, not a title to skip.
        first, self.lone = self._head[start], None
        if len(first.cells) == 1 < len(self.numeric) and start + 1 < len(self._head):
            self.lone, start = first, start + 1
        self._head = self._head[start:]
        self._width = Counter(len(row.cells) for row in self._head).most_common(1)[0][0]
        self._above: Row | None = None
        for row in sheet:
            if row.line >= first.line:
                break
            if len(row.cells) == len(self.numeric) == 1 and _is_damaged(row, self._above):
                raise ModelError(f"line {row.line}: {brief(row.cells[0])} is not a number")
            if self._above is None or len(self._above.cells) < 2 or units_of(row) is None:
                self._above = row
        self.header = self._headings()
        if self.lone and len(self.header) > 1 and not (self._above and _is_comment(self._above)):
            raise ModelError(f"line {self.lone.line}: a cell is empty")
        self._width = max(self._width, len(self.header))

    def _headings(self) -> list[str]:
        if self._above is None:
            return []
        cells = [self._above.cells[0].lstrip("# "), *self._above.cells[1:]]
        if self._sheet.separator == SPACES:
            cells = [cell for cell in cells if cell and cell[0] not in "(["]
            return cells if len(cells) == self._width else []
        return cells if len(cells) > self.numeric[-1] else []

    def _commas_are_decimal(self, column_given: bool) -> bool:
        """Tell one column of 1,5 and 2,25 from two columns of whole numbers."""
        rows = [row.cells for row in ([self.lone] if self.lone else []) + self._head]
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
        example = next(row for row in self._head if len(row.cells) > 1)
        raise ModelError(
            f"line {example.line}: {brief(','.join(example.cells))} could be one number with a "
            "decimal comma, or two columns; set column=0 for the first, or head both columns"
        )

    def _body(self) -> Iterator[Row]:
        start, last = self._head[0].line, None
        for row in self._sheet:
            if row.line >= start and not _is_comment(row) and row.cells != self.header:
                if last:
                    yield last
                last = row
        if last and (last.line == start or not any(map(is_total, last.cells))):
            yield last

    def _floats(self, cells: Sequence[str], lines: Sequence[int]) -> NDArray[np.float64]:
        around = [cell for row in self._head for cell in row.cells if is_number(cell)]
        mark = self._sheet.decimal_mark(around)
        if mark in (None, "."):
            try:
                return np.array([float(cell) for cell in cells])
            except ValueError:
                pass
        mark = self._sheet.decimal_mark([*around, *cells])
        numbers = np.empty(len(cells))
        for i, cell in enumerate(cells):
            try:
                if not is_number(cell):
                    raise ModelError(
                        f"{brief(cell)} is not a number" if cell else "a cell is empty"
                    )
                parts = split_numeral(cell)
                numbers[i] = to_float(parts[0], mark) if parts else float(cell)
            except ValueError as error:
                raise ModelError(f"line {lines[i]}: {error}") from None
        return numbers


def _is_damaged(row: Row, above: Row | None) -> bool:
    """Say whether the text above a single column is a spoilt first value, not its heading."""
    cell = row.cells[0]
    if _is_comment(row):
        return False
    return is_blank(cell) or cell[0] == "#" or bool(above and any(map(is_number, cell.split())))


def _is_comment(row: Row) -> bool:
    """Spreadsheets write their errors with the same sign, as in #N/A, and those are not."""
    first = row.cells[0]
    return first.startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", first)
