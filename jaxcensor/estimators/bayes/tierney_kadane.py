"""Tierney and Kadane's ratio of two Laplace approximations, taken in the coordinates of `Surface`."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcensor.estimators.bayes import tails
from jaxcensor.estimators.bayes.landscape import probes
from jaxcensor.estimators.bayes.landscape.surface import Known, Mode, Surface, log_width
from jaxcensor.estimators.bayes.lindley import sample_around
from jaxcensor.estimators.bayes.losses import GeneralEntropy, Linex, Loss, SquaredError
from jaxcensor.estimators.bayes.plan import Plan
from jaxcensor.estimators.bayes.prior import Prior
from jaxcensor.estimators.bayes.state import Answer, Query, State, first_fault, without_intervals
from jaxcensor.likelihood.bound import Likelihood
from jaxcensor.numerics.solve.linalg import positive_inverse, sandwich
from jaxcensor.numerics.solve.newton import maximise
from jaxcensor.status import Status

# The errors of the two approximations cancel only while the peaks are alike: so many standard deviations
# apart at most, and with volumes within this logarithm of each other.
_APART, _RESHAPED = 3.0, 0.5
# The method needs a positive function, so one that changes sign is lifted by this many standard deviations.
_LIFT = 100.0


def condition(likelihood: Likelihood, known: Known, prior: Prior, key: Array, plan: Plan) -> State:
    """The mode, which is the denominator of every ratio."""
    surface = Surface(likelihood, prior)
    peak = known.geometry.peak
    found, verdict = probes.thorough(surface, known.geometry)
    # Any other prior with a step has been refused beforehand.
    rough = ~peak.smooth if prior.joint is None else probes.is_rough(surface, peak)
    status = first_fault(
        (peak.status != Status.OK, peak.status),
        (verdict == Status.IMPROPER, verdict),
        (rough, Status.NEEDS_SMOOTH),
        (verdict != Status.OK, verdict),
    )
    return State(status, peak, found, {})


def summarise(state: State, query: Query) -> Answer:
    """One maximisation for each estimand's mean, its square, and each other loss."""
    f, losses, likelihood = query.f, query.losses, query.likelihood
    surface = Surface(likelihood, query.prior)
    peak: Mode = state.body
    u, cov = surface.to_u(peak.x), sandwich(jax.jacfwd(surface.to_u)(peak.x), peak.cov)
    g, slope = f(u), jax.jacfwd(f)(u)
    first_order_sd = jnp.sqrt(((slope @ cov) * slope).sum(1))
    near, far = sample_around(f, u, cov), jax.vmap(f)(state.probes.u)
    constant, blind = first_order_sd == 0, (first_order_sd == 0) & (near != g).any(0)
    lift = jnp.where((g <= 0) | (near < 0).any(0) | (far < 0).any(0), _LIFT * first_order_sd - g, 0)
    precision = positive_inverse(peak.cov)[0]

    def log_mean(job: tuple[Array, Array]) -> tuple[Array, Array]:
        """log E[h(g)/h(g at the mode)], for h = (g + lift)^power exp(rate g)."""
        j, (power, rate, lift) = job

        def tilt(u: Array) -> Array:
            value = f(u)[j]
            return power * jnp.log(jnp.where(power == 0, 1, (value + lift) / (g[j] + lift))) + rate * (value - g[j])

        active = (peak.status == Status.OK) & ~constant[j]
        found = maximise(lambda x: surface.derivatives(x, tilt), peak.x, likelihood.size, active=active)
        step, wider = found.x - peak.x, log_width(found.cov) - log_width(peak.cov)
        status = first_fault(
            (found.status != Status.OK, Status.EXPANSION_INVALID),
            ((step @ precision @ step > _APART**2) | (abs(wider) > _RESHAPED), Status.LARGE_CORRECTION),
        )
        return jnp.where(found.status == Status.OK, found.value - peak.value + wider, np.nan), status

    others = [loss for loss in losses if not isinstance(loss, SquaredError)]
    tilts = [(1, 0, lift), (2, 0, lift), *((0, -x.c, 0) if isinstance(x, Linex) else (-x.k, 0, 0) for x in others)]
    jobs = jnp.concatenate([jnp.stack([jnp.zeros_like(g) + x for x in tilt], 1) for tilt in tilts])
    solved = lax.map(log_mean, (np.tile(np.arange(len(g)), len(tilts)), jobs))
    logs, statuses = (jnp.where(constant, 0, x.reshape(len(tilts), -1)) for x in solved)

    mean = g + (g + lift) * jnp.expm1(logs[0])
    sd = (mean + lift) * jnp.sqrt(jnp.expm1(logs[1] - 2 * logs[0]))

    def verdict(own: Array, loss: Loss | None) -> Array:
        return first_fault(
            (jnp.isnan(g) | ((g <= 0) & isinstance(loss, GeneralEntropy)), Status.UNDEFINED),
            (blind, Status.EXPANSION_INVALID),
            (
                tails.rule_expansion(state.probes.log_mass, far, g, first_order_sd, loss) | jnp.isinf(g),
                Status.TAIL_RULED,
            ),
            (own != Status.OK, own),
        )

    estimates, row = [], 1
    for loss in losses:
        if isinstance(loss, SquaredError):
            estimates.append((mean, verdict(statuses[0], loss)))
        else:
            row += 1
            estimates.append((loss.estimate(loss.log_transform(g) + logs[row]), verdict(statuses[row], loss)))
    return without_intervals(
        estimates, sd, verdict(jnp.where(jnp.isnan(sd), Status.EXPANSION_INVALID, statuses[1]), None)
    )
