"""The options that would make a column the status or a count. Each is given with the meaning that it assumes."""

from __future__ import annotations

import re

from jaxcensor.data.causes import is_usual_name
from jaxcensor.data.reader.meaning import names, statuses
from jaxcensor.data.reader.table import RawTable, listed, option
from jaxcensor.data.spelling import is_missing


def as_status(table: RawTable, column: int, causes: bool = True) -> str:
    """Sentences on how to read a column as the status. `causes`: the layout lets it be the cause of failure too."""
    name, spelt = table.names[column], statuses.values_of(table.columns[column])
    ways = [_as_cause(name, spelt) if causes else "", _as_event(table, column, spelt)]
    return " ".join(filter(None, ways if is_usual_name(name) else reversed(ways)))


def _as_cause(name: str, spelt: list[str]) -> str:
    running, cause = statuses.running_words(name, spelt), option("cause", name)
    others = set(spelt) - set(running)
    if {"s", "c"} & set(running) or any(map(is_missing, others)):
        blank = f"If it holds the causes of failure, write 0 for a unit that has not failed, and give {cause}."
        return blank * is_usual_name(name)
    if not running:
        return f"If every unit failed, and these are the causes, give {cause}." * is_usual_name(name)
    plain = 1 < len(others) <= 12 and not others & statuses.states(name, spelt).keys()
    reverse = names.usual_role(name)[0] == "censored" or names.counts_failures(name) or names.counts_removals(name)
    way = f"If {listed(running)} is a unit that has not failed and the rest are causes of failure, give {cause}."
    return way * (is_usual_name(name) or (plain and not reverse))


def _as_event(table: RawTable, column: int, spelt: list[str]) -> str:
    name = table.names[column]
    found, event = set(spelt), option("event", name)
    if any(map(is_missing, found - {"none"})):
        return f"A status needs a value in every row: fill in {name!r}, or add a column of 1 (failed) and 0."
    if found <= statuses.ANSWERS.keys() | ({"f"} if "t" in found else set()):
        yes = next((word for word in spelt if statuses.ANSWERS.get(word)), "1")
        ways = {
            "censored": f"If {yes!r} means still running, give {option('censored', name)}.",
            "event": f"If {yes!r} means failed, give {event}.",
        }
        return ways.get(names.asks(name) or "", " ".join(ways.values()))
    states = statuses.states(name, spelt)
    if found <= states.keys():
        return f"If it says which units failed, give {event}."
    ways_out = []
    counting = _counts(spelt) and (names.counts_failures(name) or names.counts_removals(name))
    if counting:
        ways_out.append(as_count(table, column))
    if len(found) <= (3 if counting else 12) and not (counting and _tested(table)):
        ways_out.append(_by_value(name, spelt, states))
    return " ".join(ways_out) or "A status has a few values, so add a column of 1 (failed) and 0 if there is none."


def _by_value(name: str, spelt: list[str], states: dict[str, statuses.Kind]) -> str:
    event = option("event", name)
    possible = [word for word in spelt if states.get(word) != statuses.Kind.RIGHT or len(word) == 1]
    if len(spelt) == 2 and (certain := [w for w in possible if len(w) > 1 and w in states]):
        possible = certain
    if len(spelt) == 2 or len(possible) == 1:
        return " ".join(
            f"If {word!r} means failed, give {event} and {option('event_value', _typed(word))}."
            for word in reversed(possible)
        )
    return (
        f"If each of its values means either failed or still running, give {event} and, with "
        f"{option('event_value')}, all those of {listed(possible)} that mean failed. For units that failed "
        "before the row's time write 'left censored'."
    )


def as_count(table: RawTable, column: int) -> str:
    """Sentences on how to read a column of whole numbers as units, together with any column that completes it."""
    name = table.names[column]
    whole = [
        other for other, cells in zip(table.names, table.columns, strict=True) if _counts(statuses.values_of(cells))
    ]
    failures = [other for other in whole if names.counts_failures(other)]
    removals = [other for other in whole if names.counts_removals(other)]
    at_risk = [other for other in whole if names.counts_at_risk(other)]
    if failures and removals and name in (*failures, *removals, *at_risk):
        failed, removed = (name if name in group else group[0] for group in (failures, removals))
        rest = "".join(f" and {option('ignore', other)}" for other in at_risk)
        return (
            f"If both count units, {failed!r} those that failed and {removed!r} those withdrawn at the row's last "
            f"time, give {option('count', failed)} and {option('removals', removed)}{rest}."
        )
    if at_risk and (name in at_risk or name in failures):
        return (
            f"No option reads failures out of the units in {at_risk[0]!r}. Write rows of lower,upper,count: one for "
            "the units that failed (lower is 0 if they were only found failed), one for those last seen working."
        )
    if name in removals:
        return f"If it counts further units, withdrawn at the row's last time, give {option('removals', name)}."
    if name in failures:
        return (
            "Failures that were only found at inspections need rows of lower,upper,count, and one for the survivors. "
            f"If each row stands for that many units at its time, with none left out, give {option('count', name)}."
        )
    return f"If each row stands for that many units, give {option('count', name)}."


def _tested(table: RawTable) -> bool:
    return any(map(names.counts_at_risk, table.names))


def _counts(spelt: list[str]) -> bool:
    return all(word.isdecimal() for word in spelt)


def _typed(word: str) -> int | str:
    return int(word) if re.fullmatch(r"-?[0-9]+", word) else word
