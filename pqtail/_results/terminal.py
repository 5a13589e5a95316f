"""Sentences and tables that fit a terminal, with no number broken."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

#: The columns of a terminal.
PAGE_WIDTH = 80
# Words are wrapped to no fewer columns than this; a table that needs less is split instead.
_NARROWEST = 14
_GAP = "  "
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*(e[-+]?\d+)?%?|inf)|-?")
# An interval, or a level near 1. Like a number, it is never broken.
_FIGURE = re.compile(r"\[\S+, \S+\]|\b1 - \d\S*")


def plain(text: str) -> str:
    """Spell out the characters that a terminal would obey rather than show."""
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text
    )


def plain_cells(rows: Iterable[Sequence[object]]) -> list[list[str]]:
    """A table's cells as plain text."""
    return [["" if cell is None else plain(str(cell)) for cell in row] for row in rows]


def is_numeric(column: Iterable[str]) -> bool:
    """Whether a column holds only numbers and gaps, and so is set to the right."""
    return all(map(_NUMBER.fullmatch, column))


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
    )


def wrap(text: str, width: int, *, indent: str = "", break_words: bool = True) -> list[str]:
    """Break plain text into lines of so many columns, keeping each figure whole."""
    if _width(text) <= width:
        return [text]
    # `plain` leaves no control characters, so NUL can tie words, and SOH pad a wide letter.
    tied = _FIGURE.sub(lambda found: found[0].replace(" ", "\0"), text)
    tied = re.sub(r" (?=\(\d)", "\0", tied)  # A figure in brackets stays with its word.
    padded = "".join(c + "\1" * (_width(c) == 2) for c in tied)
    lines = textwrap.wrap(
        padded,
        max(width - (padded != tied), 1),
        subsequent_indent=indent,
        break_long_words=break_words,
        break_on_hyphens=False,
    )
    return [line.replace("\0", " ").replace("\1", "") for line in lines]


def paragraphs(lines: Iterable[str]) -> str:
    """Set sentences for a terminal, each from a new line and wrapped with a hanging indent."""
    wrapped = (wrap(plain(line), PAGE_WIDTH, indent="  ", break_words=False) for line in lines)
    return "\n".join(line for each in wrapped for line in each)


@dataclass
class _Column:
    head: str
    body: Sequence[str]

    def __post_init__(self) -> None:
        self.right = is_numeric(self.body)
        self.full = self.width = max(map(_width, [self.head, *self.body]))
        #: The width with the heading wrapped, and that with the words of the cells wrapped too.
        self.snug = max(map(_width, [*self.head.split(), *self.body]), default=0)
        figures = [cell for cell in self.body if is_numeric([cell]) or _FIGURE.fullmatch(cell)]
        self.least = max([min(self.snug, _NARROWEST), *map(_width, figures)])

    def pad(self, text: str) -> str:
        padding = " " * (self.width - _width(text))
        return padding + text if self.right else text + padding


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay out a table for a terminal, with columns of numbers set to the right.

    To fit the page, headings are wrapped, then words, and at last the table is split into parts
    that each repeat the first column.
    """
    first, *others = (
        _Column(head, body) for head, *body in zip(*plain_cells([header, *rows]), strict=True)
    )
    parts = [[first]]
    for column in others:
        if len(parts[-1]) > 1 and _excess(each.least for each in [*parts[-1], column]) > 0:
            parts.append([first])
        parts[-1].append(column)
    return "\n\n".join(map(_table_part, parts))


def _excess(widths: Iterable[int]) -> int:
    return sum(width + len(_GAP) for width in widths) - len(_GAP) - PAGE_WIDTH


def _table_part(columns: Sequence[_Column]) -> str:
    for column in columns:
        column.width = column.full
    if _excess(each.width for each in columns) > 0:
        for column in columns:
            column.width = column.snug
    while _excess(each.width for each in columns) > 0:
        widest = max(columns, key=lambda each: each.width - each.least)
        if widest.width == widest.least:
            break
        widest.width -= 1

    def lines(row: Iterable[str], indent: str) -> Iterator[str]:
        wrapped = (
            wrap(cell, column.width, indent=indent)
            for cell, column in zip(row, columns, strict=True)
        )
        for texts in zip_longest(*wrapped, fillvalue=""):
            yield _GAP.join(map(_Column.pad, columns, texts)).rstrip()

    head, *body = zip(*([each.head, "-" * each.width, *each.body] for each in columns), strict=True)
    return "\n".join([*lines(head, ""), *(line for row in body for line in lines(row, " "))])
