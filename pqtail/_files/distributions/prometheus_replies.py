"""The JSON in which Prometheus answers a query."""

import re
from typing import Any

from pqtail._errors import ModelError
from pqtail._files.distributions.buckets import NAME, Histograms, number
from pqtail._files.reading import FoundLaw, Request
from pqtail._files.text.documents import parse_document
from pqtail._model.checks import brief

_LAST = (
    "only the last time of a range query was read; for the whole period, make an instant query "
    "of increase(NAME_bucket[PERIOD])"
)


def is_reply(text: str) -> bool:
    """Say whether a text is a JSON object with the keys of a reply."""
    return bool(re.match(r"\s*\{", text)) and ('"resultType"' in text or '"errorType"' in text)


def read_reply(text: str, request: Request) -> FoundLaw:
    """Return the law of a histogram, classic or native, in an instant or a range query."""
    reply = parse_document(text, "JSON")
    if reply.get("status") == "error":
        raise ModelError(f"Prometheus answered with an error: {brief(reply.get('error'))}")
    doubts = [f"Prometheus warned: {brief(reply['warnings'])}"] if reply.get("warnings") else []
    try:
        data = reply.get("data", reply)
        if data["resultType"] not in ("vector", "matrix") or not data["result"]:
            raise ModelError("the reply holds no series; query a histogram's buckets")
        histograms, latest = Histograms(), set()
        for position, item in enumerate(data["result"], 1):
            points = item.get("values") or item.get("histograms")
            time, value = points[-1] if points else item.get("value") or item["histogram"]
            latest.add(time)
            if points and len(points) > 1 and _LAST not in doubts:
                doubts.append(_LAST)
            _add(histograms, item["metric"], value, position)
        if len(latest) > 1 and data["resultType"] == "matrix":
            doubts.append("the series end at different times")
        return histograms.read(request).doubting(*doubts)
    except ModelError as error:  # What stands for a line here is a series' place in the reply.
        raise ModelError(re.sub(r"^line (?=\d)", "result ", str(error))) from None
    except (AttributeError, LookupError, TypeError, ValueError):
        raise ModelError("the JSON is not laid out as a reply of Prometheus is") from None


def _add(histograms: Histograms, metric: dict[str, Any], value: Any, position: int) -> None:
    labels = {key: str(label) for key, label in metric.items()}
    name = labels.pop(NAME, "")
    if not isinstance(value, dict):
        histograms.add(name, labels, value, position)
        return
    series = histograms.series(name, labels)
    series.totals |= {key: number(value[key], position) for key in ("sum", "count")}
    for _, low, high, count in value.get("buckets", ()):
        series.ranges.append(
            (number(low, position), number(high, position), number(count, position), position)
        )
