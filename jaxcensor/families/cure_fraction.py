"""A share of units that never fail, on top of any family."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.families.family import Family
from jaxcensor.likelihood.constraints import unit_interval

SUFFIX = "_cure"


def with_cure(base: Family) -> Family:
    """The mixture of `base` and units that never fail."""
    return _with_cure(base, base.state)


@lru_cache(maxsize=256)
def _with_cure(base: Family, state: str | None) -> Family:
    """`state` tells a user's family from its recording, which equals it for as long as it does not change."""
    if type(base) is not Family:
        raise ValueError(
            f"{base.name} takes no cure fraction as a whole. A component may have one, as in "
            "jc.mixture('weibull', 'weibull_cure')."
        )
    if "cured" in base.names:
        raise ValueError(f"The {base.name} family already has a parameter named cured, so it cannot take another.")

    def log_survival(t: Array, /, cured: Array, **own: Array) -> Array:
        # On the plateau the base's cumulative hazard no longer matters, and must not overflow.
        log_cumhaz = jnp.log(-base.function(t, **own))
        return jnp.log1p((1 - cured) * jnp.expm1(-jnp.exp(jnp.where(log_cumhaz > 7, 7, log_cumhaz))))

    def quantile(h: Array, /, cured: Array, **own: Array) -> Any:
        assert base.quantile is not None
        log_failed = jnp.log(-jnp.expm1(-h) / (1 - cured))
        reached = log_failed < 0
        time = base.quantile(-jnp.log1p(-jnp.exp(jnp.where(reached, log_failed, -1))), **own)
        return time * jnp.exp(jnp.where(reached, 0, np.inf))

    return Family(
        name=base.name + SUFFIX,
        parameters={**base.parameters, "cured": unit_interval},
        function=log_survival if base.integrand is None else lambda t, /, cured, **own: base.function(t, **own),
        doc=f"S(t) = cured + (1 - cured) S0(t), with S0 the {base.name} curve",
        quantile=None if base.quantile is None else quantile,
        mean=lambda cured, **_: jnp.full_like(cured, np.inf),
        susceptible=base,
        integrand=base.integrand,
        support=base.support,
        token=base.token + SUFFIX,
        state=state,
    )
