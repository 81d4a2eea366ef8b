"""From the columns that have a role to the bounds, counts and entry times of a sample."""

from __future__ import annotations

import numpy as np

from jaxcensor.data.reader import dates, notation, numerals
from jaxcensor.data.reader.meaning import advice, bounds, modes
from jaxcensor.data.reader.meaning.names import usual_role
from jaxcensor.data.reader.meaning.roles import Roles, unassigned
from jaxcensor.data.reader.table import Options, RawTable, option

_IF_EMPTY = {
    "time": "so the row is ambiguous. Give the time of failure, or when it was last seen working, or delete "
    f"the row. An empty cell means censoring only with {option('lower')} and {option('upper')}.",
    "end_date": "so the row is ambiguous. For a unit still running, give the date it was last seen working.",
    "start_date": "so the unit's age is unknown. Fill it in.",
    "count": "but every row needs a count. Write 1 for a single unit.",
    "removals": "but every row needs its number of removals. Write 0 for none.",
    "entry": "but every row needs an entry time. For a unit watched from its start, write 0 or that date.",
}


class CellReader:
    """Reads the cells. `columns` are the arguments of `Sample`, and any removals, for each row of the table."""

    def __init__(self, table: RawTable, roles: Roles, options: Options) -> None:
        self.table, self.roles, self.options = table, roles, options
        dated = [role for role in roles if role not in ("event", "censored", "count", "removals", "cause")]
        dated = dated if "start_date" in roles else []
        cells: dict[str, np.ndarray] = {
            role: table.columns[roles[role]]
            for role in ("lower", "upper", "time", "count", "removals", "entry", "cutoff")
            if role in roles and role not in dated
        }
        cells |= {role: numerals.without_stars(cells[role]) for role in ("lower", "upper") if role in cells}
        marked = notation.split(cells["time"]) if "time" in cells else None
        if marked:
            cells["time"] = np.concatenate(marked)
        self.mark = options.decimal or numerals.proven_mark(cells.values())
        """The decimal mark, if it was given or the times prove it."""
        values: dict[str, np.ndarray] = {role: self._numbers(role, column) for role, column in cells.items()}
        if dated:
            values |= self._ages(dated)
        status = next((role for role in ("event", "censored") if role in roles), None)
        if options.event_value and status is None:
            raise table.error(f"{option('event_value')} needs a status column. Give {option('event')}.")
        self.marked = bool(marked)

        if "lower" in roles:
            lower, upper = self._open_ends("lower", values["lower"], values["upper"])
        elif marked:
            lower, upper = self._open_ends("time", *np.split(values["time"], 2))
        else:
            role = "time" if "time" in roles else "end_date"
            if role == "time":
                self._refuse_for_fuller(values[role])
            lower = upper = self._complete(role, values[role])
            self._refuse(role, lower < 0, "which is negative. A lifetime starts at 0.")
            self._refuse(role, np.isinf(lower), "which is infinite. Give the time it was last seen working.")
            if not status and "cause" in roles:
                upper = np.where(modes.still_running(table, roles["cause"]), np.inf, upper)
            elif not status:
                table.note("no status column, so every time is a failure")
        if status:
            lower, upper = bounds.with_status(table, roles, options, lower, upper)
        if status == "event" and status not in options.named:
            self._check_reverse_status(np.isinf(upper))
        self.columns = {"lower": lower, "upper": upper}
        for role in ("count", "removals", "entry"):
            if role in roles:
                self.columns[role] = self._complete(role, values[role])
        if "cutoff" in roles:
            self.columns["cutoff"] = np.where(np.isnan(values["cutoff"]), np.inf, values["cutoff"])
        if (removals := self.columns.get("removals")) is not None:
            wrong = (removals < 0) | np.isinf(removals) | (removals != np.floor(removals))
            self._refuse("removals", wrong, "but removals are whole numbers from 0 up. Correct the cell.")

    def rows(self) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
        """The arguments of `Sample` and, if removals add rows, the table's row behind each.

        The units that are removed at a row's last time follow it, as a right-censored row.
        """
        columns = dict(self.columns)
        if (removals := columns.pop("removals", None)) is None:
            return columns, None
        columns.setdefault("count", np.ones(len(removals)))
        origin = np.repeat(np.arange(len(removals)), 1 + (removals > 0))
        added = np.r_[False, origin[1:] == origin[:-1]]
        columns = {name: values[origin] for name, values in columns.items()}
        lower, upper = columns["lower"], columns["upper"]
        lower[added] = np.where(np.isinf(upper), lower, upper)[added]
        upper[added], columns["count"][added] = np.inf, removals[removals > 0]
        name = self.table.names[self.roles["removals"]]
        self.table.note(f"the units in {name!r} are right-censored at their row's last time, in rows of their own")
        return columns, origin

    def _refuse(self, role: str, wrong: np.ndarray, fault: str) -> None:
        if wrong.any():
            raise self.table.cell_error(self.roles[role], np.argmax(wrong), fault)

    def _complete(self, role: str, values: np.ndarray) -> np.ndarray:
        self._refuse(role, np.isnan(values), _IF_EMPTY[role])
        return values

    def _refuse_for_fuller(self, time: np.ndarray) -> None:
        """Times of failure are often left empty for the survivors, beside a column that has a time for every unit."""
        empty = np.isnan(time)
        for j in unassigned(self.table, self.roles, self.options) if empty.any() and not empty.all() else ():
            other, name = numerals.parse(self.table, self.table.columns[j], None, self.mark).values, self.table.names[j]
            if np.isfinite(other).all() and (other == time)[~empty].all():
                way = f"If {name!r} is when each unit failed or was last seen working, give {option('time', name)}."
                self._refuse("time", empty, f"so the row is ambiguous. {way}")

    def _numbers(self, role: str, cells: np.ndarray) -> np.ndarray:
        """`cells` is the role's column or, for notation, its lower bounds followed by its upper ones."""
        table, column = self.table, self.roles[role]
        numbers = numerals.parse(table, cells, self.options.decimal, self.mark)
        rows = len(table.columns[column])
        for wrong, explain in ((numbers.unreadable, numerals.fault), (numbers.doubtful, numerals.doubt)):
            if wrong.any():
                index = min(np.flatnonzero(wrong), key=lambda i: i % rows)
                fault = explain(cells[index])
                if dates.holds_dates(cells):
                    fault = f"which is a date. Give {option('start_date')} and {option('end_date')}."
                raise table.cell_error(column, index % rows, fault)
        numerals.note_marks(table, table.names[column], cells, numbers)
        return numbers.values

    def _ages(self, dated: list[str]) -> dict[str, np.ndarray]:
        """Days from the start date to each other date."""
        columns = dates.seconds(self.table, [self.roles[role] for role in dated], self.options.date_order)
        moments = dict(zip(dated, columns, strict=True))
        start = self._complete("start_date", moments.pop("start_date"))
        for role, moment in moments.items():
            self._refuse(role, moment < start, "which is before the start date. Correct one of them.")
        self.table.note("times in days")
        return {role: (moment - start) / 86400 for role, moment in moments.items()}

    def _open_ends(self, role: str, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        no_lower, no_upper = np.isnan(lower) | (lower == -np.inf), np.isnan(upper) | (upper == np.inf)
        self._refuse(role, lower == np.inf, "but a lower bound must be finite. Give the time it was last seen working.")
        neither = "and there is no upper bound either, so the row says nothing. Fill it in or delete it."
        self._refuse(role, no_lower & no_upper, _IF_EMPTY.get(role, neither))
        return np.where(no_lower, 0.0, lower), np.where(no_upper, np.inf, upper)

    def _check_reverse_status(self, right: np.ndarray) -> None:
        """In a life table, "failed" and "censored" both count units, and the second would be lost."""
        table = self.table
        for j in unassigned(table, self.roles, self.options):
            if usual_role(name := table.names[j])[0] != "censored":
                continue
            values = numerals.parse(table, table.columns[j]).values
            if (wrong := np.isfinite(values) & (values != right)).any() and (values != ~right).any():
                raise table.cell_error(
                    j,
                    np.argmax(wrong),
                    f"which is not the reverse of {table.names[self.roles['event']]!r}. {advice.as_count(table, j)} "
                    f"If it is only a covariate, give {option('ignore', name)}.",
                )
