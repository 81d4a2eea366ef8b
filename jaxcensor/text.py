"""Aligned text and HTML for the summaries that results print."""

from __future__ import annotations

import html
import math
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxcensor.errors import unknown


class Summary(str):
    """Text that shows as it is, without quotes, at a prompt and in Jupyter."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


class Summarised:
    """A result that shows as its `summary()`."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


Tabular = tuple[list[str], Sequence[Sequence[object]]]
"""A header and its rows."""


class Sheet(NamedTuple):
    """A result's summary, before it is set as text or as LaTeX."""

    heading: list[str]
    tables: list[Tabular]
    notes: list[str]

    def summary(self) -> Summary:
        parts = ["\n".join(self.heading), *(table(*each) for each in self.tables), "\n".join(self.notes)]
        return Summary("\n\n".join(filter(None, parts)))


@dataclass(frozen=True)
class Decimals:
    """A cell that keeps its decimals however large it is: a criterion, say, which is read by its differences."""

    value: float
    places: int

    def __str__(self) -> str:
        return "-" if math.isnan(self.value) else f"{self.value:.{self.places}f}"


def number(value: object, digits: int = 6) -> str:
    """A cell of a table: floats to `digits` significant figures, a missing one as a dash."""
    if getattr(value, "shape", None) == ():
        value = value.item()  # type: ignore[attr-defined]
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.{digits}g}"
    return str(value)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 6) -> str:
    """Columns of text aligned left, columns of numbers aligned right."""
    body = [list(row) for row in rows]
    cells = [list(header), *([number(value, digits) for value in row] for row in body)]
    columns = range(len(header))
    widths = [max(len(row[j]) for row in cells) for j in columns]
    align = [str.ljust if all(isinstance(row[j], str) for row in body) else str.rjust for j in columns]
    return "\n".join("  ".join(align[j](row[j], widths[j]) for j in columns).rstrip() for row in cells)


def shown(value: object) -> str:
    """A constant as a label shows it."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, dict):
        return ", ".join(f"{k}={shown(v)}" for k, v in value.items())
    return f"{value:.12g}" if isinstance(value, float) else str(getattr(value, "__name__", value))


def listed(words: Iterable[str]) -> str:
    """a, b and c."""
    *others, last = list(words) or [""]
    return f"{', '.join(others)} and {last}" if others else str(last)


Greek = bool | Mapping[str, str]
"""Whether to print a parameter called alpha as that letter; or also the letters' names for other parameters."""

GREEK = {unicodedata.name(c).split()[-1].lower().replace("lamda", "lambda"): c for c in "αβγδεζηθικλμνξπρστυφχψω"}


def checked_greek(greek: object) -> bool | dict[str, str]:
    """True, false, or the names of the letters for some parameters."""
    if isinstance(greek, bool):
        return greek
    if not isinstance(greek, Mapping):
        raise ValueError(
            f"greek must be true, false or letters by parameter, as in {{'shape': 'beta'}}; got {greek!r}."
        )
    for letter in greek.values():
        if letter not in tuple(GREEK):
            raise ValueError(f"greek: {unknown('letter', letter, GREEK)}")
    return dict(greek)


def in_greek(name: str, greek: Greek) -> str:
    """A parameter's name as a letter, with any digits after it. Python cannot call one lambda, so lam is that too."""
    if not (greek := checked_greek(greek)):
        return name
    stem = name.rstrip("0123456789_")
    letters = GREEK | dict.fromkeys(("lam", "lamb", "lamda", "lmbda"), GREEK["lambda"])
    if isinstance(greek, dict) and name in greek:
        return GREEK[greek[name]]
    return letters[stem] + name[len(stem) :].replace("_", "") if stem in letters else name
