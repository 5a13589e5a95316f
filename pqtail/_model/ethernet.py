"""Ethernet's framing, for lengths that lack some bytes of the frame, as captured ones do."""

from pqtail._model.classes import Link

# The preamble and gap, and the shortest frame, for lengths that include the checksum.
_OVERHEAD, _MIN_FRAME = 20, 64
CHECKSUM = 4


def framing_advice(lacks: int) -> str:
    """Return the sentence that says which framing suits captured lengths."""
    framing = f"overhead '{_OVERHEAD + lacks} B' and min_frame '{_MIN_FRAME - lacks} B'"
    if lacks == 0:
        return f"the lengths include Ethernet's checksum, so the link needs {framing}"
    return (
        f"captured lengths usually lack Ethernet's checksum, so the link needs {framing}; or set "
        "checksum to 'add', or to 'included' if they have it, and use '20 B' and '64 B'"
    )


def misframed(lacks: int | None, link: Link | None) -> str | None:
    """Say so if a link has Ethernet's framing for another kind of length than this."""
    if lacks is None or link is None or link.overhead not in (_OVERHEAD, _OVERHEAD + CHECKSUM):
        return None
    if link.overhead == _OVERHEAD + lacks and link.min_frame in (0, _MIN_FRAME - lacks):
        return None
    return (
        f"the link has overhead {link.overhead:g} B and min_frame {link.min_frame:g} B, but "
        f"{framing_advice(lacks)}."
    )
