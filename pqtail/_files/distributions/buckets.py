"""Prometheus histograms, from its text or its replies: picks series and adds them up."""

import json
import math
import re
from dataclasses import dataclass, field

import numpy as np

from pqtail._errors import ModelError
from pqtail._files.reading import FoundLaw, Request
from pqtail._files.tables.columns import Column
from pqtail._files.tables.cumulative import Cumulative, from_counts
from pqtail._files.tables.footers import Stated
from pqtail._files.tables.roles import heading_unit
from pqtail._model.checks import LARGEST, brief, suggestion

QUOTED = r'"(?:[^"\\]++|\\.)*+"'
NAME = "__name__"

_ITEM = re.compile(rf"\s*+([\w:.]++|{QUOTED})\s*+(?:=\s*+({QUOTED})\s*+)?(?:,|$)")
_NOISE = 1e-9  # Rates of counters are floats, and differ in their last digits.
_MAX_SERIES = 200_000

_Key = tuple[str, frozenset[tuple[str, str]]]


@dataclass
class _Series:
    """One set of labels: its buckets as ``le: (count, line)``, and its sum and count.

    A native histogram has ``ranges`` instead, as ``(low, high, count, line)``.
    """

    buckets: dict[float, tuple[float, int]] = field(default_factory=dict)
    ranges: list[tuple[float, float, float, int]] = field(default_factory=list)
    totals: dict[str, float] = field(default_factory=dict)


def _selector(request: Request) -> object:
    """``where`` names labels, as ``column`` may."""
    where, column = request.selection.where, request.column
    if not where:
        return column
    if any(len(values) > 1 for values in where.values()) or "{" in str(column):
        raise ModelError("where takes one value for each label, and column then only a metric")
    labels = (
        f"{key}={json.dumps(x, ensure_ascii=False)}" for key, (x,) in where.items() if x != "*"
    )
    return f"{column or ''}{{{','.join(labels)}}}"


class Histograms:
    """The samples of any number of histograms."""

    def __init__(self) -> None:
        self.units: dict[str, str] = {}
        self._series: dict[_Key, _Series] = {}
        self._unread = "the file has Prometheus metrics, but no histogram buckets"

    def series(self, name: str, labels: dict[str, str]) -> _Series:
        """Return the series with these labels, new if need be."""
        if len(self._series) > _MAX_SERIES:
            raise ModelError(f"the file is over the limit of {_MAX_SERIES:,} series")
        return self._series.setdefault((name, frozenset(labels.items())), _Series())

    def add(self, name: str, labels: dict[str, str], value: str, line: int) -> None:
        """Take a sample, if it is part of a histogram. A query's result may have no name."""
        family, part = split_name(name)
        if part in ("sum", "count"):
            self.series(family, labels).totals[part] = number(value, line)
        elif "le" in labels and (part or not name):
            bound = number(labels.pop("le"), line)
            buckets = self.series(family, labels).buckets
            if bound in buckets or math.isnan(bound):
                raise ModelError(f"line {line} repeats the bucket le={bound:g}; keep one scrape")
            buckets[bound] = number(value, line), line
        elif "vmrange" in labels:
            self._unread = (
                f"line {line}: the buckets have no 'le' label, but VictoriaMetrics' 'vmrange'; "
                "query them through prometheus_buckets()"
            )
        elif "quantile" in labels:
            self._unread = (
                "the file has a Prometheus summary, but no histogram buckets, and a few quantiles "
                "do not fix a law; export a histogram"
            )
        elif part or not name:
            self._unread = f"line {line}: the bucket has no 'le' label; keep it, as in sum by (le)"

    def read(self, request: Request) -> FoundLaw:
        """Return the only histogram, or the sum of those that match ``name{label="value"}``."""
        request.forbid("a Prometheus histogram", "counts", "cumulative")
        name, chosen = self._select(_selector(request))
        endings = re.split("[_.:]", name)[-1], re.split("[_.:]", name.rpartition(":")[0])[-1]
        unit = heading_unit(self.units.get(name) or endings[0]) or heading_unit(endings[1])
        if all(series.ranges for series in chosen):
            bounds, counts = _native(chosen)
            total = float(counts.values.sum())
        else:
            bounds, counts = _classic(chosen)
            total = float(counts.values[-1])
        whole = sum(series.totals.get("sum", math.nan) for series in chosen)
        mean = Stated(whole / total) if total > 0 and math.isfinite(whole) else None
        kind = (
            f"Prometheus histogram of {total:,.0f} values"
            if total >= 10
            else "Prometheus histogram"
        )
        kind += f" in {len(chosen)} series" if len(chosen) > 1 else ""
        bounds = bounds._replace(unit=unit)
        if bounds.lows is not None:
            return from_counts(bounds, counts, kind, mean).read(request)
        return Cumulative(bounds, counts, total, kind, mean, from_zero=True).read(request)

    def _select(self, selector: object) -> tuple[str, list[_Series]]:
        histograms = {key: x for key, x in self._series.items() if x.buckets or x.ranges}
        if not histograms:
            raise ModelError(self._unread)
        names = dict.fromkeys(name for name, _ in histograms)
        if selector is None and len(histograms) == 1:
            return next(iter(names)), list(histograms.values())
        if not isinstance(selector, str):
            name, labels = next(iter(histograms))
            example = ",".join(f'{key}="{value}"' for key, value in sorted(labels))
            raise ModelError(
                f"the file holds {len(histograms)} histograms; set column to "
                f"{'a metric' if name else '{}'} to add up its series, or pick one, as in "
                f"{f'{name}{{{example}}}'[:300]!r}"
            )
        wanted, _, rest = selector.strip().partition("{")
        needed = read_labels(rest.removesuffix("}"))
        if needed is None:
            raise ModelError(
                f'labels in column must look like {{zone="a"}}, not {brief("{" + rest)}'
            )
        wanted = needed.pop(NAME, wanted.strip().strip('"'))
        wanted = split_name(wanted)[0] if split_name(wanted)[1] == "bucket" else wanted
        if not wanted and len(names) == 1:
            wanted = next(iter(names))
        if wanted not in names:
            raise ModelError(f"there is no histogram {brief(wanted)}. {suggestion(wanted, names)}")
        chosen = [
            x for (name, has), x in histograms.items() if name == wanted and has >= needed.items()
        ]
        if not chosen:
            raise ModelError(f"no series of {brief(wanted)} has the labels {brief(needed)}")
        return wanted, chosen


def split_name(name: str) -> tuple[str, str]:
    """Return a sample's family, and ``bucket``, ``sum``, ``count`` or nothing.

    A recording rule's name ends in its operation, as in ``job:latency_bucket:rate5m``.
    """
    recorded = re.fullmatch(r"(.*_(?:bucket|sum|count)):\w+", name)
    family, _, part = (recorded[1] if recorded else name).rpartition("_")
    # Two rules on one metric are not to be added up.
    family += name[recorded.end(1) :] if recorded else ""
    part = {"gsum": "sum", "gcount": "count"}.get(part.lower(), part.lower())
    return (family, part) if part in ("bucket", "sum", "count") else (name, "")


def read_labels(text: str) -> dict[str, str] | None:
    """Read what stands between braces, or return None. A lone quoted string is the name."""
    labels: dict[str, str] = {}
    at, text = 0, text.rstrip()
    while at < len(text):
        found = _ITEM.match(text, at)
        if found is None or (found[2] is None and found[1][0] != '"'):
            return None
        key, value = (unquoted(found[1]), found[2]) if found[2] else (NAME, found[1])
        key = "le" if key.lower() == "le" else key
        if key in labels:
            return None
        labels[key], at = unquoted(value), found.end()
    return labels


def unquoted(text: str) -> str:
    """Return a name or a label's value without its quotes and escapes."""
    if not text.startswith('"'):
        return text
    return re.sub(r"\\(.)", lambda found: "\n" if found[1] == "n" else found[1], text[1:-1])


def number(text: object, line: int) -> float:
    """Read a sample's value or a bucket's bound."""
    try:
        return float(str(text))
    except ValueError:
        raise ModelError(f"line {line}: {brief(text)} is not a number") from None


def _classic(chosen: list[_Series]) -> tuple[Column, Column]:
    tables = [_completed(series) for series in chosen]
    edges = sorted(tables[0])
    if any(table.keys() != tables[0].keys() for table in tables):
        raise ModelError("the selected series have different buckets; add labels to column")
    counts = np.zeros(len(edges))
    for table in tables:
        values, lines = (np.array([table[edge][i] for edge in edges]) for i in (0, 1))
        column = Column(values, lines)
        column.refuse(~((values >= 0) & (values < LARGEST)), "is not a count")
        highest = np.maximum.accumulate(values)
        column.refuse(
            values < highest * (1 - _NOISE),
            "is below the bucket before it, but buckets are cumulative",
        )
        steps = np.diff(highest, prepend=0)
        exact = not (values % 1).any()  # Then even one in a trillion is real.
        counts += np.where(exact | (steps > 1e-3 * _NOISE * highest), steps, 0).cumsum()
    return Column(np.array(edges), column.lines), Column(counts, column.lines)


def _completed(series: _Series) -> dict[float, tuple[float, int]]:
    """Return the buckets with their ``+Inf`` one, which the count can stand in for."""
    if not series.buckets:
        raise ModelError("the selected series mix native and classic buckets; add labels to column")
    top, line = series.buckets[max(series.buckets)]
    count = series.totals.get("count")
    if np.inf not in series.buckets:
        if count is None:
            raise ModelError(f"line {line}: the histogram is incomplete: it has no +Inf bucket")
        return series.buckets | {np.inf: (count, line)}
    if count is not None and not math.isclose(count, top, rel_tol=_NOISE):
        raise ModelError(f"line {line}: the +Inf bucket has {top:.12g}, but _count is {count:.12g}")
    return series.buckets


def _native(chosen: list[_Series]) -> tuple[Column, Column]:
    lows, highs, counts, lines = np.array([row for x in chosen for row in x.ranges]).T
    each = Column(counts, lines.astype(np.int64))
    each.refuse(~((counts >= 0) & (counts < LARGEST)), "is not a count")
    each._replace(values=highs).refuse(~(highs >= lows), "ends a bucket below its start")
    stated = sum(series.totals.get("count", math.nan) for series in chosen)
    if stated > counts.sum() * (1 + _NOISE):
        raise ModelError(f"the buckets hold {counts.sum():.12g}, but the count is {stated:.12g}")
    lows = np.where(highs >= 0, np.maximum(lows, 0), lows)  # The bucket of 0 straddles it.
    ends, first, which = np.unique([lows, highs], axis=1, return_index=True, return_inverse=True)
    bounds = Column(ends[1], each.lines[first], lows=ends[0])
    return bounds, Column(np.bincount(which.ravel(), counts).astype(np.float64), bounds.lines)
