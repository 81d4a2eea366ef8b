"""The columns without a role, judged by name and content: leaving one out must not change the fit unnoticed."""

from __future__ import annotations

import numpy as np

from jaxcensor.data.causes import is_usual_name
from jaxcensor.data.reader import numerals
from jaxcensor.data.reader.meaning import advice, names, patterns, statuses
from jaxcensor.data.reader.meaning.roles import Roles, unassigned
from jaxcensor.data.reader.table import Options, RawTable, listed, option
from jaxcensor.data.spelling import MISSING, fold
from jaxcensor.errors import DataError, warn

_ROLE_WORDS = {
    "event": "the status",
    "count": "a count of units",
    "entry": "an entry time",
    "end": "the other end of an interval",
}
# Patterns in numbers are looked for in this many rows, spread over the table.
_ROWS = 2000


class Unused:
    """`lower` and `upper` are the rows' bounds as they would be read. `marked` says that the times carry notation."""

    def __init__(
        self, table: RawTable, roles: Roles, options: Options, lower: np.ndarray, upper: np.ndarray, marked: bool
    ) -> None:
        self.table, self.roles, self.options = table, roles, options
        self.has_status = bool(roles.keys() & {"event", "censored"})
        self.equal, self.any_survivor = lower == upper, bool(np.isinf(upper).any())
        self.all_failed = not self.has_status and bool(self.equal.all())
        self.plain_time = "time" in roles and not marked
        self.rows = np.unique(np.linspace(0, len(lower) - 1, _ROWS).astype(int))
        self.lower, self.upper = lower[self.rows], upper[self.rows]
        self.time = np.where(np.isinf(self.upper), self.lower, self.upper)
        self.numbers = {j: x for j in range(len(table.names)) if (x := self._numbers(j)) is not None}
        self.free = unassigned(table, roles, options)

    def check(self) -> None:
        """Refuse a column whose name or content suggests an empty role. Note one that merely could have it."""
        self._check_entry_in_use()
        self._check_cutoff()
        self._check_survivors_times()
        judges = {"count": self._count, "event": self._status, "entry": self._entry, "end": self._end}
        possible: dict[str, list[str]] = {kind: [] for kind in _ROLE_WORDS}
        suggested: dict[int, dict[str, str]] = {}
        for j in sorted(self.free, key=lambda j: not names.resembles(self.table.names[j])):
            name = self.table.names[j]
            hinted = names.resembles(name)
            ways = {kind: judge(j, kind in hinted) for kind, judge in judges.items()}
            if told := {kind: way for kind, way in ways.items() if isinstance(way, str)}:
                suggested[j] = told
            if hinted:
                self.table.note(f"{name!r} is not used as {_ROLE_WORDS[hinted[0]]}")
            for kind, way in ways.items():
                possible[kind] += [name] * bool(way and not hinted)
        if suggested:
            raise self._refusal(suggested)
        for kind, found in possible.items():
            if found:
                self.table.note(f"not used, but could be {_ROLE_WORDS[kind]}: {listed(found, 5)}")

    def _refusal(self, suggested: dict[int, dict[str, str]]) -> DataError:
        """For the likeliest column, so that a mere covariate does not take the blame. The others are named."""

        def likeness(j: int) -> tuple[bool, ...]:
            name = self.table.names[j]
            as_status = statuses.likeness(name, self.table.columns[j]) if "event" in suggested[j] else ()
            return bool(names.resembles(name)), *as_status

        first, *others = sorted(suggested, key=likeness, reverse=True)
        name, told = self.table.names[first], list(dict.fromkeys(suggested[first].values()))
        told = [way for way in told if not any(way in other and way != other for other in told)]
        told.append(f"If it is only a covariate, give {option('ignore', name)}.")
        for kind, role in _ROLE_WORDS.items():
            if rivals := [self.table.names[j] for j in others if kind in suggested[j]]:
                told.append(f"Or {role} could be {listed(rivals)}.")
        like = " or ".join(_ROLE_WORDS[kind] for kind in suggested[first])
        return self.table.error(f"the column {name!r} is ambiguous: it looks like {like}. {' '.join(told)}")

    # Each judge returns its advice if the role is suggested, and otherwise whether the column could have it.

    def _status(self, j: int, hinted: bool) -> str | bool:
        name, cells = self.table.names[j], self.table.columns[j]
        if self.has_status or not self.equal.any():
            return False
        if self.all_failed:
            named = hinted and bool(set(statuses.values_of(cells)) - MISSING)
            counts = names.counts_removals(name) and j in self.numbers and np.nanmax(self.numbers[j]) > 1
            causes = is_usual_name(name) and bool(statuses.running_words(name, statuses.values_of(cells)))
            suggested = named or causes or (not counts and statuses.could_be_status(name, cells))
        else:
            # Equal bounds are read as a failure. A status would matter only if it said otherwise of some.
            there, elsewhere = (set(statuses.values_of(cells[rows])) for rows in (self.equal, ~self.equal))
            known = statuses.states(name, sorted(there | elsewhere))
            survivors = any(known.get(word) == statuses.Kind.RIGHT for word in there)
            suggested = survivors and statuses.tells_status((there | elsewhere) - MISSING)
            if not self.any_survivor and there - elsewhere and len(elsewhere) == 1 and "lower" in self.roles:
                suggested |= hinted or statuses.could_be_status(name, cells)
        return suggested and advice.as_status(self.table, j, causes=self.plain_time and "cause" not in self.roles)

    def _count(self, j: int, hinted: bool) -> str | bool:
        name, x = self.table.names[j], self.numbers.get(j)
        if x is None or not (values := x[np.isfinite(x)]).size or (values < 0).any() or patterns.is_serial(values):
            return False
        if is_usual_name(name):
            return False
        whole = bool((values % 1 == 0).all())
        # Beside a status, ones and zeros are one more flag.
        removals = names.counts_removals(name) and whole and values.max() > (0 if self.all_failed else 1)
        if removals and "removals" not in self.roles:
            return self.any_survivor or advice.as_count(self.table, j)
        if "count" in self.roles:
            counted = names.counts_failures(self.table.names[self.roles["count"]])
            lost = counted and whole and names.counts_at_risk(name) and not self.any_survivor
            return lost and "removals" not in self.roles and advice.as_count(self.table, j)
        weight = fold(name) in ("weight", "weights")
        if weight and np.median(values) > 20 and {"age", "sex", "height", "bmi"} & set(map(fold, self.table.names)):
            return False
        if hinted and (whole or weight):
            return advice.as_count(self.table, j)
        if not whole or len(values) < len(x) or values.max() < 2 or names.is_covariate(name):
            return False
        if len(self.free) <= 3 and self.all_failed and patterns.like_removals(x, self.time):
            return (
                f"If it counts further units, withdrawn at the row's time, give {option('removals', name)}. "
                + advice.as_count(self.table, j)
            )
        if len(self.free) <= 3 and patterns.like_counts(
            x, self.lower, self.upper, not any(map(self._varies, self.free))
        ):
            return advice.as_count(self.table, j)
        return bool(values.min() >= 1 or patterns.are_distinct(self.lower, self.upper))

    def _entry(self, j: int, hinted: bool) -> str | bool:
        name, x = self.table.names[j], self.numbers.get(j)
        if "entry" in self.roles or x is None or (x < 0).any() or not (x > 0).any() or self._is_difference(j):
            return False
        if hinted and (end := self._end_of(x)) is not None:
            return (
                f"But {self._time_name!r} equals {self.table.names[end]!r} minus it, so is a duration. For ages with "
                f"late entry, give {option('entry', name)} and {option('time', self.table.names[end])}."
            )
        way = f"If it is the age at which each unit came under observation, give {option('entry', name)}."
        if self.plain_time and self.all_failed and not names.is_entry(name):
            way += f" If each unit failed between the two, give {self._bounds(name, self._time_name)}."
        if hinted:
            return way if np.mean(x[np.isfinite(x)] <= self.time[np.isfinite(x)]) >= 0.8 else False
        if not (x <= self.lower).all() or len(np.unique(x)) < 3 or names.is_covariate(name, but="age"):
            return False
        return way if patterns.like_entries(x, self.time) and self._end_of(x) is None else True

    def _end(self, j: int, hinted: bool) -> str | bool:
        name, x = self.table.names[j], self.numbers.get(j)
        if not self.plain_time or x is None or names.is_covariate(name) or self._is_difference(j):
            return False
        closed, time, right = np.isfinite(x), self.time, np.isinf(self.upper)
        if (x[closed] >= time[closed]).all() and (x[closed] > time[closed]).any():
            # A status that leaves a survivor with a later time shows the column to be something else.
            if self.has_status and (x[closed & right] > time[closed & right]).any():
                return False
            gaps = not closed.all() and closed.sum() > 1 and (not self.has_status or (closed != right).all())
            tied = not self.has_status and patterns.chance_below(time[closed], x[closed]) < patterns.UNLIKELY
            way = f"If each unit failed between the two, give {self._bounds(self._time_name, name)}."
            if self.has_status or not closed.all():
                return way if hinted or gaps or tied else True
            ages = f"{option('entry', self._time_name)} and {option('time', name)}"
            return (
                f"{way} If they are the ages on entering and leaving observation, give {ages}."
                if hinted or tied
                else True
            )
        if (x[closed] <= time[closed]).all() and (x[closed] < time[closed]).any() and (x[closed] >= 0).all():
            tied = self.all_failed and patterns.chance_below(x[closed], time[closed]) < patterns.UNLIKELY
            way = f"If each unit failed between the two, give {self._bounds(name, self._time_name)}."
            return way if (hinted and names.usual_role(name)[0] != "upper") or tied else False
        return False

    def _varies(self, j: int) -> bool:
        """Whether a column tells the rows apart by something other than whole numbers."""
        whole = j in self.numbers and bool((self.numbers[j] == np.floor(self.numbers[j])).all())
        return not whole and len(statuses.values_of(self.table.columns[j][self.rows])) > 1

    def _check_cutoff(self) -> None:
        """A trial's "cutoff" is more often the end of its follow-up, so that name alone gives no role."""
        for j in [j for j in self.free if names.words(self.table.names[j]) == ["cutoff"] and j in self.numbers]:
            if "cutoff" not in self.roles and not self.any_survivor and not (self.numbers[j] < self.upper).any():
                name = self.table.names[j]
                warn(
                    f"The column {name!r} is not used. If a unit is in the data only because it failed by then, give "
                    f"{option('cutoff', name)}; if not, {option('ignore', name)}."
                )
                self.free.remove(j)

    def _check_survivors_times(self) -> None:
        """A column of failure times may give a survivor a time that nobody saw, or 0, while another has the truth."""
        right, failed = np.isinf(self.upper), self.lower == self.upper
        if not (self.plain_time and right.any() and failed.any()):
            return
        for j in [j for j in self.free if j in self.numbers]:
            name, x = self.table.names[j], self.numbers[j]
            timelike = names.is_timelike(name) and not names.is_covariate(name, but="age") and not names.is_entry(name)
            if patterns.like_observed_times(x, self.time, failed, right, timelike):
                way = (
                    "agrees with it for the failures, but not for the survivors. If it is when each unit failed or "
                    f"was last seen working, give {option('time', name)}."
                )
            elif timelike and not names.is_covariate(name) and patterns.like_limits(x, self.time, failed, right):
                way = (
                    "is after it for the failures, and before it for the survivors. If it is when observation ended, "
                    "add a column of the earlier of the two, and give that as the time."
                )
            else:
                continue
            doubt = f"{self._time_name!r} may not be the time: {name!r} {way} If not, give {option('ignore', name)}."
            if "time" not in self.options.named:
                raise self.table.error(doubt)
            warn(doubt)

    def _check_entry_in_use(self) -> None:
        if not self.plain_time or (x := self.numbers.get(self.roles.get("entry", -1))) is None:
            return
        name, end = self.table.names[self.roles["entry"]], self._end_of(x)
        if end is not None and end in self.free:
            raise self.table.error(
                f"{self._time_name!r} equals {self.table.names[end]!r} minus {name!r}, so it is a duration. "
                f"For ages with late entry, give {option('time', self.table.names[end])}. "
                f"For the time since entry, give {option('ignore', name)}"
                f"{' in place of the entry option' * ('entry' in self.options.named)}."
            )
        if "entry" not in self.options.named and np.mean(x > self.time) > 0.2:
            raise self.table.cell_error(
                self.roles["entry"],
                self.rows[np.argmax(x > self.time)],
                f"which is after the row's time. If {self._time_name!r} runs from entry, give "
                f"{option('ignore', name)}; for ages with late entry, add a column of the ages at exit.",
            )

    def _end_of(self, start: np.ndarray) -> int | None:
        """The column that is `start` plus the time, if there is one."""
        others = (j for j in self.numbers if j not in self.roles.values() and self.numbers[j] is not start)
        found = (j for j in others if patterns.is_duration(self.time, start, self.numbers[j]))
        return next(found, None) if self.plain_time else None

    def _is_difference(self, j: int) -> bool:
        """Whether the time and this column are two of entry, duration and exit, of which the entry is settled."""
        x = self.numbers[j]
        settled = self.numbers.keys() - {*self.free, *(k for role, k in self.roles.items() if role != "entry")}
        starts = (self.numbers[k] for k in settled)
        return any(patterns.is_duration(x, s, self.time) or patterns.is_duration(self.time, s, x) for s in starts)

    def _numbers(self, j: int) -> np.ndarray | None:
        """The column in the chosen rows, if it is mostly numbers."""
        cells = self.table.columns[j][self.rows]
        if cells.dtype.kind == "M":
            return None
        numbers = numerals.parse(self.table, numerals.without_stars(cells), self.options.decimal, ".")
        return numbers.values if np.isfinite(numbers.values).sum() > numbers.unreadable.sum() else None

    @property
    def _time_name(self) -> str:
        return self.table.names[self.roles["time"]]

    def _bounds(self, lower: str, upper: str) -> str:
        instead = " in place of the time option" * ("time" in self.options.named)
        return f"{option('lower', lower)} and {option('upper', upper)}{instead}"
