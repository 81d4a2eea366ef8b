"""Why an estimate is missing or in doubt. Kernels return these codes; results show their names."""

from __future__ import annotations

from enum import IntEnum
from typing import Any

import numpy as np

from jaxcensor.errors import EstimationError

_FIX_OR_PRIOR = "Fix the shape (--fixed shape=1.5, or fixed=) or give a prior (jaxcensor bayes, or jc.posterior)."
_PRIOR = "No fixed shape can mend that: give a proper prior (jaxcensor bayes, or jc.posterior)."


class Status(IntEnum):
    """Study folders store the codes, so a code never changes its meaning."""

    message: str

    def __new__(cls, code: int, message: str = "") -> Status:
        member = int.__new__(cls, code)
        member._value_, member.message = code, message
        return member

    OK = 0, "Converged."
    ALL_RIGHT_CENSORED = (
        1,
        f"No finite estimate: all units are still running (every row is right-censored). {_PRIOR}",
    )
    ALL_LEFT_CENSORED = (
        2,
        f"No finite estimate: all units had failed when first seen (every row is left-censored). {_PRIOR}",
    )
    COMMON_TIME = (
        3,
        "No finite, unique estimate: one time lies in or on the edge of every row, "
        f"so the data say nothing of the spread. {_FIX_OR_PRIOR}",
    )
    NO_TREND = (
        4,
        "No finite estimate: in these current-status data failures are no more common at later inspections. "
        + _FIX_OR_PRIOR,
    )
    BOUNDARY = (
        5,
        "No finite, unique estimate: the likelihood is highest on a boundary of the parameter space, or flat "
        "along a ridge. Try a simpler family, fix a parameter (--fixed, or fixed=) or give a prior (jaxcensor bayes).",
    )
    NOT_CONVERGED = (
        6,
        "The iteration stopped before it reached a maximum. "
        "Give start values (--start, or start=), fix a parameter or try a simpler family.",
    )
    NOT_FINITE = (
        7,
        "The log-likelihood or its derivatives are not finite at the start. "
        "Check the family with jc.check_family, or give start values (--start, or start=).",
    )
    OUT_OF_RANGE = (
        8,
        "A parameter's estimate or variance is too large or too small for floating point. Give the times in a "
        "unit that brings them near 1, or use a family with a scale parameter (weibull for weibull_rate).",
    )
    # Other classical estimators: 10 to 29.

    # Bayes estimators: 30 to 49.

    # Studies: 50 to 59.

    @property
    def label(self) -> str:
        """The name that results and tables show."""
        return self.name.lower()


def labels(codes: Any) -> Any:
    """The name of a status code, or an array of names for an array of codes."""
    names = np.empty(max(Status) + 1, dtype=object)
    for status in Status:
        names[status] = status.label
    return names[np.asarray(codes)]


def tally(codes: Any) -> dict[str, int]:
    """How often each status other than `ok` occurs."""
    counts = np.bincount(np.ravel(codes))
    return {Status(code).label: int(n) for code, n in enumerate(counts) if code and n}


def raise_unless_ok(code: Any) -> None:
    """Turn one sample's bad status into an exception."""
    status = Status(int(code))
    if status != Status.OK:
        raise EstimationError(status.message, status=status.label)
