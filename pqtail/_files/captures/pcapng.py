"""Captures in the pcapng format, read as a stream of blocks."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from pqtail._errors import ModelError
from pqtail._files.captures.addresses import HEADERS, ends_of
from pqtail._files.captures.packets import MAX_RECORD, Interface, Packets
from pqtail._files.text.clocks import SECOND
from pqtail._files.text.directions import Directions
from pqtail._files.text.selection import Selection
from pqtail._files.text.source import Source

_MAGIC = b"\n\r\r\n"
_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_SECTION, _INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _STATISTICS, _PACKET = 0x0A0D0D0A, 1, 2, 3, 5, 6
# The codes of options: of an interface, of a packet, and of statistics.
_NAME, _RESOLUTION, _CHECKSUM, _OFFSET = 2, 9, 13, 14
_FLAGS, _DROPPED = 2, 4
_DROPS = (5, 7)  # By the interface, and by the operating system.
_MAX_INTERFACES = 65_535


class _Clock(NamedTuple):
    """An interface's position among those of all sections, and how it counts time."""

    position: int
    ticks_per_second: int
    offset: int


def is_pcapng(head: bytes) -> bool:
    """Say whether a file starts with a section header."""
    return head.startswith(_MAGIC) and head[8:12] in _ORDERS


def read_pcapng(source: Source, selection: Selection) -> Packets:
    """Return the packets of every section and interface."""
    reader = _Reader(Directions(selection.direction))
    try:
        for kind, body in reader.blocks(source):
            reader.take(kind, body)
    except (struct.error, IndexError, OverflowError):
        raise reader.packets.damaged(
            "a block is too short, or has an unknown interface or an impossible time"
        ) from None
    if dropped := max(sum(reader.drops.values()), reader.dropped_between):
        reader.packets.doubts.append(
            f"the capture reports {dropped:,} dropped packets, so it understates the rate and "
            "the bursts"
        )
    return reader.packets


class _Reader:
    def __init__(self, directions: Directions) -> None:
        self.packets = Packets(directions)
        self.order = "<"
        self.clocks: list[_Clock] = []  # Those of the current section.
        self.drops: dict[int, int] = {}
        self.dropped_between = 0

    def blocks(self, source: Source) -> Iterator[tuple[int, bytes]]:
        data, count = b"", 0
        while more := source.read():
            data += more
            at, end = 0, len(data)
            while at + 12 <= end:
                if data.startswith(_MAGIC, at):
                    if data[at + 8 : at + 12] not in _ORDERS:
                        raise self.packets.damaged("a section has no byte-order mark")
                    self.order = _ORDERS[data[at + 8 : at + 12]]
                kind, size = struct.unpack_from(self.order + "II", data, at)
                if size % 4 or not 12 <= size <= MAX_RECORD:
                    raise self.packets.damaged(f"a block claims {size:,} bytes")
                if at + size > end:
                    break
                if data[at + size - 4 : at + size] != data[at + 4 : at + 8]:
                    raise self.packets.damaged("the two lengths of a block differ")
                yield kind, data[at + 8 : at + size - 4]
                at, count = at + size, count + 1
            data = data[at:]
            self.packets.check_count(max(len(self.packets.lengths), count // 2))
        if data:
            self.packets.cut_short()

    def take(self, kind: int, body: bytes) -> None:
        if kind in (_PACKET, _OLD_PACKET):
            layout = "5I" if kind == _PACKET else "H2x4I"
            source, high, low, captured, length = struct.unpack_from(self.order + layout, body)
            position, ticks_per_second, offset = self.clocks[source]
            if 20 + captured > len(body):
                raise self.packets.damaged("a packet is longer than its block")
            mark = ""
            if len(body) > 24 + captured:
                mark = self._packet_options(position, self._options(body, 20 + captured))
            if self._add(position, length, body[20 : 20 + min(captured, HEADERS)], mark):
                self.packets.times.append((high << 32 | low) * SECOND // ticks_per_second + offset)
        elif kind == _SIMPLE_PACKET:
            length = struct.unpack_from(self.order + "I", body)[0]
            self._add(self.clocks[0].position, length, body[4 : 4 + HEADERS], "")
        elif kind == _INTERFACE:
            self._interface(body)
        elif kind == _STATISTICS:
            clock = self.clocks[struct.unpack_from(self.order + "I", body)[0]]
            options = self._options(body, 12)
            self.drops[clock.position] = sum(self._number("Q", options, code) for code in _DROPS)
        elif kind == _SECTION:
            if (major := struct.unpack_from(self.order + "4xH", body)[0]) != 1:
                raise ModelError(f"the capture is of pcapng version {major}, and only 1 is read")
            self.clocks = []

    def _add(self, position: int, length: int, head: bytes, mark: str) -> bool:
        """Return whether the packet is of the direction that is wanted."""
        if not 0 < length <= MAX_RECORD:
            raise self.packets.damaged(f"a packet claims {length:,} bytes")
        if (directions := self.packets.directions).looks:
            cooked, ends = ends_of(self.packets.interfaces[position].link_type, head)
            if not directions.keeps(mark or cooked, ends):
                return False
        self.packets.lengths.append(length)
        self.packets.sources.append(position)
        return True

    def _interface(self, body: bytes) -> None:
        interfaces, options = self.packets.interfaces, self._options(body, 8)
        if len(interfaces) == _MAX_INTERFACES:
            raise ModelError(f"the capture is over the limit of {_MAX_INTERFACES:,} interfaces")
        resolution = options.get(_RESOLUTION, b"\6")[0]
        per_second = 2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution
        offset = self._number("q", options, _OFFSET) * SECOND
        self.clocks.append(_Clock(len(interfaces), per_second, offset))
        checksum = options.get(_CHECKSUM, b"\0")[0]  # Writers give it in bits, or in bytes.
        name = options.get(_NAME, b"")[:200].rstrip(b"\0").decode(errors="replace")
        link = struct.unpack_from(self.order + "H", body)[0]
        interfaces.append(Interface(name, link, checksum // 8 if checksum >= 8 else checksum))

    def _packet_options(self, position: int, options: dict[int, bytes]) -> str:
        """Return the direction that they give, if any."""
        self.dropped_between += self._number("Q", options, _DROPPED)
        if checksum := self._number("I", options, _FLAGS) >> 5 & 0xF:
            interfaces = self.packets.interfaces
            interfaces[position] = interfaces[position]._replace(checksum=checksum)
        return ("", "in", "out", "")[self._number("I", options, _FLAGS) & 3]

    def _options(self, body: bytes, at: int) -> dict[int, bytes]:
        options = {}
        while (at := at + -at % 4) + 4 <= len(body):
            code, size = struct.unpack_from(self.order + "HH", body, at)
            if code == 0:
                break
            options[code] = body[at + 4 : at + 4 + size]
            at += 4 + size
        return options

    def _number(self, layout: str, options: dict[int, bytes], code: int) -> int:
        return int(struct.unpack(self.order + layout, options[code])[0]) if code in options else 0
