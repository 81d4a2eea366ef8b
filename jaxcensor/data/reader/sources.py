"""Opens whatever `jc.read` is given, and hands it to the reader for its format."""

from __future__ import annotations

import gzip
import io
import os
import re
import sys
from collections.abc import Callable, Mapping
from typing import IO, Any

import numpy as np

from jaxcensor.data.reader.delimited import text_table
from jaxcensor.data.reader.formats import format_of
from jaxcensor.data.reader.frames import frame_table
from jaxcensor.data.reader.stata_sas import sas_table, stata_table, transport_table
from jaxcensor.data.reader.table import Options, RawTable, check_size, option
from jaxcensor.data.reader.workbook import workbook_table
from jaxcensor.errors import DataError

# The formats to which each option applies.
_APPLIES = {
    "separator": ("text",),
    "encoding": ("text", "SAS", "SAS transport"),
    "sheet": ("xlsx",),
    "header": ("text", "xlsx"),
}


def load(source: Any, options: Options) -> RawTable:
    """The table in a path, an open file, a data frame or SciPy's `CensoredData`."""
    if isinstance(source, str | os.PathLike) or hasattr(source, "read"):
        table = _file_table(*_content(source), options)
    else:
        _check_options("data frame", "frame", options)
        table = _object_table(source)
    _name_columns(table)
    return table


def _content(source: Any) -> tuple[str, bytes | str]:
    if hasattr(source, "read"):
        name = str(getattr(source, "name", "open file"))
        return name, _read(name, source)
    name = os.fsdecode(source)
    if source == "-":
        return "standard input", _read("standard input", getattr(sys.stdin, "buffer", sys.stdin))
    if re.match(r"[a-zA-Z][\w+.-]+://", name):
        raise DataError(f"{name}: only local files are read. Download it first.")
    if "\n" in name and not os.path.exists(name):
        raise DataError("Expected a path, but got several lines of text. Wrap them in io.StringIO.")
    with open(os.path.expanduser(name), "rb") as file:
        check_size(name, size=os.fstat(file.fileno()).st_size)
        return name, _read(name, file)


def _read(name: str, file: IO[Any] | gzip.GzipFile) -> Any:
    """All of a stream, which is given up as soon as it passes the limit."""
    blocks, size, lines = [], 0, 0
    try:
        while block := file.read(1 << 24):
            blocks.append(block)
            size += len(block)
            if isinstance(block, bytes) and format_of(name, blocks[0]) == "text":
                lines += block.count(b"\n") - block.count(b"\n\n") - block.count(b"\n\r\n")
            # A file this far over the limit is refused before the rest of it is held.
            check_size(name, size=size, rows=lines // 2)
    except UnicodeError:
        raise DataError(f"{name}: its text cannot be decoded. Open it in binary mode.") from None
    return block.join(blocks)


def _file_table(name: str, content: bytes | str, options: Options, packed: bool = False) -> RawTable:
    """`packed` says that the content came out of a gzip file."""
    kind = format_of(name, content)
    if kind != "gzip":
        _check_options(name, kind, options)
    elif packed:
        raise DataError(f"{name}: this file was gzipped twice. Unpack it once.")
    if kind == "text" or isinstance(content, str):
        return text_table(name, content, options)
    readers: dict[str, Callable[[str, bytes, Options], RawTable]] = {
        "xlsx": workbook_table,
        "Parquet": _parquet_table,
        "Stata": stata_table,
        "SAS": sas_table,
        "SAS transport": transport_table,
    }
    try:
        if kind in readers:
            return readers[kind](name, content, options)
        unpacked = _read(name, gzip.GzipFile(fileobj=io.BytesIO(content)))
    except (DataError, MemoryError, ImportError):
        raise
    except Exception as error:
        if isinstance(error, UnicodeError) and kind in _APPLIES["encoding"]:
            raise DataError(f"{name}: its text cannot be decoded. Give the right {option('encoding')}.") from error
        # A damaged file fails anywhere in zip, XML, Arrow or pandas code, with any type of exception.
        raise DataError(f"{name}: this {kind} file is damaged ({error}). Save it again.") from error
    return _file_table(name, unpacked, options, packed=True)


def _check_options(name: str, kind: str, options: Options) -> None:
    for keyword, kinds in _APPLIES.items():
        if getattr(options, keyword) is not None and kind not in kinds:
            raise DataError(f"{name}: {option(keyword)} is only for {' and '.join(kinds[:2])} files.")


def _parquet_table(name: str, content: bytes, options: Options) -> RawTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(content))
    about = file.metadata
    check_size(name, rows=about.num_rows, columns=about.num_columns)
    unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    check_size(f"{name}, unpacked", size=unpacked)
    return frame_table(name, file.read().to_pandas())


def _object_table(source: Any) -> RawTable:
    if type(source).__name__ == "CensoredData":
        return _scipy_table(source)
    import pandas as pd

    if hasattr(source, "collect"):
        source = source.collect()
    if hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if isinstance(source, pd.Series):
        source = source.to_frame("time" if source.name is None else source.name)
    if isinstance(source, Mapping):
        try:
            source = pd.DataFrame(dict(source))
        except ValueError as error:
            raise DataError(f"The columns do not make a table: {error}.") from None
    if not isinstance(source, pd.DataFrame):
        raise TypeError(
            f"Cannot read a {type(source).__name__}. Give a path, an open file, a data frame, a dict of "
            "columns or SciPy's CensoredData. For arrays, use jc.Sample(lower, upper)."
        )
    return frame_table("data frame", source)


def _scipy_table(data: Any) -> RawTable:
    # SciPy has no public way to get the values back.
    exact, left, right, interval = data._uncensored, data._left, data._right, data._interval
    lower = np.concatenate([exact, np.zeros(len(left)), right, interval[:, 0]])
    upper = np.concatenate([exact, left, np.full(len(right), np.inf), interval[:, 1]])
    notes = ["rows in the order exact, left-, right-, interval-censored"]
    return RawTable("CensoredData", ["lower", "upper"], [lower, upper], notes=notes)


def _name_columns(table: RawTable) -> None:
    """Drop the columns with neither name nor cells, and name the other nameless ones."""
    if table.frame is None:
        kept = [j for j, name in enumerate(table.names) if name or (table.columns[j] != "").any()]
        if table.shortest:
            table.shortest = table.shortest[0], sum(j < table.shortest[1] for j in kept)
        table.names = [table.names[j] or f"column {j + 1}" for j in kept]
        table.columns = [table.columns[j] for j in kept]
