"""Dates, and the order of their day and month."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from jaxcensor.data.reader.table import RawTable, distinct, option
from jaxcensor.data.spelling import MISSING, fold

ORDERS = ("dmy", "mdy", "ymd")

_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:size]: i for i, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_PART = r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?"
_DATE = re.compile(rf"{_PART}[-/., ]+{_PART}[-/., ]+{_PART}(?:[ t,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d.*|(?:18|19|20|21)\d{6}")
_EPOCH = datetime(1970, 1, 1)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def holds_dates(cells: np.ndarray) -> bool:
    """Whether most of the first filled cells are written as dates."""
    if cells.dtype.kind == "f":
        return False
    first = [fold(str(cell)) for cell in cells[cells != ""][:20]]
    dates = [bool(re.search(r"\d[-/.]\d\d?[-/.]\d{1,4}(?!\d*[.,])|[a-z]{3}", c)) for c in first]
    valid = [any(_moment(cell, order, True) for order in ORDERS) for cell in first]
    return 2 * sum(map(min, dates, valid)) > sum(cell not in MISSING for cell in first)


def seconds(table: RawTable, columns: list[int], order: str | None) -> list[np.ndarray]:
    """Each column's dates as seconds, NaN where missing. One order of day and month holds for all."""
    cells = np.concatenate([table.columns[j].astype(object) for j in columns])
    values, codes = distinct(cells)
    texts = [fold(value if isinstance(value, str) else _numbered(value, table.epoch)) for value in values]
    present = np.array([text not in MISSING for text in texts])

    def refuse(index: Any, fault: str) -> Exception:
        column, row = divmod(int(np.argmax(codes == index)), len(table.columns[0]))
        return table.cell_error(columns[column], row, fault)

    ordered = any(given and not _ISO.fullmatch(text) for text, given in zip(texts, present, strict=True))
    readings = {
        candidate: [_moment(text, candidate, order is not None) for text in texts]
        for candidate in ([order] if order else ["dmy", "mdy"] if ordered else ["ymd"])
    }
    failures = {key: present & [m is None for m in moments] for key, moments in readings.items()}
    best = min(readings, key=lambda key: failures[key].sum())
    moments = readings[best]
    if failures[best].any():
        raise refuse(
            np.argmax(failures[best]),
            f"which is not a date{f' in the order {best}' * ordered}. Write it as 2024-01-31, or give "
            f"{option('date_order')}, one of {', '.join(ORDERS)}, which a two-digit year needs.",
        )
    for other in readings.keys() - {best}:
        if readings[other] != moments and not failures[other].any():
            raise refuse(
                next(i for i, moment in enumerate(moments) if moment != readings[other][i]),
                f"which is ambiguous. Give {option('date_order', 'dmy')} if the day comes first, "
                f"or {option('date_order', 'mdy')} if the month does.",
            )
        if readings[other] != moments:
            table.note(f"dates in the order {best}")
    zoned = np.array([moment is not None and moment.tzinfo is not None for moment in moments])
    if zoned.any() and (present & ~zoned).any():
        raise refuse(np.argmax(present & ~zoned), "which has no time zone, though other dates do. Add one.")
    epoch = _EPOCH.replace(tzinfo=UTC) if zoned.any() else _EPOCH
    elapsed = np.array([np.nan if moment is None else (moment - epoch).total_seconds() for moment in moments])
    return np.split(elapsed[codes], len(columns))


def _numbered(day: float, epoch: datetime | None) -> str:
    """A date that is a bare number, as text."""
    return str(epoch + timedelta(days=day)) if epoch and abs(day) < 100_000 else f"{day:.15g}"


def _moment(text: str, order: str, short_years: bool) -> datetime | None:
    try:
        if _ISO.fullmatch(text) and not text.endswith("m"):
            return datetime.fromisoformat(text.upper().removesuffix(" UTC") + "Z" * text.endswith(" utc"))
        if re.fullmatch(r"[1-6]\d{4}(?:\.\d+)?", text):
            return _SPREADSHEET_EPOCH + timedelta(days=float(text))
        found = _DATE.fullmatch(text)
        return found and _written(found, order, short_years)
    except (ValueError, KeyError):
        return None


def _written(found: re.Match[str], order: str, short_years: bool) -> datetime | None:
    *parts, hour, minute, second, half = found.groups()
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha() and (order != "ymd" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) != 4 and not (len(year) == 2 and short_years):
        return None
    hours = int(hour or 0) % 12 + 12 * (half == "pm") if half else int(hour or 0)
    return datetime(
        int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900),
        _MONTH[month] if month.isalpha() else int(month),
        int(day),
        hours,
        int(minute or 0),
    ) + timedelta(seconds=float(second or 0))
