"""The sheets of an xlsx workbook as CSV text, so that they go the way of any other table."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import timedelta
from decimal import Decimal
from typing import Any

from pqtail._errors import ModelError
from pqtail._extras import require
from pqtail._files.text.selection import Selection
from pqtail._files.text.sheet import MAX_COLUMNS, Row, units_of
from pqtail._files.text.source import Source
from pqtail._model.checks import brief, suggestion

MEGABYTES = 32  # Both packed and unpacked.
_MAX_ROWS, _MAX_CELLS = 1_048_576, 2_000_000
_SPARE_TAGS, _TAGS_A_CELL = 200_000, 8


def is_zip(head: bytes) -> bool:
    """Say whether a file is a zip archive, as a workbook is."""
    return head.startswith(b"PK\x03\x04")


def chosen_sheet(
    source: Source, selection: Selection, suits: Callable[[str], bool], holding: str
) -> tuple[str, list[str]]:
    """The text of the sheet that is named, or else of the only one that ``suits``; and doubts."""
    sheets, name = _read_sheets(source, selection), selection.sheet
    if name is not None and name not in sheets:
        raise ModelError(f"there is no sheet {brief(name)}. {suggestion(name, sheets)}")
    fitting = [name] if name else [each for each in sheets if suits(sheets[each][0])]
    if len(fitting) > 1:
        raise ModelError(
            f"the sheets {brief(fitting)} each hold {holding}; set sheet, or hide the others"
        )
    text, hidden = sheets[(fitting or list(sheets))[0]]
    doubt = (
        f"{hidden:,} hidden or filtered row{' is' if hidden == 1 else 's are'} left out; set "
        "hidden to 'skip' to confirm that, or to 'keep'"
    )
    return text, [doubt] * bool(hidden and selection.hidden is None)


def _read_sheets(source: Source, selection: Selection) -> dict[str, tuple[str, int]]:
    """By name, each visible or named sheet that holds anything, and its rows that are left out."""
    data = io.BytesIO(source.whole(MEGABYTES))
    stale = _check_archive(data)
    require("openpyxl", extra="xlsx")
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and drawings.
            values, formulas = (
                openpyxl.load_workbook(data, read_only=True, data_only=only, keep_links=False)
                for only in (True, False)
            )
            with closing(values), closing(formulas):
                named = [x for x in values.worksheets if x.title == selection.sheet]
                visible = named or [x for x in values.worksheets if x.sheet_state == "visible"]
                keep = selection.hidden == "keep"
                texts = {x.title: _text(x, formulas[x.title], stale, keep) for x in visible}
    except (ModelError, MemoryError):
        raise
    except Exception as error:  # The library lets through whatever its parsers raise.
        raise ModelError(f"the workbook is damaged: {brief(str(error))}") from None
    if not (filled := {name: found for name, found in texts.items() if found[0].strip()}):
        raise ModelError("the workbook is empty")
    return filled


def _check_archive(data: io.BytesIO) -> bool:
    """Return whether its writer left the formulas for a spreadsheet to compute."""
    import zipfile
    import zlib

    try:
        with zipfile.ZipFile(data) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, OSError, ValueError):
        members = []
    if not any(re.fullmatch(r"xl/workbook\d*\.xml", member.filename) for member in members):
        raise ModelError(
            "the file is an archive, or a workbook that is damaged or not xlsx; unpack it, or "
            "save the sheet as CSV or xlsx"
        )
    if sum(member.file_size for member in members) > MEGABYTES * 10**6:
        raise ModelError(f"the workbook is over the limit of {MEGABYTES} MB, unpacked")
    try:
        with zipfile.ZipFile(data) as archive:
            parts = {x.filename: archive.read(x) for x in members if x.filename.endswith(".xml")}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, OSError, EOFError, ValueError) as error:
        raise ModelError(f"the workbook is damaged: {brief(str(error))}") from None
    # Strings and styles are read whole, and slowly. A real workbook has them for its cells.
    read = (part for name, part in parts.items() if re.search("(?i)strings|styles|workbook", name))
    cells = sum(len(re.findall(rb"</(?:\w+:)?v>", part)) for part in parts.values())
    if sum(part.count(b"<") for part in read) > _SPARE_TAGS + _TAGS_A_CELL * cells:
        raise ModelError(
            "the workbook has far more strings or styles than cells; save the sheet as CSV"
        )
    return any(re.search(rb'<calcPr [^>]*fullCalcOnLoad="(1|true)"', x) for x in parts.values())


def _text(sheet: Any, formulas: Any, stale: bool, keep_hidden: bool) -> tuple[str, int]:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL)
    with sheet._get_source() as file:  # A sheet that is read as a stream tells neither.
        xml = file.read()
    merged, hidden, left_out = _merged_rows(xml), set() if keep_hidden else _hidden_rows(xml), 0
    above: dict[int, tuple[int, str]] = {}
    for number, row in enumerate(_rows(sheet, formulas, stale), 1):
        for column, last in merged.get(number, {}).items():
            above[column] = last, row[column] if column < len(row) else ""
        above = {column: each for column, each in above.items() if number <= each[0]}
        for column, (_, value) in above.items():
            row += [""] * (column + 1 - len(row))
            row[column] = value
        left_out += number in hidden and any(row)
        writer.writerow([] if number in hidden else row)
    return out.getvalue(), left_out


def _rows(sheet: Any, formulas: Any, stale: bool) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Writers state them wrongly, and the rest would be cut off.
    formulas.reset_dimensions()
    count = 0
    for number, (cells, written) in enumerate(zip(sheet.rows, formulas.rows, strict=True), 1):
        count += len(cells)
        if number > _MAX_ROWS or count > _MAX_CELLS:
            raise ModelError(
                f"the sheet {brief(sheet.title)} is over the limit of {_MAX_CELLS:,} cells"
            )
        for cell, source in zip(cells, written, strict=True):
            # A formula that gives empty text has the type of text; one never computed has none.
            # Some writers put a 0 in its place.
            unknown = cell.value is None or (stale and cell.value == 0)
            if source.data_type == "f" and unknown and cell.data_type == "n":
                raise ModelError(
                    f"the formula in {source.coordinate} of the sheet {brief(sheet.title)} has no "
                    "value yet; open the workbook in a spreadsheet and save it"
                )
        row = [_shown(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        yield row


def _hidden_rows(xml: bytes) -> set[int]:
    rows = re.findall(rb'<(?:\w+:)?row (?=[^>]*\bhidden="(?:1|true)")[^>]*?\br="(\d{1,7})"', xml)
    return set(map(int, rows))


def _merged_rows(xml: bytes) -> dict[int, dict[int, int]]:
    """Return the cells that span rows, as ``{first row: {column from 0: last row}}``."""
    from openpyxl.utils import column_index_from_string

    found = re.findall(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"', xml)
    filled = 0
    merged: dict[int, dict[int, int]] = {}
    for letters, first, last in found:
        if (column := column_index_from_string(letters.decode()) - 1) < MAX_COLUMNS:
            merged.setdefault(int(first), {})[column] = int(last)
            filled += max(int(last) - int(first), 0) * (column + 1)
    if filled > _MAX_CELLS:
        raise ModelError(f"the merged cells take the sheet over the limit of {_MAX_CELLS:,} cells")
    return merged


def _shown(cell: Any) -> str:
    """Return a cell in full precision, with any percent sign or unit that its format shows."""
    value = cell.value
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f} s"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else " ".join(str(value).split())
    layout = (cell.number_format or "").partition(";")[0]
    literal = "".join(a or b for a, b in re.findall(r'"([^"]*)"|\\(.)', layout)).strip()
    bare = re.sub(r'"[^"]*"|\\.', "", layout)
    number = Decimal(repr(value)).scaleb(2 * ("%" in bare))
    unit = "%" if "%" in bare else literal if units_of(Row(0, [literal])) else ""
    if unit and (thousands := re.search(r"[0#](,+)(?![0#,])", bare)):  # As in 0.0,,"Mbit/s".
        number = number.scaleb(-3 * len(thousands[1]))
    # A fourth decimal keeps 1.234 from being taken for thousands.
    numeral = re.sub(r"(\.\d{3})$", r"\g<1>0", f"{number:f}")
    return f"{numeral} {unit}".strip()
