"""What an interval is asked for, and what comes back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jaxcensor.estimators.classical.estimate import Estimate


class Interval(NamedTuple):
    """`low`, `high` and `status` have the shape of the target."""

    low: Array
    """An end that does not exist is the edge of the range. An end that was not found is NaN."""
    high: Array
    status: Array
    """`OK` exactly where neither end is NaN."""
    failed: Array
    """How many resamples had no estimate."""


class Question(NamedTuple):
    """`target` maps `u` to a vector, on scales without bounds."""

    target: Callable[[Array], Array]
    level: Any
    fit: Estimate
    """The Wald kinds centre on it, and the bootstrap kinds refit by its `method`."""
    problem: Any = None
    """This, `sample` and `mle` are for the kinds that need the data."""
    sample: Any = None
    mle: Any = None
    method: str = "mle"
    inspection: Any = None
    key: Any = None
    resamples: int = 999
    design: Any = None
    """The bootstrap kinds resample units, or with a design draw new ones."""
    units: int | None = None
    """Static: how many to draw. In resampling rows that have counts it is optional, and any bound on their sum
    will do: it only makes the draw faster."""

    @property
    def z(self) -> Array:
        return ndtri((1 + jnp.asarray(self.level, self.fit.u.dtype)) / 2)


class Ends(NamedTuple):
    """What a kind of interval finds, on the target's scale."""

    ends: Array
    """(2, targets)."""
    trouble: Any
    """The status of a target with an end that is NaN."""
    failed: Any = 0
