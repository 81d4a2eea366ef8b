"""The normal distribution's tails, vectorised and accurate to the third derivative."""

from __future__ import annotations

import math

import jax
import jax.numpy as jnp
from jax import Array

from jaxcensor.numerics.special.elementary import horner, is_double, log, log1p, negligible, univariate

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)

# Chebyshev fits to (w + 4) * _excess(w), as polynomials in (w - 4)/(w + 4), for all w >= 0.
_DOUBLE = (
    -3.906712950026719e-08, 1.2092741817440664e-07, 2.840160145929499e-07, -1.3026750421332581e-06,
    -6.640976302471407e-07, 7.464075734069352e-06, -1.955337058016633e-06, -3.1005834010810926e-05,
    2.596105567201829e-05, 0.00010437477735687797, -0.0001505119796204935, -0.0002890349979161768,
    0.0006655572509836024, 0.0005947679786219582, -0.0024858061982876026, -0.000373565759280048,
    0.007961413170404861, -0.004488592869381731, -0.020800454483315578, 0.031656527751079556,
    0.03370366766085787, -0.13822449149106505, 0.06751792792265662, 0.40195670380644866,
    -1.1822045015192792, 1.804857155915768,
)  # fmt: skip
_SINGLE = (
    0.000380757894, 0.00349618164, -0.00502278255, -0.0169856691, 0.0318519493, 0.0321544572,
    -0.138256258, 0.0677844589, 0.401958233, -1.18221763, 1.80485716,
)  # fmt: skip


@jax.custom_jvp
@jax.jit
def _excess(w: Array) -> Array:
    """The normal hazard at w >= 0, less w. Working with the excess keeps the derivatives from cancelling."""
    shifted = w + 4
    return horner(_DOUBLE if is_double(w) else _SINGLE, 1 - 8 / shifted) / shifted


@_excess.defjvp
def _excess_jvp(w: tuple[Array], dw: tuple[Array]) -> tuple[Array, Array]:
    excess = _excess(w[0])
    return excess, ((w[0] + excess) * excess - 1) * dw[0]


@jax.custom_jvp
def normal_cumhaz(z: Array) -> Array:
    """-log P(Z > z) for a standard normal Z."""
    w = abs(z)
    energy, hazard = w * w / 2 + LOG_ROOT_TWO_PI, w + _excess(w)
    logged = log1p(jnp.where(z < 0, -jnp.exp(-energy) / hazard, hazard - 1))
    return jnp.where(z < 0, -logged, energy + logged)


@jax.custom_jvp
def _hazard(z: Array) -> tuple[Array, Array]:
    """The hazard, and the hazard less z."""
    w = abs(z)
    excess, density = _excess(w), jnp.exp(-(w * w / 2 + LOG_ROOT_TWO_PI))
    below = density * (w + excess) / (w + excess - density)
    return jnp.where(z < 0, below, w + excess), jnp.where(z < 0, below + w, excess)


@_hazard.defjvp
def _hazard_jvp(z: tuple[Array], dz: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    hazard, excess = _hazard(z[0])
    return (hazard, excess), (hazard * excess * dz[0], (hazard * excess - 1) * dz[0])


normal_cumhaz.defjvp(lambda z, dz: (normal_cumhaz(z[0]), _hazard(z[0])[0] * dz[0]))


@univariate
def normal_log_cumhaz(z: Array) -> Array:
    """log(-log P(Z > z)) for a standard normal Z."""
    # Far below the mean the cumulative hazard is the tail's probability, which may underflow.
    far = z < -math.sqrt(-2 * negligible(z))
    logged = log(jnp.where(far, -z + _excess(abs(z)), normal_cumhaz(z)))
    return jnp.where(far, -(z * z / 2 + LOG_ROOT_TWO_PI) - logged, logged)
