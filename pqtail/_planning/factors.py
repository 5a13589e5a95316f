"""The results of `min_capacity`, `max_load` and `best_order`."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from pqtail._model import SLA, Model, Path, Subject
from pqtail._model.arrivals import MAX_FLOWS, Periodic
from pqtail._model.subjects import arrivals_of, scaled_names, split_loads, traces_of
from pqtail._planning.answer import Answer, label
from pqtail._results import Interval, Report, render
from pqtail._results.flags import flag
from pqtail._results.stretches import OTHER_STRETCH, data_notes

_PREFIXES = ("", "k", "M", "G", "T")
# An end of the interval with this load comes from stability, not from an estimate.
_FULL_LOAD = 1 - 1e-9


@dataclass(frozen=True, kw_only=True, repr=False)
class Factor(Answer):
    """A factor on a model's speed or traffic. ``float(result)`` is its value.

    Attributes
    ----------
    value
        The factor. From `pqtail.exact` it is the end of ``ci`` at which the SLAs hold.
    ci
        Its confidence interval, or its error bounds if it is exact.
    binding
        The SLA that gives way first; None if all hold for as long as the queue is stable, or
        if an unfinished search has not shown which it is.
    model
        The model with the factor applied.
    original
        The model that was asked about.
    slas
        The SLAs, with their classes named.
    bit_rate
        For a link, in bit/s, the rate that the factor comes to; otherwise None.
    """

    _title: ClassVar[str]
    _factor_name: ClassVar[str]
    _rate_name: ClassVar[str]

    value: float
    ci: Interval
    binding: SLA | None
    model: Model | Path
    original: Model | Path
    slas: tuple[SLA, ...]
    bit_rate: float | None

    def __float__(self) -> float:
        return self.value

    def _subject(self) -> Subject:
        return self.original

    @property
    def _found(self) -> bool:
        """Whether estimates bound the factor on both sides. If not, ``value`` is only a guess."""
        open_ended = self.ci.low == 0 or self.ci.high == math.inf
        return self._has_value or not (open_ended or max(map(self._load, self.ci)) > _FULL_LOAD)

    @abstractmethod
    def _load(self, factor: float) -> float:
        """The load at a factor."""

    @abstractmethod
    def _rate(self, factor: float, link_rate: float) -> float:
        """The bit rate that a factor comes to."""

    def _details(self) -> tuple[dict[str, Any], list[str]]:
        """More columns for a CSV file, and more sentences for a report."""
        return {}, []

    def _records(self) -> list[dict[str, Any]]:
        record: dict[str, Any] = {"value": self.value, "low": self.ci.low, "high": self.ci.high}
        names = {"class": "job_class", "metric": "metric", "tail": "tail", "limit": "limit"}
        binding = {f"binding_{key}": getattr(self.binding, n, None) for key, n in names.items()}
        found = {"load": self.model.load, "bit_rate": self.bit_rate}
        if not self._found:
            record, found = record | {"value": None}, dict.fromkeys(found)
        return [record | self._details()[0] | found | binding | self._provenance()]

    def _headline(self) -> str:
        """What was found, for a picture."""
        *factors, _ = ([str(cell) for cell in row] for row in self._report().rows)
        parts = ((*row[0].removesuffix(")").partition(" ("), row[2]) for row in reversed(factors))
        return ", ".join(f"{name} {found} {unit}".strip() for name, _, unit, found in parts)

    def _lines(self, factors: Sequence[float]) -> dict[str, list[float]]:
        """By the name of each row of the report, what these factors come to."""
        lines = {self._factor_name: list(factors)}
        if (link := self.original.link) and self.bit_rate is not None:
            found = self._rate(self.value if self._found else 1.0, link.rate)
            rates = [self._rate(factor, link.rate) for factor in factors]
            power = min(max(int(math.log10(found or 1) // 3), 0), len(_PREFIXES) - 1)
            lines[f"{self._rate_name} ({_PREFIXES[power]}bit/s)"] = [r / 1000**power for r in rates]
        lines["load"] = [self._load(factor) for factor in factors]
        return lines

    def _report(self) -> Report:
        lines = self._lines((1.0, self.value if self._found else 1.0, *self.ci))
        bounds = "error bounds" if self.exact else f"{render.percent(self.confidence)} interval"
        sharp = self._found and render.is_sharp(self.value, self.ci)
        rows = []
        for name, (now, value, *ends) in lines.items():
            if not self._found:
                rows.append([name, f"{now:.6g}", render.MISSING, render.bounds(sorted(ends))])
                continue
            half = 0.0 if sharp else render.half_width(sorted(ends))
            cells = [name, f"{now:.6g}", render.rounded(value, half)]
            rows.append(cells if sharp else [*cells, render.interval(value, sorted(ends))])
        header = ["", "now", "found", bounds][: len(rows[0])]
        if self.data_ci and self._found:
            for row, ends in zip(rows, self._lines(self.data_ci).values(), strict=True):
                row.append(render.bounds(sorted(ends)))
            header.append(OTHER_STRETCH)
        binding = "No SLA binds: all hold up to this load, so only stability sets the limit."
        if self.binding is not None:
            binding = f"Binding SLA: {label(self.binding, self.original)}."
        elif not self.converged:
            binding = "It is not known which SLA binds."
        return Report(
            title=f"{self._title} ({flag(self)})" if flag(self) else self._title,
            header=header,
            rows=rows,
            notes=[*self._details()[1], binding, *data_notes(self.data_ci, self.confidence)],
            **self._footnotes(),
        )


@dataclass(frozen=True, kw_only=True, repr=False)
class Capacity(Factor):
    """The least factor on the server's speed that meets the SLAs.

    Attributes
    ----------
    value : float
        The factor on the speed; also ``float(result)``.
    ci : Interval
        Its confidence interval, or its error bounds if it is exact.
    binding : SLA or None
        The SLA that gives way first, if one is known to.
    model, original : Model or Path
        The model with the factor applied, and as it was given.
    bit_rate : float or None
        On a link, in bit/s, the rate that it needs; on a path, only if its links are alike.
    """

    _kind: ClassVar[str] = "capacity"
    _title: ClassVar[str] = "Least capacity that meets the SLAs"
    _factor_name: ClassVar[str] = "speed factor"
    _rate_name: ClassVar[str] = "link rate"

    def _load(self, factor: float) -> float:
        return self.original.load / factor if factor else 0.0

    def _rate(self, factor: float, link_rate: float) -> float:
        return link_rate * factor


@dataclass(frozen=True, kw_only=True, repr=False)
class Order(Capacity):
    """The priority order that needs the least capacity, and the `Capacity` that it needs.

    Attributes
    ----------
    order
        The names of the classes, highest priority first.
    present
        The factor that the model's own order needs; None if it was not found in time.
    """

    _kind: ClassVar[str] = "order"
    _title: ClassVar[str] = "Priority order that needs the least capacity"

    order: tuple[str, ...]
    present: float | None

    def _details(self) -> tuple[dict[str, Any], list[str]]:
        if not self._found:
            return {"order": None, "present": self.present}, ["No order was found."]
        order, so_far = " > ".join(self.order), "" if self.converged else " so far"
        notes = [f"Best order{so_far}, highest priority first: {order}"]
        if self.order == tuple(c.name for c in self.original.classes):
            notes.append("That is the present order.")
        elif self.present is not None:
            present = render.rounded(
                self.present, 0.0 if self.exact else render.half_width(self.ci)
            )
            notes.append(f"The present order needs a speed factor of {present}.")
        return {"order": order, "present": self.present}, notes


@dataclass(frozen=True, kw_only=True, repr=False)
class Headroom(Factor):
    """The greatest factor on arrival rates that meets the SLAs.

    Attributes
    ----------
    value : float
        The factor on the traffic; also ``float(result)``.
    ci : Interval
        Its confidence interval, or its error bounds if it is exact.
    binding : SLA or None
        The SLA that gives way first, if one is known to.
    model, original : Model or Path
        The model with the factor applied, and as it was given.
    bit_rate : float or None
        On a link, in bit/s, all that it then carries, framing included. None on a path.
    scale
        The names of the classes whose traffic is scaled.
    """

    _kind: ClassVar[str] = "headroom"
    _title: ClassVar[str] = "Most traffic that meets the SLAs"
    _factor_name: ClassVar[str] = "traffic factor"
    _rate_name: ClassVar[str] = "total traffic"

    scale: tuple[str, ...]

    def _load(self, factor: float) -> float:
        parts = split_loads(self.original, self.scale)
        return max((scaled * factor if scaled else 0.0) + fixed for scaled, fixed in parts)

    def _rate(self, factor: float, link_rate: float) -> float:
        assert isinstance(self.original, Model)
        return link_rate * self.original.servers * self._load(factor)

    def _details(self) -> tuple[dict[str, Any], list[str]]:
        names = ", ".join(self.scale)
        every = set(self.scale) >= set(scaled_names(self.original, None))
        notes = [f"Scaled: {'every class' if every else names}."]
        if self._found and (traces := traces_of(self.model, self.scale)):
            counts = ", ".join(dict.fromkeys(f"{each.copies:,}" for each in traces))
            notes.append(f"Copies of each trace that is scaled: {counts}.")
        periodic = (x for x in arrivals_of(self.original, self.scale) if isinstance(x, Periodic))
        flows = max((each.flows for each in periodic), default=0) * self.value
        if self._found and flows > MAX_FLOWS:
            notes.append(
                f"That is {flows:,.0f} periodic flows. A class is limited to {MAX_FLOWS:,}, so the "
                "model has that many, with a shorter period."
            )
        return {"scale": names}, notes
