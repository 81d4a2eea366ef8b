"""`jc.loglik` and `jc.mle`: for the user's own `jit`, `vmap` and `grad`, at the user's precision."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import jax
from jax import Array

from jaxcensor.data.sample import Sample, require_sample
from jaxcensor.families import resolve
from jaxcensor.families.blends import modes_of
from jaxcensor.families.family import Family
from jaxcensor.lifetime.methods.differentiable import implicit_mle, loglik_at
from jaxcensor.lifetime.model import LifetimeModel
from jaxcensor.lifetime.modes import with_modes
from jaxcensor.numerics.internals import is_traced
from jaxcensor.numerics.xla import require_threads
from jaxcensor.status import raise_unless_ok


def loglik(family: str | Family, params: Mapping[str, Any], sample: Sample) -> Array:
    """The log-likelihood; one value a replication for a batch. Differentiable to any order.

    For a batch a parameter may be one number, or one a replication.
    """
    family = resolve(family)
    family.require(params)
    for name in family.names:
        if not is_traced(params[name]):
            family.checked(name, params[name])
    return _called(loglik_at, family, sample, dict(params))


def mle(family: str | Family, sample: Sample) -> dict[str, Array]:
    """The maximum likelihood estimates by name, differentiable in the times and counts.

    Gradients come from the implicit function theorem, not from the solver's steps. Under a JAX
    transformation or in a batch, a sample without an estimate gives NaN; otherwise it raises `EstimationError`.
    """
    params, status = _called(implicit_mle, family := resolve(family), sample)
    if not sample.batched and not is_traced(status):
        raise_unless_ok(status)
    return {name: params[name] for name in family.names}


def _called(function: Callable[..., Any], family: Family, sample: Sample, *first: Any) -> Any:
    require_threads()
    rows = with_modes(family, require_sample(sample)) if modes_of(family) else require_sample(sample)._with(_cause=None)
    return _jitted(function, family, rows._cause is not None)(*first, rows._bare())


@lru_cache(maxsize=16)
def _jitted(function: Callable[..., Any], family: Family, labelled: bool) -> Callable[..., Any]:
    """One for each family, so that its compiled programs go when it does."""
    return jax.jit(partial(function, LifetimeModel(family, labelled=labelled)))
