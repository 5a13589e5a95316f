"""Logs with a line for each request, as tables: of web servers, balancers and load tests."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from pqtail._errors import ModelError
from pqtail._files.reading import FoundLaw, Request, Times, Wanted
from pqtail._files.tables.data_tables import read_table
from pqtail._files.tables.time_tables import read_time_table
from pqtail._files.text.selection import Selection
from pqtail._files.text.sheet import MAX_COLUMNS, lines
from pqtail._model.checks import brief
from pqtail._model.units import SIZE

_QUOTED = r'"(?:[^"\\]++|\\.)*+"'
_ISO = r"\d{4}-\d\d-\d\dT[\d:.]++Z"
_COMMON = re.compile(
    rf"(?:\S++ ){{3,4}}?\[(?P<time>\d\d/\w{{3}}/\d{{4}}:[^\]]{{8,30}})\] (?P<request>{_QUOTED}) "
    rf"(?P<status>\d{{3}}) (?P<size>\d++|-)(?: {_QUOTED})*+(?P<rest>.*)"
)
_BALANCER = re.compile(
    rf"(?:\w++ )?(?P<time>{_ISO}) (?:\S++ ){{4}}(?P<duration>-1|[\d.]++) \S++ "
    rf"(?P<status>\d{{3}}|-) \S++ \d++ (?P<size>\d++) (?P<request>{_QUOTED})"
    rf"(?:.*? (?P<start>{_ISO})\b)?.*"
)
_GATLING = re.compile(r"REQUEST\t(?:[^\t]*+\t)*?([^\t]*+)\t(\d{13})\t(\d{13})\t(OK|KO)\b.*")
_VEGETA = re.compile(r'"?(\d{19})|(\d{1,3})|(\d++)|\d++|(\d++)|.*'.replace("|", '"?[,;\t] ?"?'))
_ATTACK = r'\s*+\{(?=.*"latency": ?\d).*"attack": ?"'
_NAMED = r"\b(?:rt|request_time|duration)[=:]\"?(\d++\.\d++)"
_REQUESTS = ("status", "method", "path")


class Table(NamedTuple):
    """Its first columns are the time, then the duration and the size where the log has them."""

    header: Sequence[str]
    rows: Iterable[Sequence[object]]
    doubts: Sequence[str] = ()

    def text(self) -> str:
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(self.header)
        writer.writerows(self.rows)
        return out.getvalue()

    def column(self, kind: str | None) -> str:
        """The duration, unless a size is wanted or there is none."""
        sized = kind == SIZE or (kind is None and not self.header[1].startswith("duration"))
        found = [name for name in self.header if name.startswith("size" if sized else "duration")]
        if not found:
            raise ModelError(f"the log holds no {'sizes' if sized else 'durations'}")
        return found[0]


class Log(NamedTuple):
    name: str
    recognises: Callable[[str], bool]
    table: Callable[[str], Table]

    def law(self, text: str, request: Request) -> FoundLaw:
        table = self.table(text)
        column = table.column(request.kind) if request.column is None else request.column
        found = read_table(table.text(), replace(request, column=column, counts=False))
        found = replace(found, note=f"{self.name}, {found.note}")
        return found if found.unit == "B" else found.doubting(*table.doubts)

    def times(
        self, text: str, column: object, wanted: Wanted | None, selection: Selection
    ) -> Times:
        table = self.table(text)
        if wanted and wanted.column is None:
            wanted = wanted._replace(column=table.column(wanted.kind))
        found = read_time_table(table.text(), 0 if column is None else column, wanted, selection)
        timed = found.amounts and found.amounts.kind != SIZE
        return replace(found, certain=True).doubting(*table.doubts if timed else ())


def _matched(text: str, pattern: re.Pattern[str], others: str = "#") -> Iterator[re.Match[str]]:
    """Each line must match, unless it starts as one of the ``others``."""
    for number, line in enumerate(lines(text), 1):
        if found := pattern.fullmatch(line.strip()):
            yield found
        elif line.strip() and not re.match(others, line):
            raise ModelError(f"line {number}: {brief(line.strip())} is not like the log's others")


def _starts(pattern: re.Pattern[str]) -> Callable[[str], bool]:
    return lambda text: any(pattern.fullmatch(x.strip()) for x in islice(lines(text[:20_000]), 20))


def _request(found: re.Match[str]) -> list[str]:
    method, _, rest = found["request"].strip('"').partition(" ")
    return [found["status"], method, rest.partition(" ")[0]]


def _common(text: str) -> Table:
    """A duration is the last field, or one that is named."""

    def duration(found: re.Match[str]) -> str:
        given = re.search(_NAMED, found["rest"]) or re.fullmatch(r" (\d[\d.]*+)", found["rest"])
        return given[1] if given else ""

    head = [duration(found) for found in islice(_matched(text, _COMMON), 200)]
    unit = "s" if any("." in each for each in head) else "us"
    rows = (
        [found["time"], duration(found), found["size"].replace("-", "0"), *_request(found)]
        for found in _matched(text, _COMMON)
    )
    header = ["time", f"duration ({unit})", "size (B)", *_REQUESTS]
    if not any(head):
        return Table(header[:1] + header[2:], (row[:1] + row[2:] for row in rows))
    if unit == "s" or 2 * sum(len(each) > 3 for each in head) > len(head):
        return Table(header, rows)
    doubt = "the last field was taken for Apache's %D, in microseconds, though it is small for that"
    return Table(header, rows, [doubt])


def _balancer(text: str) -> Table:
    """The duration is the target's. A request that never reached one has -1."""
    rows = (
        [x["start"] or x["time"], x["duration"].replace("-1", ""), x["size"], *_request(x)]
        for x in _matched(text, _BALANCER)
    )
    return Table(["time", "duration (s)", "size (B)", *_REQUESTS], rows)


def _gatling(text: str) -> Table:
    found = _matched(text, _GATLING, "(RUN|USER|GROUP|ERROR|ASSERTION)\t")
    rows = ([x[2], int(x[3]) - int(x[2]), x[4], x[1]] for x in found)
    return Table(["time (ms)", "duration (ms)", "status", "name"], rows)


def _vegeta(text: str) -> Table:
    rows = ([x[1], x[3], x[4], x[2]] for x in _matched(text, _VEGETA, r"#\s|[,;\s]*$"))
    return Table(["time (ns)", "duration (ns)", "size (B)", "status"], rows)


def _objects(text: str) -> Iterator[dict[str, object]]:
    import json

    for number, line in enumerate(lines(text), 1):
        try:
            found = json.loads(line) if line.strip() else {}
        except (ValueError, RecursionError):
            found = None
        if not isinstance(found, dict):
            raise ModelError(f"line {number} is not a JSON object like those before it")
        if found:
            yield found


def _vegeta_json(text: str) -> Table:
    keys = ("timestamp", "latency", "bytes_in", "code", "method", "url")
    rows = ([each.get(key, "") for key in keys] for each in _objects(text))
    return Table(["time", "duration (ns)", "size (B)", *_REQUESTS], rows)


def is_json_lines(text: str) -> bool:
    """Say whether the first two lines are each an object."""
    return bool(re.match(r'\s*+\{"[^\n]*\}\n\{"', text[:200_000]))


def json_table(text: str) -> str:
    """A column for each key of the first objects that holds a number or a text."""
    pairs = (pair for each in islice(_objects(text), 200) for pair in each.items())
    keys = list(dict.fromkeys(key for key, value in pairs if isinstance(value, str | int | float)))
    if len(keys) > MAX_COLUMNS:
        raise ModelError(f"the objects are over the limit of {MAX_COLUMNS:,} keys")
    return Table(keys, ([each.get(key) for key in keys] for each in _objects(text))).text()


LOGS = (
    Log("an access log", _starts(_COMMON), _common),
    Log("a load balancer's log", _starts(_BALANCER), _balancer),
    Log("Gatling's log", lambda text: bool(re.search(r"(?m)^RUN\t", text[:20_000])), _gatling),
    Log("vegeta's CSV", _starts(_VEGETA), _vegeta),
    Log("vegeta's JSON", lambda text: bool(re.match(_ATTACK, text)), _vegeta_json),
)
