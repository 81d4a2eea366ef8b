"""A column of causes of failure, which may be the status too."""

from __future__ import annotations

import numpy as np

from jaxcensor.data.causes import coded, is_usual_name
from jaxcensor.data.reader.meaning.roles import Roles, unassigned
from jaxcensor.data.reader.meaning.statuses import running_words, spelling
from jaxcensor.data.reader.table import Options, RawTable, distinct, listed, option
from jaxcensor.data.sample import Sample
from jaxcensor.data.spelling import is_missing
from jaxcensor.errors import DataError


def still_running(table: RawTable, column: int) -> np.ndarray:
    """Where there is no status column: 0, "none" and words such as "suspended" say that a unit has not failed."""
    name, (values, codes) = table.names[column], distinct(table.columns[column])
    spelt = [spelling(value) for value in values]
    found = running_words(name, spelt)
    for index, word in enumerate(spelt):
        if (is_missing(word) and word != "none") or word in ("s", "c"):
            raise table.cell_error(
                column,
                np.argmax(codes == index),
                "which is ambiguous. Write 0 for a unit that is still running and 'unknown' for a failure without a "
                f"cause, or add a status column and give {option('event')}.",
            )
    if not found and (label := table.labels.get(column, {}).get(0)):
        raise table.error(
            f"in {name!r}, the code 0 has the label {label!r}, which is ambiguous: still running, or a cause? "
            f"Label a unit that is still running 'censored', or add a status column and give {option('event')}."
        )
    table.note(
        f"in {name!r}, {listed(found)} is right-censored" if found else "no status column, so every time is a failure"
    )
    return np.isin(spelt, found)[codes]


def with_causes(sample: Sample, table: RawTable, roles: Roles, options: Options, origin: np.ndarray | None) -> Sample:
    """From the column that was named. Else from one with a usual name, if it fits the rows; that stays a covariate."""
    usual = [j for j in unassigned(table, roles, options) if is_usual_name(table.names[j])]
    if "cause" not in roles and (
        len(usual) != 1 or not (roles.keys() & {"event", "censored"} or sample.kinds()["right"])
    ):
        return sample
    column = roles["cause"] if "cause" in roles else usual[0]
    cells = table.columns[column]
    if origin is not None:
        cells = np.where(np.diff(origin, prepend=-1) > 0, cells[origin].astype(object), "")
    try:
        cause, labels = coded(cells, sample.upper == np.inf)
    except DataError as error:
        row = error.row if origin is None or error.row is None else origin[error.row]
        if "cause" in roles:
            raise table.error(error.cause, row) from None
        table.note(f"{table.names[column]!r} is not used as the cause of failure, since a running unit has one")
        return sample
    table.note(f"the causes of failure are in {table.names[column]!r}" + (f": {listed(labels, 8)}" if labels else ""))
    return sample._with(_cause=cause, causes=labels)
