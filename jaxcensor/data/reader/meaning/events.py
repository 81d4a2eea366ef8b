"""A status column: what each of its values says about the unit."""

from __future__ import annotations

import numpy as np

from jaxcensor.data.reader.meaning import advice, names
from jaxcensor.data.reader.meaning.statuses import ANSWERS, Kind, spelling, states
from jaxcensor.data.reader.table import Options, RawTable, distinct, listed, option
from jaxcensor.data.spelling import fold, is_missing

_TOLD = {
    Kind.FAILED: "failed",
    Kind.EXACT: "exact",
    Kind.RIGHT: "right-censored",
    Kind.LEFT: "left-censored",
    Kind.INTERVAL: "interval-censored",
}


def kinds(table: RawTable, column: int, role: str, options: Options, bounded: bool, surv: bool) -> np.ndarray:
    """Each row's `Kind`. `role` is "event", or "censored" for a column that asks the reverse.

    `bounded` says that the rows have two times, as those do that R codes from 0 to 3. `surv` says that the
    times have shown these to be the codes.
    """
    name = table.names[column]
    values, codes = distinct(table.columns[column])
    spelt = [spelling(value) for value in values]
    found = list(dict.fromkeys(spelt))
    labels = {spelling(code): spelling(label) for code, label in table.labels.get(column, {}).items()}
    chosen = [word if word in found else labels.get(word, word) for word in map(spelling, options.event_value)]
    for index, word in enumerate(spelt):
        # "None" is a fair name for no failure, once the failures have been named.
        if is_missing(word) and not (chosen and word == "none"):
            raise table.cell_error(column, np.argmax(codes == index), "so the status is unknown. Fill it in.")
    if chosen:
        meaning = _chosen(table, name, found, chosen)
    elif role == "censored" and fold(name) == "cnsr" and all(word.isdecimal() for word in found):
        # CDISC: 0 is an event, and each reason for censoring has a positive number.
        meaning = {word: Kind.FAILED if word == "0" else Kind.RIGHT for word in found}
    elif surv or (bounded and role == "event" and "3" in found and set(found) <= set("0123") and names.is_status(name)):
        meaning = {word: Kind(int(word)) for word in found}
    else:
        meaning = _usual(table, column, found, role, options)
        meaning |= _by_codes(labels, found, meaning)
    for index, word in enumerate(spelt):
        if word not in meaning:
            raise table.cell_error(
                column,
                np.argmax(codes == index),
                f"and with the values {listed(sorted(found), 6)} it is ambiguous which units failed. "
                + advice.as_status(table, column, causes=not bounded),
            )
    told = {side: [word for word in found if meaning[word] == kind] for kind, side in _TOLD.items()}
    table.note(f"in {name!r}, " + " and ".join(f"{listed(v, 6)} is {side}" for side, v in told.items() if v))
    return np.array([meaning[word] for word in spelt], np.int8)[codes]


def _by_codes(labels: dict[str, str], found: list[str], meaning: dict[str, Kind]) -> dict[str, Kind]:
    """Of the labels of 0 and 1, one that is understood and agrees with its code vouches for the other."""
    coded = {labels.get(code, code): meaning[code] for code in "01"}
    known = [word for word in found if word in meaning and word in labels.values()]
    return coded if set(found) <= coded.keys() and known and all(meaning[w] == coded[w] for w in known) else {}


def _chosen(table: RawTable, name: str, found: list[str], chosen: list[str]) -> dict[str, Kind]:
    if absent := [word for word in chosen if word not in found]:
        raise table.error(f"{name!r} never has the {option('event_value', absent[0])}. Its values are {listed(found)}.")
    # A unit that is said to be left- or interval-censored neither failed at its time nor outlived it.
    hidden = {word: kind for word, kind in states(name, found).items() if kind in (Kind.LEFT, Kind.INTERVAL)}
    return {word: hidden.get(word, Kind.FAILED if word in chosen else Kind.RIGHT) for word in found}


def _usual(table: RawTable, column: int, found: list[str], role: str, options: Options) -> dict[str, Kind]:
    name, answers = table.names[column], dict(ANSWERS)
    known = states(name, found)
    if "f" in found and ANSWERS.keys() & set(found):
        del known["f"]
        if {"t", "true", "false"} & set(found):
            answers["f"] = False
    elif found == ["f"] and not {"status", "state", "type", "s", "fs"} & set(names.words(name)):
        raise table.error(
            f"every {name!r} is F, which is ambiguous: failed or false? "
            f"If it means failed, give {option('event_value', 'F')}."
        )
    if names.usual_role(name)[0] == "censored" and role not in options.named and answers.keys() & set(found):
        raise table.error(
            f"the column {name!r} is ambiguous, since programs differ on which way round a status runs. "
            + advice.as_status(table, column)
        )
    return known | {word: Kind.FAILED if yes == (role == "event") else Kind.RIGHT for word, yes in answers.items()}
