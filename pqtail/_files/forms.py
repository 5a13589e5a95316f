"""The table of forms: how each is recognised, and its readers or the reason that it has none.

A file is tried against the binary forms, then becomes text and is tried against the others, in
order. The first form that recognises it is its form.
"""

import re
from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

from pqtail._errors import ModelError
from pqtail._files import summaries
from pqtail._files.captures import tcpdump
from pqtail._files.captures.pcap import is_pcap, read_pcap
from pqtail._files.captures.pcapng import is_pcapng, read_pcapng
from pqtail._files.distributions import charts, cyclictest, hdr
from pqtail._files.distributions.prometheus import is_prometheus, read_prometheus
from pqtail._files.distributions.prometheus_replies import is_reply, read_reply
from pqtail._files.reading import FoundLaw, Request, Times, Wanted
from pqtail._files.tables import load_tests
from pqtail._files.tables.data_tables import read_table
from pqtail._files.tables.request_logs import LOGS, is_json_lines, json_table
from pqtail._files.tables.time_tables import read_time_table
from pqtail._files.text.cells import is_datum
from pqtail._files.text.decoding import DATA_MEGABYTES, TRACE_MEGABYTES, text_of
from pqtail._files.text.selection import Selection
from pqtail._files.text.sheet import HEAD, Sheet
from pqtail._files.text.source import Source, open_source
from pqtail._files.text.workbooks import chosen_sheet, is_zip


class Form(NamedTuple):
    """A kind of file. The readers of a binary form take a `Source`, and the others take text."""

    name: str
    recognises: Callable[[Any], bool]
    law: Callable[[Any, Request], FoundLaw] | None = None
    times: Callable[[Any, object, Wanted | None, Selection], Times] | None = None
    advice: str = ""
    #: The options that choose among its rows.
    selects: tuple[str, ...] = ()

    def check(self, selection: Selection) -> None:
        """Refuse the others."""
        selection.forbid(self.name, *(option for option in _ROWS if option not in self.selects))

    def refusal(self, wanted: str) -> ModelError:
        """Return the error for a form that does not give what is wanted."""
        if self.advice:
            return ModelError(f"cannot read {self.name}; {self.advice}")
        return ModelError(f"the file is {self.name}, which holds no {wanted}")


def _binary(name: str, magic: bytes, advice: str) -> Form:
    return Form(name, lambda head: bool(re.match(magic, head, re.DOTALL)), advice=advice)


def _textual(name: str, pattern: str, advice: str) -> Form:
    return Form(name, lambda text: bool(re.search(pattern, text[:20_000], re.M)), advice=advice)


def _is_json(text: str) -> bool:
    ends = text[-1000:].rstrip().endswith(("]", "}"))
    return ends and bool(re.match(r'\s*+(\[(?!\d++[/:-])|\{\s*+"[^"\n]*+"\s*+:)', text))


_SAMPLES = "export the values as a column of CSV"
_UNPACK = "unpack it, or pack it with gzip"
_ROWS, _PACKETS = ("where", "direction", "blanks"), ("direction",)

BINARY_FORMS = (
    Form(
        "a pcap capture",
        is_pcap,
        lambda source, request: read_pcap(source, request.selection).sizes(request),
        lambda source, column, wanted, rows: read_pcap(source, rows).arrivals(column, wanted),
        selects=_PACKETS,
    ),
    Form(
        "a pcapng capture",
        is_pcapng,
        lambda source, request: read_pcapng(source, request.selection).sizes(request),
        lambda source, column, wanted, rows: read_pcapng(source, rows).arrivals(column, wanted),
        selects=_PACKETS,
    ),
    _binary("an xls or encrypted workbook", rb"\xd0\xcf\x11\xe0", "save the sheet as CSV or xlsx"),
    _binary("a snoop or NetMon capture", rb"snoop\0|GMBU", "convert it with editcap -F pcapng"),
    _binary(
        "a file packed with zstd, xz or lz4", rb'\x28\xb5\x2f\xfd|\xfd7zXZ|\x04"M\x18', _UNPACK
    ),
    _binary("a file packed with bzip2 or 7-Zip", rb"BZh\d1AY|7z\xbc\xaf", _UNPACK),
    _binary("a tar archive, or a file packed twice", rb".{257}ustar[\0 ]|\x1f\x8b", "unpack it"),
    _binary("Parquet, Arrow or HDF5", rb"PAR1\x15|ARROW1\0|\x89HDF", _SAMPLES),
    _binary("an SQLite database", rb"SQLite format 3\0", _SAMPLES),
    _binary("a NumPy array", rb"\x93NUMPY", "write it with numpy.savetxt"),
    _binary("a PDF or a picture", rb"%PDF-|\x89PNG|\xff\xd8\xff", _SAMPLES),
)

FENCE = _textual("a Markdown code fence", r"^[ \t]*+(```|~~~)", "delete the fence's lines")

TEXT_FORMS = (
    FENCE,
    Form("a reply of Prometheus", is_reply, read_reply, selects=("where",)),
    *(_textual(*each) for each in summaries.JSON),
    *(Form(log.name, log.recognises, log.law, log.times, selects=_ROWS) for log in LOGS),
    Form(
        "JSON lines",
        is_json_lines,
        lambda text, request: read_table(json_table(text), request),
        lambda text, *asked: read_time_table(json_table(text), *asked),
        selects=_ROWS,
    ),
    Form("JSON other than a reply of Prometheus", _is_json, advice=_SAMPLES),
    Form("Prometheus text", is_prometheus, read_prometheus, selects=("where",)),
    _textual(
        "an HdrHistogram interval log",
        r'(?i)^#\[Histogram log format|^"?StartTimestamp\W+Interval_Length|,HISTF[\w+/]{4}',
        "write its percentile table with HistogramLogProcessor -i FILE -o NAME, and give NAME.hgrm",
    ),
    Form("an HdrHistogram table", hdr.is_hdr, hdr.read_hdr),
    Form("a cyclictest histogram", cyclictest.is_cyclictest, cyclictest.read_cyclictest),
    Form("a printed histogram", charts.is_bar_chart, charts.read_bar_chart),
    Form("a table of packet lengths", charts.is_packet_lengths, charts.read_packet_lengths),
    Form(
        "tcpdump's text",
        tcpdump.is_tcpdump,
        tcpdump.read_tcpdump_sizes,
        tcpdump.read_tcpdump_times,
        selects=_PACKETS,
    ),
    Form(
        "a JMeter log",
        load_tests.is_jmeter,
        load_tests.read_jmeter_values,
        load_tests.read_jmeter_times,
        selects=_ROWS,
    ),
    Form(
        "a log of metrics",
        load_tests.is_metric_log,
        load_tests.read_metric_values,
        load_tests.read_metric_times,
        selects=_ROWS,
    ),
    _textual(
        "JMeter's XML", r"<testResults\b", "set jmeter.save.saveservice.output_format=csv in JMeter"
    ),
    _textual("XML or HTML", r"\A\s*+<[?!a-zA-Z]", _SAMPLES),
    *(_textual(*each) for each in summaries.TEXT),
    Form("a table", lambda _: True, read_table, read_time_table, selects=_ROWS),
)


def read_law(path: str, request: Request) -> FoundLaw:
    """Return the distribution in a file of any form."""
    with open_source(path) as source:
        form, content, doubts = _recognise(source, request.selection, DATA_MEGABYTES)
        if form.law is None:
            raise form.refusal("sizes or durations")
        form.check(request.selection)
        return form.law(content, request).doubting(*doubts)


def read_times(path: str, column: object, wanted: Wanted | None, selection: Selection) -> Times:
    """Return the timestamps in a file of any form, and what is ``wanted`` beside them."""
    with open_source(path) as source:
        form, content, doubts = _recognise(source, selection, TRACE_MEGABYTES)
        if form.times is None:
            raise form.refusal("timestamps")
        form.check(selection)
        return form.times(content, column, wanted, selection).doubting(*doubts)


def binary_form(source: Source) -> Form | None:
    """Return the form that a file's first bytes show, if any."""
    return next((form for form in BINARY_FORMS if form.recognises(source.head)), None)


def _recognise(
    source: Source, selection: Selection, megabytes: int
) -> tuple[Form, Source | str, list[str]]:
    doubts: list[str] = []
    if is_zip(source.head):
        text, doubts = chosen_sheet(source, selection, _has_numbers, "numbers")
    else:
        selection.forbid("a file that is not an xlsx workbook", "sheet", "hidden")
        if form := binary_form(source):
            return form, source, doubts
        text = text_of(source, megabytes).content
    text = re.sub("[\xa0\u2007\u202f]", " ", text) if not text.isascii() else text
    return next(form for form in TEXT_FORMS if form.recognises(text)), text, doubts


def _has_numbers(text: str) -> bool:
    return sum(any(map(is_datum, row.cells)) for row in islice(Sheet(text), HEAD)) > 1
