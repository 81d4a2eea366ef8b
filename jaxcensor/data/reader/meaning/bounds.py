"""A status beside a row's times: the bounds that the two give together."""

from __future__ import annotations

import numpy as np

from jaxcensor.data.reader.meaning import advice, events, names, statuses
from jaxcensor.data.reader.meaning.roles import Roles
from jaxcensor.data.reader.meaning.statuses import Kind
from jaxcensor.data.reader.table import Options, RawTable, distinct, option
from jaxcensor.errors import DataError

Bounds = tuple[np.ndarray, np.ndarray]


def with_status(table: RawTable, roles: Roles, options: Options, lower: np.ndarray, upper: np.ndarray) -> Bounds:
    """A status settles a row that has one time, or two equal ones. With any other row it must agree."""
    role = "event" if "event" in roles else "censored"
    column, bounded = roles[role], "lower" in roles
    name = table.names[column]
    from_r = bounded and _is_time2(table.names[roles["upper"]])
    surv = from_r and role == "event" and not options.event_value and _is_surv(table, column, lower, upper)
    told = role in options.named or options.event_value or surv or (from_r and not np.isinf(upper).any())
    if bounded and not told and _repeats(table, column, lower, upper):
        table.note(f"{name!r} only repeats each row's kind")
        return lower, upper
    try:
        kind = events.kinds(table, column, role, options, bounded, surv)
    except DataError as error:
        if not bounded or options.event_value:
            raise
        raise table.error(
            f"the column {name!r} is ambiguous: it is not a status that agrees with the bounds. "
            f"{advice.as_status(table, column, causes=False)} If the bounds say it all, give {option('ignore', name)}."
        ) from error
    if surv or (from_r and (kind == Kind.INTERVAL).any()):
        upper = _without_filler(table, roles, kind, lower, upper)
    equal, no_upper, no_lower = lower == upper, np.isinf(upper), lower == 0
    agrees = {
        Kind.RIGHT: equal | no_upper,
        Kind.EXACT: equal | (no_upper & bounded),
        Kind.LEFT: equal | (no_lower != no_upper) & (no_lower | bounded),
        Kind.INTERVAL: ~equal & ~no_upper,
        Kind.FAILED: ~no_upper,
    }
    wrong = ~np.choose(kind, [agrees[k] for k in sorted(agrees)])
    if bounded and not no_upper.any() and equal.mean() < 0.2 and set(np.unique(kind)) <= {Kind.RIGHT, Kind.FAILED}:
        _refuse_follow_up(table, roles, options, column, wrong, bool(equal.any()))
    if wrong.any():
        row = np.argmax(wrong)
        if kind[row] == Kind.INTERVAL and not bounded:
            raise table.cell_error(column, row, "but the row has one time. An interval needs a lower and an upper.")
        # Without the status, a survivor whose bounds are both given would pass for a failure.
        harmless = bounded and not (wrong & (kind == Kind.RIGHT)).any() and not (equal & (kind != Kind.FAILED)).any()
        way = f", or if the bounds say it all give {option('ignore', name)}" * harmless
        raise table.cell_error(
            column,
            row,
            "which contradicts the row's times: a failure has an upper bound, and a right-censored unit has none "
            f"or two equal bounds. Correct the row{way}.",
        )
    time = np.where(no_upper, lower, upper)
    upper = np.select([kind == Kind.RIGHT, (kind == Kind.EXACT) | (kind == Kind.LEFT)], [np.inf, time], upper)
    return np.where(kind == Kind.LEFT, 0.0, lower), upper


def _is_time2(name: str) -> bool:
    return names.words(name)[-1:] == ["time2"]


def _is_surv(table: RawTable, column: int, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Whether the status has R's codes from 0 to 3, and only an interval has a second time.

    In other rows that is empty in what `Surv` is given, and 1 in what it returns.
    """
    values, index = distinct(table.columns[column])
    spelt = [statuses.spelling(value) for value in values]
    found = set(spelt)
    if not found <= set("0123") or not names.is_status(table.names[column]):
        return False
    single = np.not_equal(spelt, "3")[index]
    if (upper[single] == 1).all():
        # Otherwise all the units may have been watched from `lower` until 1.
        return bool(found & {"2", "3"} or (lower > 1).any())
    # With only 1 and 2, either could mean failed.
    return bool(np.isinf(upper[single]).all() and found & {"0", "3"})


def _without_filler(
    table: RawTable, roles: Roles, kind: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The upper bounds, without the 1 that R writes for the second time of a row that has only one."""
    ones = (kind != Kind.INTERVAL) & (upper == 1)
    filler = ones & ((lower > 0) | (kind == Kind.RIGHT))
    if (filler & (lower != 1)).any() and (lost := ones & ~filler).any():
        raise table.cell_error(roles["lower"], np.argmax(lost), "so the row has no time: its 1 is R's filler.")
    return np.where(filler, lower, upper)


def _refuse_follow_up(
    table: RawTable, roles: Roles, options: Options, column: int, censored: np.ndarray, exact: bool
) -> None:
    """Two different times and a status in nearly every row are usually the start and the end of observation."""
    first, last = table.names[roles["lower"]], table.names[roles["upper"]]
    if not censored.any() and (exact or "lower" in options.named or not _is_time2(last)):
        return
    entry = f"give {option('entry', first)} and {option('time', last)}"
    if censored.any():
        raise table.cell_error(
            column,
            np.argmax(censored),
            "which contradicts the row's times: a right-censored unit has no upper bound, or two equal bounds. "
            f"Correct the row. Or, if these are the ages on entering and leaving observation, {entry}.",
        )
    raise table.error(
        f"{first!r} and {last!r} are ambiguous beside a status. For ages on entering and leaving observation, {entry}. "
        f"For an interval that holds the failure, give {option('lower', first)} and {option('upper', last)}."
    )


def _repeats(table: RawTable, column: int, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Whether the column is some code for the kind of row that the bounds already show."""
    name, right, equal = table.names[column], np.isinf(upper), lower == upper
    values, codes = distinct(table.columns[column])
    spelt = [statuses.spelling(value) for value in values]
    # Under a heading such as "failed", numbers other than 1 and 0 count units.
    if len(values) < 2 or not names.is_status(name) or set(spelt) <= statuses.states(name, spelt).keys():
        return False
    kinds = np.select([right, equal, lower == 0], [Kind.RIGHT, Kind.EXACT, Kind.LEFT], Kind.INTERVAL)
    if len(np.unique(4 * codes + kinds)) != len(np.unique(kinds)) or set(codes[right]) & set(codes[~right]):
        return False
    if right.any() or not equal.any() or set(codes[equal]) & set(codes[~equal]):
        return True
    # No row is open above, and those with equal bounds have a code of their own: they may be the survivors.
    word = spelt[codes[equal][0]]
    if statuses.states(name, spelt).get(word) in (Kind.EXACT, Kind.FAILED) or (word == "1" and "3" in spelt):
        return True
    if names.asks(name) == "event" and set(spelt) <= statuses.ANSWERS.keys():
        return bool(statuses.ANSWERS[word])
    failed = [other for other in spelt if other != word]
    raise table.error(
        f"the column {name!r} is ambiguous: the rows with equal bounds have {word!r}. If those units were still "
        f"running, give {' and '.join(option('event_value', other) for other in failed)}. "
        f"If they failed then, give {option('ignore', name)}."
    )
