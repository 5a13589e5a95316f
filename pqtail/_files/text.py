"""The one place where a file becomes text: its size limit, its encoding and its line ends."""

import codecs
import os
import re
import stat
import unicodedata
from typing import NamedTuple, TypeAlias

from pqtail._errors import ModelError
from pqtail._model.checks import brief

FilePath: TypeAlias = str | os.PathLike[str]

DATA_MEGABYTES = 128

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = (
    ((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), "a workbook or an archive; save the sheet as CSV"),
    ((b"\x1f\x8b",), "compressed; unpack it first"),
    (
        (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\x4d\x3c\xb2\xa1", b"\n\r\r\n"),
        "a binary capture; export its packet list as CSV",
    ),
)


class Text(NamedTuple):
    """A file's content with plain line feeds, and whether its encoding had to be guessed."""

    content: str
    guessed: bool


def path_text(path: object) -> str:
    """Return a path as a string."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"path must be the name of a file, not {brief(path)}")
    return os.fsdecode(path)


def printable(text: str) -> str:
    """Escape what a terminal would act on, for a name that goes into a message."""
    return text if text.isprintable() else repr(text)[1:-1]


def read_text(path: str, megabytes: int, encoding: str | None = None) -> Text:
    """Read a file of at most ``megabytes``, in ``encoding`` or else the one that it shows."""
    limit = megabytes * 10**6
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise ModelError("this is a folder, not a file")
        data = bytearray()
        if status.st_size <= limit:
            with open(path, "rb") as file:  # A pipe has no size, so count while reading.
                while len(data) <= limit and (block := file.read(1 << 20)):
                    data += block
    except ModelError:
        raise
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read the file: {getattr(error, 'strerror', error)}") from None
    if max(status.st_size, len(data)) > limit:
        raise ModelError(f"the file is over the limit of {megabytes} MB")
    for starts, kind in _BINARY:
        if data.startswith(starts):
            raise ModelError(f"the file is {kind}")
    content, guessed = _decode(data, encoding)
    # DOS programs end a file with Ctrl-Z; joined files carry byte-order marks in the middle.
    content = content.replace("\ufeff", "").rstrip("\x1a\0")
    if not content.isascii():
        content = unicodedata.normalize("NFC", content)
    if "\0" in content:
        raise ModelError("the file is binary, not text")
    if not content or content.isspace():
        raise ModelError("the file is empty")
    return Text(re.sub("\r\r?\n|\r", "\n", content), guessed)


def _decode(data: bytearray, encoding: str | None) -> tuple[str, bool]:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None:
        even, odd = data[0:400:2], data[1:400:2]
        if odd.count(0) > len(odd) / 2:
            encoding = "utf-16-le"
        elif even.count(0) > len(even) / 2:
            encoding = "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), False
    except (LookupError, TypeError):
        raise ModelError(f"unknown encoding {brief(encoding)}") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            line = data.count(b"\n", 0, error.start) + 1
            raise ModelError(f"line {line} is not valid {encoding}") from None
    mostly = data.decode("utf-8", errors="replace")
    if len(re.sub("[\0-\x7f\ufffd]+", "", mostly)) > mostly.count("\ufffd"):
        return mostly, True  # UTF-8 with a stray byte.
    # Digits and unit symbols are the same in the legacy code pages, so only names are at stake.
    return data.decode("cp1252", errors="replace"), True
