"""Numbers as people write them: decimal points and commas, and marks between thousands."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from jaxcensor.data.reader.table import RawTable, option
from jaxcensor.data.spelling import MISSING

_OTHER = {".": ",", ",": "."}
_WORD = {".": "point", ",": "comma"}
_INFINITE = {"∞": np.inf, "+∞": np.inf, "-∞": -np.inf, "infinite": np.inf, "inf.": np.inf}
_EMPTY = MISSING | {word.upper() for word in MISSING}


def _patterns(template: str) -> dict[str, re.Pattern[str]]:
    """The template for each decimal mark, which D stands for, while T stands for the other mark."""
    return {
        mark: re.compile(template.replace("D", f"[{mark}]").replace("T", f"[{other}]"), re.MULTILINE)
        for mark, other in _OTHER.items()
    }


# A cell such as 1,234, in which the mark may be of either kind.
_DOUBTFUL = _patterns(r"^[+-]?[1-9]\d{0,2}D\d{3}$")
# A cell that is a number only if D is the decimal mark: 12.5, 0.125, 1,234.5 or 1,234,567.
_PROOF = _patterns(
    r"^[+-]?(?:(?![1-9]\d{0,2}D\d{3}$)\d*D\d+(?:[eE][+-]?\d+)?"
    r"|\d{1,3}(?:(?:T|[ '’])\d{3})+D\d+|\d{1,3}(?:T\d{3}){2,})$"
)
_GROUPED = _patterns(r"[+-]?[1-9]\d{0,2}(?:(?:T|[ '’])\d{3})+(?:D\d*)?")
_WHOLE = re.compile(r"^[1-9]\d{0,2}$", re.MULTILINE)


@dataclass
class Numbers:
    """A column as numbers. Missing, unreadable and doubtful cells are all NaN in `values`."""

    values: np.ndarray
    unreadable: np.ndarray
    doubtful: np.ndarray


class _Text:
    """The text cells of a column, one to a line, so that a pattern scans them in one call."""

    def __init__(self, cells: np.ndarray) -> None:
        self.rows: np.ndarray | slice = slice(None)
        if cells.dtype.kind != "T":
            mixed = cells.dtype.kind == "O"
            self.rows = np.array([isinstance(c, str) for c in cells]) if mixed else np.zeros(len(cells), bool)
        cells = cells[self.rows].tolist()
        self.size = len(cells)
        text = "\n".join(cells)
        if text.count("\n") >= self.size:
            text = "\n".join(cell.replace("\n", "?") for cell in cells)
        if not text.isascii():
            # Folding would make 10² into 102.
            text = re.sub("[²³¹⁰-₟①-⓿]", "?", text)
            text = unicodedata.normalize("NFKC", text).replace("−", "-")
        self.text = text

    def proven(self) -> set[str]:
        marked = "." in self.text, "," in self.text
        return {
            mark
            for mark, here, other in ((".", *marked), (",", *marked[::-1]))
            if (here or (other and re.search(rf"[{_OTHER[mark]}]\d{{3}}[{_OTHER[mark]}]", self.text)))
            and _PROOF[mark].search(self.text)
        }


def proven_mark(columns: Iterable[np.ndarray]) -> str | None:
    """The decimal mark that the cells of these columns prove, if they prove just one."""
    marks = set().union(*(_Text(cells).proven() for cells in columns))
    return marks.pop() if len(marks) == 1 else None


def parse(table: RawTable, cells: np.ndarray, given: str | None = None, nearby: str | None = None) -> Numbers:
    """Read a column with the decimal mark that was given, or that it proves, or that its neighbours do."""
    column = _Text(cells)
    result = Numbers(np.full(len(cells), np.nan), np.zeros(len(cells), bool), np.zeros(len(cells), bool))
    if not isinstance(column.rows, slice):
        result.values[~column.rows] = cells[~column.rows]
    if not column.size:
        return result
    text = column.text
    proven = {given} if given else column.proven()
    mark = min(proven) if len(proven) == 1 else None if proven else nearby
    texts = text.split("\n")
    if mark is None and (doubts := [_DOUBTFUL[m] for m in ".," if _in_doubt(table, m, text, bool(proven))]):
        result.doubtful[column.rows] = [any(doubt.match(cell) for doubt in doubts) for cell in texts]
    mark = mark or "."
    try:
        if _OTHER[mark] in text or "_" in text:
            raise ValueError
        plain = texts if mark == "." else text.replace(",", ".").split("\n")
        values = [np.nan if cell in _EMPTY else float(cell) for cell in plain]
    except ValueError:
        read = {cell: _number(cell, mark) for cell in set(texts)}
        result.unreadable[column.rows] = [read[cell] is None for cell in texts]
        values = [np.nan if (value := read[cell]) is None else value for cell in texts]
    result.values[column.rows] = values
    result.values[result.doubtful] = np.nan
    result.unreadable &= ~result.doubtful
    return result


def has_stars(cells: np.ndarray) -> bool:
    """Whether some cell is a lone *, which Minitab writes for an open bound."""
    return cells.dtype.kind in "TO" and bool((cells == "*").any())


def without_stars(cells: np.ndarray) -> np.ndarray:
    """The cells, with those that are a lone * left empty."""
    return np.where(cells == "*", "", cells).astype(cells.dtype) if has_stars(cells) else cells


def note_marks(table: RawTable, name: str, cells: np.ndarray, numbers: Numbers) -> None:
    """Say how a column's commas, and its points between thousands, were read."""
    if cells.dtype.kind == "f":
        return
    column = _Text(cells)
    text = column.text
    # The cell that most needs telling: one such as 1,234, or else any with a comma, or one such as 1.234.
    patterns = [_DOUBTFUL[","], re.compile(r"(?m)^.*,.*$")] if "," in text else [_DOUBTFUL["."]]
    if found := next(filter(None, (pattern.search(text) for pattern in patterns)), None):
        value = numbers.values[column.rows][text.count("\n", 0, found.start())]
        if np.isfinite(value) and ("," in found[0] or abs(value) >= 1000):
            table.note(f"in {name!r}, {found[0]} is read as {value:.15g}")


def doubt(cell: str) -> str:
    """Why a cell such as 1,234 is refused, and the way out."""
    mark = "," if "," in cell else "."
    return (
        f"which is ambiguous: {cell.replace(mark, '')} with {option('decimal', _OTHER[mark])}, "
        f"or {cell.replace(mark, '.')} with a decimal {_WORD[mark]}, {option('decimal', mark)}."
    )


def fault(cell: object) -> str:
    """Why a cell is not read as a number, and the way out."""
    for mark, word in _WORD.items():
        if _number(str(cell), mark) is not None:
            return (
                f"which needs a decimal {word}, unlike the rest. "
                f"Use one decimal mark throughout, or check {option('decimal')}."
            )
    return "which is not a number. Correct the cell."


def _in_doubt(table: RawTable, mark: str, text: str, mixed: bool) -> bool:
    """1,234 always is. 1.234 is where decimal commas are likely, or beside small whole numbers."""
    if mark not in text:
        return False
    if mark == "," or mixed or table.separator == ";":
        return True
    return table.separator != "," and table.frame is None and bool(_WHOLE.search(text))


def _number(cell: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(f"[{_OTHER[mark]} '’]", "", cell)
    word = cell.casefold()
    if word in MISSING:
        return np.nan
    if word in _INFINITE:
        return _INFINITE[word]
    if _OTHER[mark] in cell or "_" in cell:
        return None
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None
