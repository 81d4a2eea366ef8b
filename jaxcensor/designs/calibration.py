"""The parts of setting one constant of a design so that a target share of the units is censored."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from jaxcensor.data.sample import Sample
from jaxcensor.errors import DataError
from jaxcensor.families.family import Family
from jaxcensor.families.integrated import warn_if_misintegrated
from jaxcensor.status import Status


def checked_truth(family: Family, params: Mapping[str, float]) -> np.ndarray:
    """`u`, from a user's value of every parameter."""
    if not isinstance(params, Mapping):
        raise TypeError(f"params must be a dictionary of parameter values, got {params!r}.")
    family.require(params)
    if several := [name for name, value in params.items() if np.ndim(value)]:
        raise ValueError(f"params {several[0]} must be one number, got shape {np.shape(params[several[0]])}.")
    u = np.array([c.unconstrained(family.checked(name, params[name])) for name, c in family.parameters.items()])
    warn_if_misintegrated(family, u)
    return u


def checked_draws(rows: Sample) -> Sample:
    """The times and counts that a design drew, checked as a user's would be."""
    try:
        return Sample(rows.lower, rows.upper, rows._count, rows._entry, cutoff=rows._cutoff)
    except DataError as error:
        raise DataError(f"{Status.INVALID_SAMPLE.message} The first fault: {error}") from None


def share_censored(drawn: Sample) -> float:
    """Over a whole batch. Where no time is seen exactly, right-censored units count."""
    kinds = {kind: counts.sum() for kind, counts in checked_draws(drawn).kinds().items()}
    total = sum(kinds.values())
    return (total - kinds["exact"] if kinds["exact"] else kinds["right"]) / total


def factor_for(
    share: Callable[[float], float], target: float, signs: tuple[int, ...], tolerance: float, refusal: str
) -> float:
    """The factor at which `share` meets the target, by Brent's method on its logarithm, which has one of `signs`."""
    from scipy.optimize import brentq

    def excess(x: float) -> float:
        return share(np.exp(x)) - target

    seen = [excess(0.0)]
    for x in (sign * 2.0**k for k in range(9) for sign in signs):
        seen.append(excess(x))
        if seen[0] * seen[-1] <= 0:
            root = brentq(excess, 0.0, x, xtol=tolerance)
            if abs(excess(root)) < 1e-3:
                return float(np.exp(root))
            break
    raise ValueError(
        f"{refusal}: the share censored runs from {min(seen) + target:.3g} to {max(seen) + target:.3g}. "
        "Change the other constants."
    )
