"""Histograms in the text format of Prometheus and OpenMetrics."""

import re
from dataclasses import dataclass, field

import numpy as np

from pqtail._errors import ModelError
from pqtail._files.columns import Column
from pqtail._files.cumulative import Cumulative
from pqtail._files.sheet import lines
from pqtail._model.checks import brief, suggestion

_MAX_LINE = 10_000
_LABEL = r'\b(\w+)\s*=\s*"((?:[^"\\]|\\.)*+)"'
_SAMPLE = r'\s*+([\w:]+)_((?i:bucket|sum|count))\s*(\{(?:[^"}]|"(?:[^"\\]|\\.)*+")*+\}|\s)\s*(\S*)'

_Key = tuple[str, frozenset[tuple[str, str]]]


@dataclass
class _Series:
    """The buckets of one set of labels, as ``le: (count, line)``, and its sum and count."""

    buckets: dict[float, tuple[float, int]] = field(default_factory=dict)
    totals: dict[str, float] = field(default_factory=dict)


def is_prometheus(text: str) -> bool:
    """Say whether a text has histogram buckets, or else declares a metric."""
    return bool(re.search(r"(?im)_bucket ?\{|^# TYPE \S+ (histogram|summary|counter|gauge)$", text))


def read_buckets(text: str, selector: object) -> Cumulative:
    """Return the file's histogram, or the sum of those that match ``name{label="value"}``."""
    chosen = _select(_parse(text), selector)
    tables = [_completed(series) for series in chosen]
    edges = sorted(tables[0])
    if any(table.keys() != tables[0].keys() for table in tables):
        raise ModelError("the selected series have different buckets; add labels to column")
    counts = np.zeros(len(edges))
    for table in tables:
        column = Column(*(np.array([table[edge][i] for edge in edges]) for i in (0, 1)))
        column.refuse(column.falls(), "is below the bucket before it, but buckets are cumulative")
        counts += column.values
    total, mean = float(counts[-1]), None
    if total > 0 and all("sum" in series.totals for series in chosen):
        mean = sum(series.totals["sum"] for series in chosen) / total
    kind = f"Prometheus histogram of {total:,.0f} values"
    if len(chosen) > 1:
        kind += f" in {len(chosen)} series"
    bounds = Column(np.array(edges), column.lines)
    return Cumulative(bounds, Column(counts, column.lines), total, kind, mean, from_zero=True)


def _parse(text: str) -> dict[_Key, _Series]:
    found: dict[_Key, _Series] = {}
    for number, line in enumerate(lines(text), 1):
        if len(line) > _MAX_LINE:
            raise ModelError(f"line {number} is over the limit of {_MAX_LINE:,} characters")
        sample = re.match(_SAMPLE, line)
        if sample is None:
            if re.match(r"\s*[\w:]+_(?i:bucket)\b", line):
                raise ModelError(f"line {number}: the bucket's labels or its count are damaged")
            continue
        name, part, labels = sample[1], sample[2].lower(), _labels(sample[3])
        edge = labels.pop("le", "")
        series = found.setdefault((name, frozenset(labels.items())), _Series())
        value = _number(sample[4], number)
        if part != "bucket":
            series.totals[part] = value
        elif (bound := _number(edge, number)) in series.buckets:
            raise ModelError(f"line {number} repeats the bucket le={bound:g}; keep one scrape")
        else:
            series.buckets[bound] = value, number
    histograms = {key: series for key, series in found.items() if series.buckets}
    if not histograms:
        raise ModelError("the file has Prometheus metrics, but no histogram buckets")
    return histograms


def _select(histograms: dict[_Key, _Series], selector: object) -> list[_Series]:
    if selector is None and len(histograms) == 1:
        return list(histograms.values())
    names = dict.fromkeys(name for name, _ in histograms)
    if not isinstance(selector, str):
        name, labels = next(iter(histograms))
        example = ",".join(f'{key}="{value}"' for key, value in sorted(labels))
        raise ModelError(
            f"the file holds {len(histograms)} histograms; set column to a metric's name to add "
            f"up its series, or pick one, as in {f'{name}{{{example}}}'[:300]!r}"
        )
    wanted, _, rest = selector[:_MAX_LINE].partition("{")
    wanted, needed = wanted.strip().removesuffix("_bucket"), _labels(rest).items()
    if wanted not in names:
        raise ModelError(f"there is no histogram {brief(wanted)}. {suggestion(wanted, names)}")
    if re.sub(_LABEL, "", rest).strip(" ,}"):
        raise ModelError(f'labels in column must look like {{zone="a"}}, not {brief("{" + rest)}')
    chosen = [x for (name, has), x in histograms.items() if name == wanted and has >= set(needed)]
    if not chosen:
        raise ModelError(f"no series of {brief(wanted)} has the labels {brief(dict(needed))}")
    return chosen


def _completed(series: _Series) -> dict[float, tuple[float, int]]:
    """Return the buckets with their ``+Inf`` one, which the count can stand in for."""
    top, line = series.buckets[max(series.buckets)]
    count = series.totals.get("count")
    if np.inf not in series.buckets:
        if count is None:
            raise ModelError(f"line {line}: the histogram is incomplete: it has no +Inf bucket")
        return series.buckets | {np.inf: (count, line)}
    if count is not None and count != top:
        raise ModelError(f"line {line}: the +Inf bucket has {top:.12g}, but _count is {count:.12g}")
    return series.buckets


def _labels(text: str) -> dict[str, str]:
    return {"le" if key.lower() == "le" else key: value for key, value in re.findall(_LABEL, text)}


def _number(text: str, line: int) -> float:
    try:
        return float(text)
    except ValueError:
        raise ModelError(f"line {line}: {brief(text)} is not a number") from None
