"""Builds one law, arrival process or scheduler from its table in a model's description."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, TypeVar

from pqtail._errors import ModelError
from pqtail._model.arrivals import Arrivals, Poisson
from pqtail._model.checks import brief, check_items, suggestion
from pqtail._model.laws import Deterministic, Framed, Law
from pqtail._model.saving import LAWS, PROCESSES, SCHEDULERS
from pqtail._model.scales import TimeScale, read_quantity
from pqtail._model.schedulers import DRR, Scheduler, Weighted
from pqtail._model.tables import IMIX
from pqtail._model.transform import scale_law
from pqtail._model.units import parse_unit

# Takes a field's name and its value, and returns a number in the model's terms.
Measure = Callable[[str, Any], Any]
# Takes a law's table, with its keys file, interpolate, column and maximum.
ReadFile = Callable[[Mapping[str, Any]], Law]

_T = TypeVar("_T")
_LISTS = ("probs", "means", "values", "edges", "samples", "rates")
_PURE_NUMBERS = ("shape", "cv", "probs")


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put ``where`` before the message of any `ModelError`."""
    try:
        yield
    except ModelError as error:
        raise type(error)(f"{where}: {error}") from None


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
        required = ["file"] if bare_ok else ["file", "unit"]
        table = check_table(spec, required, ["unit", "interpolate", "column", "maximum"])
        if read_file is None:
            raise ModelError("only a model file can name a file; pass read_distribution(path)")
        unit = _unit_factor(table, measure)
        return scale_law(read_file(table), unit)
    if str(spec.get("law")).casefold() == "imix":
        check_table(spec, ["law"], [])
        measure("IMIX", "1 B")
        return IMIX
    kind, table = _choose(spec, "law", LAWS, ["unit"])
    if kind is Framed and isinstance(table["base"], Mapping) and "base" in table["base"]:
        raise ModelError("a framed law cannot hold another")
    factor = _unit_factor(table, measure) if "unit" in table else None
    table.pop("unit", None)
    for key, value in table.items():
        convert = _pure if factor or key in _PURE_NUMBERS else measure
        if key == "base":
            table[key] = build_law(value, convert, None, bare_ok=True)
        else:
            table[key] = _each(key, value, convert) if key in _LISTS else convert(key, value)
    return scale_law(kind(**table), factor) if factor else kind(**table)


def build_arrivals(spec: object, scale: TimeScale, job_bytes: float | None) -> Arrivals:
    """Build an arrival process. A rate alone stands for Poisson arrivals."""

    def rate(field: str, value: object) -> float:
        return scale.rate(field, value, job_bytes)

    if isinstance(spec, Arrivals):
        return spec
    if not isinstance(spec, Mapping):
        return Poisson(rate=rate("rate", spec))
    kind, table = _choose(spec, "process", PROCESSES)
    for key, value in table.items():
        if key == "rate":
            table[key] = rate(key, value)
        elif key == "rates":
            table[key] = _each(key, value, rate)
        elif key == "generator":
            table[key] = _each(key, value, lambda field, row: _each(field, row, scale.rate))
        elif key != "size":
            table[key] = scale.time(key, value)
        elif isinstance(value, Mapping):
            table[key] = build_law({"law": "discrete", **value}, _pure, None, bare_ok=True)
        elif isinstance(value, str):
            table[key] = _pure(key, value)
    return kind(**table)


def build_scheduler(spec: object, quantum: Measure) -> Scheduler:
    """Build a scheduler from its table or its name. ``quantum`` converts the quanta of DRR."""
    if isinstance(spec, Scheduler):
        return spec
    kind, table = _choose({"kind": spec} if isinstance(spec, str) else spec, "kind", SCHEDULERS)
    if issubclass(kind, Weighted) and isinstance(shares := table[kind._field], Mapping):
        convert = quantum if kind is DRR else _pure
        table[kind._field] = {
            name: convert(f"{kind._field}[{brief(name)}]", share) for name, share in shares.items()
        }
    return kind(**table)


def _choose(
    spec: object, tag: str, kinds: Mapping[str, type[_T]], optional: Sequence[str] = ()
) -> tuple[type[_T], dict[str, Any]]:
    """Return the class that a table's ``tag`` names, and the arguments for it."""
    offered = [name for name in kinds if name != "framed"] + ["imix"] * (tag == "law")
    if not isinstance(spec, Mapping) or tag not in spec:
        every_key = [f.name for kind in kinds.values() for f in fields(kind)]  # type: ignore[arg-type]
        check_table(spec, [], [tag, *every_key, *optional, *["file"] * (tag == "law")])
        raise ModelError(f"the key '{tag}' is missing. {suggestion('', offered)}")
    name = "".join(filter(str.isalnum, spec[tag].casefold())) if isinstance(spec[tag], str) else ""
    if name not in kinds:
        raise ModelError(f"unknown {tag} {brief(spec[tag])}. {suggestion(name, offered)}")
    kind = kinds[name]
    table = check_table(spec, [tag, *(f.name for f in fields(kind))], optional)  # type: ignore[arg-type]
    del table[tag]
    return kind, table


def _unit_factor(table: Mapping[str, Any], measure: Measure) -> float:
    if "unit" not in table:
        return float(measure("file", 1))
    parse_unit(table["unit"])
    return float(measure("unit", f"1 {table['unit']}"))


def _pure(field: str, value: object) -> Any:
    return read_quantity(field, value)


def _each(field: str, values: object, convert: Measure) -> list[Any]:
    return [convert(f"{field}[{i}]", item) for i, item in enumerate(check_items(field, values))]
