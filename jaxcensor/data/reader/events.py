"""A status column: which of its values mean that the unit failed."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from jaxcensor.data.reader.names import fold, usual_role, words
from jaxcensor.data.reader.table import MISSING, Options, Table, distinct, listed, option

# Answers, whose meaning depends on what the column asks.
_ANSWERS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y", "wahr", "vrai", "ja", "oui"), True),
    **dict.fromkeys(("0", "false", "no", "n", "falsch", "faux", "nein", "non"), False),
}
# States, which mean the same under any heading.
_STATES = {
    **dict.fromkeys(("f", "fail", "failed", "failure", "dead", "died", "death", "deceased"), True),
    **dict.fromkeys(("event", "exact", "observed", "uncensored"), True),
    **dict.fromkeys(("s", "susp", "suspended", "suspension", "c", "censored", "right censored"), False),
    **dict.fromkeys(("alive", "running", "working", "survived", "in service", "not failed"), False),
}
_VAGUE_NAMES = frozenset({"type", "kind", "result", "code", "flag", "indicator", "condition", "mode", "cause"})


def spelling(cell: Any) -> str:
    """One spelling for each status: 1, 1.0 and "1,0" agree, and so do "Failed." and "failed"."""
    text = fold(str(cell))
    try:
        return f"{float(text.replace(',', '.')):.15g}"
    except ValueError:
        return re.sub("(?<=[a-z])[-_]", " ", text.rstrip("."))


def looks_like_status(name: str, cells: np.ndarray) -> bool:
    """Whether a column that is not named as a status might be one."""
    found = {spelling(cell) for cell in cells[:1000]} - MISSING
    if 1 < len(found) <= 6 and _VAGUE_NAMES.intersection(words(name)):
        return True
    telling = any(len(word) > 1 and word in _STATES for word in found)
    return telling or (bool(found) and found <= _ANSWERS.keys() | _STATES.keys())


def failed(table: Table, column: int, role: str, options: Options) -> np.ndarray:
    """Whether each row is a failure. `role` is "event", or "censored" for a column that asks the reverse."""
    name = table.names[column]
    values, codes = distinct(table.columns[column])
    spelt = [spelling(value) for value in values]
    found = list(dict.fromkeys(spelt))
    chosen = [spelling(value) for value in options.event_value]
    for index, word in enumerate(spelt):
        # "None" is a fair name for no failure, once the failures have been named.
        if word in MISSING and not (chosen and word == "none"):
            raise table.cell_error(column, np.argmax(codes == index), "so the status is unknown. Fill it in.")
    meaning = _chosen(table, name, found, chosen) if chosen else _usual(table, name, found, role, options)
    for index, word in enumerate(spelt):
        if word not in meaning:
            example = 2 if set(found) == {"1", "2"} else None
            raise table.cell_error(
                column,
                np.argmax(codes == index),
                f"and with the values {listed(sorted(found), 6)} it is ambiguous which units failed. "
                f"Use 1/0, or give the value that means failed with {option('event_value', example)}.",
            )
    sides = {"failed": True, "right-censored": False}
    told = {side: [word for word in found if meaning[word] == flag] for side, flag in sides.items()}
    table.note(f"in {name!r}, " + " and ".join(f"{listed(v, 6)} is {side}" for side, v in told.items() if v))
    return np.array([meaning[word] for word in spelt])[codes]


def _chosen(table: Table, name: str, found: list[str], chosen: list[str]) -> dict[str, bool]:
    if absent := [word for word in chosen if word not in found]:
        raise table.error(f"{name!r} never has the {option('event_value', absent[0])}. Its values are {listed(found)}.")
    return {word: word in chosen for word in found}


def _usual(table: Table, name: str, found: list[str], role: str, options: Options) -> dict[str, bool]:
    answers = dict(_ANSWERS)
    if "f" in found and _ANSWERS.keys() & set(found):
        if not {"t", "true", "false"} & set(found):
            return answers
        answers["f"] = False
    elif found == ["f"] and not {"status", "state", "type", "s", "fs"} & set(words(name)):
        raise table.error(
            f"every {name!r} is F, which is ambiguous: failed or false? "
            f"If it means failed, give {option('event_value', 'F')}."
        )
    if usual_role(name)[0] == "censored" and role not in options.named and answers.keys() & set(found):
        raise table.error(
            f"the column {name!r} is ambiguous, since programs differ on which way round it runs. "
            f"If 1, true or yes means still running, give {option('censored', name)}. "
            f"If it means failed, give {option('event', name)}."
        )
    return _STATES | {word: answer == (role == "event") for word, answer in answers.items()}
