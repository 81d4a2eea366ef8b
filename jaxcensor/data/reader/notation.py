"""Censoring written into the time itself: (8, 12], (13, ∞), 31*, 31+, >31 and <5."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np

from jaxcensor.data.reader.table import distinct

_ANY_MARK = re.compile(r"[(\[\]<>≤≥*∗＜＞（＊＋]|\d ?[+-]$", re.MULTILINE)
_RIGHT = re.compile(r"(?:>=?|≥)\s*(.*\d)|(.*\d)\s*[*∗+]")
_LEFT = re.compile(r"(?:<=?|≤)\s*(.*\d)|(.*\d)\s*-")
_INTERVAL = re.compile(r"[(\[\]](.*)[)\]\[]")


def split(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The cells of the lower and of the upper bounds, or None if no cell carries a mark."""
    if cells.dtype.kind == "f" or not _ANY_MARK.search("\n".join(map(str, cells.tolist()))):
        return None
    values, codes = distinct(cells)
    bounds = np.array([_bounds(value) for value in values], dtype=cells.dtype)
    return bounds[codes, 0], bounds[codes, 1]


def _bounds(cell: Any) -> tuple[Any, Any]:
    """A cell that fits no form is handed on whole, as an exact time or to be refused as no number."""
    if not isinstance(cell, str):
        return cell, cell
    text = re.sub("[！-～\xa0]", lambda wide: unicodedata.normalize("NFKC", wide[0]), cell)
    if found := _INTERVAL.fullmatch(text):
        # With decimal commas, the ends are parted by a semicolon or by a comma and a space.
        for separator in (";", ", ", ","):
            ends = found[1].split(separator)
            if len(ends) == 2:
                return ends[0].strip(), ends[1].strip()
    elif found := _RIGHT.fullmatch(text):
        return found[1] or found[2], "inf"
    elif found := _LEFT.fullmatch(text):
        return "0", found[1] or found[2]
    return cell, cell
