"""Faster Hessians of a user's function, for a large batch. The derivatives are still JAX's own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import ClosedJaxpr, Literal

from jaxcensor.numerics.calculus import jets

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
    closed = jax.make_jaxpr(terms)(list(like))
    return lambda x: _evaluated(closed, x)[0]


def _evaluated(closed: ClosedJaxpr, arguments: Sequence[Array]) -> list[Array]:
    jaxpr = closed.jaxpr
    known = dict(zip(map(id, [*jaxpr.constvars, *jaxpr.invars]), [*closed.consts, *arguments], strict=True))

    def read(variables: Sequence[object]) -> list[Array]:
        return [x.val if isinstance(x, Literal) else known[id(x)] for x in variables]

    for step in jaxpr.eqns:
        primitive, given = step.primitive, read(step.invars)
        if primitive.name in ("jit", "pjit"):
            found = _evaluated(step.params["jaxpr"], given)
        elif primitive.name == "pow" and not isinstance(step.invars[1], Literal) and given[1].dtype == np.float64:
            found = [_power(*given)]
        else:
            result = primitive.bind(*given, **primitive.get_bind_params(step.params))
            found = result if primitive.multiple_results else [result]
        known.update(zip(map(id, step.outvars), found, strict=True))
    return read(jaxpr.outvars)


def _power(base: Array, exponent: Array) -> Array:
    zero = base == 0
    at_zero = jnp.where(exponent > 0, 0.0, jnp.where(exponent == 0, 1.0, np.inf))
    return jnp.where(zero, at_zero, jnp.exp(exponent * jnp.log(jnp.where(zero, 1, base))))
