"""The rates and sizes of a device's settings. They stay as they were written, with their units."""

import re
from typing import NamedTuple, TypeAlias

from pqtail._errors import ModelError
from pqtail._model.checks import brief, check_parameter
from pqtail._model.scales import read_quantity
from pqtail._model.units import BIT_RATE, EXAMPLES, JOB_RATE, SIZE, TIME, Quantity

Setting: TypeAlias = str | float

#: The kinds of amount, beside those of a `Quantity`.
JOBS, PERCENT, NUMBER = "a count of jobs", "a percentage", "a plain number"
COUNTED = r"(?is)\s*(.*\d)\s*(?:packets?|pkts?|p|frames?|jobs?|requests?)\s*"
_EXAMPLES = {**EXAMPLES, JOBS: "'64 packets'", PERCENT: "'30%'", NUMBER: "0.3"}
RATES, ROOMS = (BIT_RATE, PERCENT, JOB_RATE, NUMBER), (SIZE, JOBS, TIME)


class Amount(NamedTuple):
    """In the base unit of its kind. A percentage is a share of 1."""

    kind: str
    value: float


def amount_of(field: str, value: object, *kinds: str, zero_ok: bool = False) -> Amount:
    """Read one of those kinds."""
    text = value.strip() if isinstance(value, str) else ""
    if counted := re.fullmatch(COUNTED, text):
        kind, number = JOBS, read_quantity(field, counted[1])
    elif text.endswith("%"):
        kind, number = PERCENT, read_quantity(field, text[:-1])
    else:
        kind, number = NUMBER, read_quantity(field, value, *(k for k in kinds if k in EXAMPLES))
    if isinstance(number, Quantity):
        kind, number = number.kind, float(number.value)
    if kind not in kinds:
        wanted = " or ".join(_EXAMPLES[each] for each in kinds if each != NUMBER)
        raise ModelError(f"{field} must be such as {wanted}, but {brief(value)} is {kind}")
    number = check_parameter(field, number, zero_ok=zero_ok)
    return Amount(kind, number / 100 if kind == PERCENT else number)


def setting(field: str, value: object, *kinds: str, zero_ok: bool = False) -> Setting:
    """Check it, and return it as it is kept."""
    kind, number = amount_of(field, value, *kinds, zero_ok=zero_ok)
    return number if kind == NUMBER else " ".join(str(value).split())


def scaled_room(room: str, factor: float) -> str:
    """The room that holds the same jobs when they are ``factor`` times as long."""
    kind, value = amount_of("the size", room, *ROOMS, PERCENT, zero_ok=True)
    return f"{value * factor!r} s" if kind == TIME else room
