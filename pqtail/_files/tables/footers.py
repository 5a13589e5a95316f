"""What a file says about its own rows: their mean, their number, and samples that were lost."""

import re
from decimal import Decimal
from typing import NamedTuple

from pqtail._errors import ModelError
from pqtail._model.checks import LARGEST, brief
from pqtail._model.numerals import decimal_mark, split_numeral, to_float

_LOST = r"(?:lost|dropped|drops|discarded|missed|timeouts?|timed out|out of range|underflows?)"
_OVERFLOWS = r"(?:overflows?|overflowed)"


class Stated(NamedTuple):
    """A printed number, and how far from it the true one may be: half of its last digit."""

    value: float
    rounding: float = 0.0

    def nearest(self, number: float) -> float:
        """Return the closest to ``number`` of the values that would print like this."""
        return min(max(number, self.value - self.rounding), self.value + self.rounding)

    def allows(self, low: float, high: float) -> bool:
        """Say whether the true number may lie between two others."""
        return low <= self.value + self.rounding and self.value - self.rounding <= high


def printed(numeral: str, mark: str | None) -> Stated:
    """Read a numeral, to the digits that it has."""
    value = to_float(numeral, mark)
    if not 0 <= value < LARGEST:
        raise ModelError(f"the file states {brief(numeral)}, which is not a size, time or count")
    mantissa, _, exponent = numeral.lower().partition("e")
    point = decimal_mark(numeral) or (mark if mark == "," else ".")
    places = len(mantissa.partition(point)[2])
    power = max(min(int(exponent or 0) - places, 100), -100)
    return Stated(value, float(Decimal(5).scaleb(power - 1)))


def comments(text: str) -> str:
    """Return the lines of a text that start with ``#``, cut to a length that a footer has."""
    if "#" not in text:
        return ""
    return "\n".join(found[1] for found in re.finditer(r'(?m)^[ \t"]*+(#.{0,200})', text))


def footer(remarks: str, name: str) -> tuple[Stated, str] | None:
    """Return the number in ``#[Mean = 25.048, ...]`` or ``# mean: 25 ms``, and the next word."""
    found = re.search(rf"(?im)^#(?:[^\n]{{0,80}}[\[,])?[ \t]*+{name}[ \t]*+[=:](.*)", remarks)
    parts = found and split_numeral(found[1].strip()[:100])
    if not parts:
        return None
    numeral = parts[0].rstrip(",.")
    word = re.split(r"[\s,;\]]", parts[1])[0] if numeral == parts[0] else ""
    return printed(numeral, "," if "," in numeral else "."), word


def overflows(remarks: str) -> int:
    """Return the number of samples that a footer says were too large for any row."""
    return sum(count for count, _ in _reports(remarks, _OVERFLOWS))


def losses(remarks: str) -> list[str]:
    """Return a warning if a footer reports samples that are missing from the rows."""
    return [
        f"the file says {brief(words)}, and what is missing is not in the result; "
        "it may have been the largest values, or the bursts"
        for _, words in _reports(remarks, _LOST)[:1]
    ]


def _reports(remarks: str, word: str) -> list[tuple[int, str]]:
    noun = r"(?:[ _](?:samples?|packets?|events?|values?|requests?|count))?"
    after = rf"(?<![a-z]){word}{noun}(?:[ \t]?[:=][ \t]*+|[ \t]++)(\d{{1,18}})\b"
    before = rf"(?<![\w.])(\d{{1,18}}){noun} (?:were )?{word}\b(?![ \t]?[:=]|[ \t]\d)"
    found = re.finditer(f"(?i){after}|{before}", remarks)
    return [(count, each[0]) for each in found if (count := int(each[1] or each[2]))]
