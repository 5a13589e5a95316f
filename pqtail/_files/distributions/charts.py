"""Histograms printed for the eye: by BCC and bpftrace, and Wireshark's "Packet Lengths"."""

import math
import re
from dataclasses import replace

import numpy as np

from pqtail._errors import ModelError
from pqtail._files.reading import FoundLaw, Request
from pqtail._files.tables.columns import Column
from pqtail._files.tables.cumulative import from_counts
from pqtail._files.tables.footers import Stated
from pqtail._files.tables.roles import heading_unit
from pqtail._files.text.sheet import lines
from pqtail._model.checks import brief
from pqtail._model.ethernet import CHECKSUM

_BOUND = r"\d{1,20}[KMGT]?"
_BAR = (
    rf"[ \t]*+(?:(?P<low>{_BOUND})(?: ++-> ++(?P<high>{_BOUND}))? *+:"
    rf"|\[(?P<from>{_BOUND})(?:\]|, (?P<to>{_BOUND}|\.\.\.)\)))"
    r"[ \t]++(?P<count>\d{1,20}) *+\|[*@+ ]*+\|"
)
_LENGTHS = r"(\d{1,9})(?:-\d+| and greater) (\d{1,18})(?: (\d{1,9}[.,]\d+) (\d{1,9}) (\d{1,9}))? "


def is_bar_chart(text: str) -> bool:
    """Say whether an early line is a range, a count and a bar."""
    return bool(re.search(f"(?m)^{_BAR}", text[:20_000]))


def read_bar_chart(text: str, request: Request) -> FoundLaw:
    """Return the law of the one histogram in a tracing tool's output."""
    request.forbid("a printed histogram", "column", "counts", "cumulative")
    rows: list[tuple[float, ...]] = []
    title = ""
    for number, line in enumerate(lines(text), 1):
        if found := re.match(_BAR, line):
            low = _bound(found["low"] or found["from"])
            high = _bound(found["high"] or found["to"] or found["low"] or found["from"])
            if rows and low < rows[-1][2]:
                raise ModelError(f"line {number} starts a second histogram; keep one")
            rows.append((number, low, high, float(found["count"])))
        elif line.rstrip().endswith("|"):
            raise ModelError(f"line {number}: {brief(line.strip())} is not a range and a count")
        elif line.strip() and not rows:
            title = line.partition(":")[0]
    return _read(rows, heading_unit(title), "printed histogram", None, request)


def is_packet_lengths(text: str) -> bool:
    """Say whether a text is the table of ``tshark -z plen,tree``, or Wireshark's copy of it."""
    return bool(re.search(r"(?is)Count\W+Average\W+Min Val.*Packet Lengths\W+\d", text[:5000]))


def read_packet_lengths(text: str, request: Request) -> FoundLaw:
    """Return the law of the ranges, each narrowed to the lengths that were seen in it."""
    request.forbid("Wireshark's table of packet lengths", "column", "counts", "cumulative")
    rows: list[tuple[float, ...]] = []
    total = size = 0.0
    for number, line in enumerate(lines(text), 1):
        cells = re.sub(r'"[,;]"|,(?!\d\d["\s])|[\s";]', " ", line[:1000])
        cells = " ".join(cells.split()) + " "
        if whole := re.match(r"(?i)(?:\d )?Packet Lengths (\d{1,18}) ", cells):
            total += float(whole[1])
        elif (found := re.search(rf"(?<![\d.]){_LENGTHS}", cells)) and found[3]:
            rows.append((number, float(found[4]), float(found[5]), float(found[2])))
            size += float(found[2]) * float(found[3].replace(",", "."))
    counted = sum(row[3] for row in rows)
    if not counted or counted != total:
        raise ModelError(f"the table states {total:,.0f} packets, but its rows hold {counted:,.0f}")
    reading = _read(rows, "B", "table of packet lengths", Stated(size / total), request)
    return replace(reading, lacks=CHECKSUM)


def _read(
    rows: list[tuple[float, ...]], unit: str, kind: str, mean: Stated | None, request: Request
) -> FoundLaw:
    numbers, lows, highs, counts = np.array(rows).T
    ranges = Column(highs, numbers.astype(np.int64), unit, lows=lows)
    ranges.refuse(highs < lows, "ends a range below its start")
    kind = f"{kind} of {counts.sum():,.0f} values"
    return from_counts(ranges, Column(counts, ranges.lines), kind, mean).read(request)


def _bound(text: str) -> float:
    if text == "...":
        return math.inf
    return float(text.rstrip("KMGT")) * 1024.0 ** ("KMGT".find(text[-1]) + 1)
