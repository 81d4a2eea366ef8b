"""Intervals from the modified likelihood root r*, and the median-unbiased estimate at which it is 0.

With sums over the sample's rows this is Severini's form, and with a design's expectations Skovgaard's.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.classical.estimate import Estimate, Inputs, after, at_edge
from jaxcensor.estimators.expected import Table, sums_for
from jaxcensor.estimators.intervals.question import Ends, Question
from jaxcensor.likelihood.problem import Problem
from jaxcensor.numerics.calculus import jets, lanes
from jaxcensor.numerics.solve import adjusted
from jaxcensor.numerics.solve.linalg import bordered_determinant, cholesky, diagonal, sandwich, times
from jaxcensor.numerics.solve.ridge import Peak, furthest
from jaxcensor.status import Status

LARGEST_ADJUSTMENT = 1.0
"""Of r* - r. Beyond it, the terms that r* leaves out are no longer small."""


class Found(NamedTuple):
    ends: Array
    status: Array


class _Roots:
    def __init__(self, problem: Problem, mle: Estimate, expectation: Any) -> None:
        self.problem, self.chart = problem, problem.chart
        theta = self.chart.to_theta(mle.u)
        # r is a difference from the top, so that is worked out again as it will be at the other points.
        top = problem.in_theta(theta, 0)[0]
        cov = sandwich(jax.jacfwd(self.chart.to_theta)(mle.u), mle.cov)
        self.peak = Peak(theta, top, cov, problem.overview.size)
        self.active = (mle.status == Status.OK) & ~at_edge(mle).any()
        self.sums, self.slopes = sums_for(problem, mle.u, expectation), jax.jacfwd(self.chart.to_u)(theta)
        self.inexact = self.active & self.sums.inexact
        information = sandwich(self.slopes.T, self.sums.information)
        self.scale = 1 / (diagonal(cholesky(information)).prod() ** 2 * diagonal(cholesky(cov)).prod())

    def _numerator(self, x: Array, rise: Array) -> Array:
        """|det [q; A]| sqrt(det J) / det I, where q and A are covariances with the score at the peak."""

        def gain(rows: Table, x: Array) -> Array:
            return ((rows.logliks(self.chart.to_u(x)) - rows.values)[:, None] * rows.influence).sum(0)

        q, covariances = self.sums.total(lambda rows: jets.expand(partial(gain, rows), x, 1), [x, self.slopes])
        covariances = (covariances[:, :, None] * self.slopes[:, None, :]).sum(0)
        return bordered_determinant(covariances, rise, times(self.slopes.T, q)) * self.scale

    def root(self, g: Callable[[Array], Array], start: Array, wanted: Any, active: Any) -> adjusted.Root:
        return adjusted.root(self.problem.in_theta, g, self.peak, self._numerator, start, wanted, active)


def rstar(asked: Question) -> Ends:
    """The values of the target at which |r*| is below z."""
    indices = jnp.arange(len(jax.eval_shape(asked.target, asked.mle.u)))
    found = rstar_ends(asked.problem, asked.mle, lambda u, i: asked.target(u)[i], indices, asked.z, asked.expectation)
    return Ends(*found)


def rstar_ends(
    problem: Problem, mle: Estimate, target: Callable[[Array, Any], Array], items: Any, z: Array, expectation: Any
) -> Found:
    """As `profile_ends`, from whose ends the search goes on. Where the profile has no end, neither has this."""
    roots = _Roots(problem, mle, expectation)

    def end(task: tuple[Array, Any]) -> tuple[Array, Array]:
        sign, item = task

        def g(x: Array) -> Array:
            return sign * target(roots.chart.to_u(x), item)

        first, status, x = furthest(problem.in_theta, g, roots.peak, z, roots.active)
        finite = (status == Status.OK) & jnp.isfinite(first) & (x != roots.peak.x).any()
        found = roots.root(g, x, z, finite)
        own = jnp.where(abs(found.adjustment) > LARGEST_ADJUSTMENT, Status.LARGE_ADJUSTMENT, Status.OK)
        status = jnp.where(finite, jnp.where(jnp.isnan(found.g), Status.NO_ROOT, own), status)
        return sign * jnp.where(finite, found.g, first), status.astype(np.int32)

    count = len(jax.tree.leaves(items)[0])
    signs = np.repeat([-1.0, 1.0], count)
    ends, status = lanes.in_turn(end, (signs, jax.tree.map(lambda x: jnp.concatenate([x, x]), items)))
    # The cause of a missing end comes before a doubt about the other.
    (low, high), beaten = status.reshape(2, count), (status == Status.HIGHER_LIKELIHOOD).any()
    status = jnp.where((low == Status.OK) | jnp.isnan(ends[count:]), high, low)
    status = jnp.where(beaten, Status.HIGHER_LIKELIHOOD, jnp.where(roots.active, status, Status.NEEDS_INTERIOR))
    status = jnp.where(roots.inexact, Status.INEXACT_INTEGRAL, status)
    return Found(jnp.where(beaten | roots.inexact, np.nan, ends.reshape(2, count)), status.astype(np.int32))


def median_unbiased(problem: Problem, mle: Estimate, inputs: Inputs) -> Estimate:
    """Each parameter at the root of its own r*."""
    roots = _Roots(problem, mle, inputs.known)

    def one(axis: Array) -> adjusted.Root:
        def g(x: Array) -> Array:
            return (axis * roots.chart.to_u(x)).sum()

        rise = jax.jacfwd(g)(roots.peak.x)
        pull = times(roots.peak.cov, rise)
        return roots.root(g, roots.peak.x + 0.2 * pull / jnp.sqrt((pull * rise).sum()), 0.0, roots.active)

    u, adjustment = lanes.in_turn(one, np.eye(len(mle.u)))
    status = jnp.where(abs(adjustment).max() > 2 * LARGEST_ADJUSTMENT, Status.OVERCORRECTED, Status.OK)
    status = jnp.where(jnp.isnan(u).any(), Status.NO_ROOT, status)
    status = jnp.where(roots.inexact, Status.INEXACT_INTEGRAL, status)
    return after(mle, mle._replace(u=u, loglik=problem.loglik(u), status=status))
