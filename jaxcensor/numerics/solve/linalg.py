"""The inverse of a small information matrix, made positive definite where it is not."""

from __future__ import annotations

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Up to this size, scalar arithmetic vectorises across a batch. LAPACK would be called once per sample.
_UNROLLED = 5


@jax.jit
def positive_inverse(matrix: Array) -> tuple[Array, Array]:
    """The inverse of a symmetric matrix, and whether the matrix is safely positive definite.

    Gauss-Jordan sweeps with each pivot replaced by its size, so the result is always positive definite.
    Pivots are judged against their own diagonal entries: the units of the parameters do not matter.
    """
    size = matrix.shape[0]
    info = jnp.finfo(matrix.dtype)

    def mend(pivot: Array, diagonal: Array) -> tuple[Array, Array]:
        floor = info.eps**0.75 * abs(diagonal) + info.eps**2
        return 1 / jnp.maximum(abs(pivot), floor), pivot > floor

    if size > _UNROLLED:

        def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            a, definite = state
            inverse, positive = mend(a[k, k], matrix[k, k])
            column = a[k] * inverse
            a = (a - jnp.outer(column, a[k])).at[k].set(column).at[:, k].set(column)
            return a.at[k, k].set(-inverse), definite & positive

        swept, definite = lax.fori_loop(0, size, sweep, (matrix, jnp.array(True)))
        return -swept, definite

    a = {(i, j): matrix[i, j] for i in range(size) for j in range(i, size)}
    definite = jnp.array(True)
    for k in range(size):
        row = [a[min(k, j), max(k, j)] for j in range(size)]
        inverse, positive = mend(row[k], matrix[k, k])
        definite &= positive
        for i, j in a:
            if k in (i, j):
                a[i, j] = -inverse if i == j else a[i, j] * inverse
            else:
                a[i, j] -= row[i] * row[j] * inverse
    return -jnp.array([[a[min(i, j), max(i, j)] for j in range(size)] for i in range(size)]), definite


def times(matrix: Array, vector: Array) -> Array:
    """`matrix @ vector`, in a form that fuses with its neighbours when the matrix is small."""
    if vector.shape[0] > _UNROLLED:
        return matrix @ vector
    return sum((matrix[:, j] * vector[j] for j in range(1, vector.shape[0])), matrix[:, 0] * vector[0])


def diagonal(matrix: Array) -> Array:
    return jnp.diagonal(matrix) if len(matrix) > _UNROLLED else jnp.stack([matrix[j, j] for j in range(len(matrix))])


def inner(a: Array, b: Array) -> Array:
    """`a @ b`, likewise."""
    return a @ b if len(a) > _UNROLLED else sum((a[j] * b[j] for j in range(1, len(a))), a[0] * b[0])


def largest(x: Array) -> Array:
    """The greatest size of an element, likewise."""
    return abs(x).max() if len(x) > _UNROLLED else reduce(jnp.maximum, (abs(x[j]) for j in range(len(x))))


def sandwich(jacobian: Array, cov: Array) -> Array:
    """`jacobian @ cov @ jacobian.T`: a covariance in other coordinates."""
    if cov.shape[0] > _UNROLLED:
        return jacobian @ cov @ jacobian.T
    half = (jacobian[:, None, :] * cov[None]).sum(-1)
    return (half[:, None, :] * jacobian[None]).sum(-1)


def cholesky(matrix: Array) -> Array:
    """The lower factor, without LAPACK, which a batch would call once a sample."""
    columns = []
    for k in range(len(matrix)):
        column = jnp.where(np.arange(len(matrix)) >= k, matrix[:, k], 0) * lax.rsqrt(matrix[k, k])
        matrix = matrix - jnp.outer(column, column)
        columns.append(column)
    return jnp.stack(columns, 1)


def bordered_determinant(matrix: Array, column: Array, row: Array) -> Array:
    """The size of the determinant of [[matrix, column], [row, 0]], for a matrix that needs no pivoting."""
    rest = jnp.concatenate([jnp.concatenate([matrix, column[:, None]], 1), jnp.append(row, 0)[None]])
    product = jnp.ones((), matrix.dtype)
    while len(rest) > 1:
        product, rest = product * rest[0, 0], rest[1:, 1:] - rest[1:, :1] * (rest[:1, 1:] / rest[0, 0])
    return abs(product * rest[0, 0])
