"""The input arguments that every command shares. Nothing heavy loads until a sample is asked for."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from jaxcensor.errors import DataError

if TYPE_CHECKING:
    from jaxcensor.data.sample import Sample

# A copy of `datasets.NAMES`, whose module imports JAX.
EXAMPLES = ("cosmesis", "leukaemia", "cervical", "life_test")

# Keyword of `jc.read` -> help.
_COLUMNS = {
    "lower": "last time known to be working; empty or 0 if left-censored",
    "upper": "first time known to have failed; empty, NA or Inf if right-censored",
    "time": "time of failure or censoring, or notation such as (8, 12], 31+ or <5",
    "event": "whether the unit failed at that time: 1/0, true/false, yes/no, F/S; or left, right, interval",
    "censored": "the reverse of --event: 1, true or yes means still running",
    "count": "how many units the row stands for",
    "removals": "how many further units were withdrawn at the row's last time",
    "entry": "time at which the unit came under observation (left truncation)",
    "cutoff": "time by which the unit had to fail to be in the data (right truncation)",
    "cause": "the mode of each failure, for --family 'competing(...)'",
    "start_date": "date on which the unit's life began",
    "end_date": "date of failure or censoring",
}
_OPTIONS = {
    "event_value": ("VALUE", "the status that means failed, as in 1/2 coding; repeat it for several"),
    "ignore": ("COLUMN", "give a column no role, whatever its name; repeat it for several"),
    "decimal": ("MARK", "the decimal mark: . or ,"),
    "date_order": ("ORDER", "dmy, mdy or ymd"),
    "separator": ("CHAR", "what separates the cells, or 'tab' or 'space' (default: detected)"),
    "encoding": ("NAME", "the text encoding, such as cp1252 (default: detected)"),
    "sheet": ("NAME", "the sheet of a workbook"),
    "header": ("LINE", "the line of the column names, or 0 for none: columns are then named 1, 2, ..."),
}
_REPEATED = ("event_value", "ignore")


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE, --example and a flag for every option of `jc.read`."""
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="CSV, TSV, xlsx, Parquet, Stata or SAS file, or - for standard input"
    )
    parser.add_argument("--example", choices=EXAMPLES, help="use a bundled data set in place of FILE")
    columns = parser.add_argument_group("columns", "Usual names are recognised; these name the others.")
    for keyword, text in _COLUMNS.items():
        columns.add_argument(_flag(keyword), dest=f"read_{keyword}", metavar="COLUMN", help=text)
    options = parser.add_argument_group("reading")
    for keyword, (metavar, text) in _OPTIONS.items():
        options.add_argument(
            _flag(keyword),
            dest=f"read_{keyword}",
            metavar=metavar,
            help=text,
            action="append" if keyword in _REPEATED else "store",
            type=int if keyword == "header" else str,
        )


def load_sample(args: argparse.Namespace) -> Sample:
    """The sample that the parsed arguments name."""
    given = {key: value for key in (*_COLUMNS, *_OPTIONS) if (value := getattr(args, f"read_{key}")) is not None}
    if args.example is None:
        if args.file is None:
            raise DataError("No data. Give a FILE, - for standard input, or try --example cosmesis.")
        from jaxcensor.data.read import read

        return read(args.file, **given)
    if args.file is not None:
        raise DataError(f"Give either the file {args.file} or --example {args.example}, not both.")
    if given:
        raise DataError(f"{_flag(next(iter(given)))} is for reading a FILE, and has no effect on --example.")
    from jaxcensor.data import datasets

    return getattr(datasets, args.example)()


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")
