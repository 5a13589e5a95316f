"""Model files: TOML, JSON, and class tables in CSV."""

import os
import re
from collections.abc import Mapping
from typing import Any

from pqtail._errors import ModelError
from pqtail._files.class_tables import read_class_table
from pqtail._files.distributions import read_distribution
from pqtail._files.documents import parse_document
from pqtail._files.text import FilePath, path_text, printable, read_text
from pqtail._model import Law, Model, Scheduler
from pqtail._model.checks import brief, check_items
from pqtail._model.description import build_model
from pqtail._model.parts import ReadFile, located
from pqtail._model.scales import read_quantity

# JSON has more room, because a saved model holds its samples.
MODEL_MEGABYTES, JSON_MEGABYTES = 16, 256


def load_model(
    path: FilePath,
    *,
    link: str | None = None,
    overhead: str | None = None,
    min_frame: str | None = None,
    time_unit: str | None = None,
    scheduler: Scheduler | Mapping[str, Any] | str | None = None,
    encoding: str | None = None,
) -> Model:
    """Read a model from a TOML or JSON file, or from a CSV table with a row per class.

    The first class has the highest priority. The keywords supply what a class table cannot
    hold, and override a model file. The model's ``notes`` say what the reader assumed.

    Parameters
    ----------
    path
        The file. Files that it names are looked for relative to its folder.
    link
        The bit rate, such as ``"10 Gbit/s"``.
    overhead, min_frame
        The link's framing; for Ethernet, ``"20 B"`` and ``"64 B"``.
    time_unit
        The unit of the results, such as ``"us"``.
    scheduler
        ``"strict"``, ``"preemptive"``, ``"drr"``, ``"wfq"`` or ``"wrr"``, with any quanta or
        weights from the file; or a scheduler object, whose quanta are in bytes on a link.
    encoding
        The code page of a file that is neither Unicode nor Windows-1252, such as ``"cp1251"``.

    Raises
    ------
    ModelError
        If the file is unreadable, invalid or ambiguous. The message says where and why.
    """
    name = path_text(path)
    suffix = os.path.splitext(name)[1].casefold()
    with located(printable(name)):
        text = read_text(name, JSON_MEGABYTES if suffix == ".json" else MODEL_MEGABYTES, encoding)
        form = _form(suffix, text.content)
        places: list[str] = []
        if form == "CSV":
            data, places = read_class_table(text.content, scheduler, on_link=link is not None)
        else:
            data = parse_document(text.content, form)
            if scheduler is not None:
                data["scheduler"] = _overriding(scheduler, data.get("scheduler"))
        terms = {"link": link, "overhead": overhead, "min_frame": min_frame}
        data |= {key: value for key, value in terms.items() if value is not None}
        reader = _reader(os.path.dirname(name))
        if text.guessed:
            _check_names(data, text.content)
        return build_model(data, time_unit=time_unit, read_file=reader, places=places)


def _check_names(data: dict[str, Any], text: str) -> None:
    """Refuse names that a wrong guess at the encoding has garbled, and note any it might have."""
    classes = data["class"] if isinstance(data.get("class"), list) else []
    for name in (str(spec.get("name")) for spec in classes if isinstance(spec, dict)):
        if name.isascii():
            continue
        # Western European names have no long runs of accented letters, and no symbols in words.
        if re.search(r"[^\0-\x7f]{3}|\ufffd|[^\0-\x7f][^\0-\x7f\w]|^[^\0-\x7f]{2}$", name):
            line = text.count("\n", 0, max(text.find(name), 0)) + 1
            raise ModelError(
                f"line {line}: the name {brief(name)} is in an unknown code page; save the file "
                "as UTF-8, or set encoding, for instance to 'cp1251', 'gbk' or 'cp932'"
            )
        note = "The file is not valid UTF-8; if names look wrong, set its encoding."
        data["notes"] = [*check_items("notes", data.get("notes", ())), note]


def _form(suffix: str, text: str) -> str:
    known = {".toml": "TOML", ".json": "JSON", ".csv": "CSV", ".tsv": "CSV"}
    if suffix in known:
        return known[suffix]
    if re.match(r"\s*\{", text):
        return "JSON"
    return "TOML" if re.search(r"(?m)^[ \t]*+(\[\[|class[ \t]*=)", text) else "CSV"


def _overriding(given: object, written: object) -> object:
    """A scheduler's name alone takes its quanta or weights from the file."""
    if isinstance(given, str) and isinstance(written, dict):
        key = {"drr": "quanta", "wfq": "weights", "wrr": "weights"}.get(given.casefold())
        if key in written:
            return written | {"kind": given}
    return given


def _reader(folder: str) -> ReadFile:
    """Return a reader of the files that a model names, which reads each of them once."""
    laws: dict[str, Law] = {}

    def read(table: Mapping[str, Any]) -> Law:
        if not isinstance(table["file"], str):
            raise ModelError(f"file must be a path, not {brief(table['file'])}")
        path = os.path.join(folder, table["file"].replace("\\", "/"))
        if os.path.exists(path) and not os.path.isfile(path):  # A pipe would block for ever.
            raise ModelError(f"file must be an ordinary file, and {brief(table['file'])} is not")
        options = {key: table[key] for key in ("interpolate", "column") if key in table}
        if "maximum" in table:
            options["maximum"] = read_quantity("maximum", table["maximum"])
        key = repr((path, options))
        if key not in laws:
            laws[key] = read_distribution(path, **options)
        return laws[key]

    return read
