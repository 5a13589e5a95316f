"""Turns the quantities of a model's description into numbers in its unit of time."""

import re
from fractions import Fraction

from pqtail._errors import ModelError
from pqtail._model import units
from pqtail._model.checks import brief, check_parameter, check_real
from pqtail._model.units import BIT_RATE, JOB_RATE, SIZE, TIME, Quantity


def read_quantity(field: str, value: object, *kinds: str) -> Quantity | float:
    """Return a quantity of one of ``kinds``, or a float for a bare number."""
    if not isinstance(value, str):
        return check_real(field, value)
    try:
        quantity = units.parse_quantity(value)
    except ModelError as error:
        raise ModelError(f"{field}: {error}") from None
    if isinstance(quantity, Quantity):
        if quantity.kind == SIZE and BIT_RATE in kinds and re.search(r"(?i)[kmgt] ?bit\s*$", value):
            quantity = Quantity(BIT_RATE, 8 * quantity.value)  # as tc writes a rate
        if quantity.kind not in kinds:
            wanted = " or ".join(f"{kind} such as {units.EXAMPLES[kind]}" for kind in kinds)
            raise ModelError(
                f"{field} must be {wanted or 'a plain number'}, "
                f"but {brief(value)} is {quantity.kind}"
            )
        if abs(quantity.value) > 10**100:
            raise ModelError(f"{field} is too large: {brief(value)}")
    return quantity


def in_base_units(field: str, value: object, kind: str, *, zero_ok: bool = False) -> float:
    """Return bytes for a size and bit/s for a bit rate. Only zero may go without a unit."""
    quantity = read_quantity(field, value, kind)
    if isinstance(quantity, Quantity):
        return check_parameter(field, float(quantity.value), zero_ok=zero_ok)
    if quantity:
        raise _needs_unit(field, quantity, kind)
    return check_parameter(field, quantity, zero_ok=zero_ok)


def link_rate(value: object) -> float:
    """Return the bit/s of a link, which may also go by a name such as ``10G`` or ``10GbE``."""
    if isinstance(value, str):
        value = re.sub(r"(?i)(?<=\d)\s?([kmgt])(?:b?e)?\s*$", r" \1bit/s", value)
    return in_base_units("link", value, BIT_RATE)


class TimeScale:
    """Converts times and rates to one unit of time.

    Bare numbers are in the ``written`` unit, and results in the ``wanted`` one. A link refuses
    bare numbers. With neither unit given, a link is in microseconds, another description with
    units is in milliseconds, and one without stays without.
    """

    def __init__(self, written: object, wanted: object, *, on_link: bool) -> None:
        self._on_link = on_link
        self._bare: tuple[str, float, str] | None = None
        self._saw_unit = False
        self._name = _unit_name(wanted) or _unit_name(written) or ("us" if on_link else None)
        self._written = _unit_name(written) or self._name

    @property
    def seconds(self) -> Fraction:
        """The length of the model's unit of time."""
        return _seconds(self._name or "ms")

    @property
    def takes_bare_numbers(self) -> bool:
        """Whether the description has no unit of time so far."""
        return self._name is None and not self._saw_unit

    def finish(self) -> str | None:
        """Return the name of the model's unit of time, once every quantity has been read."""
        if self._name is None and self._saw_unit:
            if self._bare:
                raise ModelError(f"{_needs_unit(*self._bare)}, or else set time_unit")
            return "ms"
        return self._name

    def time(self, field: str, value: object) -> float:
        """Return a time."""
        quantity = read_quantity(field, value, TIME)
        if not isinstance(quantity, Quantity):
            return quantity * self._bare_factor(field, quantity, TIME)
        self._saw_unit = True
        return float(quantity.value / self.seconds)

    def rate(self, field: str, value: object, job_bytes: float | None = None) -> float:
        """Return jobs per unit of time. A bit rate needs the mean size of a job."""
        kinds = (BIT_RATE, JOB_RATE) if job_bytes else (JOB_RATE,)
        quantity = read_quantity(field, value, *kinds)
        if not isinstance(quantity, Quantity):
            return quantity / self._bare_factor(field, quantity, kinds[0])
        self._saw_unit = True
        rate = float(quantity.value * self.seconds)
        return rate / (8 * job_bytes) if job_bytes and quantity.kind == BIT_RATE else rate

    def size(self, field: str, value: object) -> float:
        """Return bytes."""
        return in_base_units(field, value, SIZE, zero_ok=True)

    def _bare_factor(self, field: str, number: float, kind: str) -> float:
        if number and self._on_link:
            raise _needs_unit(field, number, kind)
        if number and not self._bare:
            self._bare = field, number, kind
        if self._written is None or self._written == self._name:
            return 1.0
        return float(_seconds(self._written) / self.seconds)


def _unit_name(unit: object) -> str | None:
    if unit is None:
        return None
    if not isinstance(unit, str) or not unit.strip():
        raise ModelError(f"time_unit must be text such as 'us', not {brief(unit)}")
    known = units.find_time_unit(unit)
    return known[0] if known else unit


def _seconds(unit: str) -> Fraction:
    known = units.find_time_unit(unit)
    if known is None:
        raise ModelError(f"time_unit must be ps, ns, us, ms, s, min, h or d, not {brief(unit)}")
    return known[1]


def _needs_unit(field: str, number: float, kind: str) -> ModelError:
    return ModelError(
        f"{field} is the bare number {number:g}; give it a unit, as in {units.EXAMPLES[kind]}"
    )
