"""Lindley's expansion of a posterior mean about the MLE, in the family's own parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcensor.bayes import probes, tails
from jaxcensor.bayes.joint import Prior, log_jacobian
from jaxcensor.bayes.losses import GeneralEntropy, Linex, Loss, SquaredError
from jaxcensor.bayes.state import Answer, State, first_fault, without_intervals
from jaxcensor.bayes.surface import Peak, Surface
from jaxcensor.classical.maximum import Estimate
from jaxcensor.families.constraints import positive, unit_interval
from jaxcensor.likelihood.problem import Problem
from jaxcensor.solve import jets
from jaxcensor.solve.linalg import positive_inverse, sandwich, times
from jaxcensor.status import Status

# In standard errors: the largest correction that is trusted, and the largest sign of the terms left out.
_CORRECTION, _NEGLECTED = 1.0, 0.3
# The prior's curvature, as a share of the likelihood's, above which the standard error is no posterior sd.
_STRONG_PRIOR = 0.5


class Expansion(NamedTuple):
    """In `t`: the natural parameters less their MLE, each divided by d natural / du."""

    u: Array
    bend: Array
    """d2u/dt2."""
    cov: Array
    shift: Array
    """The posterior mean of `t`."""
    strength: Array
    """The prior's curvature against the likelihood's."""


def condition(problem: Problem, mle: Estimate, prior: Prior, diagonal: bool) -> State:
    """Everything that the expansion needs of the data. `diagonal` drops all cross terms."""
    model, surface = problem.model, Surface(problem, prior, at_mle=True)
    bend, twist = _bends(problem, mle.u)

    def to_u(t: Array) -> Array:
        return mle.u + t * (1 + t * (bend / 2 + t * twist / 6))

    zero = jnp.zeros_like(mle.u)
    # The gradient is 0 here, so the information is the same in `t` as in `u`.
    full, third = mle.cov, problem.derivatives(zero, to_u, order=3)[3]
    log_prior, slope, curvature = jets.expand(surface.log_prior, mle.u, 2)
    prior_slope = slope - jax.jacfwd(lambda u: log_jacobian(model, u))(mle.u)
    if diagonal:
        cov = jnp.diag(1 / jnp.diagonal(positive_inverse(full)[0]))
        skew = jnp.einsum("iii->i", third) * jnp.diagonal(cov)
    else:
        cov, skew = full, (third * full[:, :, None]).sum((0, 1))
    shift = times(cov, prior_slope + skew / 2)
    strength = abs((full * curvature).sum())

    x = surface.chart.to_theta(mle.u)
    cov_x = sandwich(jax.jacfwd(surface.chart.to_theta)(mle.u), full)
    found, verdict = probes.lean(surface, Peak(x, mle.loglik + log_prior + surface.log_volume(x), cov_x, mle.status))

    sd = jnp.sqrt(jnp.diagonal(full))
    correction = (abs(shift) / sd).max()
    ends = [(i, side[name]) for i, name in enumerate(model.free) for side in (prior.lows, prior.highs) if name in side]
    hemmed = jnp.array([abs(mle.u[i] - end) < 3 * sd[i] for i, end in ends], bool).any()
    status = first_fault(
        (mle.status != Status.OK, mle.status),
        (verdict == Status.IMPROPER, verdict),
        (~jnp.isfinite(log_prior + correction), Status.EXPANSION_INVALID),
        (hemmed | (correction > _CORRECTION) | (strength * correction > _NEGLECTED), Status.LARGE_CORRECTION),
        (verdict != Status.OK, verdict),
    )
    return State(status, Expansion(mle.u, bend, cov, shift, strength), found, {"correction": correction})


def summarise(state: State, f: Callable[[Array], Array], losses: Sequence[Loss]) -> Answer:
    """E[h(g)] = h + h' drift + h'' variance / 2, where g has this drift and variance to first order."""
    at: Expansion = state.body
    g, slope, curvature = jets.expand(lambda t: f(at.u + t * (1 + t * at.bend / 2)), jnp.zeros_like(at.u), 2)
    drift = (slope * at.shift).sum(1) + (curvature * at.cov).sum((1, 2)) / 2
    sd = jnp.sqrt((slope[:, :, None] * at.cov * slope[:, None, :]).sum((1, 2)))
    near, far = sample_around(f, at.u, at.cov), jax.vmap(f)(state.probes.u)
    blind = (sd == 0) & (near != g).any(0)
    broken = jnp.isnan(g + drift + sd) | blind
    # A mean below 0 of something that is positive wherever it was looked at.
    impossible = (g + drift < 0) & (g > 0) & ~(near < 0).any(0) & ~(far < 0).any(0)

    def under(loss: Loss) -> tuple[Array, Array]:
        estimate = rival = g + drift
        invalid = impossible
        if not isinstance(loss, SquaredError):
            # With h = exp(l): E[h] = h (1 + change). The rival takes the same terms as a series for log E[h].
            first, second = (-loss.c, 0) if isinstance(loss, Linex) else (-loss.k / g, loss.k / g**2)
            change = first * drift + (second + first**2) * sd**2 / 2
            estimate = loss.estimate(loss.log_transform(g) + jnp.log1p(change))
            rival, invalid = loss.estimate(loss.log_transform(g) + change), change <= -1
        slack = 1e-9 * abs(g)
        large = (abs(estimate - g) > _CORRECTION * sd + slack) | (abs(estimate - rival) > _NEGLECTED * sd + slack)
        ruled = tails.rule_expansion(state.probes.log_mass, far, g, sd, loss)
        return jnp.where(invalid, np.nan, estimate), first_fault(
            (jnp.isnan(g) | ((g <= 0) & isinstance(loss, GeneralEntropy)), Status.UNDEFINED),
            (broken | invalid, Status.EXPANSION_INVALID),
            (ruled | jnp.isinf(g), Status.TAIL_RULED),
            (large, Status.LARGE_CORRECTION),
        )

    sd_status = first_fault(
        (broken, Status.EXPANSION_INVALID),
        (tails.rule_expansion(state.probes.log_mass, far, g, sd, None), Status.TAIL_RULED),
        ((sd > 0) & (at.strength > _STRONG_PRIOR) | (abs(drift) > _CORRECTION * sd), Status.LARGE_CORRECTION),
    )
    return without_intervals([under(loss) for loss in losses], sd, sd_status)


def sample_around(f: Callable[[Array], Array], u: Array, cov: Array) -> Array:
    """`f` three standard errors either way in each parameter, which shows a step that derivatives miss."""
    steps = 3 * cov / jnp.sqrt(jnp.diagonal(cov))[:, None]
    return jax.vmap(f)(jnp.concatenate([u + steps, u - steps]))


def _bends(problem: Problem, u: Array) -> tuple[Array, Array]:
    """The second and third derivatives of `u` in `t`: those of log(1 + t), or of a logit."""
    pairs = []
    for i, constraint in enumerate(problem.model.free.values()):
        if constraint == unit_interval:
            p = constraint.natural(u[i])
            pairs.append([2 * p - 1, 2 * (p**3 + (1 - p) ** 3)])
        else:
            pairs.append([-1.0, 2.0] if constraint == positive else [0.0, 0.0])
    bends = jnp.array(pairs, u.dtype)
    return bends[:, 0], bends[:, 1]
