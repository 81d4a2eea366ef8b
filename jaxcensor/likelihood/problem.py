"""The log-likelihood of one sample under one model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.data.sample import Sample
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.overview import Overview, overview
from jaxcensor.likelihood.rows import Row, central_row_loglik, jacobian, log_width, merge_narrow, row_loglik, to_row
from jaxcensor.numerics.calculus import jets, lanes

Map = Callable[[Array], Array]
_EXACT = lax.Precision.HIGHEST
_BLOCK = 4096


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """Build it with `Problem.of`, inside a kernel. All methods take `u` (see `Model`)."""

    model: Model
    rows: Row
    weight: Array | None
    constant: Array
    """The part of the log-likelihood that no parameter changes."""
    overview: Overview
    skip_tails: bool = field(default=False, metadata={"static": True})
    """Whether to skip the care for the far tails, where the likelihood is then not finite."""

    @staticmethod
    def of(model: Model, sample: Sample) -> Problem:
        """Take logarithms and classify the rows, once. Reverse derivatives in the data need `plain_loglik`."""
        lower, upper = jnp.asarray(sample.lower), jnp.asarray(sample.upper)
        weight = jnp.asarray(sample.count) if sample.weighted else None
        raw = lanes.each(lambda x: to_row(*x), (lower, upper, jnp.asarray(sample.entry) if sample.truncated else None))
        seen = overview(raw, weight)
        resolution = jnp.minimum(1, seen.spread)
        rows = lanes.each(lambda row: merge_narrow(row, resolution, seen.centre), raw)
        exact, narrow = lanes.total(
            lambda x: [jacobian(x[0]), (x[0].point & ~x[1]).astype(lower.dtype)], (rows, raw.point), weight
        )

        def widths(true: Array) -> Array:
            return lanes.total(lambda x: log_width(x[0] & true, x[2] - x[1]), (rows.point, lower, upper), weight)

        return Problem(model, rows, weight, exact + lanes.when(narrow > 0, widths, jnp.zeros_like(exact)), seen)

    def astype(self, dtype: Any) -> Problem:
        """The same problem in another precision."""
        return jax.tree.map(
            lambda x: jnp.asarray(x, dtype) if jnp.issubdtype(jnp.result_type(x), np.floating) else x, self
        )

    def predictors(self, u: Array) -> Array | None:
        """Each row's linear predictor, in a regression."""
        regression = self.model.regression
        if regression is None:
            return None
        return regression.offset + jnp.dot(regression.basis, self._whitened(u)[self.model.own :], precision=_EXACT)

    def row_logliks(self, u: Array) -> Array:
        """Each row's log-likelihood, without its count or its share of `constant`."""
        return jax.vmap(self._row_function(u))((self.rows, self.predictors(u)))

    def loglik(self, u: Array) -> Array:
        """The log-likelihood, laid out for `vmap` over samples or over many values of `u`."""
        return lanes.total(self._row_function(u), (self.rows, self.predictors(u)), self.weight) + self.constant

    def derivatives(self, x: Array, to_u: Map = lambda x: x, order: int = 2) -> list[Array]:
        """[value, gradient, Hessian, ...] of the log-likelihood at `to_u(x)`, in `x`, up to `order` 3."""
        if self.model.regression is not None:
            value, *rest = self._regression_derivatives(x, to_u, order)
        else:
            value, *rest = self.sum_derivatives(lambda x, row: self._row_function(to_u(x))((row, None)), x, order)
        return [value + self.constant, *rest]

    def sum_derivatives(self, f: Callable[[Array, Any], Array], x: Array, order: int, rows: Any = None) -> list[Array]:
        """[value, gradient, ...] of the weighted sum of `f(x, row)`, over this sample's rows or over `rows`."""
        rows = self.rows if rows is None else rows
        size = x.shape[0]
        if size > 2:
            # Scalar chains multiply with the parameters, and compile time with them.
            return lanes.total(lambda row: jets.expand(lambda x: f(x, row), x, order), rows, self.weight)
        scalars = [x[i] for i in range(size)]
        terms = lanes.total(
            lambda row: jets.partials(lambda x: f(jnp.stack(x), row), scalars, order), rows, self.weight
        )
        return jets.tensors(terms, size, order)

    def _row_function(self, u: Array) -> Callable[[tuple[Row, Array | None]], Array]:
        own = [u[i] for i in range(self.model.own)]
        skip_tails = self.skip_tails and self.model.regression is None and self.model.family.susceptible is None
        return lambda pair: (central_row_loglik if skip_tails else row_loglik)(
            self.model.curve_at(own, pair[1], u.dtype), pair[0]
        )

    def _whitened(self, u: Array) -> Array:
        assert self.model.regression is not None
        own = self.model.own
        return jnp.concatenate([u[:own], jnp.dot(self.model.regression.factor, u[own:], precision=_EXACT)])

    def _regression_derivatives(self, x: Array, to_u: Map, order: int) -> list[Array]:
        """A row depends on the coefficients through one number, so the cost hardly grows with their count."""
        assert self.model.regression is not None
        u, own, basis = to_u(x), self.model.own, self.model.regression.basis

        def local(pair: tuple[Row, Array]) -> list[Array]:
            def f(v: Sequence[Array]) -> Array:
                return row_loglik(self.model.curve_at(list(v[:own]), v[own], u.dtype), pair[0])

            at = [*(u[i] for i in range(own)), pair[1]]
            if own > 1:
                return jets.expand(lambda v: f(list(v)), jnp.stack(at), max(order, 2))
            return jets.tensors(jets.partials(f, at, max(order, 2)), own + 1, max(order, 2))

        def weigh(term: Array) -> Array:
            if self.weight is None:
                return term
            w = self.weight.reshape(-1, *[1] * (term.ndim - 1))
            return jnp.where(w > 0, w * term, 0)

        value, first, second, *third = map(weigh, lanes.each(local, (self.rows, self.predictors(u))))
        gradient = jnp.concatenate([first[:, :own].sum(0), jnp.dot(first[:, own], basis, precision=_EXACT)])
        mixed = jnp.dot(second[:, :own, own].T, basis, precision=_EXACT)
        outer = _gram(basis, second[:, own, own])
        hessian = jnp.block([[second[:, :own, :own].sum(0), mixed], [mixed.T, outer]])

        def taylor(moved: Array) -> Array:
            step = self._whitened(to_u(moved)) - self._whitened(u)
            quadratic = value.sum() + step @ (gradient + hessian @ step / 2)
            if not third:
                return quadratic
            by_row = jnp.column_stack([jnp.broadcast_to(step[:own], (len(basis), own)), basis @ step[own:]])
            return quadratic + jnp.einsum("nijk,ni,nj,nk->", *third, by_row, by_row, by_row) / 6

        return jets.expand(taylor, x, order)


def plain_loglik(model: Model, sample: Sample, u: Array) -> Array:
    """The log-likelihood without covariates, differentiable in every mode in `u`, the times and the counts."""
    curve = model.curve(u)

    def one(lower: Array, upper: Array, entry: Array | None) -> Array:
        row = to_row(lower, upper, entry)
        log_cumhaz, slope = jax.jvp(curve.log_cumhaz, (row.lower,), (jnp.ones_like(row.lower),))
        resolution = lax.stop_gradient(1 / jnp.fmax(1, slope * jnp.exp(jnp.maximum(log_cumhaz, 0))))
        # However steep the curve, ends that rounding cannot tell apart are a point.
        resolution = jnp.maximum(resolution, jnp.finfo(u.dtype).eps ** 0.5)
        row = merge_narrow(row, resolution, row.lower)
        constant = jacobian(row) + log_width(row.point, jnp.where(row.right, 1, upper) - lower)
        return jnp.where(row.left & row.right, 0, row_loglik(curve, row) + constant)

    lower, upper, count, entry = (
        jnp.asarray(x, u.dtype) for x in (sample.lower, sample.upper, sample.count, sample.entry)
    )
    return _weighted_sum(jax.vmap(one)(lower, upper, entry if sample.truncated else None), count)


def _gram(basis: Array, weight: Array) -> Array:
    """basis' diag(weight) basis. Many rows go block by block, so that no weighted copy of the basis is held."""
    if len(basis) % _BLOCK or len(basis) == _BLOCK:
        return jnp.dot(basis.T * weight, basis, precision=_EXACT)
    blocks = basis.reshape(-1, _BLOCK, basis.shape[1]), weight.reshape(-1, _BLOCK)
    return lax.map(lambda block: _gram(*block), blocks).sum(0)


def _weighted_sum(values: Array, weight: Array | None) -> Array:
    if weight is None:
        return values.sum()
    return (weight * jnp.where((weight == 0) & ~jnp.isfinite(values), 0, values)).sum()
