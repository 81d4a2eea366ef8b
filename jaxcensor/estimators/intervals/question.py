"""What an interval is asked for, and what comes back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxcensor.estimators.classical.estimate import Inputs
from jaxcensor.likelihood.estimands import Estimand
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.likelihood.model import Model


class Interval(NamedTuple):
    """`low`, `high` and `status` have the shape of the target."""

    low: Array
    """An end that does not exist is the edge of the range. An end that was not found is NaN."""
    high: Array
    status: Array
    """Why an end is NaN; or with both ends, `OK` or a doubt."""


class Question(NamedTuple):
    """An interval is two-sided. An end at level 2L - 1 is the one-sided bound at level L."""

    model: Model
    estimand: Estimand
    level: Array
    z: Array
    """The normal quantile for that level."""
    fit: Estimate
    """The estimate to build it around. For a kind that is `about_mle`, the MLE."""
    likelihood: Any
    """None, unless the kind `needs_data`."""
    inputs: Inputs

    def target(self, u: Array) -> Array:
        """The estimand, on scales without bounds."""
        return self.estimand.links(self.model, u)

    def one_target(self, u: Array, i: Array) -> Array:
        return self.estimand.link(self.model, u, i)

    @property
    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The sign and the target of every low end, and then of every high one."""
        count = len(self.estimand)
        return np.repeat([-1.0, 1.0], count), np.tile(np.arange(count), 2)


class Ends(NamedTuple):
    """What a kind of interval finds, on the target's scale."""

    ends: Any
    """(2, targets)."""
    status: Any
    """Why a target has an end that is NaN, or a doubt about it."""
