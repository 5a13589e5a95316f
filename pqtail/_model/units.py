"""Quantities with units: sizes, times, bit rates and job rates."""

import math
import re
from fractions import Fraction
from types import MappingProxyType
from typing import NamedTuple

from pqtail._errors import ModelError
from pqtail._model.checks import brief
from pqtail._model.numerals import split_numeral, to_float

# The kinds of quantity. Their base units are bytes, seconds, bit/s and jobs per second.
SIZE, TIME, BIT_RATE, JOB_RATE = "a size", "a time", "a bit rate", "a rate of jobs"

EXAMPLES = MappingProxyType(
    {SIZE: "'1500 B'", TIME: "'60 us'", BIT_RATE: "'400 Mbit/s'", JOB_RATE: "'2000 /s'"}
)

_TIMES = (
    ("ps psec picosecond", Fraction(1, 10**12)),
    ("ns nsec nanosecond", Fraction(1, 10**9)),
    ("us usec \u03bcs \u03bcsec microsecond", Fraction(1, 10**6)),
    ("ms msec millisecond", Fraction(1, 10**3)),
    ("s sec second", Fraction(1)),
    ("min minute", Fraction(60)),
    ("h hr hour", Fraction(3600)),
    ("d day", Fraction(86400)),
)
_PREFIX = "(?i:(ki|mi|gi|ti|kilo|mega|giga|tera|k|m|g|t|) ?)"
_DATA = _PREFIX + "(?i:(bits?|bytes?|octets?|b))"
_JOBS = _PREFIX + (
    "(?i:p|pkts?|packets?|frames?|req|reqs|requests?|jobs?|query|queries|ops?|msgs?|messages?|"
    "calls?|contacts?|customers?|tickets?|tx|txns?|trans|transactions?|events?|hits?|tasks?|)"
)


class Quantity(NamedTuple):
    """An exact value in the base unit of its kind, so that 60 us in microseconds is 60."""

    kind: str
    value: Fraction


def parse_quantity(text: str) -> Quantity | float:
    """Read text such as ``"3 Gbit/s"``. A bare number comes back as a float."""
    parts = split_numeral(text)
    if parts is None:
        raise ModelError(f"{brief(text)} is not a number, or a number and a unit")
    number = to_float(parts[0])
    if not math.isfinite(number):
        raise ModelError(f"{brief(text)} is not finite")
    if not parts[1]:
        return number
    kind, factor = parse_unit(parts[1])
    return Quantity(kind, Fraction(repr(number)) * factor)


def parse_unit(text: object) -> Quantity:
    """Return one of a unit, such as ``"kB"``, ``"us"``, ``"Mbit/s"`` or ``"req/s"``."""
    unit = find_unit(text) if isinstance(text, str) else None
    if unit is None:
        raise ModelError(
            f"unknown unit {brief(text)}; units look like B, kB, bit, us, ms, s, "
            "Mbit/s, MB/s, kpps or req/s"
        )
    return unit


def find_unit(text: str) -> Quantity | None:
    """Like `parse_unit`, with None for text that is no unit. Doubtful units are still errors."""
    unit = re.sub(r" ?/ ?|(?:^| )(?i:per) ", "/", " ".join(text[:100].split()))
    if time := find_time_unit(unit):
        return Quantity(TIME, time[1])
    if found := re.fullmatch(_DATA, unit):
        return Quantity(SIZE, _bits(text, found[1], found[2], plain_b=False) / 8)
    if found := re.fullmatch(_DATA + "((?i:ps))", unit):
        if unit.endswith("BPS"):
            raise _bits_or_bytes(text)
        return Quantity(BIT_RATE, _bits(text, found[1], found[2], plain_b=True))
    if found := re.fullmatch(_PREFIX + "(?i:[rqtc]p([mh]))", unit):  # As in rpm; ppm is a share.
        return Quantity(JOB_RATE, _multiple(found[1]) / (60 if found[2] in "mM" else 3600))
    if found := re.fullmatch(_PREFIX + "(?i:[prqftc]ps|iops|hz)", unit):
        return None if unit == "mHz" else Quantity(JOB_RATE, _multiple(found[1]))
    amount, _, per = unit.partition("/")
    if time := find_time_unit(per):
        if found := re.fullmatch(_DATA, amount):
            # "mb/s" and "MB/S" have been through a change of case, which loses the meaning.
            if found[2] == "B" and per.isupper():
                raise _bits_or_bytes(text)
            bits = _bits(text, found[1], found[2], plain_b=found[1] not in ("m", "g", "t"))
            return Quantity(BIT_RATE, bits / time[1])
        if found := re.fullmatch(_JOBS, amount.removeprefix("1")):
            return Quantity(JOB_RATE, _multiple(found[1]) / time[1])
    return None


def find_time_unit(text: str) -> tuple[str, Fraction] | None:
    """Return the short name of a unit of time and its length in seconds, or None."""
    word = text.strip().casefold()  # Folding also turns the micro sign into a Greek mu.
    for spellings, length in _TIMES:
        names = spellings.split()
        if word in names or (len(word) > 2 and word.removesuffix("s") in names[1:]):
            return names[0], length
    return ("min", Fraction(60)) if word == "mins" else None


def _multiple(prefix: str) -> Fraction:
    base = 1024 if prefix[1:].lower() == "i" else 1000
    return Fraction(base) ** ("kmgt".index(prefix[0].lower()) + 1 if prefix else 0)


def _bits(text: str, prefix: str, word: str, *, plain_b: bool) -> Fraction:
    if word == "b" and not plain_b:
        raise _bits_or_bytes(text)
    return _multiple(prefix) * (1 if word == "b" or word.lower().startswith("bit") else 8)


def _bits_or_bytes(text: str) -> ModelError:
    return ModelError(
        f"the unit {brief(text)} could mean bits or bytes; spell out 'bit' or 'byte', "
        "as in Mbit/s or kbyte"
    )
