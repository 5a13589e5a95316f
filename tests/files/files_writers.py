"""Writers of small binary files, for the tests of their readers."""

import io
import struct

START = 1_700_000_000 * 10**9


def pcap(lengths, times=None, *, order="<", nano=True, link=1, snap=40):
    """``times`` are nanoseconds after START."""
    magic = 0xA1B23C4D if nano else 0xA1B2C3D4
    parts = [struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, snap, link)]
    for length, time in zip(lengths, times or range(len(lengths)), strict=True):
        seconds, rest = divmod(START + time, 10**9)
        kept = min(length, snap)
        parts.append(
            struct.pack(f"{order}4I", seconds, rest if nano else rest // 1000, kept, length)
        )
        parts.append(bytes(kept))
    return b"".join(parts)


class Pcapng:
    """Each method returns one block."""

    def __init__(self, order="<"):
        self.order = order

    def block(self, kind, body, options=()):
        body += bytes(-len(body) % 4)
        for code, value in options:
            body += self.pack("HH", code, len(value)) + value + bytes(-len(value) % 4)
        size = self.pack("I", len(body) + 12)
        return self.pack("I", kind) + size + body + size

    def pack(self, layout, *values):
        return struct.pack(self.order + layout, *values)

    def section(self):
        return self.block(0x0A0D0D0A, self.pack("IHHq", 0x1A2B3C4D, 1, 0, -1))

    def interface(self, *options):
        return self.block(1, self.pack("HHI", 1, 0, 0), options)

    def packet(self, length, ticks, interface=0, options=()):
        head = self.pack("5I", interface, ticks >> 32, ticks & 0xFFFFFFFF, 13, length)
        return self.block(6, head + bytes(13), options)


def workbook(edit=None, **sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book.worksheets[-1])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
