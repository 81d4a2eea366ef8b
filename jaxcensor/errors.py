"""The exceptions and the warning that the package raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class DataError(ValueError):
    """The data cannot be used as given.

    Where one row is at fault, `row` is its index and `cause` the message without the place.
    """

    def __init__(self, message: str, *, row: int | None = None, cause: str | None = None) -> None:
        super().__init__(message)
        self.row = row
        self.cause = message if cause is None else cause


class EstimationError(RuntimeError):
    """The data are valid, but the estimate does not exist or was not found. `status` names the cause."""

    def __init__(self, message: str, *, status: str | None = None) -> None:
        super().__init__(message)
        self.status = status


class ApproximationWarning(UserWarning):
    """A number was returned, but there is reason not to trust it."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones, with the nearest that is."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}."
