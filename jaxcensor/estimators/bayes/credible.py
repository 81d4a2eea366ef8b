"""Shortest and equal-tailed intervals of weighted points. Both come as (hpd low, hpd high, low, high)."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import erf

from jaxcensor.numerics.calculus.lanes import order_of, places_in

# The fewest lower ends of an interval that are tried at once.
_STARTS = 128


def of_points(g: Array, weight: Array, level: float | Array) -> Array:
    """Chen and Shao's interval is the shortest from one point to another that holds the weight `level`."""
    order = order_of(g, g[weight.argmax()])
    g, weight = g[order], weight[order]
    upto = jnp.cumsum(weight)
    # The slack keeps rounding from deciding whether 950 of 1,000 equal weights make 95%.
    needed = upto - weight + level - 1e-12
    size = min(len(g), max(len(g) // 8, _STARTS))

    def shortest(state: tuple[Array, Array]) -> tuple[Array, Array]:
        """Of those that begin in one stretch of points. Only the first few leave enough weight for an interval."""
        start, best = state
        low, wanted, own = (lax.dynamic_slice_in_dim(x, start, size) for x in (g, needed, weight))
        high = g[places_in(upto, wanted)]
        width = jnp.where((wanted <= upto[-1]) & (own > 0), jnp.where(high == low, 0, high - low), np.inf)
        found = jnp.stack([width, low, high])[:, width.argmin()]
        return start + size, jnp.where((start == 0) | (found[0] < best[0]), found, best)

    possible = (needed <= upto[-1]).sum()
    _, best = lax.while_loop(lambda s: (s[0] == 0) | (s[0] < possible), shortest, (0 * possible, jnp.zeros(3, g.dtype)))
    tails = (upto < jnp.array([1 - level, 1 + level])[:, None] / 2).sum(1)
    return jnp.concatenate([best[1:], g[jnp.minimum(tails, len(g) - 1)]])


def refined(ends: Array, g: Array, weight: Array, cell: Array, level: float | Array) -> Array:
    """Move the ends from a grid's nodes to where the smooth distribution has them, by Newton's method.

    Each node is spread over its `cell` by a kernel of variance 0, which smooths without widening. An end stays
    where the density has no such solution, as when it is highest at a boundary.
    """
    usable = (cell > 0) & (cell < np.inf)
    inverse = 1 / jnp.where(usable, cell, 1)

    def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        at = state[0]
        z = jnp.where(usable, jnp.clip((at[:, None] - g) * inverse, -30, 30), jnp.where(at[:, None] < g, -30, 30))
        bell = jnp.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        below = (1 + erf(z / np.sqrt(2)) + z * bell) / 2 @ weight
        density = (3 - z * z) * bell / 2 * inverse @ weight
        rise = z * (z * z - 5) * bell / 2 * inverse**2 @ weight / density
        short, uneven = level - (below[1] - below[0]), jnp.log(density[0] / density[1])
        hpd = jnp.array([short * rise[1] - density[1] * uneven, short * rise[0] - density[0] * uneven])
        hpd /= density[1] * rise[0] - density[0] * rise[1]
        move = jnp.concatenate([hpd, (jnp.array([1 - level, 1 + level]) / 2 - below[2:]) / density[2:]])
        return at + move, move

    found, move = lax.fori_loop(0, 6, step, (ends, ends))
    width = ends[1] - ends[0]
    good = (abs(move) < 1e-5 * width) & (abs(found - ends) < 0.1 * width)
    return jnp.where(good.at[:2].set(good[:2].all()), found, ends)


def hpd_of_parts(g: Array, weight: Array, level: Array) -> Array:
    return jax.vmap(jax.vmap(of_points, (0, 0, None)), (0, None, None))(g, weight, level)[..., :2]
