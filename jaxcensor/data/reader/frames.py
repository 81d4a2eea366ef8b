"""From a pandas frame to a table."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from jaxcensor.data.reader.table import RawTable


def frame_table(name: str, frame: Any) -> RawTable:
    """A named index becomes a column, and a duration a number of days."""
    labelled = any(level is not None and level not in frame.columns for level in frame.index.names)
    frame = frame.reset_index(drop=not labelled, allow_duplicates=True)
    table = RawTable(name, [str(label) for label in frame.columns], [], frame=frame)
    if frame.empty:
        raise table.error("there are no rows.")
    for label, (_, series) in zip(table.names, frame.items(), strict=True):
        kind = series.dtype.kind
        if kind == "m":
            table.note(f"{label!r} in days")
            cells = series.dt.total_seconds().to_numpy(float, na_value=np.nan) / 86400
        elif kind in "fiu":
            cells = series.to_numpy(float, na_value=np.nan)
        else:
            values = zip(series.astype(object), series.isna(), strict=True)
            cells = np.array(["" if missing else _cell(value) for value, missing in values], dtype=object)
        table.columns.append(cells)
    return table


def _cell(value: Any) -> float | str:
    number = isinstance(value, Real) or type(value).__name__ == "Decimal"
    return float(value) if number and not isinstance(value, bool) else str(value).strip()
