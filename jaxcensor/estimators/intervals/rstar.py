"""Intervals from the modified likelihood root r*, and the median-unbiased estimate at which it is 0.

With sums over the data's own terms this is Severini's form, and with a design's expectations Skovgaard's.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.classical.estimate import Inputs, after
from jaxcensor.estimators.intervals.question import Ends, Question
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.estimate import Estimate, at_edge
from jaxcensor.likelihood.sums import ScoredTerms, sums_for
from jaxcensor.numerics.calculus import jets, lanes
from jaxcensor.numerics.solve import adjusted
from jaxcensor.numerics.solve.linalg import bordered_determinant, cholesky, diagonal, sandwich, times
from jaxcensor.numerics.solve.ridge import Summit, furthest
from jaxcensor.status import Status

LARGEST_ADJUSTMENT = 1.0
"""Of r* - r. Beyond it, the terms that r* leaves out are no longer small."""


class _Roots:
    def __init__(self, likelihood: Likelihood, mle: Estimate, inputs: Inputs) -> None:
        self.likelihood, self.chart = likelihood, likelihood.chart
        theta = self.chart.to_theta(mle.u)
        # r is a difference from the top, so that is worked out again as it will be at the other points.
        top = likelihood.in_theta(theta, 0)[0]
        cov = sandwich(jax.jacfwd(self.chart.to_theta)(mle.u), mle.cov)
        self.peak = Summit(theta, top, cov, likelihood.size)
        self.active = (mle.status == Status.OK) & ~at_edge(mle).any()
        self.sums, self.slopes = (
            sums_for(likelihood, mle.u, inputs.expectation, inputs.adaptive),
            jax.jacfwd(self.chart.to_u)(theta),
        )
        self.inexact = self.active & self.sums.inexact
        information = sandwich(self.slopes.T, self.sums.information)
        self.scale = 1 / (diagonal(cholesky(information)).prod() ** 2 * diagonal(cholesky(cov)).prod())

    def _numerator(self, x: Array, rise: Array) -> Array:
        """|det [q; A]| sqrt(det J) / det I, where q and A are covariances with the score at the peak."""

        def gain(rows: ScoredTerms, x: Array) -> Array:
            return ((rows.logliks(self.chart.to_u(x)) - rows.values)[:, None] * rows.influence).sum(0)

        q, covariances = self.sums.total(lambda rows: jets.expand(partial(gain, rows), x, 1), [x, self.slopes])
        covariances = (covariances[:, :, None] * self.slopes[:, None, :]).sum(0)
        return bordered_determinant(covariances, rise, times(self.slopes.T, q)) * self.scale

    def root(self, g: Callable[[Array], Array], start: Array, wanted: Any, active: Any) -> adjusted.Root:
        return adjusted.root(self.likelihood.in_theta, g, self.peak, self._numerator, start, wanted, active)


def rstar(asked: Question) -> Ends:
    """The values of each target at which |r*| is below z (Barndorff-Nielsen 1986).

    The search goes on from the profile's ends. Where the profile has no end, neither has this.
    """
    likelihood, z, count = asked.likelihood, asked.z, len(asked.estimand)
    roots = _Roots(likelihood, asked.fit, asked.inputs)

    def end(task: tuple[Array, Array]) -> tuple[Array, Array]:
        sign, item = task

        def g(x: Array) -> Array:
            return sign * asked.one_target(roots.chart.to_u(x), item)

        first, status, x = furthest(likelihood.in_theta, g, roots.peak, z, roots.active)
        finite = (status == Status.OK) & jnp.isfinite(first) & (x != roots.peak.x).any()
        found = roots.root(g, x, z, finite)
        own = jnp.where(abs(found.adjustment) > LARGEST_ADJUSTMENT, Status.LARGE_ADJUSTMENT, Status.OK)
        status = jnp.where(finite, jnp.where(jnp.isnan(found.g), Status.NO_ROOT, own), status)
        return sign * jnp.where(finite, found.g, first), status.astype(np.int32)

    ends, status = lanes.in_turn(end, asked.sides)
    # The cause of a missing end comes before a doubt about the other.
    (low, high), beaten = status.reshape(2, count), (status == Status.HIGHER_LIKELIHOOD).any()
    status = jnp.where((low == Status.OK) | jnp.isnan(ends[count:]), high, low)
    status = jnp.where(beaten, Status.HIGHER_LIKELIHOOD, jnp.where(roots.active, status, Status.NEEDS_INTERIOR))
    status = jnp.where(roots.inexact, Status.INEXACT_INTEGRAL, status)
    return Ends(jnp.where(beaten | roots.inexact, np.nan, ends.reshape(2, count)), status.astype(np.int32))


def median_unbiased(likelihood: Likelihood, mle: Estimate, inputs: Inputs) -> Estimate:
    """Each parameter at the root of its own r*."""
    roots = _Roots(likelihood, mle, inputs)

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
    return after(mle, mle._replace(u=u, loglik=likelihood.loglik(u), status=status))
