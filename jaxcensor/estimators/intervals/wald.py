"""Wald intervals, by the delta method."""

from __future__ import annotations

import jax
import jax.numpy as jnp
from jax import Array

from jaxcensor.estimators.intervals.question import Ends, Question
from jaxcensor.likelihood.estimate import at_edge
from jaxcensor.status import Status


def wald(asked: Question) -> Ends:
    """The target, less and plus z standard errors."""
    value, slopes = asked.target(asked.fit.u), jax.jacfwd(asked.target)(asked.fit.u)
    error = standard_errors(slopes, asked.fit.cov)
    trouble = jnp.where(at_edge(asked.fit).any(), Status.EDGE, Status.NO_BOUND)
    return Ends(jnp.stack([value - asked.z * error, value + asked.z * error]), trouble)


def standard_errors(slopes: Array, cov: Array) -> Array:
    """Of targets with these gradients. A parameter at an edge has no variance, nor has what depends on it."""
    pairs = slopes[:, :, None] * slopes[:, None, :]
    return jnp.sqrt(jnp.where((slopes[:, :, None] == 0) | (slopes[:, None, :] == 0), 0, pairs * cov).sum((1, 2)))
