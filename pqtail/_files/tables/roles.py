"""What the heading of a column of measurements says: what it holds, and in which unit."""

import re
from enum import Enum, auto

from pqtail._files.text.cells import measure_unit
from pqtail._model.units import SIZE


class Role(Enum):
    """What a column holds."""

    RUNNING_COUNT = auto()
    COUNT = auto()
    CUMULATIVE = auto()
    SHARE = auto()  # It may or may not be cumulative.
    SURVIVAL = auto()
    THINGS = auto()  # "Packets" may count the rows' values, or be a measurement of its own.
    INDEX = auto()
    STAMP = auto()
    SIZE = auto()
    DURATION = auto()
    VALUE = auto()


# The columns that say how often a value occurs, the most exact first.
MASSES = (Role.RUNNING_COUNT, Role.COUNT, Role.CUMULATIVE, Role.SHARE)


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_COUNTS = _set("count counts cnt frequency frequencies freq occurrences weight weights")
_THINGS = _set(
    "packets pkts frames requests reqs jobs flows samples hits calls events messages queries "
    "observations ops operations qty quantity"
)
_CUMULATIVES = _set("cdf ecdf cum cumul cumulative cumulated cumsum percentile quantile")
_SHARES = _set(
    "p prob probs probability pmf pdf share fraction proportion percent percentage pct %"
)
_SIZES = _set("length len size sizes bytes octets")
_DURATIONS = _set("latency latencies duration elapsed delay rtt service response runtime took lat")
_DURATIONS |= _set("talk handle handling aht taken")
_STAMPS = _set("timestamp timestamps stamp ts epoch datetime date arrival arrivals")
_INDICES = _set("index idx id no nr num number seq sequence unnamed row")
_SLANG = {"millis": "ms", "micros": "us", "nanos": "ns", "kb": "kB", "mb": "MB", "gb": "GB"}
# As a word of a heading, these are likelier to mean something else.
_NOT_UNITS = _set("min mins d day days h hr hour b bit byte second ps")


def terms(heading: str) -> list[str]:
    """Return the words of a heading in lower case, with those of ``sentBytes`` apart."""
    return [term.casefold() for term in _terms(heading)]


def role_of(heading: str) -> Role | None:
    """Return what a heading says that its column holds, if it says."""
    listed = terms(heading)
    found = set(listed)
    if found & {"ccdf", "survival", "complementary"} or listed == ["1", "cdf"]:
        return Role.SURVIVAL
    cumulative = found & _CUMULATIVES and "1" not in found
    shares = found & (_SHARES | {"cdf"})
    if listed in (["totalcount"], ["total", "count"]) or (
        cumulative and found & (_COUNTS | _THINGS | {"n", "number"}) and not shares
    ):
        return Role.RUNNING_COUNT
    if cumulative:
        return Role.CUMULATIVE
    if shares:
        return Role.SHARE
    if found & _COUNTS:
        return Role.COUNT
    unit = measure_unit(heading_unit(heading))
    if found & _SIZES or (unit and unit.kind == SIZE):
        return Role.SIZE
    if found & _STAMPS:
        return Role.STAMP
    if found & _DURATIONS:
        return Role.DURATION
    if not unit and (found & _THINGS or listed in (["n"], ["number"], ["total"])):
        return Role.THINGS
    if found & _INDICES:
        return Role.INDEX
    return Role.VALUE if "value" in found else None


def is_plain_mass(heading: str) -> bool:
    """Tell "Count" from "Hop count" or "CPU %", which may be just one more measurement."""
    first = terms(heading)[:1]
    plain = _COUNTS | _CUMULATIVES | {"probability"}
    return bool(plain.intersection(first)) or role_of(heading) is Role.RUNNING_COUNT


def weighs_bytes(heading: str) -> bool:
    """Say whether a count or a share is of bytes, and not of jobs."""
    return bool({"byte", "bytes", "octets", "volume"}.intersection(terms(heading)))


def heading_unit(heading: str) -> str:
    """Return the unit in ``Time (ms)``, ``time_ms``, ``timeMs`` or ``Time in ms``, or nothing."""
    bracketed = re.search(r"[(\[] ?(?:in )?([^()\[\]]*?) ?[)\]]", heading[:200])
    if bracketed and (unit := _unit(bracketed[1])):
        return unit
    found = _terms(heading)
    if "per" in terms(heading) or re.search(r"(?i)(bytes?|bits?|b|req|packets) ?/", heading[:200]):
        return ""
    for i in reversed(range(len(found))):
        word = found[i].casefold()
        marked = i > 0 and found[i - 1].casefold() == "in"
        doubtful = word in _NOT_UNITS or (word in ("s", "us") and i < len(found) - 1)
        if (marked or not doubtful) and (unit := _unit(found[i])) and "(s)" not in heading:
            return unit
    return ""


def without_unit(heading: str) -> str:
    """Return a heading without a unit in brackets."""
    return re.split(r"[(\[]", heading)[0] or heading


def _terms(heading: str) -> list[str]:
    apart = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", heading[:200])
    return re.findall(r"[^\W_]+|%", apart)


def _unit(word: str) -> str:
    return word if measure_unit(word) else _SLANG.get(word.casefold(), "")
