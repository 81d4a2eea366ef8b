"""A smooth function of one or two variables at thousands of points, from its values at a hundred or two.

The polynomial through Chebyshev's points, or in two variables through the Padua points (Caliari and others 2011),
converges geometrically, so its last coefficients show its error. Unless they are negligible it is not used.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics.calculus.lanes import order_of

# What the coefficients of the two highest degrees may sum to. The polynomial's error is about a twentieth of that.
_TAIL = 4e-6
# The share of the points that are left outside the box of the nodes.
_OUTSIDE = 1 / 16


class _Rule(NamedTuple):
    nodes: np.ndarray
    coefficients: np.ndarray
    """Takes the values at the nodes to the coefficients, which have an axis for each variable."""
    tail: np.ndarray
    """Takes them to those of the two highest degrees."""


def interpolated(f: Callable[[Array], Array], points: Array, degree: int) -> Array:
    """`f(points)`, for points that crowd about 0.

    `f` is given blocks of them. The first has the nodes of a box and the points outside it, and is usually the last.
    """
    (count, size), distance = points.shape, abs(points).max(1)
    if size > 2 or count < 3 * (block := len(_rule(size, degree).nodes) + int(_OUTSIDE * count)):
        return f(points)
    rule, block = _rule(size, degree), block - block % 8
    outer = order_of(distance, 0.0)[len(rule.nodes) - block :]
    radius = distance[outer[0]]
    blocks = jnp.concatenate([radius * rule.nodes, points[outer], points, points[: -count % block]])
    blocks = blocks.reshape(-1, block, size)

    def at_nodes(values: Array) -> Array:
        return values[0, : len(rule.nodes)] - values[0, 0]

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, values, _ = state
        values = lax.dynamic_update_index_in_dim(values, f(lax.dynamic_index_in_dim(blocks, i, 0, False)), i, 0)
        return i + 1, values, abs(rule.tail @ at_nodes(values)).sum() < _TAIL

    first = jnp.int32(0), jnp.zeros(blocks.shape[:2], points.dtype), jnp.array(False)
    _, values, smooth = lax.while_loop(lambda state: (state[0] < len(blocks)) & ~state[2], step, first)
    found = (rule.coefficients @ at_nodes(values))[..., None]
    for x in points.T / radius:
        found = _series(found, x)
    found = (found + values[0, 0]).at[outer].set(values[0, len(rule.nodes) :], unique_indices=True)
    return jnp.where(smooth, found, values[1:].ravel()[:count])


def _series(coefficients: Array, x: Array) -> Array:
    """Clenshaw's sum of Chebyshev's polynomials, over the first axis."""
    first, *rest, last = jnp.unstack(coefficients)
    later, twice = jnp.zeros_like(last), 2 * x
    for each in reversed(rest):
        later, last = last, each - later + twice * last
    return first - later + x * last


@cache
def _rule(size: int, degree: int) -> _Rule:
    places = np.array([i for i in product(*(range(degree + 1 + k) for k in range(size))) if size == 1 or sum(i) % 2])
    orders = np.array([i for i in product(range(degree + 1), repeat=size) if sum(i) <= degree])
    angles = np.pi * places / (degree + np.arange(size))
    inverse = np.linalg.inv(np.cos(angles[:, None] * orders).prod(-1))
    coefficients = np.zeros((*[degree + 1] * size, len(places)))
    coefficients[*orders.T] = inverse
    return _Rule(np.cos(angles), coefficients, inverse[orders.sum(1) >= degree - 1])
