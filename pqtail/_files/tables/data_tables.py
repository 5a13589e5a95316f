"""A table of numbers as a law: samples, counts of values or ranges, or a cumulative table."""

from dataclasses import replace

import numpy as np

from pqtail._errors import ModelError
from pqtail._files.reading import FoundLaw, Request
from pqtail._files.tables import evidence, footers
from pqtail._files.tables.columns import Column, DataFile
from pqtail._files.tables.cumulative import Cumulative, from_counts
from pqtail._files.tables.footers import Stated
from pqtail._files.tables.layout import Layout, find_layout
from pqtail._files.tables.pooling import chosen_rows, pooled
from pqtail._files.tables.roles import Role, role_of, terms
from pqtail._files.text.cells import is_number, measure_unit, read_cell, unit_ratio
from pqtail._model import Discrete, Empirical
from pqtail._model.checks import LARGEST
from pqtail._model.ethernet import CHECKSUM
from pqtail._model.numerals import split_numeral

_BY_CHANCE = 5  # More counts than this do not rise all the way by chance.
_BOUNDS = {"bucket", "bound", "upper", "limit", "threshold"}


def read_table(text: str, request: Request) -> FoundLaw:
    """Return the law of a table."""
    table = chosen_rows(text, request.selection, column_given=request.column is not None)
    layout = find_layout(table, request, text)
    remarks = footers.comments(text)
    values = _values(table, layout)
    stated = _stated_mean(table, remarks, values.unit)
    if layout.mass is None:
        if beyond := footers.overflows(remarks):
            raise ModelError(f"the file reports {beyond:,} overflows, and they decide the far tail")
        reading = _checked(read_samples(table, layout.values), stated)
    else:
        reading = _Weighted(table, layout, values, remarks, request).read(stated)
    if holds_frame_lengths(table, layout.values):
        reading = replace(reading, lacks=CHECKSUM)
    if "cap" in terms(table.heading(layout.values)):
        reading = reading.doubting("the column holds only the captured part of each packet")
    return reading.doubting(*layout.doubts, *pooled(table, layout.values), *footers.losses(remarks))


def read_samples(table: DataFile, index: int) -> FoundLaw:
    """Return the law of a column in which each row is one job."""
    (samples,) = table.read(index)
    if samples.lows is not None:
        raise ModelError(
            f"the column {table.label(index)} holds ranges; set counts to their counts"
        )
    _check_values(samples)
    law = Empirical(samples=samples.values)
    source = f" in column {table.label(index)}" if table.header or table.width > 1 else ""
    note = f"{samples.values.size:,} samples{source}, mean {law.mean:.7g}"
    return FoundLaw(law, note, samples.unit, samples.mixed)


class _Weighted:
    """Values with a column that says how often each occurs."""

    def __init__(
        self, table: DataFile, layout: Layout, values: Column, remarks: str, request: Request
    ) -> None:
        assert layout.mass is not None
        self.table, self.values, self.remarks, self.request = table, values, remarks, request
        self.index, self.heading = layout.mass, table.heading(layout.mass)
        (self.mass,) = table.read(layout.mass)
        usable = (self.mass.values >= 0) & (self.mass.values < LARGEST)
        self.mass.refuse(~usable, "is not a count or a share")
        if self.mass.lows is not None:
            raise ModelError(f"the column {table.label(self.index)} holds ranges, not counts")
        self.terms = terms(table.heading(layout.values))
        self.buckets = self.terms[:1] == ["le"]
        self.role = self._role(layout.role)

    def read(self, stated: Stated | None) -> FoundLaw:
        if self.role is Role.COUNT:
            return self._counted(stated).doubting(*self._doubts_of_counts())
        values, mass = self.values, self.mass
        if values.lows is not None and (values.lows == values.lows[0]).all():
            values = values._replace(lows=np.concatenate([values.lows[:1], values.values[:-1]]))
        if self.role is Role.CUMULATIVE:
            percent = mass.values.max() > 1 + 1e-9 or mass.unit == "%"
            total = 100.0 if percent else 1.0
            kind = f"cumulative table in {'percent' if percent else 'fractions'}"
        else:
            total = self._whole_count()
            kind = f"cumulative table of {total:,.0f} values"
        beyond = footers.overflows(self.remarks)
        if beyond and self.role is Role.CUMULATIVE:
            raise ModelError(f"the file reports {beyond:,} overflows, and they decide the far tail")
        short = mass.values[-1] < total * (1 - 1e-9) and self.request.maximum is not None
        if beyond or short:
            total = max(total, mass.values[-1] + beyond)
            values, mass = _with_overflow(values, mass, total)
        # Percentiles beside running counts are HdrHistogram's, whose rows are samples.
        sampled = self.role is Role.RUNNING_COUNT and bool(self.table.headed("percentile"))
        table = Cumulative(values, mass, total, kind, stated, self.buckets, sampled)
        return table.read(self.request)

    def _role(self, role: Role | None) -> Role:
        mass, named = self.mass.values, self.request.counts is not None
        if role is None or role is Role.SHARE:
            counts_possible = role is None and self.mass.unit != "%"
            if self.buckets and evidence.never_falls(mass) and mass[-1] > 100:
                return Role.RUNNING_COUNT
            found = evidence.infer_role(self.values, self.mass, counts_possible=counts_possible)
            if (
                found is Role.COUNT
                and counts_possible
                and self.heading
                and self.values.lows is None
            ):
                # As likely two measurements as values and counts.
                raise self.table.choose("values", ", and counts to any that counts them")
            return found
        if role is Role.COUNT and not named:
            if self.buckets:
                self.mass.refuse(
                    self.mass.falls(),
                    "is below the count before it, but 'le' buckets are cumulative; "
                    "set counts if each row has only its own",
                )
                return Role.RUNNING_COUNT
            lows = self.values.lows
            bounds = np.isinf(self.values.values[-1]) if lows is None else np.isnan(lows).sum() > 1
            if bounds and mass.size > 1 and evidence.never_falls(mass):
                raise ModelError(
                    "the rows give upper bounds, and their counts only rise; set cumulative if "
                    "each count includes the rows before it, and counts if it does not"
                )
        if role is Role.CUMULATIVE:
            counted = role_of(self.heading) in (Role.RUNNING_COUNT, Role.COUNT, Role.THINGS)
            if counted or (mass[-1] > 100 and evidence.is_whole(mass)):
                return Role.RUNNING_COUNT
        return role

    def _counted(self, stated: Stated | None) -> FoundLaw:
        values, counts = self.values, self.mass
        if self.buckets and values.lows is None:
            values = values._replace(lows=np.full(values.values.size, np.nan))
        if beyond := footers.overflows(self.remarks):
            values, counts = _with_overflow(values, counts, beyond)
        if values.lows is not None or np.isposinf(values.values).any():
            kind = f"{np.count_nonzero(counts.values):,} ranges with their frequencies"
            return from_counts(values, counts, kind, stated).read(self.request)
        return _checked(read_counts(values, counts), stated)

    def _doubts_of_counts(self) -> list[str]:
        counts, doubts = self.mass.values, []
        rising = evidence.never_falls(counts) and counts[0] < counts[-1]
        bounds = _BOUNDS.intersection(self.terms) or (counts.size > 2 and counts[-1] == counts[-2])
        if rising and (bounds or counts.size > _BY_CHANCE) and self.request.counts is None:
            doubts.append(
                f"the column {self.table.label(self.index)} only rises; set cumulative to it if "
                "each count includes the rows before it, and counts if it does not"
            )
        said = footers.footer(self.remarks, "total(?: count)?")
        total = said[0].value if said else 0
        if self.table.total and is_number(cell := self.table.total.cell(self.index)):
            total = read_cell(cell, self.table.decimal_mark() or ".").value
        if evidence.is_whole(counts) and total > counts.sum() + footers.overflows(self.remarks):
            doubts.append(
                f"the file states a total of {total:.12g}, but its rows count {counts.sum():.12g}; "
                "the missing ones may be the largest"
            )
        return doubts

    def _whole_count(self) -> float:
        # HdrHistogram's counts are exact where its percentiles are rounded, but only the
        # percentiles and the footer show that the table is whole.
        for shares in self.table.readable(*self.table.headed("percentile")).values():
            if shares.values[-1] not in (1, 100):
                raise ModelError(
                    f"line {shares.lines[-1]}: the distribution is incomplete: it stops at the "
                    f"percentile {shares.values[-1]:.12g}"
                )
        said = footers.footer(self.remarks, "total count")
        return (said and said[0].value) or float(self.mass.values[-1])


def read_counts(values: Column, counts: Column) -> FoundLaw:
    """Return the law of values that each have a count."""
    _check_values(values)
    if not counts.values.max() > 0:
        raise ModelError("the counts must not all be 0")
    seen = counts.values > 0
    law = Discrete(values=values.values[seen], probs=counts.values[seen] / counts.values.sum())
    note = f"{seen.sum():,} values with their frequencies, mean {law.mean:.7g}"
    return FoundLaw(law, note, values.unit, values.mixed)


def _values(table: DataFile, layout: Layout) -> Column:
    wanted = [i for i in (layout.values, layout.lows, layout.mass) if i is not None]
    values, *rest = table.read(*wanted)
    if values.unit == "%":
        raise ModelError(
            f"the column {table.label(layout.values)} holds percentages; {evidence.NAME_THEM}"
        )
    if layout.mass is not None and not values.unit:
        values = values._replace(unit=table.title_unit())
    if layout.lows is None:
        return values
    unit = values.unit or rest[0].unit
    lows = rest[0].values * unit_ratio(rest[0].unit or unit, unit)
    values.refuse(~(values.values >= lows), "ends a range below its start")
    return values._replace(lows=lows, unit=unit)


def _with_overflow(values: Column, mass: Column, entry: float) -> tuple[Column, Column]:
    """Add a row for what lies beyond the last one."""
    lines = np.append(values.lines, values.lines[-1])
    lows = None if values.lows is None else np.append(values.lows, np.nan)
    values = values._replace(values=np.append(values.values, np.inf), lines=lines, lows=lows)
    return values, Column(np.append(mass.values, entry), lines)


def _stated_mean(table: DataFile, remarks: str, unit: str) -> Stated | None:
    if table.lone:
        parts = split_numeral(table.lone.cells[0])
        if parts is None or not (parts[1] == "" or measure_unit(parts[1])):
            raise ModelError(f"line {table.lone.line}: a cell is empty")
        found = footers.printed(parts[0], table.decimal_mark(table.lone.cells)), parts[1]
    elif said := footers.footer(remarks, "mean"):
        found = said
    else:
        return None
    ratio = unit_ratio(found[1], unit) if measure_unit(found[1]) and measure_unit(unit) else 1
    return Stated(found[0].value * ratio, found[0].rounding * ratio)


def holds_frame_lengths(table: DataFile, index: int) -> bool:
    """Say whether a column is the length in a packet list, as Wireshark and tshark write it."""
    heading = terms(table.heading(index))
    if not table.header and table.numeric == [0, 1] and index == 1:
        times = table.readable(0)
        return bool(times) and evidence.is_trace(times[0].values, table.read(1)[0].values)
    listed = heading == ["length"] and bool(table.headed("time", "protocol", "source"))
    return listed or heading == ["frame", "len"]


def _checked(reading: FoundLaw, stated: Stated | None) -> FoundLaw:
    if stated and not stated.allows(reading.law.mean / 1.02, reading.law.mean / 0.98):
        raise ModelError(
            f"the file states a mean of {stated.value:.7g}, but holds {reading.note}; "
            "it may be cut short, or mix units"
        )
    return reading


def _check_values(values: Column) -> None:
    values.refuse(~np.isfinite(values.values) | (values.values < 0), "is not a size or a time")
