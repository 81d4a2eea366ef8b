"""A formula's values and derivatives at one point, for `jc.check_family` to judge."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.families.family import Family


class Probe(NamedTuple):
    """Each has an axis of parameter values and one of times. x is (log t, *u)."""

    cumhaz: Any
    level: Any
    """log H."""
    slopes: Any
    """Of log H in x, in reverse mode, as NUTS takes them."""
    along: Any
    """Its first three derivatives along one line in x, in forward mode, as the other estimators take them."""
    density_error: Any
    quantile_error: Any


def probe_formula(family: Family, line: np.ndarray, x: Array) -> tuple[Array, ...]:
    def level_at(x: Array) -> Array:
        return family.log_cumhaz(x[0], list(x[1:]))

    def derivatives(order: int, x: Array) -> list[Array]:
        if not order:
            return [level_at(x)]
        lower, slopes = jax.jvp(partial(derivatives, order - 1), (x,), (line,))
        return [*lower, slopes[-1]]

    y, u, zero = x[0], list(x[1:]), jnp.zeros_like(x[0])
    level, *along = derivatives(3, x)
    density_error = quantile_error = zero
    if family.log_density is not None:
        density_error = family.log_pdf(y, u) - replace(family, log_density=None).log_pdf(y, u)
    if family.quantile is not None:
        quantile_error = family.log_cumhaz(family.log_quantile(level, u), u) - level
    return family.cumhaz(y, u), level, jax.grad(level_at)(x), jnp.stack(along), density_error, quantile_error
