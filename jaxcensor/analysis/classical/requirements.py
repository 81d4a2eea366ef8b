"""Refuses, before anything is traced, what a method or a kind of interval cannot take."""

from __future__ import annotations

import math

from jaxcensor.analysis.methods import CLASSICAL, INTERVALS, having
from jaxcensor.errors import unknown
from jaxcensor.estimators.methods import ClassicalMethod, IntervalKind
from jaxcensor.families import CATALOGUE
from jaxcensor.lifetime.model import LifetimeModel, require_family
from jaxcensor.likelihood.model import Model


def require(name: str, model: Model, truncated: bool = False, inspection: float | None = None) -> ClassicalMethod:
    """The method, or a ValueError if it is unknown, or cannot take this model or left truncation."""
    if name not in tuple(CLASSICAL):
        raise ValueError(unknown("method", name, CLASSICAL))
    method = CLASSICAL[name]
    if method.for_families:
        _require_suited(method, require_family(model, f"The method {name}"))
    if truncated and not method.takes_truncation:
        raise ValueError(f"The method {name} cannot take left truncation (entry times) or cutoffs. Use mle or em.")
    if inspection is not None:
        if not method.takes_inspection:
            takers = " and ".join(having(CLASSICAL, "takes_inspection"))
            raise ValueError(f"inspection is for the methods {takers}, not {name}.")
        if not 0 < inspection < math.inf:
            raise ValueError(f"inspection must be a positive time, got {inspection!r}.")
    return method


def require_interval(name: str, method: str = "mle", robust: bool = False) -> IntervalKind:
    """The kind of interval, or a ValueError if it is unknown or does not go with the method."""
    if name not in tuple(INTERVALS):
        raise ValueError(unknown("interval method", name, INTERVALS))
    if INTERVALS[name].needs_efficient and method in CLASSICAL and not CLASSICAL[method].efficient:
        raise ValueError(
            f"The {name} interval takes its skewness from the likelihood, not from {method}. Use bootstrap."
        )
    if INTERVALS[name].studentised and method in CLASSICAL and CLASSICAL[method].distance:
        raise ValueError(f"The {name} interval needs standard errors, and {method} has none. Use bootstrap.")
    if robust and INTERVALS[name].needs_data and name != "bootstrap":
        raise ValueError(
            f"The {name} interval takes the model as true and its units as independent, which a fit with sandwich "
            "errors doubts. Use wald or bootstrap."
        )
    return INTERVALS[name]


def require_sandwich(name: str) -> None:
    if name not in having(CLASSICAL, "takes_sandwich"):
        raise ValueError(f"Sandwich errors are for the MLE, not for {name}.")


def _require_suited(method: ClassicalMethod, model: LifetimeModel) -> None:
    name = method.name
    if method.ranked and model.regression is not None:
        raise ValueError(f"The method {name} orders units of one distribution, so it takes no formula. Use mle.")
    if model.labelled and (method.ranked or method.needs_mean):
        raise ValueError(f"The method {name} cannot use the causes of failure. Use mle or em.")
    if method.closed_form:
        if model.family != CATALOGUE["exponential"]:
            raise ValueError(f"The method {name} is for the exponential family, not {model.family.name}.")
        if model.regression is not None:
            raise ValueError(f"The method {name} cannot take a formula. Use mle.")
    if method.needs_mean and model.family.susceptible is not None:
        raise ValueError(f"The method {name} cannot take a cure fraction: the mean is infinite. Use mle or em.")
