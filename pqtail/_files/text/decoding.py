"""The one place where a file becomes text: its size limit, its encoding and its line ends."""

import codecs
import os
import re
import unicodedata
from typing import NamedTuple, TypeAlias

from pqtail._errors import ModelError
from pqtail._files.text.source import Source, open_source
from pqtail._model.checks import brief

FilePath: TypeAlias = str | os.PathLike[str]

DATA_MEGABYTES, TRACE_MEGABYTES = 128, 512

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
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
    with open_source(path) as source:
        return text_of(source, megabytes, encoding)


def text_of(source: Source, megabytes: int, encoding: str | None = None) -> Text:
    """Like `read_text`, for a file that is open."""
    data = source.whole(megabytes)
    # One emoji makes Python hold every character of the text in four bytes.
    if 2 * len(data) > megabytes * 10**6 and re.search(rb"[\xf0-\xf4][\x80-\xbf]{3}", data):
        raise ModelError(
            f"the file is over the limit of {megabytes // 2} MB for text with emoji or other "
            "characters beyond U+FFFF"
        )
    content, guessed = _decode(data, encoding)
    del data
    # DOS programs end a file with Ctrl-Z; joined files carry byte-order marks in the middle.
    content = content.replace("\ufeff", "").rstrip("\x1a\0")
    if not content.isascii():
        content = unicodedata.normalize("NFC", content)
    if "\0" in content:
        raise ModelError("the file is binary, not text")
    if not content or content.isspace():
        raise ModelError("the file is empty")
    for end in ("\r\r\n", "\r\n", "\r"):
        content = content.replace(end, "\n")
    return Text(content, guessed)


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
    except ValueError as error:
        if encoding is not None:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise ModelError(f"line {line} is not valid {encoding}") from None
    mostly = data.decode("utf-8", errors="replace")
    foreign = len(mostly) - len(mostly.encode("ascii", errors="ignore"))
    if foreign > 2 * mostly.count("\ufffd"):
        return mostly, True  # UTF-8 with a stray byte.
    # Digits and unit symbols are the same in the legacy code pages, so only names are at stake.
    return data.decode("cp1252", errors="replace"), True
