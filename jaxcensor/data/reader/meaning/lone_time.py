"""Beside a status, the only column of numbers is the time, whatever its name."""

from __future__ import annotations

import re

import numpy as np

from jaxcensor.data.causes import is_usual_name
from jaxcensor.data.reader import notation, numerals
from jaxcensor.data.reader.dates import holds_dates
from jaxcensor.data.reader.meaning import names, statuses
from jaxcensor.data.reader.table import RawTable, option
from jaxcensor.data.spelling import fold

# A column is judged by this many of its first rows.
_ROWS = 2000
# Such as "12 h" or "1:30:05".
_WRITTEN_TIME = re.compile(r"\d[\d.,]* ?([^\W\d]+)\.?|\d+(?::\d\d)+(?:\.\d+)?")


def lone_time(table: RawTable, free: list[int], has_status: bool) -> int | None:
    """The column, among the free ones. `has_status`: an option or a convention has named one."""
    status = [j for j in free if _is_status(table, j)]
    rest = [j for j in free if j not in status and not _has_other_role(table.names[j])]
    if not (has_status or status) or _times_in_words(table, rest):
        return None
    numeric = {j: x for j in rest if (x := _numbers(table, j)) is not None}
    found = [j for j in numeric if not names.is_identifier(table.names[j])] or list(numeric)
    if len(found) != 1:
        return None
    name, x = table.names[found[0]], numeric[found[0]]
    if names.is_identifier(name):
        like = "an id"
    elif len(x) > (2 if x.min() <= 1 else 9) and (np.diff(np.sort(x)) == 1).all():
        like = "a row number"
    elif set(x) <= {0, 1}:
        like = "a flag"
    else:
        table.note(f"{name!r} is taken as the time, since no other column beside the status could be")
        return found[0]
    raise table.error(
        f"no column of times was recognised: the only numbers beside the status are in {name!r}, which looks like "
        f"{like}. If they are the times, give {option('time', name)}."
    )


def _is_status(table: RawTable, j: int) -> bool:
    name, cells = table.names[j], table.columns[j][:_ROWS]
    role, fallback = names.usual_role(name)
    if role in ("event", "censored"):
        return not fallback or statuses.reads_as_status(cells)
    return is_usual_name(name) or statuses.tells_status(set(statuses.values_of(cells)))


def _has_other_role(name: str) -> bool:
    """N is a count in a table of counts, but the cycles to failure in a fatigue test."""
    role, fallback = names.usual_role(name)
    return role not in (None, "time", "end_date") and not fallback and fold(name) != "n"


def _numbers(table: RawTable, j: int) -> np.ndarray | None:
    """The column's numbers, with NaN for those that wait for a decimal mark, if it is mostly numbers."""
    cells = table.columns[j][:_ROWS]
    if marked := notation.split(cells):
        cells = marked[0]
    numbers = numerals.parse(table, cells)
    known = np.isfinite(numbers.values) | numbers.doubtful
    return numbers.values[known] if known.sum() > numbers.unreadable.sum() else None


def _times_in_words(table: RawTable, columns: list[int]) -> bool:
    """Whether the times may be in two columns of dates, or written with their unit. The numbers are then no time."""

    def written(cell: object) -> bool:
        found = _WRITTEN_TIME.fullmatch(fold(str(cell)))
        return found is not None and (found[1] is None or found[1] in names.UNITS)

    dated = sum(holds_dates(table.columns[j]) for j in columns)
    return dated > 1 or any(np.mean([written(cell) for cell in table.columns[j][:20]]) > 0.5 for j in columns)
