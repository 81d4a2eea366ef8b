"""Checks the curve of a family that is given by its density or its hazard.

The adaptive rule that integrates those can step over a narrow peak on the flank of a broad one. A fine grid cannot.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from jaxcensor.errors import warn
from jaxcensor.families.blends import Blend
from jaxcensor.families.family import Family
from jaxcensor.families.reading import look

_TOLERANCE = 1e-5
# In log time. The rule finds a wider peak, so without a narrower one its slow evaluation on the host is spared.
_NARROW = 0.03
# The grid's reach in log time, its points, and the points at which the curve is compared with it.
_REACH, _POINTS, _COMPARED = 40.0, 200_001, 33


def is_integrated(family: Family) -> bool:
    """Whether it, or a part of it, is given by a density or a hazard."""
    if isinstance(family, Blend):
        return any(map(is_integrated, family.components))
    return family.integrand is not None if family.susceptible is None else is_integrated(family.susceptible)


def warn_if_misintegrated(family: Family, u: np.ndarray) -> None:
    """At one value of all the family's unconstrained parameters."""
    if isinstance(family, Blend):
        for component, place in zip(family.components, family.places, strict=True):
            warn_if_misintegrated(component, u[place])
    elif family.susceptible is not None:
        warn_if_misintegrated(family.susceptible, u[:-1])
    elif family.integrand is not None and (error := _error(family, tuple(u))) > _TOLERANCE:
        warn(
            f"The integral of the {family.integrand} of {family.name} misses a narrow peak at these parameters, so its "
            f"survival curve is out by up to {error:.2g}. Write the family by its CDF or its cumulative hazard."
        )


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def _error(family: Family, values: tuple[float, ...]) -> float:
    """The largest error of the survival curve, beyond what the grid's own steps could explain."""
    from scipy.integrate import cumulative_simpson

    graphs, by_hazard, u = family.graphs, family.integrand == "hazard", np.array(values)
    y = np.unique(graphs.times_in(np.linspace(-_REACH, _REACH, _POINTS), u))
    height = np.exp(look([graphs.curves.log_rate if by_hazard else graphs.curves.log_pdf], y, u)[0])
    height = np.where(np.isnan(height), 0, np.minimum(height, 1e100))
    gained = cumulative_simpson(height, x=y, initial=0)
    # All before the grid is left out, so the curve is compared by its falls.
    survival = np.exp(-gained) if by_hazard else 1 - gained
    curvatures = -np.diff(np.log(height), 2) / (2 * _REACH / _POINTS) ** 2
    if not (curvatures[(height[1:-1] > 1e-6) & (survival[1:-1] > 1e-6)] > _NARROW**-2).any():
        return 0.0
    steps = np.diff(y) * abs(np.diff(height)) * (survival[:-1] if by_hazard else 1)
    places = np.searchsorted(-np.minimum.accumulate(survival), -np.linspace(0.999, 0.001, _COMPARED))
    places = places.clip(0, len(y) - 1)
    found = np.exp(-look([graphs.curves.cumhaz], y[places], u)[0])
    offset = found[0] / survival[places[0]] if by_hazard else found[0] - survival[places[0]]
    found = found / offset if by_hazard else found - offset
    return float(np.nanmax(abs(found - survival[places]), initial=0) - 2 * np.nanmax(steps, initial=0))
