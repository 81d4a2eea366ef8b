"""Huber and White's covariance of the MLE, which holds if the model is wrong or a cluster's units are dependent."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.estimate import Estimate


def robust_cov(likelihood: Likelihood, mle: Estimate, clusters: Array | None) -> Array:
    """V (sum of g g') V over the units' scores g, or the clusters' totals. `clusters` has each term's, from 0 up."""
    count = jnp.ones(likelihood.n, mle.u.dtype) if likelihood.weight is None else likelihood.weight
    unknown = jnp.isnan(mle.cov)
    # Multiplying by V first keeps the digits that nearly collinear columns would lose.
    influence = jax.vmap(lambda step: jax.jvp(likelihood.terms, (mle.u,), (step,))[1], 0, 1)(
        jnp.where(unknown, 0, mle.cov)
    )
    influence = jnp.where(count[:, None] > 0, influence, 0)
    if clusters is None:
        return jnp.where(unknown, np.nan, (count[:, None] * influence).T @ influence)
    totals = jax.ops.segment_sum(count[:, None] * influence, clusters[: len(count)], len(count))
    return jnp.where(unknown, np.nan, totals.T @ totals)
