"""Lindley's expansion of a posterior mean about the MLE, in the model's own parameters."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.estimators.bayes import tails
from jaxcensor.estimators.bayes.landscape import probes
from jaxcensor.estimators.bayes.landscape.surface import Known, Mode, Surface
from jaxcensor.estimators.bayes.losses import GeneralEntropy, Linex, Loss, SquaredError
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.estimators.bayes.prior import Prior, log_jacobian
from jaxcensor.estimators.bayes.state import Answer, Query, State, first_fault, without_intervals
from jaxcensor.estimators.classical.estimate import moved
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.likelihood.estimate import Estimate
from jaxcensor.numerics.calculus import jets
from jaxcensor.numerics.solve.linalg import diagonal, positive_inverse, sandwich, times
from jaxcensor.status import Status

# In standard errors: the largest correction that is trusted, and the largest sign of the terms left out.
_CORRECTION, _NEGLECTED = 1.0, 0.3
# The prior's curvature, as a share of the likelihood's, above which the standard error is no posterior sd.
_STRONG_PRIOR = 0.5


class Expansion(NamedTuple):
    """In `t`: the natural parameters less their MLE, each divided by d natural / du."""

    u: Array
    curving: Array
    """d2u/dt2."""
    cov: Array
    shift: Array
    """The posterior mean of `t`."""
    strength: Array
    """The prior's curvature against the likelihood's."""


def condition(likelihood: Likelihood, known: Known, prior: Prior, key: Array | None, plan: Plan) -> State:
    """Lindley's formula: the posterior mean of `t` is V (rho' + L_ijk V_ij / 2)."""
    mle = known.mle
    third, prior_slope = _derivatives(likelihood, mle, prior)
    skew = (third * mle.cov[:, :, None]).sum((0, 1))
    return _judged(likelihood, known, prior, mle.cov, times(mle.cov, prior_slope + skew / 2))


def without_cross_terms(likelihood: Likelihood, known: Known, prior: Prior, key: Array | None, plan: Plan) -> State:
    """The same with V_ii = -1/L_ii and no cross terms."""
    mle = known.mle
    third, prior_slope = _derivatives(likelihood, mle, prior)
    variance = 1 / diagonal(positive_inverse(mle.cov)[0])
    skew = jnp.einsum("iii->i", third) * variance
    return _judged(likelihood, known, prior, jnp.diag(variance), variance * (prior_slope + skew / 2))


def expectation(loss: Loss, g: Array, drift: Array, sd: Array) -> tuple[Array, Array]:
    """The estimate of g under a loss, and the relative change in E[h(g)] that it comes from.

    E[h(g)] = h + h' drift + h'' variance / 2, where g has this drift and variance to first order.
    """
    if isinstance(loss, SquaredError):
        return g + drift, jnp.zeros_like(g)
    first, second = (-loss.c, 0) if isinstance(loss, Linex) else (-loss.k / g, loss.k / g**2)
    change = first * drift + (second + first**2) * sd**2 / 2
    return loss.estimate(loss.log_transform(g) + jnp.log1p(change)), change


def summarise(state: State, query: Query) -> Answer:
    """Each estimand's estimates and standard deviation, with their verdicts."""
    at: Expansion = state.body
    g, slope, curvature = jets.expand(lambda t: query.f(at.u + t * (1 + t * at.curving / 2)), jnp.zeros_like(at.u), 2)
    drift = (slope * at.shift).sum(1) + (curvature * at.cov).sum((1, 2)) / 2
    sd = jnp.sqrt((slope[:, :, None] * at.cov * slope[:, None, :]).sum((1, 2)))
    checks = _Checks(state, query.f, g, drift, sd)
    estimates = [checks.of_estimate(loss, *expectation(loss, g, drift, sd)) for loss in query.losses]
    return without_intervals(estimates, sd, checks.of_sd())


def _derivatives(likelihood: Likelihood, mle: Estimate, prior: Prior) -> tuple[Array, Array]:
    """The log-likelihood's third derivatives and the log prior's first, in `t`."""
    model, zero = likelihood.model, jnp.zeros_like(mle.u)
    third = likelihood.derivatives(zero, partial(moved, model, mle.u), order=3)[3]

    def log_prior(u: Array) -> Array:
        return prior.log_density(likelihood, u) - log_jacobian(model, u)

    return third, jax.jacfwd(log_prior)(mle.u)


def _judged(likelihood: Likelihood, known: Known, prior: Prior, cov: Array, shift: Array) -> State:
    """The expansion, with a status that says whether to trust it."""
    model, mle, surface = likelihood.model, known.mle, Surface(likelihood, prior, at_mle=True)
    log_prior, _, curvature = jets.expand(surface.log_prior, mle.u, 2)
    strength = abs((mle.cov * curvature).sum())

    x = surface.chart.to_theta(mle.u)
    cov_x = sandwich(jax.jacfwd(surface.chart.to_theta)(mle.u), mle.cov)
    peak = Mode(x, mle.loglik + log_prior + surface.log_volume(x), cov_x, mle.status)
    found, verdict = probes.sparse(surface, peak, known.geometry)

    sd = jnp.sqrt(diagonal(mle.cov))
    correction = (abs(shift) / sd).max()
    ends = [(i, side[name]) for i, name in enumerate(model.free) for side in (prior.lows, prior.highs) if name in side]
    near_prior_bound = jnp.array([abs(mle.u[i] - end) < 3 * sd[i] for i, end in ends], bool).any()
    large = near_prior_bound | (correction > _CORRECTION) | (strength * correction > _NEGLECTED)
    rough: Any = prior.joint is not None and probes.meets_step(surface.log_prior, mle.u, mle.cov)
    rough |= known.geometry is not None and ~known.geometry.peak.smooth
    status = first_fault(
        (mle.status != Status.OK, mle.status),
        (verdict == Status.IMPROPER, verdict),
        (rough, Status.NEEDS_SMOOTH),
        (~jnp.isfinite(log_prior + correction), Status.EXPANSION_INVALID),
        (large, Status.LARGE_CORRECTION),
        (verdict != Status.OK, verdict),
    )
    zero = jnp.zeros((), mle.u.dtype)
    curving = jets.expand(lambda t: moved(model, mle.u, t + jnp.zeros_like(mle.u)), zero, 2)[2]
    return State(status, Expansion(mle.u, curving, cov, shift, strength), found, {"correction": correction})


class _Checks:
    """Whether the expansion speaks for estimands of value `g`."""

    def __init__(self, state: State, f: Callable[[Array], Array], g: Array, drift: Array, sd: Array) -> None:
        self.state, self.g, self.drift, self.sd = state, g, drift, sd
        near, self.far = sample_around(f, state.body.u, state.body.cov), jax.vmap(f)(state.probes.u)
        blind = (sd == 0) & (near != g).any(0)
        self.broken = jnp.isnan(g + drift + sd) | blind
        # A mean below 0 of something that is positive wherever it was looked at.
        self.impossible = (g + drift < 0) & (g > 0) & ~(near < 0).any(0) & ~(self.far < 0).any(0)

    def of_estimate(self, loss: Loss, estimate: Array, change: Array) -> tuple[Array, Array]:
        g, sd = self.g, self.sd
        alternative, invalid = estimate, self.impossible
        if not isinstance(loss, SquaredError):
            # The same terms, taken as a series for log E[h], show the size of those left out.
            alternative, invalid = loss.estimate(loss.log_transform(g) + change), change <= -1
        slack = 1e-9 * abs(g)
        large = (abs(estimate - g) > _CORRECTION * sd + slack) | (abs(estimate - alternative) > _NEGLECTED * sd + slack)
        return jnp.where(invalid, np.nan, estimate), first_fault(
            (jnp.isnan(g) | ((g <= 0) & isinstance(loss, GeneralEntropy)), Status.UNDEFINED),
            (self.broken | invalid, Status.EXPANSION_INVALID),
            (self._ruled(loss) | jnp.isinf(g), Status.TAIL_RULED),
            (large, Status.LARGE_CORRECTION),
        )

    def of_sd(self) -> Array:
        strong = (self.sd > 0) & (self.state.body.strength > _STRONG_PRIOR)
        return first_fault(
            (self.broken, Status.EXPANSION_INVALID),
            (self._ruled(None), Status.TAIL_RULED),
            (strong | (abs(self.drift) > _CORRECTION * self.sd), Status.LARGE_CORRECTION),
        )

    def _ruled(self, loss: Loss | None) -> Array:
        return tails.rule_expansion(self.state.probes.log_mass, self.far, self.g, self.sd, loss)


def sample_around(f: Callable[[Array], Array], u: Array, cov: Array) -> Array:
    """`f` three standard errors either way in each parameter, which shows a step that derivatives miss."""
    steps = 3 * cov / jnp.sqrt(diagonal(cov))[:, None]
    return jax.vmap(f)(jnp.concatenate([u + steps, u - steps]))
