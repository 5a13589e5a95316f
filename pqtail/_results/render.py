"""Numbers and tables as text, HTML and CSV, in which users' words stay plain text."""

from __future__ import annotations

import csv
import html
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

#: What stands in a table for a value that has no run behind it.
MISSING = "-"

_MAX_DIGITS = 7
# An interval this narrow, beside its value, would hardly show in those digits.
_SHARP = 1e-6
_PAGE_WIDTH = 100
_NUMBER = re.compile(r"[-+]?(\d[\d,]*\.?\d*(e[-+]?\d+)?%?|inf)|-?")
_FORMULA_STARTS = ("=", "+", "-", "@")


def rounded(value: float, half_width: float) -> str:
    """Write ``value`` down to the second significant digit of its ``half_width``.

    No value gets more than seven digits, not even an exact one, whose half-width is 0.
    """
    return _write(value, value, half_width, ROUND_HALF_EVEN)


def half_width(ci: Sequence[float]) -> float:
    """Half the length of an interval."""
    low, high = ci
    return 0.0 if low == high else (high - low) / 2


def interval(value: float, ci: Sequence[float]) -> str:
    """Write the interval of ``value`` to the same digits as the value, rounded outwards."""
    low, high = ci
    half = half_width(ci)
    if half == 0:
        return "-"
    start = _write(low, value, half, ROUND_FLOOR)
    return f"[{start}, {_write(high, value, half, ROUND_CEILING)}]"


def is_sharp(value: float, ci: Sequence[float]) -> bool:
    """Whether an interval is too narrow to be worth printing."""
    return half_width(ci) <= _SHARP * value


def bounds(ci: Sequence[float]) -> str:
    """Write an interval that has no value in it, to three digits and rounded outwards."""
    ends = zip(ci, (ROUND_FLOOR, ROUND_CEILING), strict=True)
    low, high = (_write(float(f"{x:.12g}"), x, x / 10, rounding) for x, rounding in ends)
    return f"[{low}, {high}]"


def seconds(duration: float) -> str:
    """Write a rough duration, to two digits and rounded up."""
    return f"{_write(duration, duration, duration, ROUND_CEILING)} s"


def level(tail: float) -> str:
    """Write the quantile level ``1 - tail`` without the noise of binary subtraction."""
    if tail < 1e-7:
        return f"1 - {tail:.6g}"
    return format(_context().subtract(Decimal(1), Decimal(f"{tail:.12g}")), "f")


def percent(share: float) -> str:
    """Write a confidence level, such as ``95%``."""
    return f"{100 * share:.10g}%"


def _context() -> Context:
    # The thread's own decimal context belongs to the host program.
    return Context(prec=700, rounding=ROUND_HALF_EVEN, Emin=-9999, Emax=9999, traps=[])


def _write(number: float, value: float, half: float, rounding: str) -> str:
    """Write ``number`` in the notation, and to the place, that suit ``value`` and ``half``."""
    if not math.isfinite(number):
        return str(number)
    if half == 0:
        return f"{number:.{_MAX_DIGITS}g}"
    if number == 0:
        return "0"
    if not (math.isfinite(half) and math.isfinite(value)):
        value, half = number, abs(number)
    power = Decimal(repr(float(max(abs(value), half)))).adjusted()
    place = max(Decimal(repr(float(half))).adjusted() - 1, power - _MAX_DIGITS + 1)
    context = _context()
    digits = Decimal(repr(float(number))).quantize(Decimal(f"1e{place}"), rounding, context)
    if digits == 0:
        return "0"
    if -4 < power < 9:
        return format(digits, "f")
    return f"{digits.scaleb(-power, context):f}e{power:+03d}"


def plain(text: str) -> str:
    """Spell out the characters that a terminal would obey rather than show."""
    return "".join(
        c if c.isprintable() or unicodedata.category(c) == "Zs" else ascii(c)[1:-1] for c in text
    )


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
    )


def _numeric_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[bool]:
    return [all(_NUMBER.fullmatch(row[i]) for row in rows) for i in range(len(header))]


def _cells(rows: Iterable[Sequence[object]]) -> list[list[str]]:
    return [["" if cell is None else plain(str(cell)) for cell in row] for row in rows]


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay out a table for a terminal, with columns of numbers set to the right."""
    head, *body = _cells([header, *rows])
    widths = [max(map(_width, column)) for column in zip(head, *body, strict=True)]
    numeric = _numeric_columns(head, body)

    def line(row: Sequence[str]) -> str:
        cells = []
        for cell, width, right in zip(row, widths, numeric, strict=True):
            padding = " " * (width - _width(cell))
            cells.append(padding + cell if right else cell + padding)
        return "  ".join(cells).rstrip()

    return "\n".join(map(line, [head, ["-" * width for width in widths], *body]))


def html_text(text: str) -> str:
    """Escape text for a notebook, whose MathJax would read ``$x$`` as a formula."""
    # MathJax pairs delimiters only within one run of text, and an element ends the run.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(plain(text)))


def html_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay out a table for a notebook."""
    head, *body = _cells([header, *rows])
    sides = ["right" if numeric else "left" for numeric in _numeric_columns(head, body)]

    def line(tag: str, row: Sequence[str]) -> str:
        cells = "".join(
            f'<{tag} style="text-align:{side}">{html_text(cell)}</{tag}>'
            for cell, side in zip(row, sides, strict=True)
        )
        return f"<tr>{cells}</tr>"

    lines = "\n".join(line("td", row) for row in body)
    return f"<table>\n<thead>{line('th', head)}</thead>\n<tbody>\n{lines}\n</tbody>\n</table>"


def _csv_cell(cell: object) -> object:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, str):
        text = plain(cell)
        return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text
    return cell


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Write CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(_csv_cell, row) for row in [header, *rows])
    return out.getvalue()


def paragraphs(lines: Iterable[str]) -> str:
    """Set sentences for a terminal, each from a new line and wrapped with a hanging indent."""
    wrapper = textwrap.TextWrapper(
        _PAGE_WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    # A figure in brackets stays with the word before it. `plain` leaves no NUL of its own.
    tied = (re.sub(r" (?=\(\d)", "\0", plain(line)) for line in lines)
    return "\n".join(map(wrapper.fill, tied)).replace("\0", " ")
