"""Excel workbooks."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from jaxcensor.data.reader.formats import other_zip
from jaxcensor.data.reader.grid import HEAD, Row, build, filled, find_header, score
from jaxcensor.data.reader.table import Options, RawTable, check_size, listed, option
from jaxcensor.data.spelling import fold
from jaxcensor.errors import DataError, unknown

# Merged cells, and formulas saved without a value, read as empty, which would mean "censored".
_HIDES_VALUES = re.compile(rb"<(?:\w+:)?mergeCell |</f>(?!<v>[^<])")


def workbook_table(name: str, content: bytes, options: Options) -> RawTable:
    """The table on the one sheet that has one, or on the sheet that the options name."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise other_zip(name, archive.namelist())
        check_size(f"{name}, unpacked", size=sum(part.file_size for part in archive.infolist()))
        parts = (part for part in archive.namelist() if part.startswith("xl/worksheets/"))
        careful = any(_HIDES_VALUES.search(archive.read(part)) for part in parts)
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions that it cannot keep, none of which is a value.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=not careful, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if not careful:
            for sheet in sheets.values():
                sheet.reset_dimensions()
        title = _choose(name, sheets, options)
        if careful:
            _reveal(name, sheets[title], openpyxl.load_workbook(io.BytesIO(content))[title])
        rows = list(_rows(sheets[title]))
    width = max((len(cells) for _, cells in rows), default=0)
    check_size(name, rows=len(rows), columns=width)
    rows = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    table = RawTable(f"{name}, sheet {title!r}", [], [], line_word="row")
    return build(table, rows[: HEAD + (options.header or 0)], rows, options)


def _choose(name: str, sheets: dict[str, Any], options: Options) -> str:
    if options.sheet is not None:
        for title in sheets:
            if fold(title) == fold(options.sheet):
                return title
        raise DataError(f"{name}: {unknown('sheet', options.sheet, sheets)}")
    heads = {title: list(islice(_rows(sheet), HEAD)) for title, sheet in sheets.items()}
    used = [title for title, head in heads.items() if any(filled(cells) for _, cells in head)]
    tables = [title for title in used if score(find_header(heads[title], options)[1], options) >= 1] or used
    if len(tables) > 1:
        raise DataError(
            f"{name}: the data could be on any of the sheets {listed(tables)}. "
            f"Choose one, as in {option('sheet', tables[0])}."
        )
    return (tables or list(sheets))[0]


def _reveal(name: str, sheet: Any, formulas: Any) -> None:
    """Repeat a merged value in the cells it covers, and show a formula that has no saved value."""
    check_size(name, rows=sheet.max_row, columns=sheet.max_column)
    for merged in list(sheet.merged_cells.ranges):
        value = sheet.cell(merged.min_row, merged.min_col).value
        sheet.unmerge_cells(merged.coord)
        for row, column in merged.cells:
            # Text merged across columns is a title.
            if column == merged.min_col or not isinstance(value, str):
                sheet.cell(row, column).value = value
    for cells in formulas.iter_rows():
        for formula in cells:
            if formula.data_type == "f":
                cell = sheet[formula.coordinate]
                if cell.value is None and cell.data_type == "n":
                    cell.value = "a formula with no saved value"


def _rows(sheet: Any) -> Iterator[Row]:
    for line, values in enumerate(sheet.iter_rows(min_row=1, values_only=True), 1):
        cells = [_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        yield line, cells


def _cell(value: Any) -> float | str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
