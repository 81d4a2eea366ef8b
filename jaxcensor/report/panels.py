"""Lays columns of figures out within a page's width, and gives long names short ones."""

from __future__ import annotations

import itertools
import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from jaxcensor.report.markup import PrintedTable, one_line

WIDTHS = {"text": 118, "markdown": 150, "html": 140, "latex": 84}
"""In characters, with two between columns. LaTeX's is the text of the article class, in its footnote size."""
_LONGEST_WORD = 22


class Column(NamedTuple):
    group: str
    name: str
    cells: Sequence[str]


def with_error(value: float, mcse: float) -> tuple[str, str]:
    """A measure and its Monte Carlo error, both to the error's second digit. An error of rounding alone is none."""
    if math.isnan(value):
        return "-", ""
    if not (math.isfinite(value) and 1e-9 * abs(value) < mcse < math.inf):
        return f"{value:.4g}", ""
    places = 1 - math.floor(math.log10(mcse))
    if abs(value) >= 1e6 or not -3 <= places <= 6:
        digits = places + math.floor(math.log10(abs(value))) if value else 1
        return f"{value:.{min(max(digits, 1), 4)}e}", f"({mcse:.1e})"
    return f"{value:z.{max(places, 0)}f}", f"({mcse:.{max(places, 0)}f})"


class Legend:
    """Short names for those of one kind, and what each stands for."""

    def __init__(self) -> None:
        self.entries: dict[str, str] = {}

    def shortened(self, names: Iterable[str], letter: str, longest: int, together: bool = False) -> dict[str, str]:
        """With `together`, all get short names if one needs it."""
        names = list(dict.fromkeys(names))
        long = [x for x in names if len(x) > longest or any(len(word) > _LONGEST_WORD for word in x.split())]
        free = (code for i in itertools.count(1) if (code := f"{letter}{i}") not in names)
        found = {name: next(free) if name in long or (together and long) else name for name in names}
        self.entries |= {code: name for name, code in found.items() if code != name}
        return found

    def notes(self) -> list[str]:
        return [f"{code}: {compact(name)}" for code, name in self.entries.items()]


def compact(name: str) -> str:
    """A list's run of four or more equal numbers, as the number times the count."""
    return re.sub(r"(?<=[\[ ])([\d.]+)(?:, \1(?=[,\]])){3,}", lambda run: f"{run[1]}×{run[0].count(',') + 1}", name)


def without_repeats(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """Blank the leading cells that repeat the row above."""
    blanked = [list(row) for row in rows]
    for i in range(1, len(rows)):
        for j in range(len(rows[i]) - 1):
            if rows[i][j] != rows[i - 1][j]:
                break
            blanked[i][j] = ""
    return blanked


def panels(
    caption: str, header: Sequence[str], labels: Sequence[Sequence[str]], columns: Sequence[Column], width: int
) -> Iterator[PrintedTable]:
    """As many tables as the width needs, each with the labels. A group is split only if it fits in none."""
    room = width + 2 - sum(max(map(len, column)) + 2 for column in zip(header, *labels, strict=True))
    pieces: list[list[Column]] = []
    for column in columns:
        if pieces and pieces[-1][0].group == column.group and _width([*pieces[-1], column]) <= room:
            pieces[-1].append(column)
        else:
            pieces.append([column])
    parts: list[list[list[Column]]] = []
    for piece in pieces:
        if not parts or sum(map(_width, [*parts[-1], piece])) > room:
            parts.append([])
        parts[-1].append(piece)
    for i, part in enumerate(parts):
        chosen = [column for piece in part for column in piece]
        rows = [[*label, *(column.cells[k] for column in chosen)] for k, label in enumerate(labels)]
        groups = [(_wrapped(piece[0].group, _width(piece) - 2), len(piece)) for piece in part]
        yield PrintedTable(
            caption + " (continued)" * (i > 0),
            [*header, *(column.name for column in chosen)],
            [row for row in rows if any(row)],
            len(header),
            groups if any(column.group for column in chosen) else (),
        )


def _words(name: str) -> list[str]:
    return one_line(name).split() or [""]


def _width(piece: Sequence[Column]) -> int:
    figures = sum(
        max(len(column.name), 3, *(len(cell) + _extra(cell) for cell in column.cells)) + 2 for column in piece
    )
    return max(figures, 2 + max(map(len, _words(piece[0].group))))


def _extra(cell: str) -> int:
    """A power of ten is wider in print, and the best has its mark."""
    return 2 * bool(re.search(r"\de[-+]", cell)) + (type(cell) is not str)


def _wrapped(name: str, width: int) -> list[str]:
    return textwrap.wrap(" ".join(_words(name)), width, break_long_words=False, break_on_hyphens=False) or [""]
