"""The one place where a file is written: whole, or not at all."""

import os
import stat
from contextlib import suppress


def write_whole(path: str | os.PathLike[str], data: bytes) -> None:
    """A failure leaves the old file as it was. A link is followed, and a pipe is written to."""
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as stream:
            stream.write(data)
        return
    target = os.path.realpath(os.fspath(path))
    draft = os.path.join(os.path.dirname(target), f".pqtail-{os.urandom(8).hex()}")
    try:
        if existed := os.path.exists(target):
            open(target, "ab").close()  # A file that may not be written is not replaced either.
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if existed:
            os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
        os.replace(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            os.remove(draft)
