"""Builds a model from its description: the plain data of a model file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from pqtail._errors import ModelError
from pqtail._model.checks import brief, check_array, check_items
from pqtail._model.laws import Law
from pqtail._model.model import JobClass, Link, Model, check_class_count
from pqtail._model.parts import (
    ReadFile,
    build_arrivals,
    build_law,
    build_scheduler,
    check_table,
    located,
)
from pqtail._model.saving import FORMAT
from pqtail._model.scales import TimeScale, in_base_units, link_rate
from pqtail._model.schedulers import Scheduler
from pqtail._model.sla import SLA
from pqtail._model.transform import frame_law, scale_law, with_padded
from pqtail._model.units import SIZE

_FRAMING = ("overhead", "min_frame")
_KEYS = ("format", "link", *_FRAMING, "time_unit", "scheduler", "sla", "notes", "from_link")
_CLASS_KEYS = ("arrivals", "service", "traffic", "size", "sla")


def model_from_dict(data: Mapping[str, Any]) -> Model:
    """Load the data of `model_to_dict`, or of any model file that names no other file."""
    return build_model(data)


def build_model(
    data: object,
    *,
    time_unit: str | None = None,
    read_file: ReadFile | None = None,
    places: Sequence[str] = (),
) -> Model:
    """Build a model, in ``time_unit`` if that is given. ``places`` say where each class stood."""
    version = data.get("format", FORMAT) if isinstance(data, Mapping) else FORMAT
    if version != FORMAT or isinstance(version, bool):
        raise ModelError(f"format is {brief(version)}, but this pqtail reads format {FORMAT}")
    top = check_table(data, ["class"], _KEYS)
    link = _link(top)
    scale = TimeScale(top.get("time_unit"), time_unit, on_link=link is not None)
    builder = _Builder(link, scale, read_file, saved="from_link" in top)
    if isinstance(top["class"], Mapping):
        raise ModelError("class must be a list of tables; in TOML, write [[class]], not [class]")
    specs = check_items("class", top["class"])
    check_class_count(len(specs))
    classes, slas = [], []
    for i, spec in enumerate(specs):
        name = spec.get("name", i) if isinstance(spec, Mapping) else i
        place = f"{places[i]}, " if places else ""
        with located(f"{place}class {brief(name)}"):
            classes.append(builder.job_class(spec))
            slas += builder.slas(spec.get("sla"), classes[-1].name)
    slas += builder.slas(top.get("sla"), None)
    with located("scheduler"):
        scheduler = builder.scheduler(top.get("scheduler", "strict"))
    if "from_link" in top:
        with located("from_link"):
            link = Link(**check_table(top["from_link"], ["rate"], _FRAMING))
    notes = top.get("notes", ())
    return Model(classes, scheduler, time_unit=scale.finish(), slas=slas, link=link, notes=notes)


def scheduler_for(model: Model, spec: object) -> Scheduler:
    """Build a scheduler as the model's own description would have."""
    scale = TimeScale(model.time_unit, None, on_link=model.link is not None)
    with located("scheduler"):
        scheduler = _Builder(model.link, scale, None).scheduler(spec)
        if model.time_unit is None and scale.finish():
            raise ModelError("the model has no unit of time, so give its quanta as plain numbers")
    return scheduler


def _link(top: Mapping[str, Any]) -> Link | None:
    framing = {k: in_base_units(k, top[k], SIZE, zero_ok=True) for k in _FRAMING if k in top}
    if "from_link" in top and ("link" in top or framing):
        raise ModelError("a saved model holds service times, not sizes, so its link is fixed")
    if "link" in top:
        return Link(rate=link_rate(top["link"]), **framing)
    if framing:
        raise ModelError(f"{next(iter(framing))} needs a link, such as link = '10 Gbit/s'")
    return None


@dataclass(frozen=True)
class _Builder:
    link: Link | None
    scale: TimeScale
    read_file: ReadFile | None
    saved: bool = False

    def job_class(self, spec: object) -> JobClass:
        table = check_table(spec, ["name"], [*_CLASS_KEYS, *["padded"] * self.saved])
        if self.link is None and "size" in table:
            raise ModelError(
                "size needs the link's rate: give link='10 Gbit/s', or --link on the command line"
            )
        if self.link is not None and "service" in table:
            raise ModelError("on a link, give size in place of service")
        law = self._law(table, "service" if self.link is None else "size")
        key, arrival_spec = _arrival_spec(table)
        with located(key):
            arrivals = build_arrivals(arrival_spec, self.scale, law.mean if self.link else None)
        if self.link is not None:
            framed = frame_law(law, self.link.min_frame, self.link.overhead)
            law = scale_law(framed, self._byte_time(self.link))
        if "padded" in table:
            with located("padded"):
                law = with_padded(law, *_padded(table["padded"]))
        return JobClass(table["name"], arrivals=arrivals, service=law)

    def slas(self, spec: object, job_class: str | None) -> list[SLA]:
        if spec is None:
            return []
        specs = [spec] if isinstance(spec, Mapping | SLA) else check_items("sla", spec)
        with located("sla"):
            return [self._sla(each, job_class) for each in specs]

    def scheduler(self, spec: object) -> Scheduler:
        if self.link is None:
            return build_scheduler(spec, self.scale.time)
        return build_scheduler(spec, self.scale.size)._scaled(self._byte_time(self.link))

    def _law(self, table: Mapping[str, Any], key: str) -> Law:
        if key not in table:
            raise ModelError(f"the key '{key}' is missing")
        measure = self.scale.size if key == "size" else self.scale.time
        with located(key):
            bare_ok = self.scale.takes_bare_numbers
            return build_law(table[key], measure, self.read_file, bare_ok=bare_ok)

    def _sla(self, spec: object, job_class: str | None) -> SLA:
        if isinstance(spec, SLA):
            return spec
        required = ["limit"] if job_class else ["class", "limit"]
        table = check_table(spec, required, ["p", "tail", "metric"])
        table["limit"] = self.scale.time("limit", table["limit"])
        return SLA(table.pop("class", job_class), **table)

    def _byte_time(self, link: Link) -> float:
        return float(8 / (Fraction(link.rate) * self.scale.seconds))


def _padded(spec: object) -> tuple[list[float], list[float]]:
    table = check_table(spec, ["sizes", "probs"], [])
    sizes, probs = (
        check_array("sizes", table["sizes"]),
        check_array("probs", table["probs"], zero_ok=False),
    )
    if sizes.size != probs.size:
        raise ModelError(f"sizes has {sizes.size} entries and probs {probs.size}")
    return sizes.tolist(), probs.tolist()


def _arrival_spec(table: Mapping[str, Any]) -> tuple[str, object]:
    """``traffic`` alone is Poisson. Beside ``arrivals``, it is the rate of that process."""
    if "traffic" not in table and "arrivals" not in table:
        raise ModelError("the key 'arrivals' or 'traffic' is missing")
    if "arrivals" not in table:
        return "traffic", table["traffic"]
    process = table["arrivals"]
    if "traffic" not in table:
        return "arrivals", process
    if not isinstance(process, Mapping) or "rate" in process or "rates" in process:
        raise ModelError("traffic and arrivals both give a rate; keep one of them")
    return "arrivals", {**process, "rate": table["traffic"]}
