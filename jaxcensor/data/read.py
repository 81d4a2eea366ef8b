"""`read`: a sample from a file or a data frame."""

from __future__ import annotations

from typing import Any

from jaxcensor.data.reader.covariates import covariates
from jaxcensor.data.reader.dates import ORDERS
from jaxcensor.data.reader.delimited import SEPARATORS
from jaxcensor.data.reader.meaning import roles as column_roles
from jaxcensor.data.reader.meaning.layouts import CellReader
from jaxcensor.data.reader.meaning.modes import with_causes
from jaxcensor.data.reader.meaning.unused import Unused
from jaxcensor.data.reader.sources import load
from jaxcensor.data.reader.table import Options, RawTable, listed, option
from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError

_SPELT_OUT = {word: mark for mark, word in SEPARATORS.items()} | {"\\t": "\t"}


def read(
    source: Any,
    *,
    lower: str | None = None,
    upper: str | None = None,
    time: str | None = None,
    event: str | None = None,
    censored: str | None = None,
    count: str | None = None,
    removals: str | None = None,
    entry: str | None = None,
    start_date: str | None = None,
    end_date: str | None = None,
    event_value: Any = None,
    ignore: str | list[str] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    cutoff: str | None = None,
    cause: str | None = None,
) -> Sample:
    """Read censored lifetimes. `sample.describe()` then says what was read, and how.

    Usual column names are recognised in any letter case, and keywords name the others. Columns without
    a role become `sample.covariates`. What is ambiguous raises `DataError`, which names the keyword
    that settles it.

    Args:
        source: The path of a CSV, TSV, xlsx, Parquet, Stata or SAS file, "-" for standard input, an open
            file, a pandas or Polars frame, a dict of columns, or SciPy's `CensoredData`.
        lower: The last time known to be working. Empty or 0 is left-censored.
        upper: The first time known to have failed. Empty, NA or Inf is right-censored.
        time: The time of failure or censoring, or notation such as `(8, 12]`, `31+` or `<5`.
        event: Whether the unit failed at `time`: 1/0, true/false, yes/no, F/S, failed/suspended, or the
            kind of censoring: left, right, interval.
        censored: The reverse of `event`: 1, true or yes means still running.
        count: How many units the row stands for.
        removals: How many further units were withdrawn at the row's last time, as in progressive censoring.
        entry: When the unit came under observation (left truncation).
        start_date: The date on which life began. The other times are then dates, and are read as days.
        end_date: The date of failure or censoring.
        event_value: The status that means failed, or a list of them. Any other is right-censored.
        ignore: A column, or a list of them, that gets no role whatever its name. It stays a covariate.
        decimal: The decimal mark, "." or ",".
        date_order: "dmy", "mdy" or "ymd".
        separator: One character, or "tab" or "space".
        encoding: The text encoding, such as "cp1252".
        sheet: The name of a workbook's sheet.
        header: The line of the column names, or 0 for none: the columns are then "1", "2", ...
        cutoff: The time by which the unit had to fail to be in the data (right truncation). Empty is none.
        cause: The mode of each failure. Without a status column, 0 or "suspended" there means still running.
    """
    named = {"lower": lower, "upper": upper, "time": time, "start_date": start_date, "end_date": end_date}
    named |= {"event": event, "censored": censored, "count": count, "removals": removals, "entry": entry}
    named |= {"cutoff": cutoff, "cause": cause}
    options = Options(
        named={role: str(name) for role, name in named.items() if name is not None},
        event_value=_several(event_value),
        ignore=tuple(map(str, _several(ignore))),
        decimal=decimal,
        date_order=date_order,
        separator=separator and _SPELT_OUT.get(separator, separator),
        encoding=encoding,
        sheet=None if sheet is None else str(sheet),
        header=header,
    )
    _check(options)
    table = load(source, options)
    roles = column_roles.assign(table, options)
    layout = CellReader(table, roles, options)
    Unused(table, roles, options, layout.columns["lower"], layout.columns["upper"], layout.marked).check()
    columns, origin = layout.rows()
    try:
        sample = Sample(**columns)
    except DataError as error:
        raise table.error(
            error.cause, error.row if origin is None or error.row is None else origin[error.row]
        ) from None
    sample = with_causes(sample, table, roles, options, origin)
    if others := [j for j in range(len(table.names)) if j not in roles.values()]:
        sample.covariates = covariates(table, others, options, layout.mark, origin)
    sample.source = _account(table, roles, others)
    return sample


def _several(value: Any) -> tuple[Any, ...]:
    return () if value is None else tuple(value) if isinstance(value, list | tuple | set) else (value,)


def _check(options: Options) -> None:
    separator, header = options.separator or "", options.header
    wanted = {
        "decimal": (options.decimal in (".", ","), "'.' or ','"),
        "date_order": (options.date_order in ORDERS, "dmy, mdy or ymd"),
        "separator": (len(separator) == 1 and separator not in '"\r\n', "one character, tab or space"),
        "header": (type(header) is int and header >= 0, "a line number, or 0 for no header"),
    }
    for keyword, (valid, allowed) in wanted.items():
        if (value := getattr(options, keyword)) is not None and not valid:
            raise DataError(f"{option(keyword, value)} must be {allowed}.")
    if {"censored", "event"} <= options.named.keys():
        raise DataError(f"{option('censored')} cannot go with {option('event')}. Give one of them.")


def _account(table: RawTable, roles: column_roles.Roles, others: list[int]) -> str:
    """The source, the columns used, and on a line each whatever else was decided."""
    used = ", ".join(f"{role} = {table.names[j]!r}" for role, j in roles.items())
    rest = f"; other columns: {listed([table.names[j] for j in others], 8)}" if others else ""
    return "\n  ".join([f"{table.name}: {used}{rest}", *table.notes])
