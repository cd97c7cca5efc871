"""The cells of an xlsx workbook as text."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from typing import Any

from ephyslake.store.errors import InputError, warn
from ephyslake.store.files.tables.decoding import MAX_BYTES
from ephyslake.store.files.tables.layout import Row, extent

MAX_CELLS = 20_000_000


def workbook_sheets(data: bytes, name: str) -> dict[str, list[Row]]:
    """The rows of each visible sheet that holds any. A formula gives its saved value."""
    import openpyxl

    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise InputError(f"{name}: unpacks to more than {MAX_BYTES >> 20} MB; save the table as CSV")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            sheets = {s.title: _rows(s, name) for s in book.worksheets if s.sheet_state == "visible"}
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails anywhere in zipfile, the XML parser or openpyxl.
        raise InputError(f"{name}: is not a readable xlsx workbook; save it again as xlsx or CSV") from error
    return {title: rows for title, rows in sheets.items() if rows}


def _rows(sheet: Any, name: str) -> list[Row]:
    sheet.reset_dimensions()
    rows, seen = [], 0
    for line, raw in enumerate(sheet.iter_rows(), 1):
        seen += len(raw) + 1
        if seen > MAX_CELLS:
            raise InputError(f"{name}: has more than {MAX_CELLS} cells; save the table as CSV")
        cells = [_text(cell) for cell in raw]
        if any(cell.data_type == "e" and cell.value != "#N/A" for cell in raw):
            warn(f"{name}: some cells hold spreadsheet errors such as #REF!; check its formulas")
        if any(cells):
            rows.append(Row(line, cells))
    width = max((extent(row.cells) for row in rows), default=0)
    if width * len(rows) > MAX_CELLS:
        raise InputError(f"{name}: has more than {MAX_CELLS} cells; save the table as CSV")
    return [Row(line, (cells + [""] * width)[:width]) for line, cells in rows]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer() and abs(value) < 1e15):
        padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return unicodedata.normalize("NFC", str(value)).strip()
