"""Stata and SAS files. pandas parses them, and what it leaves undone or gets wrong is settled here."""

from __future__ import annotations

import codecs
import io
import re
import warnings
from datetime import datetime
from typing import Any

import numpy as np

from jaxcensor.data.reader.frames import frame_table
from jaxcensor.data.reader.table import Options, RawTable, check_size, option
from jaxcensor.errors import DataError

# Both programs count their dates from this day.
_EPOCH = datetime(1960, 1, 1)
# A transport file is made of cards of this many bytes, of which the last is filled with blanks.
_CARD = 80
# What pandas makes of a transport file's 0.
_FALSE_ZERO = 16.0**-65
# The bit of a sas7bdat page's type that says that some of its rows are deleted.
_HAS_DELETED = 0x80


def stata_table(name: str, content: bytes, options: Options) -> RawTable:
    """A value with a label is read as that label. Every kind of missing value, from . to .z, is missing."""
    from pandas.io.stata import StataReader

    with StataReader(io.BytesIO(content)) as reader, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered %tC")
        # Arithmetic in a formula would overflow in Stata's small integers.
        frame = reader.read(convert_categoricals=False, preserve_dtypes=False)
        label_sets = reader.value_labels()
        # pandas has no public way to get a column's format, or the name of its labels.
        about = list(zip(frame.columns, reader._fmtlist, reader._lbllist, strict=True))
    check_size(name, rows=len(frame), columns=len(about))
    labels = {}
    for j, (column, form, label_set) in enumerate(about):
        if frame[column].dtype.kind == "M":
            continue
        if dated := re.match(r"%-?(?:t?(d)|t[cC])", form):
            frame[column] = _dates(frame[column], "D" if dated[1] else "ms")
        elif label_set in label_sets:
            present = set(frame[column].dropna().unique())
            texts = {float(code): text.strip() for code, text in label_sets[label_set].items() if code in present}
            if texts := {code: text for code, text in texts.items() if text}:
                frame[column], labels[j] = _labelled(frame[column], texts), texts
    return _table(name, frame, labels)


def _labelled(codes: Any, texts: dict[float, str]) -> Any:
    """A factor in the order of the codes. If some have no label it is text, like a word among a CSV's numbers."""
    import pandas as pd

    spelt = {
        code: texts.get(code, repr(code).removesuffix(".0")) for code in sorted(map(float, codes.dropna().unique()))
    }
    cells = codes.astype(float).map(spelt)
    return pd.Categorical(cells, list(dict.fromkeys(spelt.values()))) if len(spelt) == len(texts) else cells


def sas_table(name: str, content: bytes, options: Options) -> RawTable:
    """A .sas7bdat file. Its value labels are in a separate catalogue, so codes stay codes."""
    from pandas.io.sas.sas7bdat import SAS7BDATReader

    encoding = _known(name, options.encoding) or "infer"
    with SAS7BDATReader(io.BytesIO(content), convert_dates=False, encoding=encoding) as reader:
        check_size(name, rows=reader.row_count, columns=reader.column_count)
        low_byte = reader.header_length + reader._page_bit_offset + (reader.byte_order == ">")
        if any(page_type & _HAS_DELETED for page_type in content[low_byte :: reader._page_length]):
            raise DataError(
                f"{name}: this SAS file still holds rows that were deleted, which would be read as data. "
                "Copy it in SAS with a DATA step, which leaves them out."
            )
        frame = reader.read()
        if len(frame) != reader.row_count:
            raise ValueError(f"it has {len(frame):,} of its {reader.row_count:,} rows")
        return _table(name, _with_sas_dates(frame, reader.column_formats), {})


def transport_table(name: str, content: bytes, options: Options) -> RawTable:
    """An .xpt file of version 5, with one data set."""
    from pandas.io.sas.sas_xport import XportReader

    if (members := content.count(b"HEADER RECORD*******MEMBER  HEADER RECORD")) > 1:
        raise DataError(f"{name}: this SAS transport file holds {members} data sets. Save the one to read by itself.")
    if len(content) % _CARD:
        raise ValueError("it is cut short")
    with XportReader(io.BytesIO(content), encoding="latin-1") as reader:
        # pandas takes every blank in the last card for filling, and so can lose the last rows.
        reader.nobs = -(-max(len(content.rstrip(b" ")) - reader.record_start, 0) // reader.record_length)
        if not reader.nobs:
            raise DataError(f"{name}: there are no rows.")
        check_size(name, rows=reader.nobs, columns=len(reader.fields))
        frame, formats = reader.read(), [field["nform"].decode("latin-1") for field in reader.fields]
    encoding = _known(name, options.encoding)
    for column, cells in frame.items():
        if cells.dtype.kind == "f":
            frame[column] = cells.mask(cells.abs() == _FALSE_ZERO, 0.0)
        else:
            frame[column] = cells.map({cell: _decoded(cell.encode("latin-1"), encoding) for cell in cells.unique()})
    return _table(name, _with_sas_dates(frame, formats), {})


def _known(name: str, encoding: str | None) -> str | None:
    try:
        return encoding and codecs.lookup(encoding).name
    except LookupError:
        raise DataError(f"{name}: {option('encoding', encoding)} is not a known text encoding.") from None


def _decoded(text: bytes, encoding: str | None) -> str:
    """A transport file does not say its encoding."""
    try:
        return text.decode(encoding or "utf-8")
    except UnicodeError:
        if encoding:
            raise
        return text.decode("cp1252", "replace")


def _with_sas_dates(frame: Any, formats: list[Any]) -> Any:
    """A date is a number of days, or of seconds, that only its format tells from any other number."""
    from pandas.io.sas.sas_constants import sas_date_formats, sas_datetime_formats

    for column, form in zip(frame.columns, formats, strict=True):
        form = re.sub("^IS8601", "E8601", form.upper().strip("\0 "))
        if frame[column].dtype.kind == "f" and form in (*sas_date_formats, *sas_datetime_formats):
            frame[column] = _dates(frame[column], "D" if form in sas_date_formats else "s")
    return frame


def _dates(elapsed: Any, unit: str) -> np.ndarray:
    milliseconds = elapsed.to_numpy(float, na_value=np.nan) * (np.timedelta64(1, unit) / np.timedelta64(1, "ms"))  # type: ignore[call-overload]
    return np.datetime64(_EPOCH, "ms") + milliseconds.round().astype("m8[ms]")


def _table(name: str, frame: Any, labels: dict[int, dict[float, str]]) -> RawTable:
    for column, cells in frame.items():
        if cells.dtype.kind == "O" and cells.dtype != "category":
            # Both programs write missing text as empty.
            frame[column] = cells.mask(cells == "")
    table = frame_table(name, frame)
    table.labels, table.epoch = labels, _EPOCH
    return table
