"""Families in which no unit fails before a threshold."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.families.catalogue.standard import lognormal, weibull
from jaxcensor.families.family import Family, family
from jaxcensor.likelihood.constraints import positive, threshold


def _delayed(base: Family, doc: str) -> Family:
    """The family of a threshold plus a lifetime of `base`."""
    quantile, mean = base.quantile, base.mean
    assert quantile is not None and mean is not None
    return Family(
        name=f"{base.name}3",
        parameters={**base.parameters, "threshold": threshold},
        function=lambda t, /, threshold, **own: base.function(t - threshold, **own),
        doc=doc,
        quantile=lambda h, /, threshold, **own: threshold + quantile(h, **own),
        mean=lambda threshold, **own: threshold + mean(**own),
    )


@family(shape=positive, threshold=threshold)
def _pareto(t: Array, shape: Array, threshold: Array) -> Array:
    """S(t) = (threshold/t)^shape"""
    return shape * jnp.log(threshold / t)


weibull3 = _delayed(weibull, "S(t) = exp(-((t - threshold)/scale)^shape)")
lognormal3 = _delayed(lognormal, "S(t) = Phi((meanlog - log(t - threshold))/sdlog)")
pareto = _pareto.with_pieces(
    name="pareto",
    quantile=lambda h, shape, threshold: threshold * jnp.exp(h / shape),
    mean=lambda shape, threshold: jnp.where(shape > 1, shape * threshold / (shape - 1), np.inf),
)

FAMILIES = (weibull3, lognormal3, pareto)
