"""The columns without a role. Nothing in them can stop a plain fit."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np

from jaxcensor.data.columns import Columns
from jaxcensor.data.reader import numerals
from jaxcensor.data.reader.table import Options, RawTable, distinct, shown
from jaxcensor.data.spelling import NO_VALUE_CODE, fold_label

# Fewer than for numbers: "none" and "-" are fair names for a group.
_NO_LABEL = re.compile(r"|NA|N/A|n/a|NaN|nan|NULL|null")


def covariates(table: RawTable, columns: list[int], options: Options, mark: str | None, rows: Any) -> Columns:
    data: dict[str, Any] = {}
    problems: dict[str, str] = {}
    for j in columns:
        name = table.names[j]
        while name in data:
            name += "_"
        if table.frame is not None and not _is_text(table.frame.dtypes.iloc[j]):
            data[name] = table.frame.iloc[:, j].copy()
            continue
        data[name], problem = _column(table, j, options, mark)
        if table.frame is not None and not problem:
            # In a frame, digits held as text are text on purpose.
            data[name] = table.frame.iloc[:, j].infer_objects().copy()
        if problem:
            problems[name] = problem
            table.note(problem)
    return Columns(data, problems, rows)


def _is_text(dtype: Any) -> bool:
    from pandas.api.types import is_string_dtype

    return is_string_dtype(dtype)


def _column(table: RawTable, j: int, options: Options, mark: str | None) -> tuple[np.ndarray, str | None]:
    name, cells = table.names[j], table.columns[j]
    numbers = numerals.parse(table, cells, options.decimal, mark)
    values = numbers.values

    def about(wrong: np.ndarray) -> tuple[str, str]:
        row = int(np.argmax(wrong))
        return f"{table.place(row)} has {cells[row][:40]!r}", cells[row]

    if numbers.unreadable.any():
        labels = _labels(table, j)
        words = numbers.unreadable & np.not_equal(labels, None)  # type: ignore[call-overload]
        if words.sum() > (np.isfinite(values) | numbers.doubtful).sum():
            return labels, None
        if words.any():
            where, cell = about(words)
            return labels, f"{name!r} is text, not numbers: {where}, {numerals.fault(cell).rstrip('.')}"
    if numbers.doubtful.any():
        # As text it would pass for a factor. As missing, a regression has to stop at it.
        where, cell = about(numbers.doubtful)
        return values, f"{name!r} is left with missing values: {where}, {numerals.doubt(cell).rstrip('.')}"
    numerals.note_marks(table, name, cells, numbers)
    whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
    return values.astype(np.int64) if whole else values, None


def _labels(table: RawTable, j: int) -> np.ndarray:
    """Text, with one spelling for labels that look the same."""
    values, codes = distinct(table.columns[j])
    texts = (value if isinstance(value, str) else f"{value:.15g}" for value in values)
    tidy = (unicodedata.normalize("NFC", text).replace("\xa0", " ") for text in texts)
    labels = [None if _NO_LABEL.fullmatch(text) or NO_VALUE_CODE.fullmatch(text) else text for text in tidy]
    seen: dict[str, str] = {}
    for label in filter(None, labels[:1000]):
        if (twin := seen.setdefault(fold_label(label), label)) != label:
            table.note(f"in {table.names[j]!r}, {shown(twin)} and {shown(label)} are kept as two labels")
            break
    return np.array(labels, dtype=object)[codes]
