"""Numbers and tables as text, HTML and CSV, in which users' words stay plain text."""

from __future__ import annotations

import csv
import html
import io
import math
import re
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from pqtail._results.terminal import is_numeric, plain_cells
from pqtail._results.terminal import paragraphs as paragraphs
from pqtail._results.terminal import plain as plain
from pqtail._results.terminal import text_table as text_table

#: What stands in a table for a value that has no run behind it.
MISSING = "-"

_MAX_DIGITS = 7
# An interval this narrow, beside its value, would hardly show in those digits.
_SHARP = 1e-6
# Where a spreadsheet could start a cell that is a formula: at the start of the text or, in a
# locale that separates by semicolons, after one. The signs have full-width and small forms too.
_SIGNS = r"[-=+@\uff0d\uff1d\uff0b\uff20\ufe63\ufe66\ufe62\ufe6b]"
_FORMULA = re.compile(rf'(?:^|(?<=;))(?=[\s"]*{_SIGNS})')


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


def below(bound: float) -> str:
    """Write an upper bound, to two digits and rounded up."""
    return f"< {_write(bound, bound, bound, ROUND_CEILING)}"


def above(bound: float) -> str:
    """Write a lower bound, to two digits and rounded down."""
    return f"> {_write(bound, bound, bound, ROUND_FLOOR)}"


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


def html_text(text: str) -> str:
    """Escape text for a notebook, whose MathJax would read ``$x$`` as a formula."""
    # MathJax pairs delimiters only within one run of text, and an element ends the run.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", html.escape(plain(text)))


def html_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay out a table for a notebook."""
    head, *body = plain_cells([header, *rows])
    sides = ["right" if is_numeric(row[i] for row in body) else "left" for i in range(len(head))]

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
        return _FORMULA.sub("'", plain(cell))
    return cell


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Write CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(_csv_cell, row) for row in [header, *rows])
    return out.getvalue()
