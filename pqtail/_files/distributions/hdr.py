"""HdrHistogram's percentile table, alone or inside the report of a tool such as wrk2."""

import re
from dataclasses import replace

from pqtail._errors import ModelError
from pqtail._files.reading import FoundLaw, Request
from pqtail._files.tables import footers
from pqtail._files.tables.data_tables import read_table

_HEADER = r'(?im)^[ \t"#|]*+Value\W{1,40}Percentile\W{1,40}TotalCount\b'


def is_hdr(text: str) -> bool:
    """Say whether a text has the table's header."""
    return bool(re.search(_HEADER, text[:100_000]))


def read_hdr(text: str, request: Request) -> FoundLaw:
    """Return the law of the table, without the report around it."""
    if len(re.findall(r"(?i)#\[Mean", text)) > 1:
        raise ModelError("the file holds several HdrHistogram tables; keep one")
    header = re.search(_HEADER, text)
    assert header
    before, table = text[: header.start()], text[header.start() :]
    end = re.search(r"(?im)^[ \t]*+#\[Buckets.*", table)
    table, after = (table[: end.end()], table[end.end() :]) if end else (table, "")
    kept = re.sub(r"(?m)^(?![ \t]*+#).+", "", before)  # Line numbers stay as they are.
    reading = read_table(kept + table, request)
    if "Detailed Percentile spectrum" in before:  # wrk2 always prints milliseconds.
        reading = replace(reading, unit="ms")
    return reading.doubting(*footers.losses(after[:10_000]))
