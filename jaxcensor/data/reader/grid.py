"""From rows of cells, in a text file or a sheet, to a table: find the header and skip what is no data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from jaxcensor.data.reader import numerals
from jaxcensor.data.reader.meaning.names import UNITS, usual_role
from jaxcensor.data.reader.table import MAX_COLUMNS, Options, RawTable, check_size, listed, option, shown
from jaxcensor.data.spelling import fold
from jaxcensor.errors import DataError

Row = tuple[int, list[Any]]
"""A line number and its cells."""

# The header is looked for in this many lines.
HEAD = 200

# Rows held as Python objects at a time.
_CHUNK = 4096
_DATUM = re.compile(r"[(\[<>≤≥=+\- ]*[.,]?\d[\d.,;:/eE+\-* ]*(?:∞|inf)?[)\]]?", re.IGNORECASE)
_UNIT = re.compile(r"[-–—:]*|[(\[][^\d]*[)\]]")
_TOTAL = re.compile(r"(?:grand |sub)?(?:totals?|sum):?")


def filled(cells: Sequence[Any]) -> list[Any]:
    """The cells that are not blank."""
    return [cell for cell in cells if not isinstance(cell, str) or cell.strip()]


def score(cells: Sequence[Any], options: Options) -> float:
    """How much a row looks like the header: the roles it names, less for holding numbers."""
    given = {fold(name) for name in options.named.values()}
    names = [cell for cell in filled(cells) if isinstance(cell, str)]
    roles = {fold(name) if fold(name) in given else usual_role(name)[0] for name in names} - {None}
    return len(roles) / (4 if any(map(_is_datum, filled(cells))) else 1)


def find_header(head: Sequence[Row], options: Options) -> Row:
    """The row that names the columns or, if none does, the first one as wide as most."""
    rows = [row for row in head if filled(row[1])]
    if options.header is not None:
        return next((row for row in rows if row[0] >= options.header), (options.header, []))
    if not rows:
        return 0, []
    best = max(rows, key=lambda row: (score(row[1], options), len(filled(row[1]))))
    if score(best[1], options) >= 1:
        return best
    usual = Counter(len(filled(cells)) for _, cells in rows).most_common(1)[0][0]
    return next(row for row in rows if len(filled(row[1])) + _heads_row_names(row[1]) >= usual)


def _heads_row_names(cells: list[Any]) -> bool:
    """R and pandas leave the heading of their row names empty."""
    return len(filled(cells)) > 1 and not filled(cells[:1]) and not any(map(_is_datum, filled(cells)))


def build(table: RawTable, head: Sequence[Row], rows: Iterable[Row], options: Options) -> RawTable:
    """Fill an empty table from `rows`, of which `head` are the first."""
    if options.header is None and (times := _printed_list(head)):
        head = rows = times
    start, cells = find_header(head, options)
    if not cells or (options.header and start != options.header):
        if options.header:
            raise table.error(f"{table.line_word} {options.header} is blank. Check {option('header')}.")
        raise table.error("there is nothing in it. Was it saved?")
    if options.header is None:
        _check_title(table, [row for row in head if row[0] < start], cells)
    bare = options.header == 0 or (options.header is None and _is_bare(table, start, cells))
    table.names = [str(j + 1) if bare else _label(cell) for j, cell in enumerate(cells)]
    check_size(table.name, columns=len(cells))
    if above := [line for line, cells in head if line < start and filled(cells)]:
        table.note(f"skipped above the header: {_lines(table, above)}")
    _collect(table, (row for row in rows if row[0] >= start + (not bare)), units=not bare)
    _refuse_total(table)
    return table


def _is_datum(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_DATUM.fullmatch(cell.strip()[:100]))


def _printed_list(head: Sequence[Row]) -> list[Row] | None:
    """One row for each time in a line such as: 1, 4, 31*, (8, 12]. The marks show that it is no table."""
    used = [(line, filled(cells)) for line, cells in head if filled(cells)]
    if len(used) != 1 or not all(map(_is_datum, used[0][1])):
        return None
    line, cells = used[0]
    marked = any(re.search(r"[*(<>]|\+$", str(cell)) for cell in cells)
    whole_file = len(head) < HEAD // 2 and len(cells) <= MAX_COLUMNS
    return [(line, [cell]) for cell in cells] if marked and whole_file and len(cells) > 2 else None


def _label(cell: Any) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else shown(cell)


def _lines(table: RawTable, lines: list[int]) -> str:
    return f"{table.line_word}{'s' * (len(lines) > 1)} {listed(lines, 5)}"


def _check_title(table: RawTable, above: Sequence[Row], header: list[Any]) -> None:
    for line, cells in above:
        data = sum(map(_is_datum, filled(cells)))
        if data >= min(2, len(filled(header))) and 2 * data > len(filled(header)):
            raise DataError(
                f"{table.name}, {table.line_word} {line}: this looks like data, but the column names seem "
                f"to come later. Keep one table to a file, or give their line with {option('header')}."
            )


def _is_bare(table: RawTable, line: int, cells: list[Any]) -> bool:
    """Whether this is one column of times without a name. Several such columns are refused."""
    if not all(map(_is_datum, filled(cells))):
        return False
    if len(filled(cells)) > 1:
        raise DataError(
            f"{table.name}, {table.line_word} {line}: there are no column names. Add a header such as "
            f"lower,upper or time,event, or give {option('header', 0)} and name the columns by number, "
            f"as in {option('time', '1')} and {option('event', '2')}."
        )
    table.note("no header")
    return True


def _is_units(cells: list[Any]) -> bool:
    return all(isinstance(cell, str) and (_UNIT.fullmatch(cell.strip()) or fold(cell) in UNITS) for cell in cells)


def _collect(table: RawTable, rows: Iterable[Row], units: bool) -> None:
    text = table.line_word == "line"
    width = len(table.names)
    parts: list[np.ndarray] = []
    chunk: list[list[Any]] = []
    lines: list[int] = []
    blank: list[int] = []

    def flush() -> None:
        check_size(table.name, rows=len(lines), columns=width)
        cells = list(chain.from_iterable(chunk))
        if text:
            parts.append(np.array(list(map(str.strip, cells)), dtype="T").reshape(-1, width))
        else:
            parts.append(np.array(cells, dtype=object).reshape(-1, width))
        chunk.clear()

    for line, cells in rows:
        if not ("".join(cells).strip() if text else filled(cells)):
            blank.append(line)
            continue
        if units:
            units = False
            if _is_units(cells):
                table.note(f"skipped as units: {_lines(table, [line])}")
                continue
        if len(cells) != width:
            cells = _fitted(table, line, cells, len(lines))
        chunk.append(cells)
        lines.append(line)
        if len(chunk) == _CHUNK:
            flush()
    flush()
    if not lines:
        raise table.error(f"there are no rows below the header ({listed(table.names)}).")
    if blank := [line for line in blank if line < lines[-1]]:
        table.note(f"skipped as blank: {_lines(table, blank)}")
    table.lines = np.array(lines)
    table.columns = [np.concatenate([part[:, j] for part in parts]) for j in range(width)]


def _fitted(table: RawTable, line: int, cells: list[Any], row: int) -> list[Any]:
    """A row made as wide as the header, if that loses nothing."""
    width = len(table.names)
    if filled(cells[width:]) or table.separator == " ":
        hint = "Put quotes round a cell that holds the separator, such as a decimal comma."
        raise DataError(
            f"{table.name}, {table.line_word} {line}: {len(cells)} cells, but the header has {width}. "
            f"{hint if len(cells) > width else 'Write NA in an empty cell.'} "
            f"If the table was misjudged, give {option('separator')} or {option('header')}."
        )
    if len(cells) < (table.shortest[1] if table.shortest else width):
        table.shortest = row, len(cells)
    return (cells + [""] * width)[:width]


def _refuse_total(table: RawTable) -> None:
    """A row of totals would pass for one more long-lived unit."""
    for j, cells in enumerate(table.columns):
        for row in range(max(0, len(cells) - 3), len(cells)):
            cell = cells[row]
            if not (isinstance(cell, str) and _TOTAL.fullmatch(fold(cell)) and (cells == cell).sum() == 1):
                continue
            leads = not filled([column[row] for column in table.columns[:j]])
            if leads or any(_sums_up(table, column[: row + 1]) for column in table.columns):
                raise table.cell_error(j, row, "so this looks like a row of totals. Delete it, or reword it.")


def _sums_up(table: RawTable, cells: np.ndarray) -> bool:
    values = numerals.parse(table, cells).values
    return bool(len(values) > 2 and values[-1] > 1 and np.isclose(np.nansum(values[:-1]), values[-1], 1e-3))
