"""The sheets of an xlsx workbook as CSV text, so that they go the way of any other table."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from typing import Any

from pqtail._errors import ModelError
from pqtail._extras import require
from pqtail._files.text.sheet import MAX_COLUMNS, Row, units_of
from pqtail._files.text.source import Source
from pqtail._model.checks import brief

MEGABYTES = 32  # Both packed and unpacked.
_MAX_ROWS, _MAX_CELLS = 1_048_576, 2_000_000


def is_zip(head: bytes) -> bool:
    """Say whether a file is a zip archive, as a workbook is."""
    return head.startswith(b"PK\x03\x04")


def read_sheets(source: Source) -> dict[str, str]:
    """Return the text of each visible sheet that holds anything, by its name."""
    data = io.BytesIO(source.whole(MEGABYTES))
    _check_archive(data)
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
                visible = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
                texts = {x.title: _text(x, formulas[x.title]) for x in visible}
    except (ModelError, MemoryError):
        raise
    except Exception as error:  # The library lets through whatever its parsers raise.
        raise ModelError(f"the workbook is damaged: {brief(str(error))}") from None
    if not (filled := {name: text for name, text in texts.items() if text.strip()}):
        raise ModelError("the workbook is empty")
    return filled


def _check_archive(data: io.BytesIO) -> None:
    import zipfile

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


def _text(sheet: Any, formulas: Any) -> str:
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_ALL)
    merged = _merged_rows(sheet)
    above: dict[int, tuple[int, str]] = {}
    for number, row in enumerate(_rows(sheet, formulas), 1):
        for column, last in merged.get(number, {}).items():
            above[column] = last, row[column] if column < len(row) else ""
        for column, (last, value) in above.items():
            if number <= last:
                row += [""] * (column + 1 - len(row))
                row[column] = value
        writer.writerow(row)
    return out.getvalue()


def _rows(sheet: Any, formulas: Any) -> Iterator[list[str]]:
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
            if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                raise ModelError(
                    f"the formula in {source.coordinate} of the sheet {brief(sheet.title)} has no "
                    "value yet; open the workbook in a spreadsheet and save it"
                )
        row = [_shown(cell) for cell in cells]
        while row and not row[-1]:
            row.pop()
        yield row


def _merged_rows(sheet: Any) -> dict[int, dict[int, int]]:
    """Return the cells that span rows, as ``{first row: {column from 0: last row}}``."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as file:  # A sheet that is read as a stream does not list them.
        found = re.findall(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"', file.read())
    merged: dict[int, dict[int, int]] = {}
    for letters, first, last in found:
        if (column := column_index_from_string(letters.decode()) - 1) < MAX_COLUMNS:
            merged.setdefault(int(first), {})[column] = int(last)
    return merged


def _shown(cell: Any) -> str:
    """Return a cell in full precision, with any percent sign or unit that its format shows."""
    value = cell.value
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
