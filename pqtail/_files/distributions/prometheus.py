"""The text format of Prometheus and OpenMetrics."""

import re

from pqtail._errors import ModelError
from pqtail._files.distributions.buckets import (
    NAME,
    QUOTED,
    Histograms,
    read_labels,
    split_name,
    unquoted,
)
from pqtail._files.reading import FoundLaw, Request
from pqtail._files.text.sheet import lines

_TYPES = "histogram|gaugehistogram|summary|counter|gauge|untyped|unknown|info|stateset"
_DECLARATION = re.compile(rf"(?i)[ \t]*+#[ \t]*+(TYPE|UNIT)[ \t]++({QUOTED}|\S++)[ \t]++(\w++)")
_SAMPLE = re.compile(
    rf'[ \t]*+([\w:.]*+)[ \t]*+(?:\{{((?:[^"}}]++|{QUOTED})*+)\}})?[ \t]*+(?:=>[ \t]*+)?(\S*+)'
)


def is_prometheus(text: str) -> bool:
    """Say whether a text has histogram buckets, or else declares a metric."""
    declared = rf"#[ \t]*+TYPE[ \t]++(?:{QUOTED}|\S++)[ \t]++(?:{_TYPES})[ \t]*+$"
    labelled = r'[\w:.]*+[ \t]*+\{[^\n]{0,2000}?\b(?:le|vmrange|quantile)"?[ \t]*+=[ \t]*+"'
    pattern = rf"(?im)^[ \t]*+(?:{declared}|[\w:]+_bucket[ \t]*+\{{|{labelled})"
    return ("{" in text or "#" in text) and bool(re.search(pattern, text))


def read_prometheus(text: str, request: Request) -> FoundLaw:
    """Return the law of a histogram. Lines of other metrics are passed over, whatever they hold."""
    histograms = Histograms()
    types: dict[str, str] = {}
    for number, line in enumerate(lines(text), 1):
        if declared := _DECLARATION.match(line):
            table = types if declared[1].upper() == "TYPE" else histograms.units
            table[unquoted(declared[2])] = declared[3].lower()
            continue
        sample = _SAMPLE.match(line)
        if sample is None or not (sample[1] or sample[2]):
            continue
        name = sample[1]
        if name and not split_name(name)[1] and "quantile" not in line:
            continue
        labels = read_labels(sample[2] or "")
        name = name if labels is None else labels.pop(NAME, name)
        family, part = split_name(name)
        kind = types.get(name, types.get(family, "untyped"))
        # Some exporters declare a histogram's parts one by one, as counters.
        if kind in ("gauge", "info", "stateset") or (
            kind == "counter" and part == "bucket" and "le" not in (labels or ())
        ):
            continue
        if labels is None or sample[3][:1] in ("", "{"):
            if part == "bucket" or "histogram" in kind or (not name and "_bucket" in line):
                raise ModelError(f"line {number}: the bucket's labels or its count are damaged")
            continue
        histograms.add(name, labels, sample[3], number)
    return histograms.read(request)
