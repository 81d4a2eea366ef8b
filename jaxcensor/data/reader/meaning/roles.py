"""Which column plays which part."""

from __future__ import annotations

import numpy as np

from jaxcensor.data.reader import numerals
from jaxcensor.data.reader.dates import holds_dates
from jaxcensor.data.reader.meaning import conventions, statuses
from jaxcensor.data.reader.meaning.lone_time import lone_time
from jaxcensor.data.reader.meaning.names import usual_role, words
from jaxcensor.data.reader.table import Options, RawTable, listed, option
from jaxcensor.data.spelling import fold
from jaxcensor.errors import unknown

Roles = dict[str, int]
"""Role -> index of its column."""
_CUTOFFS = ("rtrunc", "righttrunc", "righttruncation", "righttruncationtime")


def assign(table: RawTable, options: Options) -> Roles:
    """The roles that the options give, and then those that usual names do."""
    roles = {role: find(table, name, role) for role, name in options.named.items()}
    ignored = {find(table, name, "ignore") for name in options.ignore}
    taken = [*roles.values(), *ignored]
    for column in taken:
        if taken.count(column) > 1:
            raise table.error(f"the column {table.names[column]!r} is named by two options. Drop one.")
    roles |= conventions.recognise(table, roles, ignored)
    taken += roles.values()
    free = _Candidates(table, [j for j in range(len(table.names)) if j not in taken])
    free.take(roles, "cutoff", [j for j in free.columns if "".join(words(table.names[j])) in _CUTOFFS])
    _assign_times(table, roles, free)
    if not roles.keys() & {"event", "censored"}:
        role = "censored" if free.usual("censored") and not free.usual("event") else "event"
        # A vague name such as "state" is a status only if its cells are.
        likely = [j for j in free.any(role) if statuses.reads_as_status(table.columns[j])]
        free.take(roles, role, free.usual(role) or likely)
    free.take(roles, "count")
    free.take(roles, "removals")
    if "start_date" in roles or not any(holds_dates(table.columns[j]) for j in free.usual("entry")):
        free.take(roles, "entry")
    if "count" in roles and "count" not in options.named:
        _refuse_other_n(table, roles["count"])
    if table.shortest and (cut := [j for j in roles.values() if j >= table.shortest[1]]):
        raise table.error(
            f"the line ends before its {table.names[min(cut)]!r} cell. If that cell is meant to be empty, "
            "add the separator before it; if the line is a remark, delete it.",
            table.shortest[0],
        )
    return roles


def find(table: RawTable, name: str, keyword: str) -> int:
    """The column that an option names: exactly, or else in any letter case."""
    found = [j for j, label in enumerate(table.names) if label == name]
    found = found or [j for j, label in enumerate(table.names) if fold(label) == fold(name)]
    if not found:
        raise table.error(f"{option(keyword, name)}: {unknown('column', name, table.names[:50])}")
    if len(found) > 1:
        raise table.error(f"{len(found)} columns are named {name!r}. Rename all but one.")
    return found[0]


def unassigned(table: RawTable, roles: Roles, options: Options) -> list[int]:
    """The columns that have no role and are not to be ignored."""
    taken = {*roles.values(), *(find(table, name, "ignore") for name in options.ignore)}
    return [j for j in range(len(table.names)) if j not in taken]


class _Candidates:
    """The columns that no option names."""

    def __init__(self, table: RawTable, columns: list[int]) -> None:
        self.table, self.columns = table, columns

    def usual(self, role: str, fallback: bool = False) -> list[int]:
        return [j for j in self.columns if usual_role(self.table.names[j]) == (role, fallback)]

    def any(self, role: str) -> list[int]:
        return self.usual(role) or self.usual(role, fallback=True)

    def take(self, roles: Roles, role: str, among: list[int] | None = None) -> None:
        found = self.any(role) if among is None else among
        if role in roles or not found:
            return
        names = [self.table.names[j] for j in found]
        if len(found) > 1:
            likely = [j for j in found if role == "event" and statuses.reads_as_status(self.table.columns[j])]
            example = self.table.names[(likely or found)[0]]
            way = f"Choose one, as in {option(role, example)}." if len(set(names)) > 1 else "Rename one."
            raise self.table.error(f"the {role} column is ambiguous: it could be {listed(names)}. {way}")
        roles[role] = found[0]
        self.columns.remove(found[0])


def _assign_times(table: RawTable, roles: Roles, free: _Candidates) -> None:
    """Settle on one layout: lower and upper, a time, or a start and an end date."""
    layout = _layout(table, roles, free)
    if layout == "time":
        times = free.any("time")
        if not free.usual("time") and len(times) > 1:
            times = [j for j in times if fold(table.names[j]) != "age"] or times
        free.take(roles, "time", times or free.columns)
        return
    needed = ["lower", "upper"] if layout == "bounds" else ["start_date", "end_date"]
    if layout == "bounds" and any(
        holds_dates(table.columns[j]) for j in ([roles["upper"]] if "upper" in roles else free.any("upper"))
    ):
        needed.append("start_date")
    for role in needed:
        entry = role == "start_date" and not free.any(role)
        free.take(roles, role, free.any("entry") if entry else None)
        if role not in roles:
            raise table.error(f"there is no {role} column among {listed(table.names)}. Give {option(role)}.")


def _layout(table: RawTable, roles: Roles, free: _Candidates) -> str:
    members = {"bounds": {"lower", "upper"}, "time": {"time"}, "dates": {"end_date"}}
    named = [layout for layout, parts in members.items() if parts & roles.keys()]
    if len(named) > 1 or (named == ["time"] and "start_date" in roles):
        raise table.error(
            f"give one layout: {option('lower')} and {option('upper')}, or {option('time')}, "
            f"or {option('start_date')} and {option('end_date')}."
        )
    if named:
        return named[0]
    lower, upper, time = free.any("lower"), free.any("upper"), free.usual("time")
    if lower and upper and time:
        low, high, at = (table.names[found[0]] for found in (lower, upper, time))
        raise table.error(
            f"the layout is ambiguous. Give {option('lower', low)} and {option('upper', high)}, "
            f"or {option('time', at)}."
        )
    if lower and upper:
        return "bounds"
    if "start_date" in roles:
        return "dates"
    if (bound := free.usual("lower") + free.usual("upper")) and (time or free.any("time")):
        name = table.names[bound[0]]
        raise table.error(
            f"{name!r} looks like one end of an interval, but has no partner. Name both ends with "
            f"{option('lower')} and {option('upper')}, or give {option('ignore', name)}."
        )
    if time:
        return "time"
    start, end = free.any("start_date") or free.any("entry"), free.any("end_date")
    if start and end:
        return _start_and_end(table, roles, free, start[0], end[0])
    if bound:
        return "bounds"
    # Age is more often a covariate than the time, so it counts only when nothing else could be.
    others = [j for j in free.columns if usual_role(table.names[j])[0] is None and fold(table.names[j]) != "id"]
    if any(fold(table.names[j]) != "age" or not others for j in free.any("time")):
        return "time"
    if len(table.names) == len(free.columns) == 1 and usual_role(table.names[0])[0] is None:
        return "time"
    if (lone := lone_time(table, free.columns, bool(roles.keys() & {"event", "censored", "cause"}))) is not None:
        free.take(roles, "time", [lone])
        return "time"
    raise table.error(
        f"no column of times was recognised among {listed(table.names)}. Give {option('time')} and "
        f"{option('event')}, or {option('lower')} and {option('upper')}, "
        f"or {option('start_date')} and {option('end_date')}."
    )


def _start_and_end(table: RawTable, roles: Roles, free: _Candidates, start: int, end: int) -> str:
    first, last = table.names[start], table.names[end]
    if holds_dates(table.columns[start]) or "date" in words(first):
        return "dates"
    if any(numerals.has_stars(table.columns[j]) for j in (start, end)):
        free.take(roles, "lower", [start])
        free.take(roles, "upper", [end])
        return "bounds"
    if usual_role(first)[0] == "entry":
        free.take(roles, "time", free.any("end_date"))
        return "time"
    starts, ends = (numerals.parse(table, table.columns[j], None, ".").values for j in (start, end))
    survivors = any("0" in statuses.values_of(table.columns[j]) for j in free.usual("event"))
    ways = []
    if not survivors or not (np.isfinite(ends) & (starts != ends)).all():
        ways.append(
            f"For an interval that holds the failure, give {option('lower', first)} and {option('upper', last)}."
        )
    if np.isfinite(ends).all() or not ways:
        ages = f"{option('entry', first)} and {option('time', last)}"
        ways.append(f"For ages on entering and leaving observation, give {ages}.")
    if (starts > 10_000).all():
        days = f"{option('start_date', first)} and {option('end_date', last)}"
        ways.append(f"For a spreadsheet's day numbers, give {days}.")
    raise table.error(f"{first!r} and {last!r} hold no dates, so they are ambiguous. {' '.join(ways)}")


def _refuse_other_n(table: RawTable, column: int) -> None:
    name, cells = table.names[column], table.columns[column]
    if fold(name) != "n":
        return
    serial = len(cells) > 3 and (np.diff(numerals.parse(table, cells[:100]).values) == 1).all()
    if serial or {"t", "m"} <= set(map(fold, table.names)):
        raise table.error(
            f"{name!r} is ambiguous: it could be a count or {'a row number' if serial else 'a TNM stage'}. "
            f"Give {option('count', name)} or {option('ignore', name)}."
        )
