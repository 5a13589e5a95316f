"""The one place where a file is opened: as a stream of bytes, unpacked if it is in gzip."""

import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pqtail._errors import ModelError

_BLOCK = 1 << 20
_HEAD = 512


class Source:
    """Bytes that are read once, in order, so that a pipe serves as well as a file.

    Attributes
    ----------
    head
        The first bytes, by which a binary form is recognised. `read` returns them too.
    size
        The number of bytes, or 0 if it is not known before reading.
    """

    def __init__(self, read: Callable[[int], bytes], size: int = 0) -> None:
        self._read, self._held, self.size = read, b"", size
        self.head = self._held = self.read(_HEAD)

    def read(self, count: int = _BLOCK) -> bytes:
        """Return the next ``count`` bytes, or fewer at the end."""
        held, self._held = self._held[:count], self._held[count:]
        try:
            return held + self._read(count - len(held))
        except EOFError:
            raise ModelError("the gzip file is cut short") from None
        except (OSError, zlib.error) as error:
            raise _unreadable(error) from None

    def whole(self, megabytes: int) -> bytearray:
        """Return all the bytes, and stop as soon as they pass the limit."""
        limit, data = megabytes * 10**6, bytearray()
        while max(self.size, len(data)) <= limit:
            if not (block := self.read()):
                return data
            data += block
        unpacked = "" if self.size else ", as read or unpacked"
        raise ModelError(f"the file is over the limit of {megabytes} MB{unpacked}")


@contextmanager
def open_source(path: str) -> Iterator[Source]:
    """Open a file for reading."""
    if os.path.isdir(path):
        raise ModelError("this is a folder, not a file")
    try:
        file = open(path, "rb")  # noqa: SIM115  (an error of the caller's is not one of opening)
    except (OSError, ValueError) as error:
        raise _unreadable(error) from None
    with file:
        source = Source(file.read, os.fstat(file.fileno()).st_size)
        if source.head.startswith(b"\x1f\x8b"):
            import gzip

            source = Source(gzip.GzipFile(fileobj=source, mode="rb").read)  # type: ignore[call-overload]
        yield source


def _unreadable(error: Exception) -> ModelError:
    return ModelError(f"cannot read the file: {getattr(error, 'strerror', None) or error}")
