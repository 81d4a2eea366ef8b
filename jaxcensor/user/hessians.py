"""Faster Hessians of a user's function, for a large batch. The derivatives are still JAX's own."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations_with_replacement

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.numerics import internals
from jaxcensor.numerics.calculus import jets
from jaxcensor.numerics.internals import Operation

Terms = Callable[[list[Array]], Array]
"""Some numbers -> the terms of a sum."""


def by_pairs(terms: Terms, u: Array) -> list[Array]:
    """[value, gradient, Hessian] of the sum. Taken a pair at a time, derivatives skip what that pair does not enter."""

    def slope(f: Terms, i: int) -> Terms:
        return lambda x: jax.jvp(lambda own: f([*x[:i], own, *x[i + 1 :]]), (x[i],), (jnp.ones_like(x[i]),))[1]

    functions: dict[tuple[int, ...], Terms] = {(): terms}
    for order in (1, 2):
        for index in combinations_with_replacement(range(len(u)), order):
            functions[index] = slope(functions[index[:-1]], index[-1])
    x = list(u)
    # One reduction of them all is one loop, in which they share their arithmetic.
    each, zeros = [f(x) for f in functions.values()], [np.zeros((), u.dtype)] * len(functions)
    sums = lax.reduce(each, zeros, lambda a, b: list(map(lax.add, a, b)), (0,))
    return jets.tensors(dict(zip(functions, sums, strict=True)), len(u), 2)


def without_powers(terms: Terms, like: Array) -> Terms:
    """With each power as an exponential, whose derivatives need no further powers. A negative base gives NaN."""

    def step(name: str, operation: Operation, given: list[Array]) -> list[Array]:
        varies = name == "pow" and internals.is_traced(given[1]) and given[1].dtype == np.float64
        return [_power(*given)] if varies else operation(*given)

    closed = jax.make_jaxpr(terms)(list(like))
    return lambda x: internals.rewritten(closed, x, step)[0]


def _power(base: Array, exponent: Array) -> Array:
    zero = base == 0
    at_zero = jnp.where(exponent > 0, 0.0, jnp.where(exponent == 0, 1.0, np.inf))
    return jnp.where(zero, at_zero, jnp.exp(exponent * jnp.log(jnp.where(zero, 1, base))))
