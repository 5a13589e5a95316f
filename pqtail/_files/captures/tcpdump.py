"""The text that tcpdump prints: a line for each packet, which starts with its time."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pqtail._errors import ModelError
from pqtail._files.captures.packets import refuse_durations
from pqtail._files.reading import Amounts, FoundLaw, Request, Times, Wanted
from pqtail._files.tables import footers
from pqtail._files.tables.columns import Column
from pqtail._files.tables.data_tables import read_counts
from pqtail._files.text.clocks import SECOND, read_clocks
from pqtail._files.text.directions import Directions
from pqtail._files.text.selection import Selection
from pqtail._files.text.sheet import lines
from pqtail._model.checks import brief
from pqtail._model.ethernet import CHECKSUM
from pqtail._model.units import SIZE

_STAMP = r" *+(?:\d++  +)?((?:\d{4}-\d\d-\d\d )?\d\d:\d\d:\d\d\.\d{1,9}|\d{1,10}\.\d{1,9}) "
_COOKED = r" *+(?:\S++ ++)??(In|Out|[BMP]) ++(ifindex \d++ )?"
_SUMMARY = (
    rf"(?:{_COOKED})?(?:IP6? \S++ > |IP6? \(|ARP, |[\da-f:]{{17}} .{{0,30}}> |.{{0,18}}ethertype )"
)
_FRAME_ENDS = r"([\da-f:]{17}) (?:\(.*?\) )?> ([\da-f:]{17})"
_PACKET_ENDS = (
    r"(?:IP6?|length \d++:) (\d++(?:\.\d++){3}|[\w:-]++)\S*+ > (\d++(?:\.\d++){3}|[\w:-]*\w)"
)
#: The bytes by which Linux's two cooked headers are longer than Ethernet's.
_COOKED_MORE = (2, 6)
_CHATTER = r"(?i)[\s#]|$|tcpdump: |listening on |reading from file |dropped privs|\^C|\d+ packets? "


def is_tcpdump(text: str) -> bool:
    """Say whether an early line is a time and the summary of a packet."""
    return bool(re.search(f"(?im)^{_STAMP}{_SUMMARY}", text[:20_000]))


def read_tcpdump_sizes(text: str, request: Request) -> FoundLaw:
    """Return the law of the frames' lengths, which tcpdump prints only with ``-e``."""
    request.forbid("tcpdump's text", "column", "counts", "cumulative")
    text, doubts = _one_way(text, request.selection)
    lengths = _lengths(text)
    values, counts = np.unique(lengths, return_counts=True)
    nowhere = np.zeros(values.size, dtype=np.int64)
    reading = read_counts(Column(values, nowhere, "B"), Column(counts.astype(np.float64), nowhere))
    note = f"the lengths of {len(lengths):,} Ethernet frames, mean {reading.law.mean:.7g}"
    return replace(reading, note=note, lacks=CHECKSUM).doubting(*doubts, *_losses(text))


def _one_way(text: str, selection: Selection) -> tuple[str, list[str]]:
    """The text with the lines of the other direction emptied, and any doubt."""
    directions, dropped = Directions(selection.direction), set()
    for number, _, rest in _packets(text):
        if not directions.looks:
            break
        cooked = re.match(_COOKED, rest)
        mark = "" if cooked is None else "out" if cooked[1] == "Out" else "in"
        found = (re.search(pattern, rest[:300]) for pattern in (_FRAME_ENDS, _PACKET_ENDS))
        if not directions.keeps(mark, [(each[1], each[2]) for each in found if each]):
            dropped.add(number)
    if dropped:
        text = "".join("\n" if i in dropped else line for i, line in enumerate(lines(text), 1))
    return text, directions.doubts()


def _lengths(text: str) -> NDArray[np.float64]:
    lengths = []
    for number, _, rest in _packets(text):
        found = re.search(r"(?:ethertype [^,]{1,40}|802\.3), length (\d{1,9}): ", rest[:300])
        if found is None:
            raise ModelError(
                f"line {number}: this is tcpdump's text, whose lengths are of payloads, not of "
                "frames; give the capture itself, from tcpdump -w, or print it with -e"
            )
        cooked = re.match(_COOKED, rest)
        lengths.append(int(found[1]) - (_COOKED_MORE[bool(cooked[2])] if cooked else 0))
    return np.array(lengths, dtype=np.float64)


def read_tcpdump_times(
    text: str, column: object, wanted: Wanted | None, selection: Selection
) -> Times:
    """Return the times: of day, since 1970 (``-tt``), or with dates (``-tttt``)."""
    if column not in (None, 0):
        raise ModelError("column does not apply to tcpdump's text; leave it out")
    text, doubts = _one_way(text, selection)
    stamps = ((number, stamp) for number, stamp, _ in _packets(text))
    first = next(_packets(text))[1]
    if ":" in first:
        times = read_clocks(stamps)
    else:
        times = np.fromiter((_nanoseconds(*each) for each in stamps), np.int64)
    # With -ttt and -ttttt the first packet is at 0, and only the order tells gaps from times.
    found = replace(Times.from_nanoseconds(times), certain=bool(first.strip("0:.")))
    if wanted:
        refuse_durations(wanted)
        amounts = Amounts(_lengths(text), SIZE, "B", "the lengths of the frames", CHECKSUM)
        found = replace(found, amounts=amounts)
    return found.doubting(*doubts, *_losses(text))


def _packets(text: str) -> Iterator[tuple[int, str, str]]:
    stamp, chatter = re.compile(_STAMP), re.compile(_CHATTER)
    for number, line in enumerate(lines(text), 1):
        if found := stamp.match(line):
            yield number, found[1], line[found.end() :]
        elif not chatter.match(line):
            raise ModelError(f"line {number}: {brief(line.strip())} does not start with a time")


def _nanoseconds(line: int, stamp: str) -> int:
    whole, _, fraction = stamp.partition(".")
    if not whole.isdecimal() or int(whole) >= 2**63 // SECOND:
        raise ModelError(f"line {line}: {brief(stamp)} is not a time like those before it")
    return int(whole) * SECOND + int(fraction.ljust(9, "0"))


def _losses(text: str) -> list[str]:
    return footers.losses("\n".join(re.findall(r"(?m)^\d+ packets? dropped.*", text[-1000:])))
