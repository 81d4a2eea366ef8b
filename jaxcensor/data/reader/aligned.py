"""Text whose columns are lined up for the eye, with runs of tabs or spaces."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from itertools import islice

from jaxcensor.data.reader.grid import Row, filled, find_header, score
from jaxcensor.data.reader.table import Options
from jaxcensor.errors import DataError

# Single spaces stay inside a cell, as in "Hours Lower".
_CELL = re.compile(r"\S+(?:[ \xa0\u202f]\S+)*")


def head_of(start: str) -> list[Row]:
    """The first rows, cut at every tab and every run of spaces."""
    return [(number, _cells(line)) for number, line in enumerate(start.split("\n"), 1)]


def is_aligned(start: str, separator: str, head: list[Row], options: Options) -> bool:
    """Whether the text is better read as aligned than as `head`, which is how `separator` cuts it."""
    first, header = find_header(head, options)
    body = [cells for line, cells in head if line > first and filled(cells)]
    spaced = head_of(start)
    line, names = find_header(spaced, options)
    widths = [len(cells) for at, cells in spaced if at > line and cells]
    if len(names) < 2 or not widths or (len(header) > 1 and all(len(cells) == len(header) for cells in body)):
        # Rows as wide as the header are believed, unless the header's gaps have cells under them.
        return separator == "\t" and _fills_gaps(header, body) and set(widths) == {len(names)}
    if separator != "\t":
        fits = 2 * widths.count(len(names)) >= len(widths) or max(widths) == len(names)
        return fits and score(names, options) >= min(score(header, options), 1)
    # A row of a plain TSV may end early, but it has no cell where the header has no name.
    beyond = any(filled(cells[len(header) :]) for cells in body)
    mixed = set(widths) == {len(names)} and any(len(filled(cells)) != len(names) for cells in body)
    return max(widths) == len(names) and (beyond or mixed or _fills_gaps(header, body))


def _fills_gaps(header: list[str], body: list[list[str]]) -> bool:
    named = [j for j, name in enumerate(header) if name.strip()]
    gaps = set(range(min(named, default=0), max(named, default=0))) - set(named)
    return any(cells[j].strip() for cells in body for j in gaps if j < len(cells))


def rows(name: str, text: str, first: int) -> Iterator[Row]:
    """The rows from the header, in line `first`, on. An empty cell is found by the others' positions."""
    spans: list[tuple[int, int]] = []
    for number, line in enumerate(islice(io.StringIO(text), first - 1, None), first):
        cells = _cells(line)
        spans = spans or _spans(line)
        if cells and len(cells) != len(spans):
            placed = line.split() if len(line.split()) == len(spans) and "\t" not in line else _placed(line, spans)
            if placed is None:
                raise DataError(
                    f"{name}, line {number}: {len(cells)} cells, but the header has {len(spans)}, and they do not "
                    "line up with it. Write NA in an empty cell, and part the cells by a tab or two spaces."
                )
            cells = placed
        yield number, cells


def _cells(line: str) -> list[str]:
    return [cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell for cell in _CELL.findall(line)]


def _spans(line: str) -> list[tuple[int, int]]:
    # A tab that reaches its stop in one step must not pass for a space inside a cell.
    return [(start := len(line[: found.start()].expandtabs()), start + len(found[0])) for found in _CELL.finditer(line)]


def _placed(line: str, header: list[tuple[int, int]]) -> list[str] | None:
    """Each cell under the one name that it overlaps. The row ends at its last cell, unless blanks follow."""
    cells: dict[int, str] = {}
    for cell, (start, stop) in zip(_cells(line), _spans(line), strict=True):
        under = [j for j, (left, right) in enumerate(header) if start < right and left < stop]
        if len(under) != 1 or under[0] in cells:
            return None
        cells[under[0]] = cell
    length = len(line.rstrip("\n").expandtabs())
    return [cells.get(j, "") for j, (left, _) in enumerate(header) if left <= length]
