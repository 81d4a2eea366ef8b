"""The words and codes of a status column, and whether a column could be one."""

from __future__ import annotations

import re
from enum import IntEnum
from string import ascii_lowercase
from typing import Any

import numpy as np

from jaxcensor.data.reader.meaning import names
from jaxcensor.data.reader.table import distinct
from jaxcensor.data.spelling import MISSING, fold


class Kind(IntEnum):
    """What a status says. The first four have the numbers that R's `Surv` gives them."""

    RIGHT = 0
    EXACT = 1
    LEFT = 2
    INTERVAL = 3
    FAILED = 4
    """At the row's time, or between its bounds."""


def _each(phrases: str, meaning: Any) -> dict[str, Any]:
    return dict.fromkeys(map(str.strip, phrases.split(",")), meaning)


# Answers, whose meaning depends on what the column asks.
ANSWERS = _each("1, true, t, yes, y, wahr, vrai, ja, oui", True) | _each(
    "0, false, no, n, falsch, faux, nein, non", False
)
# States, which mean the same under any heading.
_STATES: dict[str, Kind] = {
    **_each("f, fail, failed, failure, dead, died, death, deceased, event, observed", Kind.FAILED),
    **_each("exact, exact failure, uncensored, not censored", Kind.EXACT),
    **_each("s, susp, suspend, suspended, suspension, c, censor, censored, runout, run out", Kind.RIGHT),
    **_each("alive, running, working, survived, survivor, in service, not failed, unfailed", Kind.RIGHT),
    **{
        form.format(kind.name.lower()): kind
        for kind in (Kind.RIGHT, Kind.LEFT, Kind.INTERVAL)
        for form in ("{}", "{} censored", "{}censored", "{} censor", "{} censoring")
    },
}
_INITIALS = _each("l, lc", Kind.LEFT) | _each("r, rc", Kind.RIGHT) | _each("i, ic", Kind.INTERVAL)
_NO_CAUSE = frozenset({"0", "none", "no failure", "no event", "event free"})
_SIDES = frozenset({"left", "right", "both", "bilateral"})
_TELLING = re.compile(r"\b(?:fail|censor|suspen|dead|died|death|deceased|alive|surviv|broke|intact|relapse|withdr)")
_SEXES = ({"m", "f"}, {"m", "w"}, {"male", "female"}, {"man", "woman"}, {"men", "women"})
_CODES = frozenset({"-1", "0", "1", "2", "3", "4", "9", "99"})
# A column with more different values than this is a status only if its name or its words say so.
_MOST_VALUES = 50


def spelling(cell: Any) -> str:
    """One spelling for each status: 1, 1.0 and "1,0" agree, and so do "Failed." and "failed"."""
    text = fold(str(cell))
    try:
        return f"{float(text.replace(',', '.')):.15g}"
    except ValueError:
        return re.sub("(?<=[a-z])[-_]", " ", text.rstrip("."))


def values_of(cells: np.ndarray) -> list[str]:
    """A column's different spellings, in order. Of one with very many, those of its first rows."""
    found = set(map(str, cells[:1000].tolist()))
    if len(found) <= _MOST_VALUES:
        found = set(map(str, np.unique(cells) if cells.dtype.kind == "f" else set(cells.tolist())))
    return sorted({spelling(cell) for cell in sorted(found)[:1000]})


def states(name: str, found: list[str]) -> dict[str, Kind]:
    """The words that need no explaining, in a column with this name and these values."""
    known, about_censoring = dict(_STATES), "cens" in fold(name)
    if about_censoring:
        known |= _INITIALS
    # Beside "dead" and "alive", "left" is more likely to mean that the subject left the study.
    if not about_censoring and not any(re.match("right|interval|exact|fail|susp|[fs]$", word) for word in found):
        del known["left"]
    return known


def running_words(name: str, found: list[str]) -> list[str]:
    """Those values of a column of causes which say that the unit has not failed."""
    known = states(name, found)
    return sorted({word for word in found if known.get(word) == Kind.RIGHT or word in _NO_CAUSE})


def likeness(name: str, cells: np.ndarray) -> tuple[bool, ...]:
    """Of several columns that could be the status, the likeliest has the greatest."""
    found = set(values_of(cells)) - MISSING
    named = names.is_vague(name) or names.abbreviates_status(name)
    answers = found <= ANSWERS.keys() | _STATES.keys()
    return tells_status(found), named and answers, answers, named, len(found) == 2


def reads_as_status(cells: np.ndarray) -> bool:
    """Whether the cells are the words or the answers of a status, whatever their heading."""
    found = set(values_of(cells)) - MISSING
    return tells_status(found) or (bool(found) and found <= ANSWERS.keys() | _STATES.keys())


def tells_status(found: set[str]) -> bool:
    """Whether some value is a word for failure or survival."""
    if found <= _SIDES:
        return False
    return found == {"f", "s"} or any(len(word) > 1 and (word in _STATES or _TELLING.search(word)) for word in found)


def could_be_status(name: str, cells: np.ndarray) -> bool:
    """Whether a column that is not named as a status might be one: a few codes or words, that name no groups."""
    spelt = values_of(cells)
    found = set(spelt) - MISSING
    if not found or tells_status(found):
        return bool(found)
    if names.is_covariate(name) or found in _SEXES:
        return False
    if found <= ANSWERS.keys() | _STATES.keys() or (1 < len(spelt) <= 6 and names.is_vague(name)):
        return True
    if len(spelt) < 2 or len(spelt) >= max(len(cells), 3):
        return False
    if 2 < len(spelt) <= 4 and len(cells) >= 12 and np.ptp(np.bincount(distinct(cells)[1])) == 0:
        # Groups of one size were planned.
        return False
    if all(re.fullmatch(r"[-+.\de]*\d", word) for word in found):
        return found <= _CODES and len(found) <= 4
    lettered = len(found) > 1 and found == set(ascii_lowercase[: len(found)])
    return len(spelt) <= 4 and not lettered
