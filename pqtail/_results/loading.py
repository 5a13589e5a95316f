"""Reading back a result that ``to_json`` or ``--json`` saved."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from pqtail._errors import ModelError
from pqtail._model import model_from_dict
from pqtail._results.base import FORMAT, Result
from pqtail._results.codec import Decoder

MAX_BYTES = 1 << 30


def load_results(source: str | os.PathLike[str]) -> Any:
    """Load a result that ``to_json`` or the command line's ``--json`` saved.

    Args:
        source: The path of the file, or the JSON text itself.

    Returns:
        An object of the class that was saved, equal to the original.

    Raises:
        ModelError: The file cannot be read, is not a pqtail result, or is of a newer format.
    """
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"source must be a path or JSON text, not {type(source).__name__}")
    is_text = isinstance(source, str) and source.lstrip("\ufeff \t\r\n").startswith("{")
    is_text = is_text and not os.path.exists(source)
    name = "the JSON text" if is_text else os.fspath(source)
    try:
        return _from_document(json.loads(str(source).lstrip("\ufeff") if is_text else _read(name)))
    except OSError as error:
        raise ModelError(f"{name}: {error.strerror or error}") from error
    except json.JSONDecodeError as error:
        raise ModelError(f"{name}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ModelError(f"{name}, line {line}: not Unicode text; save it as UTF-8") from None
    except RecursionError:
        raise ModelError(f"{name}: nested too deeply to be a pqtail result") from None
    except (ValueError, OverflowError) as error:
        raise ModelError(f"{name}: {error}") from None


def _read(path: str) -> bytearray:
    """The file's bytes, from which ``json`` tells UTF-8, UTF-16 and UTF-32 apart."""
    data = bytearray()
    with open(path, "rb") as file:
        while block := file.read(1 << 20):
            data += block
            if max(len(data), os.fstat(file.fileno()).st_size) > MAX_BYTES:
                raise ModelError(f"larger than the limit of {MAX_BYTES >> 30} GiB")
    return data


def _kinds(base: type[Result]) -> Iterator[type[Result]]:
    for kind in base.__subclasses__():
        if "_kind" in vars(kind) and kind.__module__.startswith("pqtail."):
            yield kind
        yield from _kinds(kind)


def _from_document(document: Any) -> Any:
    if not isinstance(document, dict):
        raise ModelError("not a pqtail result: it is no JSON object")
    version = document.get("format", FORMAT)
    if isinstance(version, bool) or version != FORMAT:
        raise ModelError(f"format is {version!r}, but this version of pqtail reads format {FORMAT}")
    for key in ("format", "kind", "model", "results"):
        if key not in document:
            raise ModelError(f"not a pqtail result: {key} is missing")
    import_module("pqtail._planning")  # defines more kinds of result
    kinds = {kind._kind: kind for kind in _kinds(Result)}  # type: ignore[type-abstract]
    kind = kinds.get(str(document["kind"]))
    if kind is None:
        raise ModelError(f"kind is {document['kind']!r}, not one of {', '.join(sorted(kinds))}")
    decoder = Decoder(model_from_dict(document.pop("model")))
    results = document["results"]
    if kind._items is not None:
        return decoder.record(document, kind, "", keys={kind._items: "results"})
    if not isinstance(results, list) or len(results) != 1:
        raise ModelError("results must be a list of one item")
    return decoder.record(results[0], kind, "results[0]")
