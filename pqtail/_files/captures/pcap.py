"""Captures in the pcap format, read as a stream: only the records' headers are kept."""

import struct

from pqtail._errors import ModelError
from pqtail._files.captures.addresses import HEADERS, ends_of
from pqtail._files.captures.packets import MAX_RECORD, Interface, Packets
from pqtail._files.text.clocks import SECOND
from pqtail._files.text.directions import Directions
from pqtail._files.text.selection import Selection
from pqtail._files.text.source import Source

# By magic number: the nanoseconds in a tick, and the size of a record's header.
_KINDS = {0xA1B2C3D4: (1000, 16), 0xA1B23C4D: (1, 16), 0xA1B2CD34: (1000, 24)}
_ORDERS = {struct.pack(f"{order}I", magic): order for magic in _KINDS for order in "<>"}
_HAS_CHECKSUM = 1 << 26


def is_pcap(head: bytes) -> bool:
    """Say whether a file starts with one of the magic numbers."""
    return head[:4] in _ORDERS


def read_pcap(source: Source, selection: Selection) -> Packets:
    """Return the packets of a capture."""
    header = source.read(24)
    if len(header) < 24:
        raise ModelError("the capture is cut short inside its header")
    order = _ORDERS[header[:4]]
    magic, major, link = struct.unpack(f"{order}IH14xI", header)
    if major != 2:
        raise ModelError(f"the capture is of pcap version {major}, and only version 2 is read")
    tick, size = _KINDS[magic]
    checksum = 2 * (link >> 28) if link & _HAS_CHECKSUM else 0  # It is given in 16-bit words.
    link, directions = link & 0xFFFF, Directions(selection.direction)
    packets, looks = Packets(directions, [Interface("", link, checksum)]), directions.looks
    unpack = struct.Struct(f"{order}4I").unpack_from
    add_length, add_time = packets.lengths.append, packets.times.append
    data = b""
    while block := source.read():
        data += block
        at, end = 0, len(data)
        while at + size <= end:
            seconds, ticks, captured, length = unpack(data, at)
            if not (0 < length <= MAX_RECORD and captured <= length + size):
                raise packets.damaged(f"a record holds {captured:,} bytes of {length:,}")
            if ticks * tick > SECOND:
                raise packets.damaged("the fraction of a time is over a second")
            if at + size + captured > end:
                break
            start, at = at + size, at + size + captured
            if looks:
                kept = directions.keeps(*ends_of(link, data[start : min(start + HEADERS, at)]))
                looks = directions.looks
                if not kept:
                    continue
            add_length(length)
            add_time(seconds * SECOND + ticks * tick)
        data = data[at:]
        packets.check_count(max(len(packets.lengths), directions.seen))
    if data:
        packets.cut_short()
    return packets
