"""What every source is turned into, the options that steer the reading, and the limits on size."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from jaxcensor.errors import DataError

MAX_BYTES = 500_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 200_000_000


@dataclass(frozen=True)
class Options:
    """The keywords of `jc.read`. `named` maps a role to the column that the caller gave it."""

    named: dict[str, str]
    event_value: tuple[Any, ...]
    ignore: tuple[str, ...]
    decimal: str | None
    date_order: str | None
    separator: str | None
    encoding: str | None
    sheet: str | None
    header: int | None


@dataclass
class RawTable:
    """Named columns of cells, and where each row came from.

    A column is an array of floats, of dates, of text, or of objects that are each a float or text.
    """

    name: str
    names: list[str]
    columns: list[np.ndarray]
    lines: np.ndarray | None = None
    """Each row's line in a text file, or row in a sheet."""
    line_word: str = "line"
    separator: str | None = None
    shortest: tuple[int, int] | None = None
    """(row, number of cells) for the shortest row, if it ends before the header does."""
    frame: Any = None
    """The pandas frame behind the columns, whose types the covariates keep."""
    labels: dict[int, dict[float, str]] = field(default_factory=dict)
    """For each column whose cells are value labels, the label of each code."""
    epoch: datetime | None = None
    """The day from which a date that is a bare number counts, if that is not a spreadsheet's."""
    notes: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        if self.lines is None:
            return f"row {row + 1} (index {row})"
        return f"{self.line_word} {self.lines[row]}"

    def error(self, cause: str, row: int | np.integer | None = None) -> DataError:
        if row is None:
            return DataError(f"{self.name}: {cause}", cause=cause)
        return DataError(f"{self.name}, {self.place(int(row))}: {cause}", row=int(row), cause=cause)

    def cell_error(self, column: int, row: int | np.integer, fault: str) -> DataError:
        """An error such as: 'time' is 'abc', which is not a number."""
        cell = shown(self.columns[column][row])
        return self.error(f"{self.names[column]!r} is {cell}, {fault}", row)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def option(keyword: str, value: object = None) -> str:
    """A keyword and its flag, as messages give them: decimal=',' (--decimal ,)."""
    flag = "--" + keyword.replace("_", "-")
    if value is None:
        return f"{keyword}= ({flag})"
    word = str(value)
    return f"{keyword}={value!r} ({flag} {shlex.quote(word) if word.isprintable() else repr(word)})"


def shown(cell: Any) -> str:
    """A cell for a message: quoted, short and free of control characters."""
    if isinstance(cell, str):
        return repr(cell if len(cell) <= 40 else cell[:37] + "...") if cell else "empty"
    if cell != cell:
        return "empty"
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def listed(items: Sequence[Any], most: int = 12) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + more


def distinct(cells: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The different cells in order of appearance, and each row's index among them. NaN becomes ""."""
    seen: dict[Any, int] = {}
    codes = [seen.setdefault(cell if cell == cell else "", len(seen)) for cell in cells.tolist()]
    return list(seen), np.array(codes, dtype=np.intp)


def check_size(name: str, *, size: int = 0, rows: int = 0, columns: int = 0) -> None:
    """Refuse what would exhaust memory, before it is read."""
    measures = {
        "bytes": (size, MAX_BYTES),
        "rows": (rows, MAX_ROWS),
        "columns": (columns, MAX_COLUMNS),
        "cells": (rows * columns, MAX_CELLS),
    }
    for unit, (found, limit) in measures.items():
        if found > limit:
            raise DataError(
                f"{name}: more than the limit of {limit:,} {unit}. Drop unused columns, "
                "merge equal rows with a count column, or pass arrays to jc.Sample."
            )
