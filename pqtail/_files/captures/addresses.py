"""Where a captured packet came from and went to, by its headers."""

from functools import lru_cache

from pqtail._files.text.directions import Ends

#: So many of a packet's first bytes hold all that is read.
HEADERS = 72
_TAGS = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
_IP = (b"\x08\x00", b"\x86\xdd")
#: By link type, where the IP header starts; and of Linux's cooked ones, where the packet's type is.
_STARTS = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}
_TYPES, _OUTGOING = {113: 1, 276: 10}, 4


def ends_of(link_type: int, head: bytes) -> tuple[str, list[Ends]]:
    """Its direction, if that is marked, and its addresses."""
    mark, ends, start = "", [], _STARTS.get(link_type, len(head))
    if link_type == 1 and len(head) >= 14:
        ends.append((head[6:12].hex(":"), head[:6].hex(":")))
        start = 12
        while head[start : start + 2] in _TAGS:
            start += 4
        start = start + 2 if head[start : start + 2] in _IP else len(head)
    elif link_type in _TYPES and len(head) > _TYPES[link_type]:
        mark = "out" if head[_TYPES[link_type]] == _OUTGOING else "in"
    packet = head[start:]
    first, size = {4: (12, 4), 6: (8, 16)}.get(packet[0] >> 4 if packet else 0, (0, 0))
    if size and len(packet) >= first + 2 * size:
        middle = first + size
        ends.append((_text(packet[first:middle]), _text(packet[middle : middle + size])))
    return mark, ends


@lru_cache(maxsize=4096)
def _text(address: bytes) -> str:
    import ipaddress

    return str(ipaddress.ip_address(address))
