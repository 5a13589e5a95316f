"""The logs of load tests in CSV: JMeter's row per request, and k6's row per metric."""

import re
from dataclasses import replace

from pqtail._errors import ModelError
from pqtail._files.reading import FoundLaw, Request, Times, Wanted
from pqtail._files.tables.columns import DataFile
from pqtail._files.tables.data_tables import read_samples
from pqtail._files.tables.pooling import chosen_rows, pooled, skip_blanks
from pqtail._files.tables.time_tables import times_in
from pqtail._files.text.selection import Selection
from pqtail._files.text.sheet import words
from pqtail._model.checks import brief, suggestion
from pqtail._model.units import SIZE, TIME

_STAMPS = ("timeStamp", "time stamp")
_JMETER_TIMES = ("elapsed", "Latency", "Connect", "IdleTime")
_METRICS, _VALUES = ("metric_name", "metric", "_field", "variable"), ("metric_value", "value")
_K6_TIMES = r".*_(duration|blocked|connecting|handshaking|sending|waiting|receiving)"
_MAX_METRICS = 10_000
_PARENT = "Number of samples in transaction"


def is_jmeter(text: str) -> bool:
    """Say whether a header has the columns with which JMeter starts."""
    rows = map(set, _first_rows(text))
    return any({"elapsed", "label"} <= row and {"timestamp", "time_stamp"} & row for row in rows)


def read_jmeter_values(text: str, request: Request) -> FoundLaw:
    """Return the law of one column. A model says whether it wants a time or a size."""
    request.forbid("a JMeter log", "cumulative", *["counts"] * (request.counts is not False))
    table, column = _jmeter(text, request.selection), request.column
    if column is None:
        column = {TIME: "elapsed", SIZE: "bytes"}.get(request.kind or "")
    if column is None:
        raise ModelError(
            "this is a JMeter log, with both times and sizes; set column to 'elapsed' or 'bytes'"
        )
    index = table.find(column)
    reading = _samples(table, index, request)
    return replace(reading, unit="ms") if index in table.headed(*_JMETER_TIMES) else reading


def _jmeter(text: str, selection: Selection) -> DataFile:
    """A transaction's row sums those of its requests, so it is left out if they are there."""
    table = chosen_rows(text, selection, column_given=True)
    for index in table.headed("responseMessage") * (_PARENT in text):
        if not all(row.cell(index).startswith(_PARENT) for row in table.rows()):
            table.keep(lambda row, i=index: not row.cell(i).startswith(_PARENT))  # type: ignore[misc]
    return table


def _samples(table: DataFile, index: int, request: Request) -> FoundLaw:
    skip_blanks(table, index, request.selection.blanks)
    return read_samples(table, index).doubting(*pooled(table, index))


def read_jmeter_times(
    text: str, column: object, wanted: Wanted | None, selection: Selection
) -> Times:
    """Return the times of the requests, which JMeter writes in order of completion."""
    table = _jmeter(text, selection)
    index = table.find(_heading(table, _STAMPS) if column is None else column)
    if wanted and not wanted.kind:
        raise ModelError("this is a JMeter log; set durations to 'elapsed', or sizes to 'bytes'")
    if wanted and wanted.column is None and wanted.kind:
        wanted = wanted._replace(column={TIME: "elapsed", SIZE: "bytes"}[wanted.kind])
    times = times_in(table, index, wanted, selection)
    if wanted and times.amounts and table.find(wanted.column) in table.headed(*_JMETER_TIMES):
        times = replace(times, amounts=times.amounts._replace(unit="ms"))
    if index not in table.headed(*_STAMPS):
        return times
    since_1970 = "s" if 1e9 < times.origin < 1e10 else "ms"  # A spreadsheet may have converted it.
    return replace(times, unit=times.unit or since_1970, certain=True)


def is_metric_log(text: str) -> bool:
    """Say whether a header has a column of metrics' names beside one of their values."""
    metrics, values = ({"_".join(words(x)) for x in names} for names in (_METRICS, _VALUES))
    return any(metrics & set(row) and values & set(row) for row in _first_rows(text))


def read_metric_values(text: str, request: Request) -> FoundLaw:
    """Return the law of the metric that ``column`` names; for k6, by default a request's time."""
    request.forbid("a log of metrics", "cumulative", *["counts"] * (request.counts is not False))
    table = chosen_rows(text, request.selection, column_given=True)
    metrics, index, wanted = _metrics(table), table.find(_heading(table, _VALUES)), request.column
    if wanted is not None and wanted not in metrics and _is_column(table, wanted):
        index, wanted = table.find(wanted), None
    if wanted is None and len(metrics) == 1:
        wanted = metrics[0]
    if wanted is None and "http_req_duration" in metrics and request.kind != SIZE:
        wanted = "http_req_duration"
    if not isinstance(wanted, str) or wanted not in metrics:
        raise ModelError(
            f"the rows mix {len(metrics)} metrics; set column to one. {suggestion(wanted, metrics)}"
        )
    _keep(table, wanted)
    reading = _samples(table, index, request)
    unit = reading.unit
    if table.headed("metric_value"):  # k6 has fixed units.
        unit = "ms" if re.fullmatch(_K6_TIMES, wanted) else "B" if "data_" in wanted else unit
    return replace(reading, note=f"the metric {brief(wanted)}, {reading.note}", unit=unit)


def read_metric_times(
    text: str, column: object, beside: Wanted | None, selection: Selection
) -> Times:
    """Return the times of one metric's rows; for k6, by default those that count requests."""
    table = chosen_rows(text, selection, column_given=True)
    metrics, usual = _metrics(table), "http_reqs"
    if beside and (beside.column is None or beside.column in metrics):
        usual = str(beside.column or ("" if beside.kind == SIZE else "http_req_duration"))
        kind = beside.kind or (TIME if re.fullmatch(_K6_TIMES, str(column or usual)) else None)
        beside = Wanted(kind, _heading(table, _VALUES))
    wanted, column = (str(column), None) if column in metrics else (usual, column)
    if len(metrics) > 1:
        if wanted not in metrics:
            raise ModelError(
                f"the rows mix {len(metrics)} metrics; set column to one that has a row for each "
                f"job. {suggestion('', metrics)}"
            )
        _keep(table, wanted)
    times = times_in(table, column, beside, selection)
    if not table.headed("metric_value"):
        return times
    wanted = metrics[0] if len(metrics) == 1 else wanted
    if times.amounts and re.fullmatch(_K6_TIMES, wanted):
        times = replace(times, amounts=times.amounts._replace(unit="ms"))
    if not times.unit and 1e9 < times.origin < 1e10:
        times = replace(times, unit="s")
    doubt = "k6 stamps a request as it ends, so these are the times of replies, not of arrivals"
    return replace(times, certain=True).doubting(doubt)


def _first_rows(text: str) -> list[list[str]]:
    rows = (re.split("[,;\t|]", line) for line in text[:5000].split("\n")[:20])
    return [["_".join(words(cell)) for cell in row] for row in rows]


def _heading(table: DataFile, names: tuple[str, ...]) -> str:
    return next((name for name in names if table.headed(name)), names[0])


def _is_column(table: DataFile, column: object) -> bool:
    return not isinstance(column, str) or column.isdecimal() or bool(table.headed(column))


def _metrics(table: DataFile) -> list[str]:
    index, found = table.find(_heading(table, _METRICS)), {}
    for row in table.rows():
        found[row.cell(index)] = True
        if len(found) > _MAX_METRICS:
            raise ModelError(f"the file is over the limit of {_MAX_METRICS:,} metrics")
    return list(found)


def _keep(table: DataFile, metric: str) -> None:
    index = table.find(_heading(table, _METRICS))
    table.keep(lambda row: row.cell(index) == metric)
