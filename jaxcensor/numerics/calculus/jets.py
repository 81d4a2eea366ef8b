"""A function's value and derivatives, in the form that XLA runs fastest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement, product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Scalars = Callable[[Sequence[Array]], Array]
Terms = dict[tuple[int, ...], Array]


def partials(f: Scalars, x: Sequence[Array], order: int) -> Terms:
    """Every distinct partial derivative up to `order`, keyed by sorted indices: (), (0,), (0, 1), ...

    Each is a chain of forward derivatives in single scalars. So no term is multiplied by a zero tangent,
    no mirror image is computed, and the compiler shares what the chains have in common.
    """

    def extend(g: Callable[[Sequence[Array]], Terms], i: int) -> Callable[[Sequence[Array]], Terms]:
        def extended(x: Sequence[Array]) -> Terms:
            lower, slopes = jax.jvp(lambda v: g([*x[:i], v, *x[i + 1 :]]), (x[i],), (np.ones((), x[i].dtype),))
            return {(*index, i): slope for index, slope in slopes.items()} | lower

        return extended

    traced = jax.jit(f)
    terms: Terms = {}
    for indices in combinations_with_replacement(range(len(x)), order):
        chain: Callable[[Sequence[Array]], Terms] = lambda x: {(): traced(list(x))}  # noqa: E731
        for i in indices:
            chain = extend(chain, i)
        terms = chain(x) | terms
    return terms


def tensors(terms: Terms, size: int, order: int) -> list[Array]:
    """[value, gradient, Hessian, ...] from `partials`."""
    return [
        jnp.stack([terms[tuple(sorted(i))] for i in product(range(size), repeat=k)]).reshape((size,) * k)
        for k in range(order + 1)
    ]


def expand(f: Callable[[Array], Array], x: Array, order: int) -> list[Array]:
    """[value, gradient, Hessian, ...] of a function of a vector, evaluating the function once."""

    def deepen(g: Callable[[Array], list[Array]]) -> Callable[[Array], list[Array]]:
        def deeper(x: Array) -> list[Array]:
            highest, lower = jax.jacfwd(lambda x: (lambda all: (all[-1], all))(g(x)), has_aux=True)(x)
            return [*lower, highest]

        return deeper

    g: Callable[[Array], list[Array]] = lambda x: [f(x)]  # noqa: E731
    for _ in range(order):
        g = deepen(g)
    return g(x)
