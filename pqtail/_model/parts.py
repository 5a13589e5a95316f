"""Builds one law, arrival process or scheduler from its table in a model's description."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._model.arrivals import Arrivals, Poisson
from pqtail._model.checks import brief, check_items, suggestion
from pqtail._model.kinds import Part
from pqtail._model.laws import Deterministic, Framed, Law
from pqtail._model.numerals import split_numeral
from pqtail._model.scales import TimeScale, read_quantity
from pqtail._model.schedulers import Scheduler, Weighted
from pqtail._model.tables import IMIX
from pqtail._model.transform import scale_law
from pqtail._model.units import SIZE, TIME, Quantity, parse_unit

# Takes a field's name and its value, and returns a number in the model's terms.
Measure = Callable[[str, Any], Any]
# Takes a law's table, with the key "file". Returns the law, and its unit if it has one.
ReadFile = Callable[[Mapping[str, Any]], tuple[Law, str | None]]

FILE_OPTIONS = ("unit", "interpolate", "column", "counts", "cumulative", "maximum", "checksum")
#: Those that choose among the rows of any file.
ROW_OPTIONS = ("where", "direction", "sheet", "blanks", "hidden")

# Up to this length a list is converted item by item, so that an error names the first bad one.
_LONG_LIST = 1000

_P = TypeVar("_P", bound=Part)


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put ``where`` before the message of any `ModelError`."""
    try:
        yield
    except ModelError as error:
        placed = type(error)(f"{where}: {error}")
        vars(placed).update(vars(error))
        raise placed from None


def check_table(table: object, required: Sequence[str], optional: Sequence[str]) -> dict[str, Any]:
    """Return a copy of a table that has every required key and no unknown one."""
    if not isinstance(table, Mapping):
        raise ModelError(f"expected a table of keys and values, not {brief(table)}")
    known = [*required, *optional]
    for key in table:
        if key not in known:
            raise ModelError(f"unknown key {brief(key)}. {suggestion(key, known)}")
    for key in required:
        if key not in table:
            raise ModelError(f"the key '{key}' is missing")
    return dict(table)


def build_law(spec: object, measure: Measure, read_file: ReadFile | None, *, bare_ok: bool) -> Law:
    """Build a law whose quantities ``measure`` converts. ``bare_ok`` lets a file lack a unit."""
    if isinstance(spec, Law):
        return spec
    if isinstance(spec, str) and spec.strip().casefold() == "imix":
        spec = {"law": "imix"}
    if not isinstance(spec, Mapping):
        return Deterministic(value=measure("value", spec))
    if "file" in spec:
        return _file_law(
            check_table(spec, ["file"], (*FILE_OPTIONS, *ROW_OPTIONS)), measure, read_file, bare_ok
        )
    if str(spec.get("law")).casefold() == "imix":
        check_table(spec, ["law"], [])
        measure("IMIX", "1 B")
        return IMIX
    kind, table = _choose(spec, Law, ["unit"])  # type: ignore[type-abstract]
    if kind is Framed and isinstance(table["base"], Mapping) and "base" in table["base"]:
        raise ModelError("a framed law cannot hold another")
    factor = _unit_factor(table, measure) if "unit" in table else None
    table.pop("unit", None)
    for key, value in table.items():
        convert = _pure if factor or key in kind._unitless else measure
        if key == "base":
            table[key] = build_law(value, convert, None, bare_ok=True)
        else:
            table[key] = _converted(key, value, _hints(kind)[key], convert)
    return scale_law(kind(**table), factor) if factor else kind(**table)


def build_arrivals(
    spec: object, scale: TimeScale, job_bytes: float | None, read_file: ReadFile | None
) -> Arrivals:
    """Build an arrival process. A rate alone stands for Poisson arrivals."""

    def rate(field: str, value: object) -> float:
        return scale.rate(field, value, job_bytes)

    def law(field: str, value: object) -> Law:
        with located(field):
            return build_law(value, scale.time, read_file, bare_ok=scale.takes_bare_numbers)

    if isinstance(spec, Arrivals):
        return spec
    if not isinstance(spec, Mapping):
        return Poisson(rate=rate("rate", spec))
    kind, table = _choose(spec, Arrivals)  # type: ignore[type-abstract]
    measures: dict[str, Measure] = {
        "traffic": rate,
        "frequency": scale.rate,
        "time": scale.time,
        "count": _count,
        "law": law,
    }
    if not isinstance(poor_fit := table.pop("poor_fit", ""), str):
        raise ModelError(f"poor_fit must be text, not {brief(poor_fit)}")
    for key, value in table.items():
        table[key] = _converted(key, value, _hints(kind)[key], measures[kind._dimensions()[key]])
    return kind(**table, poor_fit=poor_fit)


def build_scheduler(spec: object, quantum: Measure) -> Scheduler:
    """Build a scheduler from its table or its name. ``quantum`` converts shares of work."""
    if isinstance(spec, Scheduler):
        return spec
    spec = {"kind": spec} if isinstance(spec, str) else spec
    kind, table = _choose(spec, Scheduler)  # type: ignore[type-abstract]
    if issubclass(kind, Weighted) and isinstance(shares := table[kind._field], Mapping):
        convert = quantum if kind._in_work else _pure
        table[kind._field] = {
            name: convert(f"{kind._field}[{brief(name)}]", share) for name, share in shares.items()
        }
    return kind(**table)


def _choose(
    spec: object, family: type[_P], optional: Sequence[str] = ()
) -> tuple[type[_P], dict[str, Any]]:
    """Return the kind, of a family of parts, that a table names, and the arguments for it."""
    key, kinds = family._key, family._kinds
    offered = [tag for tag in kinds if tag != "framed"] + ["imix"] * (key == "law")
    if not isinstance(spec, Mapping) or key not in spec:
        every_key = [name for kind in kinds.values() for name in _hints(kind)]
        check_table(spec, [], [key, *every_key, *optional, *["file"] * (key == "law")])
        raise ModelError(f"the key '{key}' is missing. {suggestion('', offered)}")
    tag = family._tag_for(spec[key]) if isinstance(spec[key], str) else ""
    if tag not in kinds:
        raise ModelError(f"unknown {key} {brief(spec[key])}. {suggestion(tag, offered)}")
    kind: Any = kinds[tag]
    defaulted = [field.name for field in fields(kind) if field.default is not MISSING]
    required = [name for name in _hints(kind) if name not in defaulted]
    table = check_table(spec, [key, *required], [*defaulted, *optional])
    del table[key]
    return kinds[tag], table


@cache
def _hints(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind)
    return {field.name: hints[field.name] for field in fields(kind)}


def file_unit(unit: object) -> Quantity:
    """Return what 1 stands for in a file: a unit, or a multiple of one such as ``"1460 B"``."""
    if not isinstance(unit, str) or split_numeral(unit) is None:
        return parse_unit(unit)
    quantity = read_quantity("unit", unit, SIZE, TIME)
    if not isinstance(quantity, Quantity) or quantity.value <= 0:
        raise ModelError(
            f"unit must be a unit such as 'B', or a multiple of one, not {brief(unit)}"
        )
    return quantity


def _file_law(
    table: Mapping[str, Any], measure: Measure, read_file: ReadFile | None, bare_ok: bool
) -> Law:
    def factor(unit: str) -> float:
        file_unit(unit)
        return float(measure("unit", unit if split_numeral(unit) else f"1 {unit}"))

    if read_file is None:
        raise ModelError("only a model file can name a file; pass read_distribution(path)")
    if "unit" in table:
        factor(table["unit"])  # A unit of the wrong kind is the first thing to say.
    law, unit = read_file(table)
    if bare_ok and "unit" not in table:
        return scale_law(law, float(measure("file", 1)))
    if unit is None:
        raise ModelError("the key 'unit' is missing, and the file does not state one")
    return scale_law(law, factor(unit))


def _unit_factor(table: Mapping[str, Any], measure: Measure) -> float:
    parse_unit(table["unit"])
    return float(measure("unit", f"1 {table['unit']}"))


def _pure(field: str, value: object) -> Any:
    return read_quantity(field, value)


def _count(field: str, value: object) -> Any:
    """A whole number, or a law of them."""
    if isinstance(value, Mapping):
        return build_law({"law": "discrete", **value}, _pure, None, bare_ok=True)
    return _pure(field, value) if isinstance(value, str) else value


def _converted(field: str, value: object, hint: Any, convert: Measure) -> Any:
    """Convert one quantity, or the lists of them that the field's type calls for."""
    if get_origin(hint) is not tuple and hint != NDArray[np.float64]:
        return convert(field, value)
    items, inner = check_items(field, value), get_args(hint)[0]
    if get_origin(hint) is tuple and get_origin(inner) is tuple:
        return [_converted(f"{field}[{i}]", row, inner, convert) for i, row in enumerate(items)]
    if len(items) > _LONG_LIST and set(map(type, items)) <= {float, int}:
        # A measure refuses or scales bare numbers all alike, so one of them speaks for the rest.
        largest = max(range(len(items)), key=items.__getitem__)
        if items[largest] and convert(f"{field}[{largest}]", items[largest]) == items[largest]:
            return items
    return [convert(f"{field}[{i}]", item) for i, item in enumerate(items)]
