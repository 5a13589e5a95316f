"""A path from the plain data of a path file, and back."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

from pqtail._errors import ModelError, UnstableModelError
from pqtail._model.arrivals import Arrivals
from pqtail._model.checks import brief, check_count, check_items
from pqtail._model.description import FORMAT, Builder, arrival_spec, check_format, model_terms
from pqtail._model.laws import Law
from pqtail._model.model import Model
from pqtail._model.parts import ReadFile, build_arrivals, check_table, located
from pqtail._model.paths import MAX_HOPS, Flow, Hop, Path, check_hop_count
from pqtail._model.saving import model_data, sla_data, traffic_data
from pqtail._model.scales import TimeScale, read_quantity
from pqtail._model.trace_description import ReadTrace, build_trace

#: Takes a hop's table without the keys of the hop itself, and the unit of time that is wanted.
BuildHop = Callable[[dict[str, Any], str | None], Model]

_FLOW_KEYS = ("arrivals", "traffic", "size", "service", "trace", "sla")
_UNCHECKED = "The SLAs of a hop's own classes are not checked on a path; only the flow's are."


def is_path(data: object) -> bool:
    return isinstance(data, Mapping) and ("flow" in data or "hop" in data)


def build_path(
    data: object,
    *,
    time_unit: str | None = None,
    read_file: ReadFile | None = None,
    read_trace: ReadTrace | None = None,
    build_hop: BuildHop = lambda table, unit: Model(**model_terms(table, time_unit=unit)),
) -> Path:
    """Build a path, in ``time_unit`` if that is given."""
    check_format(data)
    top = check_table(data, ["flow", "hop"], ["format", "time_unit", "sla", "notes"])
    if isinstance(top["hop"], Mapping):
        raise ModelError("hop must be a list of tables; in TOML, write [[hop]], not [hop]")
    specs, written = check_items("hop", top["hop"]), top.get("time_unit")
    check_hop_count(len(specs))
    hops: list[Hop] = []
    saved = False
    for spec in specs:
        with located(f"hop {len(hops) + 1}"):
            table = check_table(spec, [], list(spec) if isinstance(spec, Mapping) else [])
            count = check_count("repeat", read_quantity("repeat", table.pop("repeat", 1)), MAX_HOPS)
            delay, saved = table.pop("delay", 0), saved or "from_link" in table
            try:
                inherited = {"time_unit": written} if written and "model" not in table else {}
                model = build_hop(inherited | table, time_unit or written)
            except UnstableModelError as error:  # The path says so, and can then be sized.
                model = error.model
            scale = _scale(table.get("time_unit", written), model, saved)
            hops += [Hop(model, scale.time("delay", delay))] * count
            _check_unit(scale, model)
    check_hop_count(len(hops))
    first = hops[0].model
    builder = Builder(first.link, _scale(written, first, saved), read_file, read_trace)
    with located("flow"):
        table = _flow_table(top["flow"])
        flow = _flow(builder, table)
        slas = builder.slas(table.get("sla"), flow.job_class)
        _check_unit(builder.scale, first)
    slas += builder.slas(top.get("sla"), None)
    _check_unit(builder.scale, first)
    notes = [*check_items("notes", top.get("notes", ()))]
    notes += [_UNCHECKED] * any(hop.model.slas for hop in hops)
    return Path(flow, hops, slas=slas, notes=notes)


def _scale(written: object, model: Model, saved: bool) -> TimeScale:
    return TimeScale(written, model.time_unit, on_link=model.link is not None and not saved)


def _check_unit(scale: TimeScale, model: Model) -> None:
    if model.time_unit is None and scale.finish():
        raise ModelError(
            "a time has a unit, and the hop's classes have none; add theirs, or set time_unit"
        )


def _flow_table(spec: object) -> dict[str, Any]:
    if isinstance(spec, Mapping) and "buffer" in spec:
        raise ModelError("a flow has no buffer of its own; give one to its class at each hop")
    if isinstance(spec, Mapping) and "name" in spec and "class" not in spec:
        raise ModelError(f"write class = {brief(spec['name'])} in place of name")
    return check_table(spec, ["class"], _FLOW_KEYS)


def _flow(builder: Builder, table: Mapping[str, Any]) -> Flow:
    if "trace" in table:
        with located("trace"):
            replay, law, sized = build_trace(table, builder.scale, builder.read_trace, sized=None)
        return _flow_of(table, replay, law, sized=sized)
    kinds = [key for key in ("size", "service") if key in table]
    if len(kinds) != 1:
        raise ModelError("it needs exactly one of the keys 'size' and 'service'")
    law = builder.law(table, kinds[0])
    key, spec = arrival_spec(table)
    with located(key):
        size = law.mean if "size" in table else None
        arrivals = build_arrivals(spec, builder.scale, size, builder.read_file)
    return _flow_of(table, arrivals, law, sized="size" in table)


def _flow_of(table: Mapping[str, Any], arrivals: Arrivals, law: Law, *, sized: bool) -> Flow:
    size, service = (law, None) if sized else (None, law)
    return Flow(table["class"], arrivals=arrivals, size=size, service=service)


def path_data(path: Path) -> dict[str, Any]:
    """Return JSON-safe data that refers to no file, and that `build_path` loads back equal."""
    key = "size" if path.flow.size else "service"
    flow: dict[str, Any] = {"class": path.flow.job_class}
    flow |= traffic_data(path.flow.arrivals, path.flow._law, key)
    if "size" in flow:
        flow["size"] |= {"unit": "B"}
    data: dict[str, Any] = {"format": FORMAT, "flow": flow, "hop": []}
    if path.time_unit is not None:
        data["time_unit"] = path.time_unit
    for hop, equal in itertools.groupby(path.hops):
        table = {key: value for key, value in model_data(hop.model).items() if key != "format"}
        data["hop"].append(table | {"delay": hop.delay, "repeat": len(list(equal))})
    if path.slas:
        data["sla"] = [sla_data(sla) for sla in path.slas]
    if path.notes:
        data["notes"] = list(path.notes)
    return data
