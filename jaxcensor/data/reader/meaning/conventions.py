"""Sets of column names that a program or a standard has fixed, and that mean more together than singly."""

from __future__ import annotations

import re

import numpy as np

from jaxcensor.data.reader import numerals
from jaxcensor.data.reader.meaning import statuses
from jaxcensor.data.reader.meaning.names import usual_role
from jaxcensor.data.reader.table import RawTable, listed, option
from jaxcensor.data.spelling import fold

# Role -> name, for Stata's stset, CDISC's ADTTE, tables of inspected states, and R's Surv.
_CONVENTIONS = (
    {"time": "_t", "event": "_d", "entry": "_t0"},
    {"time": "_t", "event": "_d"},
    {"time": "aval", "censored": "cnsr"},
    {"lower": "last inspected", "upper": "state end time"},
    {"lower": "time", "upper": "time2"},
)
# The parts of a Surv that is a column `y` of a data frame, which R writes as y.time and y.status.
_SURV_PARTS = (
    {"lower": "time1", "upper": "time2", "event": "status"},
    {"entry": "start", "time": "stop", "event": "status"},
    {"time": "time", "event": "status"},
)
_TIMES = frozenset({"time", "lower", "upper", "start_date", "end_date"})
_STATUS = frozenset({"event", "censored"})


def recognise(table: RawTable, named: dict[str, int], ignored: set[int]) -> dict[str, int]:
    """The further roles that a convention gives. It counts only if the options choose no other times."""
    folded = [fold(name) for name in table.names]
    where = {name: j for j, name in enumerate(folded) if folded.count(name) == 1}
    for convention in (*_CONVENTIONS, *_surv_columns(table, where, named, ignored)):
        if not set(convention.values()) <= where.keys():
            continue
        columns = {role: where[name] for role, name in convention.items()}
        if any(columns.get(role) != named[role] for role in _TIMES & named.keys()):
            continue
        spent = ignored | {j for role, j in named.items() if columns.get(role) != j}
        if any(columns[role] in spent for role in _TIMES & columns.keys()):
            continue
        if convention.get("upper") == "time2" and not _is_later(table, columns, where):
            continue
        if "aval" in convention.values() and where.get("paramcd", columns["time"]) not in {columns["time"], *ignored}:
            _refuse_several_endpoints(table, where["paramcd"])
        filled = named.keys() | (_STATUS if _STATUS & named.keys() else set())
        return {role: j for role, j in columns.items() if role not in filled and j not in spent}
    return {}


def _surv_columns(
    table: RawTable, where: dict[str, int], named: dict[str, int], ignored: set[int]
) -> list[dict[str, str]]:
    """The conventions of the Surv columns in a frame. Columns that have the usual names themselves come first."""
    prefixes = [found[1] for name in where if (found := re.fullmatch(r"(.+[._])status", name))]
    survs = [{role: prefix + part for role, part in parts.items()} for prefix in prefixes for parts in _SURV_PARTS]
    survs = [surv for surv in survs if all(name in where and where[name] not in ignored for name in surv.values())]
    taken = {*ignored, *named.values(), *(where[name] for surv in survs for name in surv.values())}
    usual = [usual_role(name) for j, name in enumerate(table.names) if j not in taken]
    if any(role in _STATUS and not fallback for role, fallback in usual):
        survs = [surv for surv in survs if "lower" in surv]
    if _TIMES & named.keys():
        return survs
    if any(role in ("time", "lower", "upper") and not fallback for role, fallback in usual):
        return []
    if len(survs) > 1:
        ways = (" and ".join(option(role, table.names[where[name]]) for role, name in surv.items()) for surv in survs)
        raise table.error(f"there are {len(survs)} sets of times with a status. Give {'; or '.join(ways)}.")
    return survs


def _is_later(table: RawTable, columns: dict[str, int], where: dict[str, int]) -> bool:
    """Whether `time2` ends what `time` begins, and is not the time of some other event."""
    first, second = (numerals.parse(table, table.columns[j][:1000], None, ".").values for j in columns.values())
    earlier = (second < first) & (second != 1)
    second_status = any(name.endswith("2") and usual_role(name[:-1])[0] in _STATUS for name in where)
    return not second_status and bool(np.mean(earlier) < 0.1)


def _refuse_several_endpoints(table: RawTable, column: int) -> None:
    if len(found := statuses.values_of(table.columns[column])) > 1:
        name = table.names[column]
        raise table.error(
            f"{name!r} shows that the rows are times to different endpoints ({listed(found, 6)}). Keep the rows of "
            f"one. If they do belong in one sample, give {option('ignore', name)}."
        )
