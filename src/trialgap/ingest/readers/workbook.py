"""Excel and OpenDocument workbooks."""

import zlib
from typing import BinaryIO
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

from python_calamine import CalamineError, CalamineWorkbook

from trialgap.core.errors import ConfigError, DataError, listing
from trialgap.core.labels import find_label
from trialgap.ingest.readers.header import ROWS_SEARCHED, find_header
from trialgap.ingest.readers.packed import require_unpacked_size
from trialgap.ingest.readers.raw import RawTable, collect_rows, plain
from trialgap.ingest.readers.request import Request
from trialgap.ingest.readers.xlsx_faults import faulty_cells


def read_workbook(file: BinaryIO, request: Request) -> RawTable:
    source, settings, wanted = request.source, request.settings, request.wanted
    try:
        require_unpacked_size(file, source)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if settings.sheet:
            names = [names[find_label(settings.sheet, names, kind="sheet", key="`sheet`")]]
        faults = faulty_cells(file, names)
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names
        }
    except (CalamineError, BadZipFile, ParseError, zlib.error) as error:
        raise DataError(
            f"{source} cannot be read as a workbook ({error}). Save it again, without a password."
        ) from None
    headers = {name: find_header(rows[:ROWS_SEARCHED], wanted) for name, rows in sheets.items()}
    hits = {name: header[0] for name, header in headers.items() if header[1] > 1}
    best = [name for name in hits if hits[name] == max(hits.values())]
    if not best:
        raise DataError(f"{source} has no sheet with a row of column names.")
    if len(best) > 1:
        raise ConfigError(f"{source}: the data could be on any of {listing(best)}. Set `sheet`.")
    start = headers[best[0]][2]
    rows = sheets[best[0]]
    for (row, column), text in faults.get(best[0], {}).items():
        if column < len(rows[0]):
            rows.extend([""] * len(rows[0]) for _ in range(row + 1 - len(rows)))
            rows[row][column] = text
    header, *body = rows[start:]
    filled = ((i, row) for i, row in enumerate(body, start + 2) if any(cell != "" for cell in row))
    return RawTable(source, *collect_rows(header, filled, request, plain))
