"""The elementary functions that kernels call, on JAX arrays."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.numerics.graph import nodes
from jaxcensor.numerics.graph.formula import traceable
from jaxcensor.numerics.special import elementary

log = traceable(nodes.log)
log1p = traceable(elementary.log1p)
softplus = traceable(elementary.softplus)


def negligible(x: Array) -> float:
    """The `a` below which `exp(a)` vanishes beside 1, in the precision of `x`."""
    return -37.0 if jnp.result_type(x) == np.float64 else -17.0
