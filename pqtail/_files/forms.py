"""The table of forms: how each is recognised, and its readers or the reason that it has none.

A file is tried against the binary forms, then becomes text and is tried against the others, in
order. The first form that recognises it is its form.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from pqtail._errors import ModelError
from pqtail._files.captures import tcpdump
from pqtail._files.captures.pcap import is_pcap, read_pcap
from pqtail._files.captures.pcapng import is_pcapng, read_pcapng
from pqtail._files.distributions import charts, cyclictest, hdr
from pqtail._files.distributions.prometheus import is_prometheus, read_prometheus
from pqtail._files.distributions.prometheus_replies import is_reply, read_reply
from pqtail._files.reading import FoundLaw, Request, Times, Wanted
from pqtail._files.tables import load_tests
from pqtail._files.tables.data_tables import read_table
from pqtail._files.tables.time_tables import read_time_table
from pqtail._files.text.decoding import DATA_MEGABYTES, TRACE_MEGABYTES, text_of
from pqtail._files.text.source import Source, open_source
from pqtail._files.text.workbooks import is_zip, read_sheets
from pqtail._model.checks import brief


class Form(NamedTuple):
    """A kind of file. The readers of a binary form take a `Source`, and the others take text."""

    name: str
    recognises: Callable[[Any], bool]
    law: Callable[[Any, Request], FoundLaw] | None = None
    times: Callable[[Any, object, Wanted | None], Times] | None = None
    advice: str = ""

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

BINARY_FORMS = (
    Form(
        "a pcap capture",
        is_pcap,
        lambda source, request: read_pcap(source).sizes(request),
        lambda source, *asked: read_pcap(source).arrivals(*asked),
    ),
    Form(
        "a pcapng capture",
        is_pcapng,
        lambda source, request: read_pcapng(source).sizes(request),
        lambda source, *asked: read_pcapng(source).arrivals(*asked),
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
    Form("a reply of Prometheus", is_reply, read_reply),
    _textual("k6's JSON", r'\A.{0,200}"type": ?"(Metric|Point)"', "run k6 with --out csv=FILE"),
    _textual("fio's JSON", r'"fio version" ?:', "run fio with --write_lat_log, and set column=1"),
    Form("JSON other than a reply of Prometheus", _is_json, advice=_SAMPLES),
    Form("Prometheus text", is_prometheus, read_prometheus),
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
        "tcpdump's text", tcpdump.is_tcpdump, tcpdump.read_tcpdump_sizes, tcpdump.read_tcpdump_times
    ),
    Form(
        "a JMeter log",
        load_tests.is_jmeter,
        load_tests.read_jmeter_values,
        load_tests.read_jmeter_times,
    ),
    Form(
        "a log of metrics",
        load_tests.is_metric_log,
        load_tests.read_metric_values,
        load_tests.read_metric_times,
    ),
    _textual(
        "JMeter's XML", r"<testResults\b", "set jmeter.save.saveservice.output_format=csv in JMeter"
    ),
    _textual("XML or HTML", r"\A\s*+<[?!a-zA-Z]", _SAMPLES),
    _textual(
        "the output of ping, which is not a table",
        r"(?i)^PING(ing)? \S+ ?(\(|\[|with)|\bbytes from \S.{0,200}seq=|^Reply from \S+: bytes=",
        "list its times with: grep -o 'time=[0-9.]*' FILE | cut -d= -f2",
    ),
    _textual(
        "the summary of wrk",
        r"^Running \S+ test @ ",
        "run wrk2 with --latency, which prints the whole spectrum",
    ),
    _textual(
        "the summary of ApacheBench",
        r"^This is ApacheBench|^Percentage of the requests served",
        "run ab with -e FILE",
    ),
    _textual("the summary of hey", r"^Response time histogram:", "run hey with -o csv"),
    _textual("the summary of cyclictest", r"^T: ?\d+ \( *\d+\) P:", "run it with -q -h LIMIT"),
    _textual("the summary of iperf", r"^\[ ID\] Interval", "capture the packets with tcpdump -w"),
    _textual(
        "the output of ethtool -S",
        r"^NIC statistics:",
        "write its size counters as rows such as '65-127,100', below the header 'size,count'",
    ),
    _textual(
        "tshark's packet summary",
        r"^ *+\d++ ++[\d.:]++ ++\S++ (\u2192|->) \S++ ++[A-Z]",
        "give the capture itself",
    ),
    Form("a table", lambda _: True, read_table, read_time_table),
)


def read_law(path: str, request: Request) -> FoundLaw:
    """Return the distribution in a file of any form."""
    with open_source(path) as source:
        form, content = _recognise(source)
        if form.law is None:
            raise form.refusal("sizes or durations")
        return form.law(content, request)


def read_times(path: str, column: object, wanted: Wanted | None) -> Times:
    """Return the timestamps in a file of any form, and what is ``wanted`` beside them."""
    with open_source(path) as source:
        form, content = _recognise(source, TRACE_MEGABYTES if wanted else DATA_MEGABYTES)
        if form.times is None:
            raise form.refusal("timestamps")
        return form.times(content, column, wanted)


def binary_form(source: Source) -> Form | None:
    """Return the form that a file's first bytes show, if any."""
    return next((form for form in BINARY_FORMS if form.recognises(source.head)), None)


def _recognise(source: Source, megabytes: int = DATA_MEGABYTES) -> tuple[Form, Source | str]:
    if form := binary_form(source):
        return form, source
    if is_zip(source.head):
        sheets = read_sheets(source)
        if len(sheets) > 1:
            raise ModelError(
                f"the workbook has the sheets {brief(list(sheets))}; save the one meant as CSV"
            )
        (text,) = sheets.values()
    else:
        text = text_of(source, megabytes).content.replace("\xa0", " ")
    return next(form for form in TEXT_FORMS if form.recognises(text)), text
