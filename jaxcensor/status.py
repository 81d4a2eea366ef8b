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
        "The log-likelihood or its derivatives are not finite where the search must go. "
        "Check the family with jc.check_family, or give start values (--start, or start=).",
    )
    OUT_OF_RANGE = (
        8,
        "A parameter's estimate or variance is too large or too small for floating point. Give the times in a "
        "unit that brings them near 1, or use a family with a scale parameter (weibull for weibull_rate).",
    )
    UNBOUNDED = (
        9,
        "No estimate: the likelihood is unbounded, and no interior peak was found. "
        "Try a simpler family, or fix a parameter (--fixed, or fixed=).",
    )
    # Other classical estimators: 10 to 29.
    LEFT_RANGE = (
        10,
        "An undamped Newton-Raphson step left the range of a parameter. "
        "The MLE exists: use the method mle, or give other start values (--start, or start=).",
    )
    DIVERGED = (
        11,
        "The method's iteration did not settle. "
        "The MLE exists: use the method mle, or give other start values (--start, or start=).",
    )
    NOT_THE_MAXIMUM = (
        12,
        "The iteration settled at a saddle or a lesser peak of the likelihood. "
        "Use the method mle, or give other start values (--start, or start=).",
    )
    NO_MEAN = (
        13,
        "The fitted tail is too heavy for a right-censored row to have a mean to impute. Use the method mle or em.",
    )
    OVERCORRECTED = (
        14,
        "The correction is too large, or leaves a parameter's range: the sample is too small for it. "
        "Use the method mle with profile intervals.",
    )
    SOLVER_STOPPED = (
        15,
        "The optimiser stopped short of the maximum, which exists. Change its learning rate, or use lbfgs or newton.",
    )
    NOT_CURRENT_STATUS = (
        16,
        "Guo's moment estimators need current-status data: every row left- or right-censored. Use the method mle.",
    )
    UNEQUAL_GAPS = (
        17,
        "Guo's grouped estimator needs inspections at equal gaps from time 0, with every failure in one gap; "
        "here the gaps are unequal or a time is exact. Use the method mle.",
    )
    NOT_COMPLETE = (
        18,
        "The sample mean needs a complete sample, and some rows are censored. Use the method mle.",
    )
    LATE_INSPECTION = (
        19,
        "An inspection time lies above the stated upper limit of the inspections. Correct --inspection (inspection=).",
    )
    PROFILE_FAILED = (
        20,
        "The search along the profile likelihood did not reach an end. Use a bootstrap interval or a simpler family.",
    )
    HIGHER_LIKELIHOOD = (
        21,
        "The profile rose above the fitted maximum, so that is only a local one. "
        "Fit again from other start values (--start, or start=), or try a simpler family.",
    )
    RESAMPLES_FAILED = (
        22,
        "Half or more of the resamples have no estimate. Use a profile interval.",
    )
    NO_BOUND = (
        23,
        "The quantity is not finite at the estimate, so no interval can be built around it.",
    )
    EDGE = (
        24,
        "The maximum lies at an end of a parameter's range, where standard errors and Wald intervals do not hold. "
        "Use a profile interval.",
    )
    LOCAL_PEAK = (
        25,
        "The estimate is an interior peak, but the likelihood is higher in a limit of the family, or is unbounded.",
    )
    NEEDS_INTERIOR = (
        26,
        "The MLE lies at an end of a parameter's range, and this method needs one inside. "
        "Use the method mle with profile intervals, or fix that parameter at its end.",
    )
    WRONG_CENSORING = (
        27,
        "The method takes only exact times or, if it is for censored samples, right-censored ones. Use the method mle.",
    )
    LARGE_ADJUSTMENT = (
        28,
        "The adjustment in r* is too large to trust: there are too few failures for so many parameters. "
        "Compare it with a parametric bootstrap.",
    )
    NO_ROOT = 29, "The search for the root of r* did not reach one. Use the method mle with profile intervals."

    # Bayes estimators: 30 to 49. From 40 on a number is kept, but is in doubt.
    IMPROPER = (
        30,
        "The posterior is improper: it does not fall away in some direction, so it has no finite total. "
        "Give the parameters proper priors (--prior, or prior=), or fix one.",
    )
    NO_MODE = (
        31,
        "No mode of the posterior was found. Give more informative priors, check that a joint prior is finite "
        "where the data lie, or fix a parameter.",
    )
    EXPANSION_INVALID = (
        32,
        "The expansion is invalid: it gives an impossible value, such as a negative mean of a positive "
        "quantity, or is taken where the prior is 0. Use importance, quadrature or nuts.",
    )
    UNDEFINED = (
        33,
        "The quantity is undefined on part of the posterior. General entropy loss needs a positive quantity.",
    )
    NO_OVERLAP = (
        34,
        "There is no posterior: the prior of an end of the support, such as a threshold, has no mass where the data "
        "allow that end. Widen the prior.",
    )
    NEEDS_SMOOTH = (
        35,
        "The method needs a smooth mode, and the prior or the likelihood has a step or a corner at or near it. "
        "Use importance or quadrature.",
    )
    TAIL_RULED = (
        40,
        "The expectation is infinite, or ruled by a tail that the method did not reach. "
        "Give a prior with a lighter tail, choose another loss, or report an interval.",
    )
    DEGENERATE_WEIGHTS = (
        41,
        "A few importance draws carry most of the weight. Take more draws, or use quadrature or nuts.",
    )
    LARGE_CORRECTION = (
        42,
        "The expansion's correction is too large to trust. Use importance, quadrature or nuts.",
    )
    COARSE_GRID = (
        43,
        "The quadrature grid does not resolve the posterior. Use importance or nuts, or more informative priors.",
    )
    POOR_MIXING = (
        44,
        "The NUTS chains diverged or did not mix. Take more draws, or give more informative priors.",
    )
    DISTANT_MASS = (
        45,
        "Part of the posterior lies far out, beyond what the method reached. Give more informative priors.",
    )
    INEXACT_INTEGRAL = (
        46,
        "An integral that the method needs may be off by more than 1e-5: the fitted distribution has too sharp a "
        "peak or too long a tail, or some of its units never fail. Use the method mle, a profile interval or "
        "another prior.",
    )

    # Studies: 50 to 59.
    INVALID_SAMPLE = (
        50,
        "The design gave rows that are no valid sample. A lifetime that is infinite (a cured unit) or that "
        "underflows to 0 cannot be seen exactly: use a design that censors it. Or a simulator drew a NaN.",
    )
    NO_VALUE = 51, "The estimator returned NaN or an infinity for this estimand."
    NO_INTERVAL = 52, "There is an estimate, but its interval could not be computed."

    # Mixtures, competing modes and splines: from 60.
    COLLAPSED = (
        60,
        "A component has collapsed: it holds next to no failures, is a spike on a few, or cannot be told from another.",
    )
    RISING = 61, "The fitted survival curve rises within the range of the data. Take fewer knots."
    UNSEEN_MODE = (
        62,
        "A competing mode has no failures, which leaves its parameters open. "
        "Leave that mode out, or give a prior (jaxcensor bayes).",
    )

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
