"""The exceptions and the warning that the package raises."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path


class DataError(ValueError):
    """The data cannot be used as given.

    Where one row is at fault, `row` is its index and `cause` the message without the place.
    """

    def __init__(self, message: str, *, row: int | None = None, cause: str | None = None) -> None:
        super().__init__(message)
        self.row = row
        self.cause = message if cause is None else cause


class EstimationError(RuntimeError):
    """The data are valid, but the estimate does not exist or was not found. `status` names the cause.

    `loglik` is the value that the log-likelihood approaches, where that is known: infinity if it is unbounded.
    """

    def __init__(self, message: str, *, status: str | None = None, loglik: float | None = None) -> None:
        super().__init__(message)
        self.status, self.loglik = status, loglik


class ApproximationWarning(UserWarning):
    """A number was returned, but there is reason not to trust it."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones, with the nearest that is."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}."


_SUBJECT = ContextVar("subject", default="")


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Begin each warning in the block with what it is about."""
    token = _SUBJECT.set(f"{subject}: ")
    try:
        yield
    finally:
        _SUBJECT.reset(token)


def warn(message: str, category: type[Warning] = ApproximationWarning) -> None:
    """A warning at the user's line. Python would show it once a line; each number needs its own."""
    package, frame = str(Path(__file__).parent), inspect.currentframe()
    while frame and frame.f_back and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
    place = (
        (frame.f_code.co_filename, frame.f_lineno, frame.f_globals.get("__name__")) if frame else (__file__, 0, None)
    )
    warnings.warn_explicit(_SUBJECT.get() + message, category, *place)
