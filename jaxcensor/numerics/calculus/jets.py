"""A function's value and derivatives, as a list of tensors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product

import jax
import jax.numpy as jnp
from jax import Array

Terms = dict[tuple[int, ...], Array]


def tensors(terms: Terms, size: int, order: int) -> list[Array]:
    """[value, gradient, Hessian, ...] from the distinct derivatives, keyed by sorted indices."""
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


def composed(outer: Sequence[Array], inner: Callable[[Array], Array], x: Array) -> list[Array]:
    """The expansion in `x` of a function whose expansion at `inner(x)` is `outer`, by the chain rule."""
    order = len(outer) - 1
    maps = expand(inner, x, order)

    def pulled(tensor: Array, *factors: Array) -> Array:
        """Contract each axis with a derivative of the inner function."""
        for factor in factors:
            tensor = (
                tensor.reshape(*tensor.shape, *[1] * (factor.ndim - 1)) * jnp.expand_dims(factor, range(1, tensor.ndim))
            ).sum(0)
        return tensor

    found = [outer[0], *(pulled(outer[k], *[maps[1]] * k) for k in range(1, order + 1))]
    for k in range(2, order + 1):
        found[k] += pulled(outer[1], maps[k])
    if order > 2:
        mixed = pulled(outer[2], maps[1], maps[2])
        found[3] += mixed + mixed.transpose(1, 0, 2) + mixed.transpose(1, 2, 0)
    return found
