"""The log-likelihood and the MLE, differentiable in the data. They keep the caller's precision."""

from __future__ import annotations

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcensor.data.sample import Sample
from jaxcensor.estimators.classical.mle import maximum
from jaxcensor.lifetime.likelihood.censored import plain_loglik
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.model import Execution


def loglik_at(model: Structure, params: dict[str, Any], sample: Sample) -> Array:
    u = jnp.stack(jnp.broadcast_arrays(*model.family.unconstrained(params)), -1)
    u = u.astype(jnp.result_type(u, sample.lower))
    if not sample.batched:
        return jnp.vectorize(partial(plain_loglik, model, sample), signature="(p)->()")(u)
    return jax.vmap(partial(plain_loglik, model))(sample, jnp.broadcast_to(u, (len(sample), u.shape[-1])))


def implicit_mle(model: Structure, sample: Sample) -> tuple[dict[str, Array], Array]:
    def one(sample: Sample) -> tuple[dict[str, Array], Array]:
        found = maximum(model.bind(lax.stop_gradient(sample), Execution()))
        u = lax.custom_root(
            jax.grad(partial(plain_loglik, model, sample)),
            found.u,
            lambda _, root: root,
            lambda linear, y: jnp.linalg.solve(jax.jacfwd(linear)(y), y),
        )
        return model.natural(u), found.status

    return jax.vmap(one)(sample) if sample.batched else one(sample)
