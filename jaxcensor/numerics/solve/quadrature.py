"""Adaptive quadrature over intervals or rectangles, in NumPy or in JAX. It knows its error.

Each cell has a Gauss rule. Along each axis a Lobatto rule of the same degree errs the other way, so their difference
is about twice the error. The worst cell is halved until the sum of the errors is small.

Lobatto's nodes include a cell's ends, so no step in the integrand can hide. A narrow peak can. So integrate a
distribution function beside its density: the step of the one leads to the peak of the other.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jaxcensor.numerics.calculus.integral import lobatto

ACCURACY = 1e-5
"""An integral whose relative error may be greater says so."""

Nodes = tuple[int, ...]
"""Of the Gauss rule along each axis."""
Integrand = Callable[[list[Any], list[Any]], Any]
"""(each axis's nodes, their weights) -> the weighted sums, as (rules, integrals).

The arrays have three axes: the rules, the first variable's nodes and the second's.
"""


class Mesh(NamedTuple):
    """The first `count` cells are in use. A cell is (its lowest corner, its highest)."""

    cells: Any
    count: Any
    total: Any = None
    error: Any = None
    """Of each integral in `total`."""


def equal_cells(count: int, axes: int = 1) -> Mesh:
    """The unit interval or square, cut along its first axis."""
    cells = np.tile([[0.0], [1.0]], (count, 1, axes))
    cells[:, :, 0] = (np.arange(count)[:, None] + [0, 1]) / count
    return Mesh(cells, count)


def refined(
    f: Integrand, start: Mesh, nodes: Nodes, tolerance: float, splits: int, like: Any, size: Callable[[Any], Any] = abs
) -> Mesh:
    """Halve cells, at most `splits` times, until each error is within `tolerance` times `size` of the integrals.

    `like` is an array of the integrals' shape and type. In JAX they have forward derivatives.
    """
    xp, axes = _module(like), start.cells.shape[-1]
    places = np.arange(start.count + splits)
    held: Any = (lambda x: x) if xp is np else lax.stop_gradient

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        _, current, done, count, cells, values, errors, worst_axes = state
        found, here = f(*_nodes_in(cells[current], nodes, "each")), places == current
        differences = held(abs(found[1:] - found[0]))
        values = xp.where(here[:, None], found[0], values)
        errors = xp.where(here[:, None], differences.sum(0), errors)
        allowed = held(tolerance * size(values.sum(0))) + xp.finfo(like.dtype).tiny
        if axes > 1:
            worst_axes = xp.where(here, (differences / allowed).max(1).argmax(), worst_axes)

        waiting, worst = done < count, (errors / allowed).max(1).argmax()
        split = ~waiting & (errors.sum(0) > allowed).any() & (count < len(places))
        (low, high), along = cells[worst], np.arange(axes) == worst_axes[worst]
        halves = [low, xp.where(along, (low + high) / 2, high)], [xp.where(along, (low + high) / 2, low), high]
        for place, half in zip((worst, count), halves, strict=True):
            cells = xp.where((split & (places == place))[:, None, None], xp.stack(half), cells)
        current = xp.where(waiting, done, worst)
        return waiting | split, current, done + waiting, count + split, cells, values, errors, worst_axes

    cells = xp.asarray(np.concatenate([start.cells, np.zeros((splits, 2, axes))]), like.dtype)
    zeros, indices = xp.zeros((len(places), len(like)), like.dtype), map(xp.asarray, (0, 1, start.count))
    first = (xp.asarray(True), *indices, cells, zeros, zeros, xp.zeros(len(places), int))
    *_, count, cells, values, errors, _ = _loop(xp, lambda state: state[0], step, first)
    return Mesh(cells, count, values.sum(0), errors.sum(0))


def summed(f: Callable[[list[Any], list[Any]], Any], mesh: Mesh, nodes: Nodes, like: Any) -> Any:
    """The sum of any pytree over a mesh's cells, by the Gauss rule alone. `like` is one of its shape."""
    xp = _module(jax.tree.leaves(like)[0])

    def step(state: tuple[Any, Any]) -> tuple[Any, Any]:
        found = f(*_nodes_in(xp.asarray(mesh.cells)[state[0]], nodes, None))
        return state[0] + 1, jax.tree.map(xp.add, state[1], found)

    first = 0, jax.tree.map(xp.zeros_like, like)
    return _loop(xp, lambda state: state[0] < mesh.count, step, first)[1]


def checked_integrals(f: Callable[[Array], list[Array]], like: Array, cells: int) -> Array:
    """In JAX, the integrals over (0, 1) of a few positive functions. NaN unless they are right to `ACCURACY`.

    The tolerance is far smaller, so that their derivatives are right too.
    """

    def sums(points: list[Array], weights: list[Array]) -> Array:
        return jax.numpy.stack([(weights[0][..., 0] * value).sum(1) for value in f(points[0][..., 0])], 1)

    mesh = refined(sums, equal_cells(cells), (28,), 1e-10 if like.dtype == np.float64 else ACCURACY / 2, 76, like)
    return jax.numpy.where((mesh.error <= ACCURACY * mesh.total).all(), mesh.total, np.nan)


def unrefined(start: Mesh, nodes: Nodes, checked: bool) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The nodes and weights of all the cells at once: by Gauss's rule, and then if `checked` by Lobatto's."""
    cells = [_nodes_in(cell, nodes, "all" if checked else None) for cell in start.cells]
    points, weights = (
        [np.stack(x, 1).reshape(-1, *x[0].shape[1:]) for x in zip(*each, strict=True)]
        for each in zip(*cells, strict=True)
    )
    return points, weights


def _nodes_in(cell: Any, nodes: Nodes, check: str | None) -> tuple[list[Any], list[Any]]:
    low, width = cell[0], cell[1] - cell[0]
    points, weights = ([x.astype(cell.dtype) for x in arrays] for arrays in _rules(nodes, check))
    return [low[i] + width[i] * x for i, x in enumerate(points)], [width[i] * w for i, w in enumerate(weights)]


@lru_cache
def _rules(nodes: Nodes, check: str | None) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """On the unit cell: Gauss's, and then Lobatto's along "each" axis in turn or along "all" at once."""
    legendre, points, weights = np.polynomial.legendre, [], []
    for axis, count in enumerate(nodes):
        rules = [np.array(legendre.leggauss(count))]
        if check is not None:
            gauss, closed = np.c_[rules[0], [0, 0]], np.array(lobatto(count + 1))
            turns = [axis] if check == "all" else range(len(nodes))
            rules = [gauss, *(closed if turn == axis else gauss for turn in turns)]
        x, w = np.stack(rules, 1)
        points.append(np.expand_dims((x + 1) / 2, 2 - axis))
        weights.append(np.expand_dims(w / 2, 2 - axis))
    return points, weights


def _module(like: Any) -> Any:
    return np if isinstance(like, np.ndarray) else jax.numpy


def _loop(xp: Any, going: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    if xp is not np:
        return lax.while_loop(going, step, state)
    with np.errstate(all="ignore"):
        while going(state):
            state = step(state)
    return state
