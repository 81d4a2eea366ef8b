"""`jc.loglik` and `jc.mle`: for the user's own `jit`, `vmap` and `grad`, at the user's precision."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcensor.classical.maximum import estimate
from jaxcensor.data.sample import Sample, require_sample
from jaxcensor.families import resolve
from jaxcensor.families.family import Family
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.problem import plain_loglik
from jaxcensor.status import raise_unless_ok


def loglik(family: str | Family, params: Mapping[str, Any], sample: Sample) -> Array:
    """The log-likelihood; one value a replication for a batch. Differentiable to any order.

    For a batch a parameter may be one number, or one a replication.
    """
    family = resolve(family)
    family.require(params)
    for name, constraint in family.parameters.items():
        if not isinstance(params[name], jax.core.Tracer):
            constraint.checked(name, params[name])
    return _loglik(Model(family), dict(params), _bare(sample))


def mle(family: str | Family, sample: Sample) -> dict[str, Array]:
    """The maximum likelihood estimates by name, differentiable in the times and counts.

    Gradients come from the implicit function theorem, not from the solver's steps. Under a JAX
    transformation or in a batch, a sample without an estimate gives NaN; otherwise it raises `EstimationError`.
    """
    params, status = _mle(Model(resolve(family)), _bare(sample))
    if not sample.batched and not isinstance(status, jax.core.Tracer):
        raise_unless_ok(status)
    return {name: params[name] for name in resolve(family).names}


def _bare(sample: Sample) -> Sample:
    return Sample.unchecked(*require_sample(sample).tree_flatten()[0])


@jax.jit
def _loglik(model: Model, params: dict[str, Any], sample: Sample) -> Array:
    u = jnp.stack(jnp.broadcast_arrays(*model.family.unconstrained(params)), -1)
    u = u.astype(jnp.result_type(u, sample.lower))
    if not sample.batched:
        return jnp.vectorize(partial(plain_loglik, model, sample), signature="(p)->()")(u)
    return jax.vmap(partial(plain_loglik, model))(sample, jnp.broadcast_to(u, (len(sample), u.shape[-1])))


@jax.jit
def _mle(model: Model, sample: Sample) -> tuple[dict[str, Array], Array]:
    def one(sample: Sample) -> tuple[dict[str, Array], Array]:
        found = estimate(model, lax.stop_gradient(sample))
        u = lax.custom_root(
            jax.grad(partial(plain_loglik, model, sample)),
            found.u,
            lambda _, root: root,
            lambda linear, y: jnp.linalg.solve(jax.jacfwd(linear)(y), y),
        )
        return model.natural(u), found.status

    return jax.vmap(one)(sample) if sample.batched else one(sample)
