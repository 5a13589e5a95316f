"""Delimited text as rows of cells, however a spreadsheet or a script separated them."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._files.text.cells import is_datum, split_at_spaces
from pqtail._files.text.clocks import is_clock
from pqtail._model.numerals import decimal_mark, split_numeral
from pqtail._model.units import find_unit

MAX_LINES = 20_000_000
MAX_COLUMNS = 1000
MAX_LINE = 1_000_000
HEAD = 200  # The rows from which a file's layout is judged.

SPACES = " "

_RULE_ENDS = ("--", "-:", "==", "-+")


_BLOCK = 1 << 20  # characters


class Row(NamedTuple):
    """The cells of a row, trimmed and without empty ones at the end, and its line from 1."""

    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        """Return a cell, which is empty if the row ends before it."""
        return self.cells[index] if index < len(self.cells) else ""


class Sheet:
    """The rows of a text. Each pass parses it anew, so only the wanted columns are ever kept."""

    def __init__(self, text: str, separator: str | None = None) -> None:
        if text.count("\n") > MAX_LINES:
            raise ModelError(f"the file is over the limit of {MAX_LINES:,} lines")
        if declared := re.match(r'"?(?i:sep)=([,;|\t])"?\n', text):  # Excel's own marker.
            text, separator = text[declared.end() - 1 :], separator or declared[1]
        self.separator = separator or _separator(text)
        if '" ' in text and self.separator != SPACES:
            text = re.sub(f'" +(?=[{self.separator}\n]|$)', '"', text)
        self._text = text

    def __iter__(self) -> Iterator[Row]:
        """Yield the rows that hold anything."""
        for line, cells in self._records():
            if len(cells) > MAX_COLUMNS:
                raise ModelError(f"line {line} is over the limit of {MAX_COLUMNS:,} columns")
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (cells[-1].endswith(_RULE_ENDS) and _is_rule(cells)):
                yield Row(line, cells)

    def decimal_mark(self, cells: Iterable[str]) -> str | None:
        """Return the mark that the numerals among ``cells`` agree on, as `to_float` takes it."""
        parts = (split_numeral(cell) for cell in cells if "," in cell or "." in cell)
        marks = {decimal_mark(part[0]) for part in parts if part} - {None}
        if len(marks) == 1:
            return marks.pop()
        return "?" if marks or self.separator == ";" else None

    def plain_column(self, start: int) -> NDArray[np.float64] | None:
        """Return the numbers from line ``start`` on, if each line is just one; this is quick."""
        try:
            cells = islice(lines(self._text.rstrip()), start - 1, None)
            return np.fromiter(map(float, cells), np.float64)
        except ValueError:
            return None

    def plain_table(self, start: int, width: int) -> NDArray[np.float64] | None:
        """Return the rows from line ``start`` on, if each is so many bare numbers; it is quick."""
        text, blocks = self._text, []
        at = sum(map(len, islice(lines(text), start - 1)))
        last = len(text) - len(text[-1000:]) + len(text[-1000:].rstrip())
        delimiter = None if self.separator == SPACES else self.separator
        while at < last:
            end = text.find("\n", min(at + _BLOCK, last), last)
            rows = text[at : end if end >= 0 else last].split("\n")
            at = end + 1 if end >= 0 else last
            try:
                block = (
                    np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2)
                    if all(rows)
                    else None
                )
            except ValueError:
                return None
            if block is None or block.shape != (len(rows), width):
                return None
            blocks.append(block)
        return np.concatenate(blocks) if blocks else None

    def line(self, number: int) -> str:
        """Return a line as it stands."""
        return next(islice(lines(self._text), number - 1, None))

    def _lines(self) -> Iterator[str]:
        for number, line in enumerate(lines(self._text), 1):
            if len(line) > MAX_LINE:
                raise ModelError(f"line {number} is over the limit of {MAX_LINE:,} characters")
            yield line

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        if self.separator == SPACES:
            for number, line in enumerate(self._lines(), 1):
                yield number, split_at_spaces(line.replace('"', ""))
            return
        # A stray quote in a comment must not open a cell.
        source = (x.replace('"', "") if x.startswith("# ") else x for x in self._lines())
        reader = csv.reader(source, delimiter=self.separator, skipinitialspace=True, strict=True)
        start = 1
        try:
            for cells in reader:
                yield start, cells
                start = reader.line_num + 1
        except csv.Error as error:
            raise ModelError(f"line {start} is not valid CSV; check its quotes ({error})") from None


def lines(text: str) -> Iterator[str]:
    """Yield the lines of a text with their ends, without holding them all."""
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def is_blank(cell: str) -> bool:
    """Say whether a cell is empty, or says that it has nothing to say."""
    return cell.casefold() in ("", "-", "\u2013", "\u2014", "n/a", "na", "none", "null")


def is_total(cell: str) -> bool:
    """Say whether a cell labels the sum that a spreadsheet shows below a table."""
    return cell.casefold().rstrip(":") in ("total", "totals", "grand total", "sum")


def units_of(row: Row) -> list[str] | None:
    """Return the units in a row that holds nothing else, as some tables have below the header."""
    units = ["" if is_blank(cell) else cell for cell in (x.strip("()[]") for x in row.cells)]
    try:
        return units if all(unit in ("", "%") or find_unit(unit) for unit in units) else None
    except ModelError:  # A unit, though a doubtful one.
        return units


def plain(text: str) -> str:
    """Replace full-width digits, letters and signs, and odd spaces, by the ordinary ones."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text)


def words(heading: str) -> list[str]:
    """Return the words of a heading, in lower case and without punctuation."""
    return re.findall(r"[^\W_]+|%", heading[:200].casefold())


def _is_rule(cells: list[str]) -> bool:
    """Say whether a row is a drawn line, as below the header of a Markdown or SQL table."""
    return bool(re.fullmatch("[-=+:]{6,}", "".join(cells)))


def _separator(text: str) -> str:
    content = (x.strip(" \n") for x in lines(text) if x.strip() and x.lstrip()[0] != "#")
    head = [line[:10_000] for line in islice(content, HEAD)]
    unquoted = [re.sub('"[^"]*"', "", line) for line in head]
    scores = {mark: sum(mark in line for line in unquoted) for mark in "\t;|,"}
    if 2 * sum(map(is_clock, head)) > len(head):  # A date may hold a comma.
        return "\t"
    split = (split_at_spaces(line.replace('"', "")) for line in head)
    spaced = sum(len(cells) > 1 and all(map(is_datum, cells)) for cells in split)
    # Commas come last, because they also appear inside numbers.
    best = next((m for m, score in scores.items() if score > 0.6 * max(scores.values())), "\t")
    if best == "\t":  # Tabs with spaces between other numbers are just blanks.
        cells = (cell.strip() for line in head for cell in line.split("\t"))
        joined = sum(not is_datum(x) and bool(re.fullmatch(r"[\d.]+ [\d. ]+", x)) for x in cells)
        scores[best] -= joined
    if spaced > (0.6 * scores[","] if best == "," else scores[best]):
        return SPACES
    return best
