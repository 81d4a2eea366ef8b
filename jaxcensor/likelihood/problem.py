"""The log-likelihood of one sample under one model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.data.sample import Sample
from jaxcensor.likelihood import distances, regression, terms
from jaxcensor.likelihood.chart import Chart, chart_of
from jaxcensor.likelihood.model import Model
from jaxcensor.likelihood.overview import Overview, overview
from jaxcensor.likelihood.rows import Rows, in_logs, merge_narrow
from jaxcensor.likelihood.terms import Coordinates, Form
from jaxcensor.numerics.calculus import jets, lanes
from jaxcensor.numerics.graph.nodes import Node
from jaxcensor.numerics.graph.row_sums import row_sums

# From so many evaluations on, it pays to stop before the rows that only pad a sample.
_OFTEN = 1000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """Build it with `Problem.of`, inside a kernel. Methods take `u` (see `Model`), or the chart's theta."""

    model: Model
    rows: Rows
    constant: Array
    """The part of the log-likelihood that no parameter changes."""
    overview: Overview
    gathered: tuple[Rows, Array] | None = None
    """The rows of the costly kinds and how many there are, followed by rows of weight 0."""
    shift: Any = 0.0
    """What has been taken off the rows' log times."""

    @staticmethod
    def of(model: Model, sample: Sample) -> Problem:
        """Take logarithms and classify the rows, once. Derivatives in the data need `plain_loglik`."""
        times, layout = _times(model, sample), model.layout
        if model.regression is not None and sample._predictors is not None:
            model = replace(model, regression=model.regression.with_rows(sample._predictors))
        if model.distance:
            times = times._replace(entry=None, position=times.entry)
        rows = in_logs(times, layout.interval)
        seen = overview(rows)
        constant = jnp.zeros_like(seen.jacobian) if model.distance else seen.jacobian
        if layout.interval and layout.careful:
            rows, log_widths = merge_narrow(rows, times, jnp.minimum(1, seen.spread))
            constant += _weighted_sum(log_widths, rows.weight)
            if isinstance(model.family.graphs.support[0], str):
                seen = seen._replace(first=jnp.minimum(seen.first, jnp.where(log_widths != 0, rows.low, np.inf).min()))
        wanted = model.regression is None and terms.gathers(Form.of(model), layout)
        return Problem(model, rows, constant, seen, _gathered(model, rows) if wanted else None)

    @property
    def chart(self) -> Chart:
        return chart_of(self.model, self.overview, self.rows)

    @property
    def weight(self) -> Array | None:
        return self.rows.weight

    def in_float32(self) -> Problem:
        """For the solver alone. The rows are centred first, so that they keep their digits."""
        shift = self.chart.unit if self.model.regression is None else jnp.zeros_like(self.constant)

        def centred(rows: Rows) -> Rows:
            return rows.timed(lambda x: x - terms.ORIGIN, {terms.ORIGIN: shift})

        gathered = self.gathered and (centred(self.gathered[0]), self.gathered[1])
        model = replace(self.model, layout=self.model.layout._replace(careful=False))
        moved = replace(self, model=model, rows=centred(self.rows), gathered=gathered, shift=shift)
        return jax.tree.map(
            lambda x: jnp.asarray(x, np.float32) if jnp.issubdtype(jnp.result_type(x), np.floating) else x, moved
        )

    def predictors(self, u: Array) -> Array | None:
        """Each row's linear predictors, in a regression."""
        return None if self.model.regression is None else regression.predictors(self.model, u)

    def row_logliks(self, u: Array) -> Array:
        """Each row's log-likelihood, without its count or its share of `constant`."""
        predictors = jax.tree.map(jnp.transpose, self.predictors(u))
        return regression.by_row(self.model, self.rows._replace(weight=None), u, predictors, 0)[()]

    def loglik(self, u: Array) -> Array:
        """The log-likelihood, laid out for `vmap` over samples or over many values of `u`."""
        if self.model.regression is not None:
            return _weighted_sum(self.row_logliks(u), self.weight) + self.constant
        return self._summed("centred", self.chart.centred(u), 0)[0]

    def in_theta(self, theta: Array, order: int = 2) -> list[Array]:
        """[value, gradient, Hessian, ...] of the log-likelihood in the chart's coordinates, up to `order` 3."""
        model, chart = self.model, self.chart
        if model.regression is None and model.axes is None:
            return self._summed("theta", theta, order)
        if model.regression is None or not chart.accelerated or chart.ends:
            return self.derivatives(theta, chart.to_u, order)
        # Theta is then the basis's own coefficients, less a constant.
        moved = theta + jnp.concatenate([jnp.zeros(model.own, theta.dtype), model.regression.ones * chart.seen.centre])
        value, *rest = regression.in_basis(model, self.rows, moved, order)
        return [value + self.constant, *rest]

    def derivatives(self, x: Array, to_u: Callable[[Array], Array] = lambda x: x, order: int = 2) -> list[Array]:
        """The same at `to_u(x)`, in `x`."""
        if self.model.regression is not None:
            value, *rest = regression.derivatives(self.model, self.rows, x, to_u, order)
            return [value + self.constant, *rest]
        outer = self._summed("centred", self.chart.centred(to_u(x)), order)
        return jets.composed(outer, lambda x: self.chart.centred(to_u(x)), x)

    def _summed(self, coordinates: Coordinates, x: Array, order: int) -> list[Array]:
        model, chart, form = self.model, self.chart, Form.of(self.model)
        shared: dict[Node, Any] = regression.parameter_values(model, x)
        shared |= {terms.ORIGIN: chart.unit - self.shift, terms.UNIT: chart.unit}
        shared |= {bound: value - chart.unit for bound, value in zip(terms.BOUNDS, chart.bounds, strict=True)}
        if model.distance:
            shared[distances.MAGNIFIED] = (
                1 / jnp.where(self.rows.low == self.rows.high, self.rows.position, 1e-15).max()
            )
        sums: dict[tuple[int, ...], Array] = {(): self.constant}
        for one in terms.passes(form, coordinates, model.layout, order, self.weight is not None, self.rows.truncation):
            rows, extent = self.rows, None
            if one.rows == "gathered":
                assert self.gathered is not None
                rows, extent = self.gathered
            elif one.rows == "if any point":
                extent = len(rows.low) * (rows.low == rows.high).any()
            elif self.weight is not None and model.layout.evaluations >= _OFTEN:
                extent = jnp.where(self.weight > 0, 1 + np.arange(len(rows.low), dtype=np.int32), 0).max()
            found = row_sums(list(one.terms.values()), rows.columns(), shared, x.dtype, extent)
            sums |= {
                index: sums[index] + value if index in sums else value
                for index, value in zip(one.terms, found, strict=True)
            }
        return jets.tensors(sums, len(x), order)


def _times(model: Model, sample: Sample, dtype: Any = None) -> Rows:
    cause = sample.cause if model.labelled else None
    columns = (sample.lower, sample.upper, sample._entry, sample._count, None, sample._cutoff, cause)
    return Rows(*(None if x is None else jnp.asarray(x, dtype) for x in columns))


def _gathered(model: Model, rows: Rows) -> tuple[Rows, Array]:
    row, weight = rows.flagged(), jnp.ones_like(rows.low) if rows.weight is None else rows.weight
    cheap = row.right if terms.right_goes_with_points(Form.of(model), model.layout) else row.left & row.right
    index, count = lanes.places(~(row.point | cheap) & (weight > 0))
    found = Rows(rows.low, rows.high, None, weight, cause=rows.cause)
    found = jax.tree.map(lambda x: x.at[index].get(mode="promise_in_bounds"), found)
    return found._replace(weight=jnp.where(jnp.arange(len(weight)) < count, found.weight, 0)), count


def plain_loglik(model: Model, sample: Sample, u: Array) -> Array:
    """The log-likelihood without covariates, differentiable in every mode in `u`, the times and the counts."""
    times = _times(model, sample, u.dtype)
    rows = in_logs(times._replace(weight=None))
    lower = lax.stop_gradient(rows.flagged().lower)
    log_cumhaz, slope = jax.jvp(model.curve(lax.stop_gradient(u)).log_cumhaz, (lower,), (jnp.ones_like(lower),))
    # However steep the curve, ends that rounding cannot tell apart are a point.
    resolution = jnp.maximum(
        1 / jnp.fmax(1, slope * jnp.exp(jnp.maximum(log_cumhaz, 0))), jnp.finfo(u.dtype).eps ** 0.5
    )
    jacobian = jnp.where(times.low == times.high, -rows.flagged().lower, 0)
    rows, log_widths = merge_narrow(rows, times, resolution)
    return _weighted_sum(regression.by_row(model, rows, u, None, 0)[()] + jacobian + log_widths, times.weight)


def _weighted_sum(values: Array, weight: Array | None) -> Array:
    if weight is None:
        return values.sum()
    return (weight * jnp.where((weight == 0) & ~jnp.isfinite(values), 0, values)).sum()
