"""Numbers as people write them: with a decimal point or comma, and digits in groups."""

import re
from decimal import Decimal

from pqtail._errors import ModelError
from pqtail._model.checks import brief

MAX_LENGTH = 200

# Spaces, apostrophes and underscores only ever group digits; points and commas may be decimal.
_GROUPING = "[ \u00a0\u202f\u2009'\u2019_]"
_NUMERAL = (
    rf"[-+\u2212]?(?:\d{{1,3}}(?:{_GROUPING}\d{{3}})+(?!\d)(?:[.,]\d*)?|\d[\d.,]*|[.,]\d+)"
    r"(?:[eE][-+]?\d+)?"
)


def split_numeral(text: str) -> tuple[str, str] | None:
    """Split text into its leading numeral and the rest, or return None if it has none."""
    text = text.strip()
    found = re.match(_NUMERAL, text) if len(text) <= MAX_LENGTH else None
    return (found[0], text[found.end() :].strip()) if found else None


def decimal_mark(numeral: str) -> str | None:
    """Return the decimal mark that a numeral proves, or None for one such as 12 or 1,400."""
    marks = re.findall("[.,]", numeral)
    if not marks or re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", numeral):
        return None
    last: str = marks[-1]
    return _other(last) if marks.count(last) > 1 else last


def is_well_formed(numeral: str) -> bool:
    """Say whether any points and commas stand where they can, unlike those of 192.0.2.1."""
    if numeral.count(".") + numeral.count(",") < 2:
        return True
    # Groups of two are allowed for lakhs and crores.
    return bool(re.fullmatch(r"[-+]?\d{1,3}([.,])(\d\d\d?\1)*\d{3}((?!\1)[.,]\d*)?", numeral))


def to_float(numeral: str, mark: str | None = None) -> float:
    """Read a numeral whose decimal mark is ``"."``, ``","``, unknown (None) or in doubt (``"?"``).

    1.400 has a decimal point unless the mark is in doubt. 1,400 needs the mark to be known.
    """
    if not is_well_formed(numeral):
        raise ModelError(f"{brief(numeral)} is not a number")
    point = decimal_mark(numeral) or (mark if mark in (".", ",") else None)
    if point is None and ("," in numeral or (mark and "." in numeral)):
        whole = re.sub("[.,]", "", numeral)
        raise ModelError(
            f"{brief(numeral)} could be {whole} or {numeral.replace(',', '.')} with a decimal "
            f"point; write {whole}, or {numeral}0 for the fraction"
        )
    digits = re.sub(_GROUPING, "", numeral).replace("\u2212", "-")
    return float(digits.replace(_other(point or "."), "").replace(",", "."))


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def read_share(key: str, text: str) -> float:
    """Read 0.999, 99.9% or 10 ppm. For a "percentile", 99.9 is the same as the first two."""
    parts = split_numeral(text)
    powers = {"": 0, "%": -2, "ppm": -6, "ppb": -9}
    if parts is None or parts[1].casefold() not in powers:
        raise ModelError(
            f"{key} must be a number such as 0.999, 99.9% or 10 ppm, not {brief(text)}"
        )
    number = Decimal(repr(to_float(parts[0])))
    bare_percent = not parts[1] and key == "percentile" and number > 1
    return float(number.scaleb(-2 if bare_percent else powers[parts[1].casefold()]))
