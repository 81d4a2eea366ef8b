"""Special functions whose derivatives come as one table.

Nested derivatives of a long formula are slow to trace and to compile, and grow with the number of parameters
behind its arguments. A function that has a table of partial derivatives up to order k takes its own derivative
from the table of order k + 1. So it is evaluated once, whatever differentiates it, in forward or reverse mode.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial, wraps

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.numerics.special.elementary import horner, is_double

Table = dict[tuple[int, ...], Array]
"""Keyed by how often each argument is differentiated."""


def from_table(table: Callable[..., Table]) -> Callable[..., Table]:
    """Make `table(order, *arguments)` differentiable. Arguments beyond the length of its keys are held constant."""
    compiled = jax.jit(table, static_argnums=0)

    @partial(jax.custom_jvp, nondiff_argnums=(0,))
    def tower(order: int, *x: Array) -> Table:
        return compiled(order, *x)

    @tower.defjvp
    def _(order: int, x: tuple[Array, ...], dx: tuple[Array, ...]) -> tuple[Table, Table]:
        higher = tower(order + 1, *x)

        def change(key: tuple[int, ...]) -> Array:
            first, *rest = (higher[(*key[:i], n + 1, *key[i + 1 :])] * dx[i] for i, n in enumerate(key))
            return sum(rest, first)

        keys = [key for key in higher if sum(key) <= order]
        return {key: higher[key] for key in keys}, {key: change(key) for key in keys}

    return tower


def tabulated(f: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    """A function of two scalars as one opaque operation, with a table from forward differentiation."""

    @from_table
    def table(order: int, x: Array, y: Array) -> Table:
        def nest(point: Array, depth: int) -> list[Array]:
            if not depth:
                return [f(point[0], point[1])]
            lower, slopes = jax.vmap(
                lambda direction: jax.jvp(partial(nest, depth=depth - 1), (point,), (direction,)), out_axes=(None, 0)
            )(jnp.eye(2, dtype=point.dtype))
            return [*lower, slopes[-1]]

        tensors = nest(jnp.stack([x, y]), order)
        return {(i, j): tensors[i + j][(0,) * i + (1,) * j] for i in range(order + 1) for j in range(order + 1 - i)}

    @wraps(f)
    def opaque(x: Array, y: Array) -> Array:
        dtype = jnp.result_type(float, x, y)
        return table(0, jnp.asarray(x, dtype), jnp.asarray(y, dtype))[0, 0]

    return opaque


def polynomial(coefficients: Sequence[float]) -> Callable[[Array], Array]:
    """A polynomial, highest power first."""
    table = from_table(
        lambda order, x: {(k,): horner(np.polyder(coefficients, k).tolist(), x) for k in range(order + 1)}
    )
    return lambda x: table(0, x)[0,]


@from_table
def _exp_moments(order: int, z: Array) -> Table:
    near, growth = abs(z) < 1, jnp.exp(z)
    # The recurrence z M(k) + k M(k - 1) = exp(z) is stable downwards near 0, and upwards elsewhere.
    terms = 18 if is_double(z) else 10
    down = [horner([1 / (math.factorial(n) * (n + order + 1)) for n in reversed(range(terms))], z)]
    for k in range(order, 0, -1):
        down.insert(0, (growth - z * down[0]) * (1 / k))
    inverse = 1 / z
    up = [(growth - 1) * inverse]
    for k in range(1, order + 1):
        up.append((growth - k * up[-1]) * inverse)
    return {(k,): jnp.where(near, down[k], up[k]) for k in range(order + 1)}


def exp_moments(z: Array, order: int) -> list[Array]:
    """M(k), the integral of t^k exp(z t) over (0, 1), for k up to `order`.

    M(0) is (exp(z) - 1)/z, M(0) - M(1) is (exp(z) - 1 - z)/z^2, and M(k + 1) is the derivative of M(k).
    """
    table = _exp_moments(order, z)
    return [table[k,] for k in range(order + 1)]
