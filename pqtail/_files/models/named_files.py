"""The files of measurements that a model names, and the checks between them and the model."""

import os
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

from pqtail._errors import ModelError
from pqtail._files.laws import read_measured
from pqtail._files.reading import FoundLaw, Request
from pqtail._files.text.cells import measure_unit
from pqtail._files.text.decoding import printable
from pqtail._files.text.selection import Selection
from pqtail._files.traces import trace_in
from pqtail._model import Law, Link, Trace, check_number
from pqtail._model.checks import brief
from pqtail._model.ethernet import misframed
from pqtail._model.parts import file_unit
from pqtail._model.scales import read_quantity
from pqtail._model.units import Quantity

_BINARY = 1.1  # A heading's KB may well mean KiB, and its TB differs from TiB by less than this.


class Folder(NamedTuple):
    """That of a model file; and the one, if any, that all the files that it names must lie in."""

    path: str
    root: str | None


def named_file(folder: Folder, key: str, name: object) -> str:
    """The path of a file that the model names under ``key``."""
    if not isinstance(name, str) or "\0" in name:
        raise ModelError(f"{key} must be a path, not {brief(name)}")
    path = os.path.join(folder.path, name.replace("\\", "/"))
    # This comes first, so that the message does not tell what exists outside.
    if folder.root is not None and not PurePath(os.path.realpath(path)).is_relative_to(folder.root):
        raise ModelError(f"{key} is {brief(name)}, which lies outside the root")
    if os.path.exists(path) and not os.path.isfile(path):  # A pipe would block for ever.
        raise ModelError(f"{key} must be an ordinary file, and {brief(name)} is not")
    return path


class NamedFiles:
    """Reads each file once, by a path relative to the model's folder."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._readings: dict[tuple[str, str], FoundLaw] = {}
        self._traces: list[tuple[str, Trace, list[str]]] = []
        self._unconverted: dict[Quantity | None, str] = {}

    def read(self, table: Mapping[str, Any]) -> tuple[Law, str | None]:
        """Return the law that a table names, and its unit if either of them gives one."""
        path = named_file(self._folder, "file", table["file"])
        unit = file_unit(table["unit"]) if "unit" in table else None
        options = {k: table.get(k) for k in ("interpolate", "column", "counts", "cumulative")}
        if "maximum" in table:
            options["maximum"] = check_number("maximum", read_quantity("maximum", table["maximum"]))
        request = Request(**options, kind=unit and unit.kind, selection=Selection.of(table))
        checksum = table.get("checksum")
        if checksum is not None and unit not in (None, measure_unit("B")):
            raise ModelError("checksum applies to lengths in bytes, so unit must be 'B'")
        key = path, repr((request, checksum))
        if key not in self._readings:
            self._readings[key] = read_measured(path, request, checksum)
        reading = self._readings[key]
        stated = measure_unit(reading.unit)
        if unit is None or stated is None:
            if stated:
                self._unconverted[stated] = reading.unit
            return reading.law, table.get("unit", reading.unit if stated else None)
        if unit.kind == stated.kind:
            if reading.mixed:
                return reading.law, reading.unit
            if 1 / _BINARY < unit.value / stated.value < _BINARY:
                return reading.law, table["unit"]
        raise ModelError(
            f"unit is {brief(table['unit'])}, but {brief(table['file'])} gives its values in "
            f"{brief(reading.unit)}; correct one of them, or set column to another"
        )

    def trace(self, table: Mapping[str, Any], sized: bool) -> Trace:
        """Return the trace that a table names."""
        path = named_file(self._folder, "file", table["file"])
        self._traces.append((path, *trace_in(path, table, sized)))
        return self._traces[-1][1]

    def doubts(self, link: Link | None, time_unit: str | None) -> list[str]:
        """Return what to warn of, once the model is built."""
        if time_unit is None and len(self._unconverted) > 1:
            raise ModelError(
                f"the files are in {' and '.join(self._unconverted.values())}, but the model has "
                "no unit to convert them to; set time_unit"
            )
        doubts: list[str] = []
        found = [(path, r.lacks, [*r.doubts]) for (path, _), r in self._readings.items()]
        for path, lacks, own in found + [(p, t._lacks, d) for p, t, d in self._traces]:
            doubts += own
            if doubt := misframed(lacks, link):
                doubts.append(f"{printable(os.path.basename(path))}: {doubt}")
        return list(dict.fromkeys(doubts))
