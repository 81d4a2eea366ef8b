"""The log-likelihood of one sample under one model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.data.layout import Layout
from jaxcensor.data.sample import Sample
from jaxcensor.lifetime.ends import attainable_by_groups, groups_inwards
from jaxcensor.lifetime.likelihood import distances, regression, terms
from jaxcensor.lifetime.likelihood.chart import DataChart, chart_of
from jaxcensor.lifetime.likelihood.overview import Overview, overview
from jaxcensor.lifetime.likelihood.rows import Rows, in_logs, merge_narrow
from jaxcensor.lifetime.likelihood.starts import StartAnchor, start_at
from jaxcensor.lifetime.likelihood.terms import Coordinates, Form
from jaxcensor.lifetime.priors import log_default
from jaxcensor.lifetime.structure import Structure
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.model import Execution
from jaxcensor.numerics.calculus import jets, lanes
from jaxcensor.numerics.graph.nodes import Node
from jaxcensor.numerics.graph.row_sums import row_sums
from jaxcensor.numerics.solve import newton
from jaxcensor.status import Status

# From so many evaluations on, it pays to stop before the rows that only pad a sample.
_OFTEN = 1000
# A last float32 step this short leaves an error that one float64 step can confirm to be below its own tolerance.
_FLOAT32_TOLERANCE, _FLOAT32_STEPS = 6e-4, 12


@dataclass(frozen=True)
class Censored(Likelihood):
    """Build it with `Censored.of`."""

    model: Structure
    execution: Execution
    sample: Sample
    rows: Rows
    constant: Array
    """The part of the log-likelihood that no parameter changes."""
    overview: Overview
    gathered: tuple[Rows, Array] | None = None
    """The rows of the costly kinds and how many there are, followed by rows of weight 0."""
    shift: Any = 0.0
    """What has been taken off the rows' log times."""

    @staticmethod
    def of(model: Structure, sample: Sample, how: Execution) -> Censored:
        """Take logarithms and classify the rows, once. Derivatives in the data need `plain_loglik`."""
        times, layout, how = _times(model, sample), how.layout or Layout(), replace(how, layout=how.layout or Layout())
        if model.regression is not None and sample._predictors is not None:
            model = replace(model, regression=model.regression.with_rows(sample._predictors))
        rows = in_logs(times, layout.interval)
        seen = overview(rows)
        constant = jnp.zeros_like(seen.jacobian) if model.distance else seen.jacobian
        if layout.interval and how.careful:
            rows, log_widths = merge_narrow(rows, times, jnp.minimum(1, seen.spread))
            constant += _weighted_sum(log_widths, rows.weight)
            if isinstance(model.family.graphs.support[0], str):
                seen = seen._replace(first=jnp.minimum(seen.first, jnp.where(log_widths != 0, rows.low, np.inf).min()))
        wanted = model.regression is None and terms.gathers(Form.of(model), how)
        return Censored(model, how, sample, rows, constant, seen, _gathered(model, layout, rows) if wanted else None)

    @property
    def chart(self) -> DataChart:
        return chart_of(self.model, self.overview, self.rows)

    @property
    def weight(self) -> Array | None:
        return self.rows.weight

    @property
    def size(self) -> Array:
        return self.overview.size

    @property
    def n(self) -> int:
        return len(self.rows.low)

    def start(self, anchor: StartAnchor | None = None, wanted: Array | bool = True) -> Array:
        return start_at(self.chart, anchor, wanted)

    def log_default_prior(self, name: str, u: Array) -> Array | float:
        return log_default(self.model, name, u, self.overview.centre)

    @property
    def hopeless(self) -> Array:
        if self.model.fixed or self.model.regression is not None:
            return jnp.array(False)
        return self._one_sided if self.model.family.location_scale is None else self.overview.pattern != Status.OK

    @property
    def _one_sided(self) -> Array:
        return (self.overview.pattern == Status.ALL_RIGHT_CENSORED) | (
            self.overview.pattern == Status.ALL_LEFT_CENSORED
        )

    def diagnosis(self, status: Array, failed: Array, at_edge: Array | bool) -> Array:
        pattern, model = self.overview.pattern, self.model
        explained = self._one_sided | ((pattern != Status.OK) & (len(model.free) > 1) & (model.own > 0))
        return jnp.where(self.hopeless | ((failed | (at_edge & self._one_sided)) & explained), pattern, status)

    @property
    def without_profile(self) -> Status:
        return Status.UNSEEN_MODE if self.model.labelled else Status.PROFILE_FAILED

    def off_joint_edges(self, theta: Array, inside: float) -> Array:
        for name, side in attainable_by_groups(self.model).items():
            theta = groups_inwards(self.model, self.weight, theta, name, side, inside)
        return theta

    def approach(self, theta: Array, active: Array) -> Array:
        return _float32_phase(self.in_float32(), theta, active) if self.model.standardised else theta

    def in_float32(self) -> Censored:
        """The rows are centred first, so that they keep their digits."""
        shift = self.chart.unit if self.model.regression is None else jnp.zeros_like(self.constant)

        def centred(rows: Rows) -> Rows:
            return rows.timed(lambda x: x - terms.ORIGIN, {terms.ORIGIN: shift})

        gathered = self.gathered and (centred(self.gathered[0]), self.gathered[1])
        parts = jax.tree.map(
            lambda x: jnp.asarray(x, np.float32) if jnp.issubdtype(jnp.result_type(x), np.floating) else x,
            (self.model, centred(self.rows), self.constant, self.overview, gathered, shift),
        )
        return Censored(parts[0], replace(self.execution, careful=False), self.sample, *parts[1:])

    def predictors(self, u: Array) -> Array | None:
        """Each row's linear predictors, in a regression."""
        return None if self.model.regression is None else regression.predictors(self.model, u)

    def terms(self, u: Array) -> Array:
        predictors = jax.tree.map(jnp.transpose, self.predictors(u))
        return regression.by_row(self.model, self.execution, self.rows._replace(weight=None), u, predictors, 0)[()]

    def loglik(self, u: Array) -> Array:
        """The log-likelihood, laid out for `vmap` over samples or over many values of `u`."""
        if self.model.regression is not None:
            return _weighted_sum(self.terms(u), self.weight) + self.constant
        return self._summed("centred", self.chart.centred(u), 0)[0]

    def in_theta(self, theta: Array, order: int = 2) -> list[Array]:
        model, chart = self.model, self.chart
        if model.regression is None and model.axes is None:
            return self._summed("theta", theta, order)
        if model.regression is None or not chart.accelerated or chart.ends:
            return self.derivatives(theta, chart.to_u, order)
        # Theta is then the basis's own coefficients, less a constant.
        moved = theta + jnp.concatenate([jnp.zeros(model.own, theta.dtype), model.regression.ones * chart.seen.centre])
        value, *rest = regression.in_basis(model, self.execution, self.rows, moved, order)
        return [value + self.constant, *rest]

    def derivatives(self, x: Array, to_u: Callable[[Array], Array] = lambda x: x, order: int = 2) -> list[Array]:
        if self.model.regression is not None:
            value, *rest = regression.derivatives(self.model, self.execution, self.rows, x, to_u, order)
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
        for one in terms.passes(
            form, coordinates, self.execution, order, self.weight is not None, self.rows.truncation
        ):
            rows, extent = self.rows, None
            if one.rows == "gathered":
                assert self.gathered is not None
                rows, extent = self.gathered
            elif one.rows == "if any point":
                extent = len(rows.low) * (rows.low == rows.high).any()
            elif self.weight is not None and self.execution.evaluations >= _OFTEN:
                extent = jnp.where(self.weight > 0, 1 + np.arange(len(rows.low), dtype=np.int32), 0).max()
            found = row_sums(list(one.terms.values()), rows.columns(), shared, x.dtype, extent)
            sums |= {
                index: sums[index] + value if index in sums else value
                for index, value in zip(one.terms, found, strict=True)
            }
        return jets.tensors(sums, len(x), order)


def _times(model: Structure, sample: Sample, dtype: Any = None) -> Rows:
    cause = sample.cause if model.labelled else None
    columns = (sample.lower, sample.upper, sample._entry, sample._count, sample._position, sample._cutoff, cause)
    return Rows(*(None if x is None else jnp.asarray(x, dtype) for x in columns))


def _gathered(model: Structure, layout: Layout, rows: Rows) -> tuple[Rows, Array]:
    row, weight = rows.flagged(), jnp.ones_like(rows.low) if rows.weight is None else rows.weight
    cheap = row.right if terms.right_goes_with_points(Form.of(model), layout) else row.left & row.right
    index, count = lanes.places(~(row.point | cheap) & (weight > 0))
    found = Rows(rows.low, rows.high, None, weight, cause=rows.cause)
    found = jax.tree.map(lambda x: x.at[index].get(mode="promise_in_bounds"), found)
    return found._replace(weight=jnp.where(jnp.arange(len(weight)) < count, found.weight, 0)), count


def plain_loglik(model: Structure, sample: Sample, u: Array) -> Array:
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
    return _weighted_sum(
        regression.by_row(model, Execution(layout=Layout()), rows, u, None, 0)[()] + jacobian + log_widths, times.weight
    )


def _weighted_sum(values: Array, weight: Array | None) -> Array:
    if weight is None:
        return values.sum()
    return (weight * jnp.where((weight == 0) & ~jnp.isfinite(values), 0, values)).sum()


def _float32_phase(likelihood: Censored, start: Array, active: Array) -> Array:
    """Steps that cost a third as much. They are linear in the root of 1/scale, which saves one over its logarithm."""

    def near(x: Array) -> Array:
        return start.astype(x.dtype) + jnp.stack([2 * jnp.log1p(x[0] / 2), x[1]])

    def derivatives(x: Array) -> list[Array]:
        value, gradient, hessian = likelihood.in_theta(near(x))
        slope = 1 / (1 + x[0] / 2)
        corner, side = (hessian[0, 0] - gradient[0] / 2) * slope**2, hessian[0, 1] * slope
        return [
            value,
            jnp.stack([gradient[0] * slope, gradient[1]]),
            jnp.array([[corner, side], [side, hessian[1, 1]]]),
        ]

    found = newton.approach(derivatives, jnp.zeros(2, np.float32), _FLOAT32_TOLERANCE, _FLOAT32_STEPS, active)
    return near(found).astype(start.dtype)
