"""Derivatives row by row, and from them a regression's.

A row depends on the coefficients through one number for each formula, so the cost hardly grows with their count.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import combinations_with_replacement, product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.lifetime.likelihood import terms
from jaxcensor.lifetime.likelihood.rows import WEIGHT, Rows
from jaxcensor.lifetime.likelihood.terms import Form
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.constraints import array_module
from jaxcensor.likelihood.model import Execution
from jaxcensor.numerics.calculus import jets
from jaxcensor.numerics.graph import formula, nodes
from jaxcensor.numerics.graph.derivatives import partials
from jaxcensor.numerics.graph.evaluation import evaluate
from jaxcensor.numerics.graph.nodes import Node, variable, where
from jaxcensor.numerics.graph.row_sums import row_sums

_EXACT = lax.Precision.HIGHEST
_BLOCK, _FEW_SUMS = 4096, 36

Partials = dict[tuple[int, ...], Node]


def parameter_values(model: Structure, x: Array) -> dict[Node, Any]:
    """The values of the variables that stand for the family's free and fixed parameters."""
    values = {variable: x[i] for i, variable in enumerate(terms.free_variables(model.own))}
    for name, c in model.family.parameters.items():
        if name in model.fixed:
            values[terms.fixed_variable(name)] = c.unconstrained(jnp.asarray(model.fixed[name])).astype(x.dtype)
    return values


def predictors(model: Structure, u: Any) -> Any:
    """(rows, blocks), in NumPy or JAX. In NumPy `u` and the basis may have a leading axis of samples."""
    regression, xp = model.regression, array_module(u)
    assert regression is not None
    slopes, dot = u[..., model.own :], np.matmul if xp is np else partial(jnp.matmul, precision=_EXACT)
    w, means = dot(slopes, regression.factor.T)[..., None], (slopes * regression.centre)[..., None]
    found = [dot(regression.basis[..., s], w[..., s, :]) + means[..., s, :].sum(-2, keepdims=True) for s in model.spans]
    return regression.offset + xp.concatenate(found, -1)


def lifts(model: Structure, slopes: Array) -> Array | float:
    """What the covariates add, at their means, to each of the family's free parameters."""
    assert model.regression is not None
    if not model.ancillary:
        return 0.0
    spans, moves = dict(zip(model.regression.blocks, model.spans, strict=True)), model.regression.centre * slopes
    return jnp.array([moves[spans.get(name, slice(0))].sum() for name in list(model.free)[: model.own]], slopes.dtype)


@lru_cache(maxsize=64)
def _row_partials(form: Form, order: int, truncation: int, intervals: bool, careful: bool, weighted: bool) -> Partials:
    term = terms.terms_in(form, "u", careful).of_any_row(truncation, intervals)
    counted = where(WEIGHT > 0, WEIGHT * term, 0) if weighted else term
    return partials(
        counted, [*terms.free_variables(len(form.free)), *map(terms.predictor, range(len(form.blocks)))], order
    )


def _key(model: Structure, how: Execution, rows: Rows, order: int) -> tuple[Any, ...]:
    careful = how.careful or model.regression is None
    return Form.of(model), order, rows.truncation, how.layout.interval, careful, rows.weight is not None


def by_row(
    model: Structure, how: Execution, rows: Rows, u: Array, predictors: Any, order: int
) -> dict[tuple[int, ...], Array]:
    """Each row's log-likelihood, and its partial derivatives in the family's parameters and then the predictors."""
    graphs, values = _row_partials(*_key(model, how, rows, order)), rows.columns() | parameter_values(model, u)
    values |= {terms.predictor(i): x for i, x in enumerate(() if predictors is None else predictors)}
    return dict(zip(graphs, formula.apply(list(graphs.values()), values, u.dtype), strict=True))


def derivatives(
    model: Structure, how: Execution, rows: Rows, x: Array, to_u: Callable[[Array], Array], order: int
) -> list[Array]:
    """[value, gradient, ...] at `to_u(x)`, in `x`."""
    outer = in_basis(model, how, rows, _whitened(model, to_u(x)), order)
    return jets.composed(outer, lambda x: _whitened(model, to_u(x)), x)


def in_basis(model: Structure, how: Execution, rows: Rows, w: Array, order: int) -> list[Array]:
    """The same in `w`: the family's parameters at the mean covariates, and then the coefficients of the basis."""
    assert model.regression is not None
    basis, offset = model.regression.basis, model.regression.offset
    if math.comb(len(w) + order, order) <= _FEW_SUMS and len(basis) <= _BLOCK:
        return _as_row_sums(model, how, rows, w, order)
    if len(basis) % _BLOCK or len(basis) == _BLOCK:
        return _as_products(model, how, w, order, (rows, basis, offset))
    # Many rows go block by block, so that their working arrays stay in the cache.
    blocks = jax.tree.map(lambda x: x.reshape(-1, _BLOCK, *x.shape[1:]), (rows, basis, offset))
    return [x.sum(0) for x in lax.map(partial(_as_products, model, how, w, order), blocks)]


def _as_products(
    model: Structure, how: Execution, w: Array, order: int, block: tuple[Rows, Array, Array]
) -> list[Array]:
    (rows, basis, offset), own = block, model.own
    bases = [basis[:, span] for span in model.spans]
    moves = [offset[:, i] + jnp.dot(bases[i], w[own:][span], precision=_EXACT) for i, span in enumerate(model.spans)]
    found = by_row(model, how, rows, w, moves, order)

    def part(kinds: tuple[int, ...]) -> Array:
        """The piece of a tensor whose axes are each the family's parameters (0) or one block's coefficients."""
        indices = product(*([own + kind - 1] if kind else range(own) for kind in kinds))
        stacked = jnp.array([found[tuple(sorted(index))] for index in indices]).reshape(-1, len(basis))
        factors = [bases[kind - 1] for kind in kinds if kind]
        letters = "ijk"[: len(factors)]
        subscripts = ",".join(["an", *(f"n{i}" for i in letters)]) + f"->a{letters}"
        summed = jnp.einsum(subscripts, stacked, *factors, precision=_EXACT)
        shaped = summed.reshape((own,) * (len(kinds) - len(letters)) + summed.shape[1:])
        places = sorted(range(len(kinds)), key=lambda i: kinds[i] > 0)
        return shaped.transpose([places.index(i) for i in range(len(kinds))])

    def tensor(rank: int, kinds: tuple[int, ...] = ()) -> Array:
        if len(kinds) == rank:
            return part(kinds)
        return jnp.concatenate([tensor(rank, (*kinds, kind)) for kind in range(1 + len(bases))], len(kinds))

    return [tensor(rank) for rank in range(order + 1)]


@lru_cache(maxsize=64)
def _summands(blocks: tuple[int, ...], form: Form, order: int, *rest: Any) -> Partials:
    """Each row's share of the derivatives in `w`. `blocks` has each coefficient's."""
    own, found = len(form.free), _row_partials(form, order, *rest)
    moves = {terms.predictor(i): variable("offset", i) for i in range(len(form.blocks))}
    for j, block in enumerate(blocks):
        moves[terms.predictor(block)] += variable("basis", j) * variable("slope", j)
    found = dict(zip(found, nodes.substitute(list(found.values()), moves), strict=True))
    axes = [(i, nodes.ONE) for i in range(own)] + [
        (own + block, variable("basis", j)) for j, block in enumerate(blocks)
    ]
    return {
        index: nodes.product([found[tuple(axes[i][0] for i in index)], *(axes[i][1] for i in index)])
        for rank in range(order + 1)
        for index in combinations_with_replacement(range(len(axes)), rank)
    }


def _as_row_sums(model: Structure, how: Execution, rows: Rows, w: Array, order: int) -> list[Array]:
    """With few columns, one loop over the rows beats the products, and takes a batch's samples as vector lanes."""
    assert model.regression is not None
    blocks = tuple(i for i, span in enumerate(model.spans) for _ in range(span.start, span.stop))
    graphs, columns = _summands(blocks, *_key(model, how, rows, order)), rows.columns()
    for name in ("basis", "offset"):
        matrix = getattr(model.regression, name)
        columns |= {variable(name, j): matrix[:, j] for j in range(matrix.shape[1])}
    shared = parameter_values(model, w) | {variable("slope", j): w[model.own + j] for j in range(len(blocks))}
    sums = row_sums(list(graphs.values()), columns, shared, w.dtype)
    return jets.tensors(dict(zip(graphs, sums, strict=True)), len(w), order)


def _whitened(model: Structure, u: Array) -> Array:
    assert model.regression is not None
    own, slopes = u[: model.own], u[model.own :]
    return jnp.concatenate([own + lifts(model, slopes), jnp.dot(model.regression.factor, slopes, precision=_EXACT)])


def on_host(model: Structure, times: Rows, u: np.ndarray, order: int) -> np.ndarray:
    """Without a regression, in NumPy: each row's gradient, or with `order` 2 its Hessian."""
    graphs = _row_partials(Form.of(model), order, times.truncation, True, True, False)
    with np.errstate(divide="ignore"):
        values: dict[Node, Any] = jax.tree.map(np.log, times).columns()
    values |= dict(zip(terms.free_variables(len(u)), u, strict=True))
    for name, value in model.fixed.items():
        values[terms.fixed_variable(name)] = model.family.parameters[name].unconstrained(value)
    indices = [tuple(sorted(index)) for index in product(range(len(u)), repeat=order)]
    found = [np.broadcast_to(x, np.shape(times.low)) for x in evaluate([graphs[i] for i in indices], values)]
    return np.stack(found, -1).reshape(*np.shape(times.low), *[len(u)] * order)
